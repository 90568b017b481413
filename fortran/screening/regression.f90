!> Linear regressions from the means and covariances of the library's subsets, for whichever predictors a spot has.
module threei_regression
  use threei_kinds, only: wp, finite, missing
  use threei_linear_algebra, only: cholesky, cholesky_solve
  implicit none (type, external)
  private
  public :: regress

contains

  !> Estimate the variables `wanted` from the finite ones among `given`. Missing where none is, or subset is 0.
  subroutine regress(nvar, nsubset, ngiven, nwanted, nvalue, n, mean, covariance, noise, share, model_variance, &
                     given, wanted, subset, values, estimate)
    !f2py threadsafe
    integer, intent(in) :: nvar, nsubset, ngiven, nwanted, nvalue, n
    real(wp), intent(in) :: mean(nvar, nsubset), covariance(nvar, nvar, nsubset)
    real(wp), intent(in) :: noise(nvar, nsubset), share(nvar), model_variance  ! variances gain noise * share + this
    integer, intent(in) :: given(ngiven), wanted(nwanted)  ! variables; those given are at most nvalue
    integer, intent(in) :: subset(n)
    real(wp), intent(in) :: values(nvalue, n)
    real(wp), intent(out) :: estimate(nwanted, n)
    real(wp), allocatable :: usual_slopes(:, :, :)
    logical, allocatable :: needed(:)
    logical :: usual(ngiven)
    integer :: i, s

    ! A predictor is usually there throughout a pass or not at all, so that one fit serves a whole subset.
    allocate (usual_slopes(ngiven, nwanted, nsubset), needed(nsubset))
    needed = .false.
    usual = .false.
    do i = 1, n
      if (subset(i) < 1 .or. subset(i) > nsubset) cycle
      needed(subset(i)) = .true.
      if (.not. all(usual)) usual = usual .or. abs(values(given, i)) <= huge(values)
    end do

    !$omp parallel default(none) shared(nsubset, n, needed, usual, usual_slopes, subset, values, estimate)
    !$omp do schedule(static)
    do s = 1, nsubset
      if (needed(s)) call fit(s, usual, usual_slopes(:, :, s))
    end do
    !$omp do schedule(static)
    do i = 1, n
      call apply(subset(i), values(:, i), estimate(:, i))
    end do
    !$omp end parallel

  contains

    pure subroutine apply(s, x, y)
      integer, intent(in) :: s
      real(wp), intent(in) :: x(nvalue)
      real(wp), intent(out) :: y(nwanted)
      real(wp) :: slopes(ngiven, nwanted), anomaly
      integer :: j, k

      y = missing
      if (s < 1 .or. s > nsubset .or. .not. any(usual)) return
      do k = 1, nwanted
        y(k) = mean(wanted(k), s)
        do j = 1, ngiven
          if (usual(j)) y(k) = y(k) + usual_slopes(j, k, s) * (x(given(j)) - mean(given(j), s))
        end do
      end do
      if (all(finite(y))) return

      ! This spot lacks a predictor that others have.
      y = missing
      if (.not. any(finite(x(given)))) return
      call fit(s, finite(x(given)), slopes)
      y = mean(wanted, s)
      do j = 1, ngiven
        anomaly = x(given(j)) - mean(given(j), s)
        if (finite(anomaly)) y = y + slopes(j, :) * anomaly
      end do
    end subroutine apply

    pure subroutine fit(s, known, slopes)
      integer, intent(in) :: s
      logical, intent(in) :: known(ngiven)
      real(wp), intent(out) :: slopes(ngiven, nwanted)
      real(wp) :: normal(ngiven, ngiven)
      logical :: ok
      integer :: k

      do k = 1, ngiven
        normal(:, k) = merge(covariance(given, given(k), s), 0.0_wp, known .and. known(k))
        normal(k, k) = merge(normal(k, k) + noise(given(k), s) * share(given(k)) + model_variance, 1.0_wp, known(k))
      end do
      call cholesky(ngiven, normal, ok)
      slopes = missing
      if (.not. ok) return
      do k = 1, nwanted
        slopes(:, k) = merge(covariance(given, wanted(k), s), 0.0_wp, known)
        call cholesky_solve(ngiven, normal, slopes(:, k))
      end do
    end subroutine fit
  end subroutine regress
end module threei_regression
