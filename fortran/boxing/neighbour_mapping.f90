!> Carries one instrument's values onto another's spots, by a weighted mean of the spots that are near.
module threei_neighbour_mapping
  use threei_kinds, only: wp, finite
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
    integer :: line, first, last

    !$omp parallel do default(none) schedule(dynamic, 16) private(first, last) shared(nline, mline, lines)
    do line = 1, mline
      first = max(lines(1, line), 1)
      last = min(lines(2, line), nline)
      call map_line(line, first, last)
    end do

  contains

    subroutine map_line(line, first, last)
      integer, intent(in) :: line, first, last
      real(wp), allocatable :: most_before(:, :), least_after(:, :), s(:)
      integer, allocatable :: near(:), start(:)
      real(wp) :: across(3), here, reach
      integer :: spot, l, i, n

      allocate (most_before(nspot, first:last), least_after(nspot, first:last), start(first:last))
      allocate (s(size(most_before) + 1), near(size(most_before) + 1))
      ! A spot can be near only if it is near in the direction of the scan, which leaves a few in each line.
      across = place(:, mspot, line) - place(:, 1, line)
      across = across/norm2(across)
      if (.not. all(finite(across))) across = 0
      do l = first, last
        call envelope(source(:, :, l), across, most_before(:, l), least_after(:, l))
      end do
      start = 1
      do spot = 1, mspot
        here = dot_product(across, place(:, spot, line))
        reach = radius(spot, line)
        n = 0
        do l = first, last
          if (.not. most_before(max(start(l) - 1, 1), l) < here - reach) start(l) = 1
          do i = start(l), nspot
            if (.not. least_after(i, l) < here + reach) exit
            if (most_before(i, l) < here - reach) start(l) = i + 1
            s(n + 1) = sum((source(:, i, l) - place(:, spot, line))**2)
            near(n + 1) = i + nspot*(l - 1)
            n = n + merge(1, 0, s(n + 1) < reach**2)
          end do
        end do
        s(:n) = s(:n)*(1/reach**2)
        s(:n) = (1 - s(:n))**2/(s(:n) + flatness)
        call average(nchan, nterm, nspot*nline, polynomial, near(:n), s(:n), slant(spot, line), mapped(:, spot, line))
      end do
    end subroutine map_line
  end subroutine weighted_means

  !> Of the places' coordinate in a direction: its greatest up to each spot, and its least from there on.
  pure subroutine envelope(places, direction, most_before, least_after)
    real(wp), contiguous, intent(in) :: places(:, :)
    real(wp), intent(in) :: direction(3)
    real(wp), intent(out) :: most_before(size(places, 2)), least_after(size(places, 2))
    real(wp) :: x(size(places, 2)), most, least
    integer :: i, n

    n = size(x)
    x = direction(1)*places(1, :) + direction(2)*places(2, :) + direction(3)*places(3, :)
    most = -huge(most)
    least = huge(least)
    do i = 1, n
      if (x(i) > most) most = x(i)
      if (x(n + 1 - i) < least) least = x(n + 1 - i)
      most_before(i) = most
      least_after(n + 1 - i) = least
    end do
  end subroutine envelope

  !> The weighted mean of the polynomials that are finite, at this slant.
  pure subroutine average(nchan, nterm, n, polynomial, near, weight, slant, mean)
    integer, intent(in) :: nchan, nterm, n
    real(wp), intent(in) :: polynomial(nchan*nterm, n), slant
    integer, contiguous, intent(in) :: near(:)
    real(wp), contiguous, intent(in) :: weight(:)
    real(wp), intent(out) :: mean(nchan)
    real(wp) :: total(nchan*nterm), values(size(near))
    integer :: i, k, channel

    total = 0
    do i = 1, size(near)
      total = total + weight(i)*polynomial(:, near(i))
    end do
    mean = 0
    do k = nterm - 1, 0, -1
      mean = mean*slant + total(k*nchan + 1:(k + 1)*nchan)
    end do
    mean = mean*(1/sum(weight))
    do channel = 1, nchan  ! again with care, where a value was missing
      if (finite(mean(channel))) cycle
      values = 0
      do k = nterm - 1, 0, -1
        values = values*slant + polynomial(k*nchan + channel, near)
      end do
      mean(channel) = sum(weight*values, mask=finite(values))/sum(weight, mask=finite(values))  ! 0 / 0 is missing
    end do
  end subroutine average
end module threei_neighbour_mapping
