!> The ridge estimate of water vapour and skin temperature (Chedin 1988, 2.7).
module threei_ridge
  use threei_kinds, only: wp, finite, missing
  use threei_linear_algebra, only: cholesky, cholesky_solve
  implicit none (type, external)
  private
  public :: ridge

contains

  !> (X'X + gamma I)^-1 X' dY over the finite departures; missing where there is none.
  subroutine ridge(nunknown, nobs, n, kernel, departure, smoothing, step)
    !f2py threadsafe
    integer, intent(in) :: nunknown, nobs, n
    real(wp), intent(in) :: kernel(nunknown, nobs, n), departure(nobs, n), smoothing(n)
    real(wp), intent(out) :: step(nunknown, n)
    real(wp) :: normal(nunknown, nunknown)
    integer :: i, j, k
    logical :: ok

    !$omp parallel do default(none) schedule(static) private(normal, ok) &
    !$omp shared(nunknown, nobs, n, kernel, departure, smoothing, step)
    do i = 1, n
      normal = 0.0_wp
      step(:, i) = 0.0_wp
      do j = 1, nobs
        if (.not. finite(departure(j, i))) cycle
        step(:, i) = step(:, i) + kernel(:, j, i) * departure(j, i)
        do k = 1, nunknown
          normal(:, k) = normal(:, k) + kernel(:, j, i) * kernel(k, j, i)
        end do
      end do
      do k = 1, nunknown
        normal(k, k) = normal(k, k) + smoothing(i)
      end do
      call cholesky(nunknown, normal, ok)
      if (ok .and. any(finite(departure(:, i)))) then
        call cholesky_solve(nunknown, normal, step(:, i))
      else
        step(:, i) = missing
      end if
    end do
  end subroutine ridge
end module threei_ridge
