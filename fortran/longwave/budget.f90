!> From flux profiles to the longwave budget of Chevallier et al. (2000), section 2.
module threei_budget
  use, intrinsic :: iso_fortran_env, only: int32
  use threei_kinds, only: finite, missing, sp, wp
  implicit none (type, external)
  private
  public :: interpolate, budget

  ! g / cp of Eq. 3, in K day-1 for a divergence of 1 W m-2 hPa-1
  real(wp), parameter :: cooling_factor = 9.80665_wp/1004.64_wp*86400/100
  real(sp), parameter :: missing_single = transfer(2143289344_int32, 1.0_sp)  ! quiet NaN

contains

  !> Linear interpolation between each case's own nodes. A node that is not finite is passed over, the end values
  !> hold beyond the ends, and a case without nodes gets NaN.
  subroutine interpolate(nnode, ntarget, ncase, nodes, values, targets, results)
    !f2py threadsafe
    integer, intent(in) :: nnode, ntarget, ncase
    real(wp), intent(in) :: nodes(nnode, ncase), values(nnode, ncase)  ! the nodes increase
    real(wp), intent(in) :: targets(ntarget, ncase)  ! these increase too
    real(wp), intent(out) :: results(ntarget, ncase)
    real(wp) :: x(nnode), y(nnode)
    integer :: j, k, known

    !$omp parallel do schedule(static) if (ncase > 500) default(none) private(x, y, k, known) &
    !$omp shared(nnode, ncase, nodes, values, targets, results)
    do j = 1, ncase
      known = 0
      do k = 1, nnode
        if (.not. (finite(nodes(k, j)) .and. finite(values(k, j)))) cycle
        known = known + 1
        x(known) = nodes(k, j)
        y(known) = values(k, j)
      end do
      results(:, j) = missing
      if (known > 0) results(:, j) = resampled(x(:known), y(:known), targets(:, j))
    end do
  end subroutine interpolate

  !> Fluxes on fixed pressure levels and cooling rates between them, NaN below the ground.
  !> Every array runs from the top down; pressures are in hPa, fluxes in W m-2, cooling rates in K day-1.
  subroutine budget(nnode, nlevel, ncoarse, ncase, pressure, upward, downward, levels, coarse_levels, &
                    level_upward, level_downward, cooling, coarse_cooling)
    !f2py threadsafe
    integer, intent(in) :: nnode, nlevel, ncoarse, ncase
    real(wp), intent(in) :: pressure(nnode, ncase)  ! from 0 to the surface
    real(wp), intent(in) :: upward(nnode, ncase), downward(nnode, ncase)
    real(wp), intent(in) :: levels(nlevel), coarse_levels(ncoarse)
    real(sp), intent(out) :: level_upward(nlevel, ncase), level_downward(nlevel, ncase)
    real(sp), intent(out) :: cooling(nlevel - 1, ncase), coarse_cooling(ncoarse - 1, ncase)
    integer :: j

    !$omp parallel do schedule(static) if (ncase > 500) default(none) shared(ncase, pressure, upward, downward) &
    !$omp shared(levels, coarse_levels, level_upward, level_downward, cooling, coarse_cooling)
    do j = 1, ncase
      level_upward(:, j) = above_ground(pressure(:, j), upward(:, j), levels)
      level_downward(:, j) = above_ground(pressure(:, j), downward(:, j), levels)
      cooling(:, j) = cooling_rates(pressure(:, j), upward(:, j) - downward(:, j), levels)
      coarse_cooling(:, j) = cooling_rates(pressure(:, j), upward(:, j) - downward(:, j), coarse_levels)
    end do
  end subroutine budget

  pure function above_ground(pressure, flux, levels) result(on_levels)
    real(wp), intent(in) :: pressure(:), flux(:), levels(:)
    real(sp) :: on_levels(size(levels))

    on_levels = merge(real(resampled(pressure, flux, levels), sp), missing_single, levels <= pressure(size(pressure)))
  end function above_ground

  !> Eq. 3. The lowest layer in the air ends at the ground, wherever that lies.
  pure function cooling_rates(pressure, net, levels) result(rates)
    real(wp), intent(in) :: pressure(:), net(:), levels(:)
    real(sp) :: rates(size(levels) - 1)
    real(wp) :: bounds(size(levels)), flux(size(levels))
    integer :: k

    bounds = min(levels, pressure(size(pressure)))
    bounds(size(bounds)) = pressure(size(pressure))
    flux = resampled(pressure, net, bounds)
    rates = missing_single
    do k = 1, size(rates)
      if (bounds(k + 1) > bounds(k)) then
        rates(k) = real(cooling_factor*(flux(k) - flux(k + 1))/(bounds(k + 1) - bounds(k)), sp)
      end if
    end do
  end function cooling_rates

  pure function resampled(x, y, targets) result(values)
    real(wp), intent(in) :: x(:), y(:), targets(:)
    real(wp) :: values(size(targets))
    integer :: i, k

    k = 1
    do i = 1, size(targets)
      do while (k < size(x) .and. x(k) < targets(i))
        k = k + 1
      end do
      if (k == 1 .or. x(k) <= targets(i)) then
        values(i) = y(k)
      else
        values(i) = y(k - 1) + (y(k) - y(k - 1))*(targets(i) - x(k - 1))/(x(k) - x(k - 1))
      end if
    end do
  end function resampled
end module threei_budget
