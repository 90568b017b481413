!> Cholesky elimination on the lower triangle of symmetric matrices [A B'; B C], held as a(lane, column, row).
!> Eliminating A leaves L in its place (A = L L'), B L'^-1 below it, and C - B A^-1 B' in the corner.
!> With the right borders, this one operation solves, inverts and marginalises. Entries above the diagonal are scratch.
module threei_elimination
  use threei_kinds, only: missing_single, sp
  use threei_lanes, only: lanes
  implicit none (type, external)
  private
  public :: fours, subtract_products, eliminate, make_idle, append_identity, substitute_back

contains

  !> Variables are eliminated in whole fours, and a matrix has room for the last four that it has begun.
  elemental integer function fours(n)
    integer, intent(in) :: n

    fours = 4*((n + 3)/4)
  end function fours

  !> From columns j to j + 3 of each row i from j to `last`, take the sums over k of a(k, i) a(k, j).
  !> Three rows at a time, held in registers.
  pure subroutine subtract_products(ld, a, j, last, first_term, last_term, band)
    integer, intent(in) :: ld, j, last, first_term, last_term
    real(sp), intent(inout) :: a(lanes, ld, ld)
    integer, intent(in) :: band  ! terms further than this below the diagonal are 0
    real(sp) :: total(lanes, 4, 3)
    integer :: row(3), i, k, l, c

    do i = j, last, 3
      row = min([i, i + 1, i + 2], last)
      !GCC$ unroll 4
      do c = 1, 4
        !$omp simd
        do l = 1, lanes
          total(l, c, 1) = a(l, j + c - 1, row(1))
          total(l, c, 2) = a(l, j + c - 1, row(2))
          total(l, c, 3) = a(l, j + c - 1, row(3))
        end do
      end do
      do k = max(first_term, i - band), last_term
        do c = 1, 4
          !$omp simd
          do l = 1, lanes
            total(l, c, 1) = total(l, c, 1) - a(l, k, row(1))*a(l, k, j + c - 1)
            total(l, c, 2) = total(l, c, 2) - a(l, k, row(2))*a(l, k, j + c - 1)
            total(l, c, 3) = total(l, c, 3) - a(l, k, row(3))*a(l, k, j + c - 1)
          end do
        end do
      end do
      !GCC$ unroll 4
      do c = 1, 4
        !$omp simd
        do l = 1, lanes
          a(l, j + c - 1, row(1)) = total(l, c, 1)
          a(l, j + c - 1, row(2)) = total(l, c, 2)
          a(l, j + c - 1, row(3)) = total(l, c, 3)
        end do
      end do
    end do
  end subroutine subtract_products

  !> Of the variables from `first` to `last`, eliminate the first m, a multiple of 4. L's diagonal is left as its
  !> reciprocal. A lane whose A is not positive definite turns to NaN.
  pure subroutine eliminate(ld, a, first, m, last, band)
    integer, intent(in) :: ld, first, m, last
    real(sp), intent(inout) :: a(lanes, ld, ld)
    integer, intent(in), optional :: band  ! B is 0 further than this below the diagonal
    integer :: reach, bottom, j

    reach = ld
    if (present(band)) reach = band
    do j = first, last, 4
      bottom = min(last, j + 3 + reach)
      if (j > first) call subtract_products(ld, a, j, bottom, first, min(j, first + m) - 1, reach)
      if (j < first + m) call finish_columns(ld, a, j, bottom)
    end do
  end subroutine eliminate

  !> Columns j to j + 3 of L, once those before them have been taken off.
  pure subroutine finish_columns(ld, a, j, last)
    integer, intent(in) :: ld, j, last
    real(sp), intent(inout) :: a(lanes, ld, ld)
    real(sp) :: d(lanes, 4, 4), pivot(lanes), x1, x2, x3
    integer :: i, l, r, c

    d = a(:, j:j + 3, j:j + 3)
    !GCC$ unroll 4
    do c = 1, 4
      !$omp simd
      do l = 1, lanes
        pivot(l) = 1/sqrt(merge(d(l, c, c), missing_single, d(l, c, c) > 0))
        d(l, c, c) = pivot(l)
      end do
      do r = c + 1, 4
        d(:, c, r) = d(:, c, r)*pivot
        do i = c + 1, r
          d(:, i, r) = d(:, i, r) - d(:, c, r)*d(:, c, i)
        end do
      end do
    end do
    a(:, j:j + 3, j:j + 3) = d
    do i = j + 4, last
      !$omp simd private(x1, x2, x3)
      do l = 1, lanes
        x1 = a(l, j, i)*d(l, 1, 1)
        x2 = (a(l, j + 1, i) - x1*d(l, 1, 2))*d(l, 2, 2)
        x3 = ((a(l, j + 2, i) - x1*d(l, 1, 3)) - x2*d(l, 2, 3))*d(l, 3, 3)
        a(l, j + 3, i) = (((a(l, j + 3, i) - x1*d(l, 1, 4)) - x2*d(l, 2, 4)) - x3*d(l, 3, 4))*d(l, 4, 4)
        a(l, j, i) = x1
        a(l, j + 1, i) = x2
        a(l, j + 2, i) = x3
      end do
    end do
  end subroutine finish_columns

  !> Variables that only make up a four: 1 on the diagonal, and 0 in the rest of their rows, and of their columns down
  !> to row `bottom`.
  pure subroutine make_idle(ld, a, first, last, bottom)
    integer, intent(in) :: ld, first, last, bottom
    real(sp), intent(inout) :: a(lanes, ld, ld)
    integer :: k

    do k = first, last
      a(:, :k, k) = 0
      a(:, k, k:bottom) = 0
      a(:, k, k) = 1
    end do
  end subroutine make_idle

  !> After row `last`, m rows that hold `value` times the identity below the variables from `first`, and 0 beside it.
  !> Their `band` is last + 1 - first.
  pure subroutine append_identity(ld, a, first, m, last, value)
    integer, intent(in) :: ld, first, m, last
    real(sp), intent(inout) :: a(lanes, ld, ld)
    real(sp), intent(in) :: value
    integer :: k

    do k = 1, m
      a(:, max(1, first + k - 4):last + k, last + k) = 0  ! no block of `eliminate` reaches further to the left
      a(:, first + k - 1, last + k) = value
    end do
  end subroutine append_identity

  !> x = L'^-1 x, for the eliminated variables from `first` to `last`. What they explain is taken from the elements
  !> before them, from `lowest` on.
  pure subroutine substitute_back(ld, a, lowest, first, last, x)
    integer, intent(in) :: ld, lowest, first, last
    real(sp), intent(in) :: a(lanes, ld, ld)
    real(sp), intent(inout) :: x(lanes, last)
    real(sp) :: known(lanes)
    integer :: j, k, l

    do j = last, first, -1
      known = x(:, j)*a(:, j, j)
      x(:, j) = known
      do k = lowest, j - 1
        !$omp simd
        do l = 1, lanes
          x(l, k) = x(l, k) - known(l)*a(l, k, j)
        end do
      end do
    end do
  end subroutine substitute_back
end module threei_elimination
