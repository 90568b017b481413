!> The forward model's Jacobians at the first guess, arranged for the temperature inversion.
module threei_linearisation
  use threei_kinds, only: sp, wp
  implicit none (type, external)
  private
  public :: state_kernel

contains

  !> X for the state of retrieval/classic/state.py: the profile, the skin's excess over the air, ln q in three layers
  !> and the emissivity. `surface` holds the derivatives by the skin temperature and by the emissivity.
  subroutine state_kernel(nchan, nlevel, nobs, n, channels, by_temperature, by_layer, surface, ground, kernel)
    !f2py threadsafe
    integer, intent(in) :: nchan, nlevel, nobs, n
    integer, intent(in) :: channels(nobs)  ! from 1; 0 for an observation that does not see the atmosphere
    real(sp), intent(in) :: by_temperature(nchan, nlevel, n), by_layer(nchan, 3, n)
    real(wp), intent(in) :: surface(nobs, 2, n)
    real(wp), intent(in) :: ground(n)  ! the surface's place among the levels, from 1
    real(sp), intent(out) :: kernel(nobs, nlevel + 5, n)
    real(sp) :: seen(nobs), share
    integer :: channel(nobs), i, l, above

    channel = max(1, min(channels, nchan))
    seen = merge(1.0_sp, 0.0_sp, channels == channel)
    !$omp parallel do default(none) schedule(static) private(share, above) &
    !$omp shared(nlevel, n, channel, seen, by_temperature, by_layer, surface, ground, kernel)
    do i = 1, n
      do l = 1, nlevel
        kernel(:, l, i) = seen * by_temperature(channel, l, i)
      end do
      kernel(:, nlevel + 1, i) = real(surface(:, 1, i), sp)
      do l = 1, 3
        kernel(:, nlevel + 1 + l, i) = seen * by_layer(channel, l, i)
      end do
      kernel(:, nlevel + 5, i) = real(surface(:, 2, i), sp)

      ! The skin follows the air above it.
      above = 1
      if (ground(i) >= 1.0_wp) above = int(min(ground(i), nlevel - 1.0_wp))
      share = real(ground(i) - above, sp)
      kernel(:, above, i) = kernel(:, above, i) + (1.0_sp - share) * kernel(:, nlevel + 1, i)
      kernel(:, above + 1, i) = kernel(:, above + 1, i) + share * kernel(:, nlevel + 1, i)
    end do
  end subroutine state_kernel
end module threei_linearisation
