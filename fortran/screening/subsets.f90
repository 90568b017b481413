!> The way through the library's hierarchy: air mass, angle, surface pressure, surface (Chedin 1988, 1.1).
module threei_subsets
  use threei_kinds, only: wp, finite, missing
  implicit none (type, external)
  private
  public :: locate, average_rows

contains

  !> The nearest subset, and by how much the mean of each variable in the exact conditions exceeds that subset's.
  subroutine locate(nvar, nsurface, npressure, nangle, nmass, n, mean, co2_slope, pressures, secants, &
                    classes, secant, pressure, log_co2, subset, shift)
    !f2py threadsafe
    integer, intent(in) :: nvar, nsurface, npressure, nangle, nmass, n
    real(wp), intent(in) :: mean(nvar, nsurface, npressure, nangle, nmass)
    real(wp), intent(in) :: co2_slope(nvar, nsurface, npressure, nangle, nmass)  ! per unit of ln CO2
    real(wp), intent(in) :: pressures(npressure), secants(nangle)  ! increasing, two or more
    integer, intent(in) :: classes(n, 2)  ! air mass and surface, from 1
    real(wp), intent(in) :: secant(n), pressure(n), log_co2(n)  ! CO2 over that of the tables
    integer, intent(out) :: subset(n)  ! 0 if the conditions are unknown
    real(wp), intent(out) :: shift(nvar, n)
    real(wp) :: angle_share, pressure_share
    integer :: i, m, s, a, p, next_a, next_p

    !$omp parallel do default(none) schedule(static) private(m, s, a, p, next_a, next_p, angle_share, pressure_share) &
    !$omp shared(nsurface, npressure, nangle, nmass, n, mean, co2_slope, pressures, secants, classes, secant) &
    !$omp shared(pressure, log_co2, subset, shift)
    do i = 1, n
      m = classes(i, 1)
      s = classes(i, 2)
      if (min(m, s) < 1 .or. m > nmass .or. s > nsurface .or. .not. finite(secant(i) + pressure(i) + log_co2(i))) then
        subset(i) = 0
        shift(:, i) = missing
        cycle
      end if
      call bracket(nangle, secants, secant(i), a, next_a, angle_share)
      call bracket(npressure, pressures, pressure(i), p, next_p, pressure_share)
      subset(i) = s + nsurface * (p - 1 + npressure * (a - 1 + nangle * (m - 1)))
      shift(:, i) = angle_share * (mean(:, s, p, next_a, m) - mean(:, s, p, a, m)) &
                    + pressure_share * (mean(:, s, next_p, a, m) - mean(:, s, p, a, m)) &
                    + log_co2(i) * co2_slope(:, s, p, a, m)
    end do
  end subroutine locate

  !> The nearest node, its neighbour on the side of x (or the only one), and the share of the way to that.
  pure subroutine bracket(n, nodes, x, nearest_node, neighbour, share)
    integer, intent(in) :: n
    real(wp), intent(in) :: nodes(n), x
    integer, intent(out) :: nearest_node, neighbour
    real(wp), intent(out) :: share
    integer :: below

    below = 1 + count(nodes(2:n - 1) <= x)
    nearest_node = merge(below, below + 1, x - nodes(below) <= nodes(below + 1) - x)
    neighbour = 2 * below + 1 - nearest_node
    share = (x - nodes(nearest_node)) / (nodes(neighbour) - nodes(nearest_node))
  end subroutine bracket

  !> The mean of the finite values in the listed rows: the spots of a box, or the members of a distance circle.
  subroutine average_rows(nvar, nrow, nlisted, n, values, rows, average)
    !f2py threadsafe
    integer, intent(in) :: nvar, nrow, nlisted, n
    real(wp), intent(in) :: values(nvar, nrow)
    integer, intent(in) :: rows(nlisted, n)  ! from 0; a negative one is skipped
    real(wp), intent(out) :: average(nvar, n)
    real(wp) :: total(nvar), terms(nvar), x
    integer :: i, j, k, row

    !$omp parallel do default(none) schedule(static) private(total, terms, x, j, row) &
    !$omp shared(nvar, nrow, nlisted, n, values, rows, average)
    do i = 1, n
      total = 0.0_wp
      terms = 0.0_wp
      do k = 1, nlisted
        if (rows(k, i) < 0 .or. rows(k, i) >= nrow) cycle
        row = rows(k, i) + 1
        !$omp simd private(x)
        do j = 1, nvar
          x = values(j, row)
          total(j) = total(j) + merge(x, 0.0_wp, abs(x) <= huge(x))
          terms(j) = terms(j) + merge(1.0_wp, 0.0_wp, abs(x) <= huge(x))
        end do
      end do
      average(:, i) = total / terms  ! 0 / 0 is missing
    end do
  end subroutine average_rows
end module threei_subsets
