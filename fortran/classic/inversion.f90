!> The temperature inversion: one maximum a posteriori step (1989, eq. 3).
module threei_inversion
  use threei_kinds, only: sp, wp
  implicit none (type, external)
  private
  public :: maximum_probability

  ! Fixed sizes keep whole columns in vector registers.
  integer, parameter :: nstate = 64, nobs = 16
  real(sp), parameter :: missing = transfer(2143289344, 1.0_sp)  ! quiet NaN

contains

  !> The step S X' (X S X' + S_e)^-1 (y - y_IG), and the error that it leaves. That error is the gain's own on the
  !> library, where the errors of first guess and observations are correlated. Results are missing on failure.
  subroutine maximum_probability(nseen, nkind, nprior, n, ntail, guess_error, cross, observation_error, prior, &
                                 sounding, prior_of, kernel, departure, extra_variance, step, deviation, tail)
    !f2py threadsafe
    integer, intent(in) :: nseen  ! the observations depend on the first so many elements of the state
    integer, intent(in) :: nkind, nprior, n
    integer, intent(in) :: ntail  ! the last so many elements, at most 16, get their whole error covariance
    real(sp), intent(in) :: guess_error(64, 64, nkind)  ! covariance of truth less first guess
    real(sp), intent(in) :: cross(64, 16, nkind)  ! of that with the observation error
    real(sp), intent(in) :: observation_error(16, 16, nkind)
    real(sp), intent(in) :: prior(64, 64, nprior)  ! S, where it is not guess_error
    integer, intent(in) :: sounding(n), prior_of(n)  ! from 0; a prior of -1 is guess_error
    real(sp), intent(in) :: kernel(16, nseen, n)  ! X
    real(wp), intent(in) :: departure(16, n)  ! missing for an observation to leave out
    real(wp), intent(in) :: extra_variance(16, n)  ! added to the diagonal of observation_error
    real(sp), intent(out) :: step(64, n), deviation(64, n), tail(ntail, ntail, n)
    real(sp) :: x(nobs, nstate), y(nobs), noise(nobs, nobs), sx(nstate, nobs), gain(nstate, nobs), seen(nobs, nobs)
    real(sp) :: weight(nobs), last(nobs, nobs)
    integer :: i, j, s
    logical :: ok

    !$omp parallel do schedule(static) private(x, y, noise, sx, gain, seen, weight, last, j, s, ok)
    do i = 1, n
      s = sounding(i) + 1
      weight = merge(1.0_sp, 0.0_sp, abs(departure(:, i)) <= huge(1.0_wp))
      y = merge(real(departure(:, i), sp), 0.0_sp, weight > 0.0_sp)
      ok = any(weight > 0.0_sp) .and. s >= 1 .and. s <= nkind .and. prior_of(i) < nprior
      ok = ok .and. ntail <= nobs .and. nseen >= 1 .and. nseen <= nstate
      if (ok) then
        call keep_rows(nseen, weight, kernel(:, :, i), x)
        do j = 1, nobs
          noise(:, j) = observation_error(:, j, s) * (weight * weight(j))
          noise(j, j) = merge(noise(j, j) + real(extra_variance(j, i), sp), 1.0_sp, weight(j) > 0.0_sp)
        end do
        if (prior_of(i) < 0) then
          call tall_product(nseen, weight, guess_error(:, :, s), x, sx)
        else
          call tall_product(nseen, weight, prior(:, :, prior_of(i) + 1), x, sx)
        end if
        call short_product(nseen, x, sx, seen)
        seen = seen + noise
        call invert(seen, ok)
      end if
      if (.not. ok) then
        step(:, i) = missing
        deviation(:, i) = missing
        tail(:, :, i) = missing
        cycle
      end if
      call tall_product(nobs, weight, sx, seen, gain)
      step(:, i) = 0.0_sp
      do j = 1, nobs
        step(:, i) = step(:, i) + gain(:, j) * y(j)
      end do

      if (prior_of(i) >= 0) call tall_product(nseen, weight, guess_error(:, :, s), x, sx)
      call remaining_error(nseen, ntail, weight, guess_error(:, :, s), cross(:, :, s), noise, x, sx, gain, &
                           deviation(:, i), last)
      tail(:, :, i) = last(nobs - ntail + 1:, nobs - ntail + 1:)
    end do
  end subroutine maximum_probability

  !> With C = cov(truth - guess, departure) and D = cov(departure), the gain G leaves S - G C' - C G' + G D G'.
  !> That is S + H G' + G H', where H = G D / 2 - C.
  pure subroutine remaining_error(nseen, ntail, weight, s, cross, noise, x, sx, gain, deviation, last)
    integer, intent(in) :: nseen, ntail
    real(sp), intent(in) :: weight(nobs)
    real(sp), intent(in) :: s(nstate, nstate), cross(nstate, nobs), noise(nobs, nobs), x(nobs, nseen)
    real(sp), intent(in) :: sx(nstate, nobs), gain(nstate, nobs)
    real(sp), intent(out) :: deviation(nstate)
    real(sp), intent(out) :: last(nobs, nobs)  ! covariance of the last 16 elements with the last ntail
    integer, parameter :: low = nstate - nobs
    real(sp) :: h(nstate, nobs), d(nobs, nobs), part(nobs, nobs), total(nstate)
    integer :: j, k, l

    h = 0.5_sp * sx + cross
    call short_product(nseen, x, h, part)
    d = 0.5_sp * (part + transpose(part) + noise)
    call tall_product(nobs, weight, gain, d, h)
    h = h - sx - cross
    total = 0.0_sp
    do j = 1, nobs
      total = total + h(:, j) * gain(:, j)
    end do
    do k = 1, nstate
      total(k) = s(k, k) + 2.0_sp * total(k)
    end do
    deviation = sqrt(merge(0.0_sp, total, total < 0.0_sp))

    last = s(low + 1:, low + 1:)
    do j = 1, nobs
      if (weight(j) <= 0.0_sp) cycle
      do k = nobs - ntail + 1, nobs
        !$omp simd
        do l = 1, nobs
          last(l, k) = last(l, k) + (h(low + l, j) * gain(low + k, j) + gain(low + l, j) * h(low + k, j))
        end do
      end do
    end do
  end subroutine remaining_error

  !> b = a, with zeros in the rows of no weight.
  pure subroutine keep_rows(n, weight, a, b)
    integer, intent(in) :: n
    real(sp), intent(in) :: weight(nobs), a(nobs, n)
    real(sp), intent(out) :: b(nobs, n)
    real(sp) :: element
    integer :: k, l

    do k = 1, n
      !$omp simd private(element)
      do l = 1, nobs
        element = a(l, k)
        b(l, k) = merge(element, 0.0_sp, weight(l) > 0.0_sp)
      end do
    end do
  end subroutine keep_rows

  !> c = a b' with zeros in the columns of no weight.
  pure subroutine tall_product(inner, weight, a, b, c)
    integer, intent(in) :: inner
    real(sp), intent(in) :: weight(nobs)
    real(sp), intent(in) :: a(nstate, inner), b(nobs, inner)
    real(sp), intent(out) :: c(nstate, nobs)
    real(sp) :: total(nstate)
    integer :: j, k, l

    do j = 1, nobs
      total = a(:, 1) * b(j, 1)
      do k = 2, merge(inner, 1, weight(j) > 0.0_sp)
        !GCC$ unroll 64
        do l = nstate, 1, -1  ! in this order gfortran keeps the sums in registers, unshuffled
          total(l) = total(l) + a(l, k) * b(j, k)
        end do
      end do
      c(:, j) = total * weight(j)
    end do
  end subroutine tall_product

  !> c = a b, over the first `inner` rows of b.
  pure subroutine short_product(inner, a, b, c)
    integer, intent(in) :: inner
    real(sp), intent(in) :: a(nobs, inner), b(nstate, nobs)
    real(sp), intent(out) :: c(nobs, nobs)
    real(sp) :: total(nobs, 4)
    integer :: j, k, l

    do j = 1, nobs, 4
      total = 0.0_sp
      do k = 1, inner
        !$omp simd
        do l = 1, nobs
          total(l, 1) = total(l, 1) + a(l, k) * b(k, j)
          total(l, 2) = total(l, 2) + a(l, k) * b(k, j + 1)
          total(l, 3) = total(l, 3) + a(l, k) * b(k, j + 2)
          total(l, 4) = total(l, 4) + a(l, k) * b(k, j + 3)
        end do
      end do
      c(:, j:j + 3) = total
    end do
  end subroutine short_product

  !> Gauss-Jordan inversion in place, which needs no pivoting for a positive-definite matrix. Not ok for any other.
  pure subroutine invert(a, ok)
    real(sp), intent(inout) :: a(nobs, nobs)
    logical, intent(out) :: ok
    real(sp) :: column(nobs), row(nobs), unit(nobs), pivot
    integer :: j, k, l

    ok = .false.
    do k = 1, nobs
      pivot = a(k, k)
      if (.not. (pivot > 0.0_sp .and. pivot < huge(pivot))) return
      pivot = 1.0_sp / pivot
      !$omp simd
      do l = 1, nobs
        unit(l) = merge(1.0_sp, 0.0_sp, l == k)
        column(l) = merge(-1.0_sp, a(l, k), l == k) * pivot
      end do
      a(:, k) = unit
      row = a(k, :)
      do j = 1, nobs
        !$omp simd
        do l = 1, nobs
          a(l, j) = a(l, j) * (1.0_sp - unit(l)) - column(l) * row(j)
        end do
      end do
    end do
    ok = .true.
  end subroutine invert
end module threei_inversion
