!> Carries one instrument's values onto another's spots, by a weighted mean of the spots that are near.
module threei_neighbour_mapping
  use threei_kinds, only: wp, missing, finite
  implicit none (type, external)
  private

  public :: weighted_means

contains

  !> Each source value is a polynomial in the slant of the view, and is evaluated at the target's own slant.
  !> The weight is (1 - s)**2 / (s + flatness), with s = (distance / radius)**2. A target with no finite value
  !> within its radius gets NaN, channel by channel.
  subroutine weighted_means(nchan, nterm, nspot, nline, mspot, mline, source, polynomial, place, slant, radius, &
                            lines, flatness, mapped)
    !f2py threadsafe
    integer, intent(in) :: nchan, nterm, nspot, nline, mspot, mline
    real(wp), intent(in) :: source(3, nspot, nline)  ! [km] from the Earth's centre
    real(wp), intent(in) :: polynomial(nchan, nterm, nspot, nline)  ! the constant first
    real(wp), intent(in) :: place(3, mspot, mline)  ! of the targets [km]
    real(wp), intent(in) :: slant(mspot, mline)
    real(wp), intent(in) :: radius(mspot, mline)  ! [km]
    integer, intent(in) :: lines(2, mline)  ! the first and last source line that is near in time
    real(wp), intent(in) :: flatness  ! small: close to the nearest spot's value; large: a wide mean
    real(wp), intent(out) :: mapped(nchan, mspot, mline)
    real(wp) :: total(nchan), weights(nchan), values(nchan), reach, squared, weight
    integer :: line, spot, near_line, near_spot, term

    !$omp parallel do default(none) schedule(static) private(total, weights, values, reach, squared, weight) &
    !$omp shared(nterm, nspot, nline, mspot, mline, source, polynomial, place, slant, radius, lines, flatness, mapped)
    do line = 1, mline
      do spot = 1, mspot
        total = 0
        weights = 0
        reach = radius(spot, line)**2
        do near_line = max(lines(1, line), 1), min(lines(2, line), nline)
          do near_spot = 1, nspot
            squared = sum((source(:, near_spot, near_line) - place(:, spot, line))**2)
            if (.not. squared < reach) cycle
            weight = (1 - squared/reach)**2/(squared/reach + flatness)
            values = polynomial(:, nterm, near_spot, near_line)
            do term = nterm - 1, 1, -1
              values = values*slant(spot, line) + polynomial(:, term, near_spot, near_line)
            end do
            total = total + merge(weight*values, 0.0_wp, finite(values))
            weights = weights + merge(weight, 0.0_wp, finite(values))
          end do
        end do
        mapped(:, spot, line) = merge(total/weights, missing, weights > 0)
      end do
    end do
  end subroutine weighted_means
end module threei_neighbour_mapping
