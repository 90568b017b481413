!> The temperature inversion: one maximum a posteriori step (1989, eq. 3).
module threei_inversion
  use threei_kinds, only: sp, wp, finite, missing_single
  use threei_linear_algebra, only: multiply_add, cholesky, solve_rows
  implicit none (type, external)
  private
  public :: maximum_probability

contains

  !> The step G (y - y_IG), with G = S X' (X S X' + S_e)^-1, and the error that it leaves. Missing on failure.
  subroutine maximum_probability(nseen, nkind, nprior, n, ntail, guess_error, cross, observation_error, prior, &
                                 choice, kernel, departure, extra_variance, step, deviation, tail)
    !f2py threadsafe
    integer, intent(in) :: nseen  ! the observations depend on the first so many elements of the state
    integer, intent(in) :: nkind, nprior, n
    integer, intent(in) :: ntail  ! the last so many elements get their whole error covariance
    real(wp), intent(in) :: guess_error(64, 64, nkind)  ! covariance of truth less first guess
    real(wp), intent(in) :: cross(64, 16, nkind)  ! of that with the observation error
    real(wp), intent(in) :: observation_error(16, 16, nkind)  ! S_e
    real(wp), intent(in) :: prior(64, 64, nprior)  ! S, where it is not guess_error
    integer, intent(in) :: choice(2, n)  ! the kind and the prior, from 0; a prior of -1 is guess_error
    real(sp), intent(in) :: kernel(16, nseen, n)  ! X
    real(wp), intent(in) :: departure(16, n)  ! missing for an observation to leave out
    real(wp), intent(in) :: extra_variance(16, n)  ! added to the diagonal of S_e
    real(sp), intent(out) :: step(64, n), deviation(64, n), tail(ntail, ntail, n)
    integer :: i

    step = missing_single
    deviation = missing_single
    tail = missing_single
    if (max(nseen, ntail) > size(step, 1)) return
    !$omp parallel do default(none) schedule(static) shared(n, nkind, nprior, choice, departure)
    do i = 1, n
      if (choice(1, i) < 0 .or. choice(1, i) >= nkind .or. choice(2, i) >= nprior) cycle
      call invert(i, choice(1, i) + 1, choice(2, i) + 1, count(finite(departure(:, i))))
    end do

  contains

    subroutine invert(i, k, p, m)
      integer, intent(in) :: i, k, p, m  ! the box, its kind and prior, and how many observations it has
      real(wp) :: x(m, nseen), noise(m, m), d(m, m), last(ntail, ntail), variance(size(step, 1))
      real(wp), dimension(size(step, 1), m) :: sx, gain, h
      integer :: used(m), j, low
      logical :: ok

      used = pack([(j, j=1, size(departure, 1))], finite(departure(:, i)))
      x = kernel(used, :, i)
      noise = observation_error(used, used, k)
      do j = 1, m
        noise(j, j) = noise(j, j) + extra_variance(used(j), i)
      end do
      sx = times_transpose(guess_error(:, :nseen, k), x)
      gain = sx
      if (p > 0) gain = times_transpose(prior(:, :nseen, p), x)
      d = times_transpose(x, transpose(gain(:nseen, :))) + noise
      call cholesky(m, d, ok)
      if (m == 0 .or. .not. ok) return
      call solve_rows(size(gain, 1), m, d, gain)
      step(:, i) = real(matmul(gain, departure(used, i)), sp)

      ! On the library, the errors of first guess and observations are correlated. With C = cov(truth - guess,
      ! departure) and D = cov(departure), G leaves S - G C' - C G' + G D G' = S + H G' + G H', for H = G D / 2 - C.
      h = sx/2 + cross(:, used, k)
      d = times_transpose(x, transpose(h(:nseen, :)))
      h = times_transpose(gain, (d + transpose(d) + noise)/2) - h - sx/2
      variance = [(guess_error(j, j, k), j=1, size(variance))]
      do j = 1, m
        variance = variance + 2*h(:, j)*gain(:, j)
      end do
      deviation(:, i) = real(sqrt(merge(0.0_wp, variance, variance < 0)), sp)
      low = size(gain, 1) - ntail + 1
      last = times_transpose(h(low:, :), gain(low:, :))
      tail(:, :, i) = real(guess_error(low:, low:, k) + last + transpose(last), sp)
    end subroutine invert
  end subroutine maximum_probability

  pure function times_transpose(a, b) result(c)
    real(wp), contiguous, intent(in) :: a(:, :)
    real(wp), intent(in) :: b(:, :)
    real(wp) :: c(size(a, 1), size(b, 1))

    c = 0
    call multiply_add(1, 1.0_wp, a, b, c)
  end function times_transpose
end module threei_inversion
