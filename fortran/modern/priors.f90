!> Each box's prior, from the library members closest to its start.
module threei_priors
  use threei_elimination, only: eliminate
  use threei_kinds, only: missing_single, sp, wp
  use threei_neighbours, only: local_prior, nmode
  implicit none (type, external)
  private
  public :: find_priors, moments

contains

  !> A box that nothing is near has NaN for its prior.
  subroutine find_priors(nfeature, nmember, n, features, member_modes, points, wanted, inflation, floor, &
                         mean, precision, nearest, members)
    !f2py threadsafe
    integer, intent(in) :: nfeature, nmember, n, wanted
    real(sp), intent(in) :: features(nmember, nfeature), points(nfeature, n)  ! [K]
    real(sp), intent(in) :: member_modes(32, nmember)
    real(wp), intent(in) :: inflation, floor  ! the factor on the circle's covariance, and the variance added to it
    real(sp), intent(out) :: mean(32, n), nearest(n)  ! [K] to the closest member
    real(sp), intent(out) :: precision(32, 32, n)
    integer, intent(out) :: members(n)
    real(wp), parameter :: reach = 10.0_wp  ! [K]: a box this far from every member adds 1 to each mode's variance
    real(wp) :: centre(nmode), covariance(nmode, nmode), distance
    integer :: i, k
    logical :: ok

    !$omp parallel do default(none) private(centre, covariance, distance, k, ok) schedule(dynamic, 32) &
    !$omp shared(nfeature, nmember, n, features, member_modes, points, wanted, inflation, floor) &
    !$omp shared(mean, precision, nearest, members)
    do i = 1, n
      call local_prior(nfeature, nmember, features, member_modes, points(:, i), wanted, centre, covariance, &
                       distance, members(i))
      covariance = inflation*covariance
      do k = 1, nmode
        covariance(k, k) = covariance(k, k) + floor + (distance/reach)**2
      end do
      call invert(covariance, precision(:, :, i), ok)
      mean(:, i) = merge(real(centre, sp), missing_single, ok .and. members(i) > 0)
      nearest(i) = merge(real(distance, sp), missing_single, ok .and. members(i) > 0)
    end do
  end subroutine find_priors

  !> From information, [precision; (precision mean)'], to mean and covariance.
  subroutine moments(n, information, mean, covariance)
    !f2py threadsafe
    integer, intent(in) :: n
    real(sp), intent(in) :: information(33, 32, n)
    real(sp), intent(out) :: mean(32, n), covariance(32, 32, n)
    integer :: i
    logical :: ok

    !$omp parallel do default(none) private(ok) shared(n, information, mean, covariance)
    do i = 1, n
      call invert(real(information(:nmode, :, i), wp), covariance(:, :, i), ok)
      mean(:, i) = matmul(covariance(:, :, i), information(nmode + 1, :, i))
    end do
  end subroutine moments

  !> From a lower triangle; NaN unless it is positive definite. An identity below it becomes minus its inverse.
  pure subroutine invert(matrix, inverse, ok)
    real(wp), intent(in) :: matrix(nmode, nmode)
    real(sp), intent(out) :: inverse(nmode, nmode)
    logical, intent(out) :: ok
    real(wp) :: a(2*nmode, 2*nmode)
    integer :: k

    a = 0
    do k = 1, nmode
      a(k:nmode, k) = matrix(k:, k)
      a(nmode + k, k) = 1
    end do
    call eliminate(size(a, 1), size(a, 1), nmode, a, ok, band=nmode)
    do k = 1, nmode
      inverse(k:, k) = merge(-real(a(nmode + k:, nmode + k), sp), missing_single, ok)
      inverse(k, k:) = inverse(k:, k)
    end do
  end subroutine invert
end module threei_priors
