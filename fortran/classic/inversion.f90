!> The one-step inversions: maximum a posteriori (1989, eq. 3) and ridge (Chedin 1988, 2.7).
module threei_inversion
  use threei_kinds, only: sp, wp, finite, missing
  use threei_linear_algebra, only: cholesky, cholesky_solve
  implicit none (type, external)
  private
  public :: maximum_probability, ridge

  ! Fixed sizes keep whole columns in vector registers.
  integer, parameter :: nstate = 64, most = 16

contains

  !> The step S X' (X S X' + S_e)^-1 (y - y_IG), and the error that it leaves.
  !> That error is the gain's own on the library, where first-guess and observation errors are correlated.
  subroutine maximum_probability(nseen, nobs, nkind, nprior, n, ntail, guess_error, cross, observation_error, prior, &
                                 sounding, prior_of, kernel, departure, extra_variance, step, deviation, tail)
    !f2py threadsafe
    integer, intent(in) :: nseen  ! the observations depend on the first so many elements of the state
    integer, intent(in) :: nobs  ! at most 16
    integer, intent(in) :: nkind, nprior, n
    integer, intent(in) :: ntail  ! the last so many elements, at most 16, get their whole error covariance
    real(sp), intent(in) :: guess_error(64, 64, nkind)  ! covariance of truth less first guess
    real(sp), intent(in) :: cross(64, nobs, nkind)  ! of that with the observation error
    real(sp), intent(in) :: observation_error(nobs, nobs, nkind)
    real(sp), intent(in) :: prior(64, 64, nprior)  ! S, where it is not guess_error
    integer, intent(in) :: sounding(n), prior_of(n)  ! from 0; a prior of -1 is guess_error
    real(sp), intent(in) :: kernel(nseen, nobs, n)  ! X
    real(wp), intent(in) :: departure(nobs, n)  ! missing for an observation to leave out
    real(wp), intent(in) :: extra_variance(nobs, n)  ! added to the diagonal of observation_error
    real(wp), intent(out) :: step(64, n), deviation(64, n), tail(ntail, ntail, n)  ! missing on failure
    integer :: i

    !$omp parallel do schedule(static)
    do i = 1, n
      step(:, i) = missing
      deviation(:, i) = missing
      tail(:, :, i) = missing
      if (sounding(i) < 0 .or. sounding(i) >= nkind .or. prior_of(i) >= nprior) cycle
      if (nobs > most .or. ntail > most .or. nseen > nstate) cycle
      call solve(i, sounding(i) + 1, step(:, i), deviation(:, i), tail(:, :, i))
    end do

  contains

    pure subroutine solve(i, s, step, deviation, tail)
      integer, intent(in) :: i, s
      real(wp), intent(inout) :: step(nstate), deviation(nstate), tail(ntail, ntail)
      real(sp) :: x(nseen, most), across(most, nseen), noise(most, most), coupling(most, most), seen(most, most)
      real(sp) :: sx(nstate, most), gain(nstate, most), link(nstate, most), half(nstate, most), total(nstate)
      real(sp) :: block(most, most)
      real(wp), allocatable :: root(:, :)
      integer :: used(most), m, j, k, low
      logical :: ok

      m = 0
      across = 0.0_sp
      do j = 1, nobs
        if (.not. finite(departure(j, i))) cycle
        m = m + 1
        used(m) = j
        x(:, m) = kernel(:, j, i)
        across(m, :) = kernel(:, j, i)
      end do
      if (m == 0) return
      noise = 0.0_sp
      do j = 1, m
        noise(:m, j) = observation_error(used(:m), used(j), s)
        noise(j, j) = noise(j, j) + real(extra_variance(used(j), i), sp)
      end do

      if (prior_of(i) < 0) then
        call tall_product(nseen, nseen, m, guess_error(:, :, s), x, sx)
      else
        call tall_product(nseen, nseen, m, prior(:, :, prior_of(i) + 1), x, sx)
      end if
      call short_product(nseen, m, across, sx, seen)
      root = real(seen(:m, :m), wp) + noise(:m, :m)
      call cholesky(m, root, ok)
      if (.not. ok) return
      do j = 1, m
        total = sx(:, j)
        do k = 1, j - 1
          total = total - real(root(j, k), sp) * gain(:, k)
        end do
        gain(:, j) = total * real(1.0_wp / root(j, j), sp)
      end do
      do j = m, 1, -1
        total = gain(:, j)
        do k = j + 1, m
          total = total - real(root(k, j), sp) * gain(:, k)
        end do
        gain(:, j) = total * real(1.0_wp / root(j, j), sp)
      end do
      total = 0.0_sp
      do j = 1, m
        total = total + gain(:, j) * real(departure(used(j), i), sp)
      end do
      step = total

      ! With C = cov(truth - guess, departure) and D = cov(departure), the error is S - G C' - C G' + G D G'.
      ! That is S + H G' + G H', where H = G D / 2 - C.
      if (prior_of(i) >= 0) then
        call tall_product(nseen, nseen, m, guess_error(:, :, s), x, sx)
        call short_product(nseen, m, across, sx, seen)
      end if
      do j = 1, m
        link(:, j) = cross(:, used(j), s)
      end do
      call short_product(nseen, m, across, link, coupling)
      seen(:m, :m) = 0.5_sp * (seen(:m, :m) + noise(:m, :m) + coupling(:m, :m) + transpose(coupling(:m, :m)))
      call tall_product(m, most, m, gain, seen, half)
      total = 0.0_sp
      do j = 1, m
        half(:, j) = half(:, j) - sx(:, j) - link(:, j)
        total = total + half(:, j) * gain(:, j)
      end do
      do k = 1, nstate
        total(k) = guess_error(k, k, s) + 2.0_sp * total(k)
      end do
      deviation = sqrt(merge(0.0_sp, total, total < 0.0_sp))

      low = nstate - most
      do k = most - ntail + 1, most
        block(:, k) = guess_error(low + 1:, low + k, s)
        do j = 1, m
          block(:, k) = block(:, k) + (half(low + 1:, j) * gain(low + k, j) + gain(low + 1:, j) * half(low + k, j))
        end do
      end do
      tail = block(most - ntail + 1:, most - ntail + 1:)
    end subroutine solve
  end subroutine maximum_probability

  !> c = a b, over the first `inner` columns of a.
  pure subroutine tall_product(inner, nrow, m, a, b, c)
    integer, intent(in) :: inner, nrow, m
    real(sp), intent(in) :: a(nstate, inner), b(nrow, m)
    real(sp), intent(out) :: c(nstate, m)
    real(sp) :: total(nstate)
    integer :: j, k, l

    do j = 1, m
      total = 0.0_sp
      do k = 1, inner
        !$omp simd
        do l = 1, nstate
          total(l) = total(l) + a(l, k) * b(k, j)
        end do
      end do
      c(:, j) = total
    end do
  end subroutine tall_product

  !> c = a b, over the first `inner` rows of b.
  pure subroutine short_product(inner, m, a, b, c)
    integer, intent(in) :: inner, m
    real(sp), intent(in) :: a(most, inner), b(nstate, m)
    real(sp), intent(out) :: c(most, m)
    integer :: j, k, l

    c = 0.0_sp
    do k = 1, inner
      do j = 1, m
        !$omp simd
        do l = 1, most
          c(l, j) = c(l, j) + a(l, k) * b(k, j)
        end do
      end do
    end do
  end subroutine short_product

  !> (X'X + γ I)^-1 X' ΔY over the finite departures; missing where there is none.
  subroutine ridge(nunknown, nobs, n, kernel, departure, smoothing, step)
    !f2py threadsafe
    integer, intent(in) :: nunknown, nobs, n
    real(wp), intent(in) :: kernel(nunknown, nobs, n), departure(nobs, n), smoothing(n)
    real(wp), intent(out) :: step(nunknown, n)
    real(wp) :: normal(nunknown, nunknown)
    integer :: i, j, k
    logical :: ok

    !$omp parallel do schedule(static) private(normal, j, k, ok)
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
end module threei_inversion
