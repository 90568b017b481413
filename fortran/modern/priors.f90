!> Each box's prior, from the library members closest to its start.
module threei_priors
  use threei_box_solver, only: invert_covariance
  use threei_kinds, only: missing, missing_single, sp, wp
  use threei_neighbours, only: local_prior, nmode
  implicit none (type, external)
  private
  public :: find_priors

contains

  !> A box that nothing is near has NaN for its prior.
  subroutine find_priors(nfeature, nmember, n, features, member_modes, points, wanted, inflation, floor, &
                         mean, precision, nearest, members)
    !f2py threadsafe
    integer, intent(in) :: nfeature, nmember, n, wanted
    real(sp), intent(in) :: features(nmember, nfeature), points(nfeature, n)  ! [K]
    real(sp), intent(in) :: member_modes(32, nmember)
    real(wp), intent(in) :: inflation, floor  ! the factor on the circle's covariance, and the variance added to it
    real(wp), intent(out) :: mean(32, n), nearest(n)  ! [K] to the closest member
    real(sp), intent(out) :: precision(32, 32, n)  ! the lower triangle
    integer, intent(out) :: members(n)
    real(wp), parameter :: reach = 10.0_wp  ! [K]: a box this far from every member adds 1 to each mode's variance
    real(wp) :: covariance(nmode, nmode), inverse(nmode, nmode)
    integer :: i, k
    logical :: ok

    !$omp parallel do private(covariance, inverse, k, ok) schedule(dynamic, 32)
    do i = 1, n
      call local_prior(nfeature, nmember, features, member_modes, points(:, i), wanted, mean(:, i), covariance, &
                       nearest(i), members(i))
      covariance = inflation*covariance
      do k = 1, nmode
        covariance(k, k) = covariance(k, k) + floor + (nearest(i)/reach)**2
      end do
      call invert_covariance(covariance, inverse, ok)
      precision(:, :, i) = real(inverse, sp)
      if (ok .and. members(i) > 0) cycle
      mean(:, i) = missing
      nearest(i) = missing
      precision(:, :, i) = missing_single
    end do
  end subroutine find_priors
end module threei_priors
