!> Blocked Cholesky elimination, on the lower triangle of a symmetric matrix [A B'; B C].
!> Eliminating A leaves L in its place (A = L L'), B L'^-1 below it, and C - B A^-1 B' in the corner.
!> With the right borders, this one operation solves, inverts and marginalises.
module threei_elimination
  use threei_kinds, only: sp, wp
  implicit none (type, external)
  private
  public :: fours, padded, add_products, outer_sums, eliminate, solve_transposed

contains

  !> Variables are eliminated in whole fours.
  elemental integer function fours(n)
    integer, intent(in) :: n

    fours = 4*((n + 3)/4)
  end function fours

  !> Matrices are held in whole blocks of 8 rows.
  elemental integer function padded(n)
    integer, intent(in) :: n

    padded = 8*((n + 7)/8)
  end function padded

  !> c(first:last, j:j+3) += sign * g(first:last, :nterm) g(j:j+3, :nterm)', in blocks of 8 rows held in registers.
  pure subroutine update_panel(ld, first, last, j, nterm, reach, sign, g, c)
    integer, intent(in) :: ld, first, last, j, nterm, reach  ! g(i, k) is 0 where i > k + reach
    real(wp), intent(in) :: sign, g(ld, nterm)
    real(wp), intent(inout) :: c(ld, 4)
    real(wp) :: total(8, 4)
    integer :: i, k, r

    do i = first, last, 8
      total = 0
      do k = max(1, i - reach), nterm
        !GCC$ unroll 2
        do r = 1, 8  ! the directive makes gfortran vectorise this loop before it unrolls it
          total(r, 1) = total(r, 1) + g(i + r - 1, k)*g(j, k)
          total(r, 2) = total(r, 2) + g(i + r - 1, k)*g(j + 1, k)
          total(r, 3) = total(r, 3) + g(i + r - 1, k)*g(j + 2, k)
          total(r, 4) = total(r, 4) + g(i + r - 1, k)*g(j + 3, k)
        end do
      end do
      do k = 1, 4
        !GCC$ unroll 2
        do r = 1, 8
          c(i + r - 1, k) = c(i + r - 1, k) + sign*total(r, k)
        end do
      end do
    end do
  end subroutine update_panel

  !> c += g g' on rows and columns first to last, which are widened to whole blocks: g is zero outside them.
  pure subroutine add_products(ld, first, last, nterm, g, c)
    integer, intent(in) :: ld, first, last, nterm
    real(wp), intent(in) :: g(ld, nterm)
    real(wp), intent(inout) :: c(ld, ld)
    integer :: j

    do j = 4*((first - 1)/4) + 1, last, 4
      call update_panel(ld, padded(j) - 7, last, j, nterm, ld, 1.0_wp, g, c(:, j:j + 3))
    end do
  end subroutine add_products

  !> The lower triangle of x x', summed in single precision. m is a multiple of 16.
  pure subroutine outer_sums(m, n, x, sums)
    integer, intent(in) :: m, n
    real(sp), intent(in) :: x(m, n)
    real(wp), intent(inout) :: sums(m, m)
    real(sp) :: total(16, 4)
    integer :: i, j, k, r

    do j = 1, m, 4
      do i = 16*((j - 1)/16) + 1, m, 16
        total = 0
        do k = 1, n
          !GCC$ unroll 2
          do r = 1, 16
            total(r, 1) = total(r, 1) + x(i + r - 1, k)*x(j, k)
            total(r, 2) = total(r, 2) + x(i + r - 1, k)*x(j + 1, k)
            total(r, 3) = total(r, 3) + x(i + r - 1, k)*x(j + 2, k)
            total(r, 4) = total(r, 4) + x(i + r - 1, k)*x(j + 3, k)
          end do
        end do
        sums(i:i + 15, j:j + 3) = total
      end do
    end do
  end subroutine outer_sums

  !> Eliminate the first m of n variables. m is a multiple of 4, and `a` is defined on padded(n) rows and columns.
  !> Entries above the diagonal are scratch. Not ok unless the leading block is positive definite.
  pure subroutine eliminate(ld, n, m, a, ok, band)
    integer, intent(in) :: ld, n, m
    real(wp), intent(inout) :: a(ld, ld)
    logical, intent(out) :: ok
    integer, intent(in), optional :: band  ! the first m columns are 0 further than this below the diagonal
    real(wp) :: l(4, 4), inverse(4), x1, x2, x3
    integer :: i, j, r, c, reach, last

    ok = .false.
    reach = ld
    if (present(band)) reach = band
    do j = 1, n, 4
      last = min(n, j + 3 + reach)
      if (j > 1) then
        call update_panel(ld, padded(j) - 7, last, j, min(j - 1, m), reach, -1.0_wp, a(:, :j - 1), a(:, j:j + 3))
      end if
      if (j > m) cycle
      l = a(j:j + 3, j:j + 3)
      do c = 1, 4
        do r = 1, c - 1
          l(c:, c) = l(c:, c) - l(c:, r)*l(c, r)
        end do
        if (.not. (l(c, c) > 0 .and. l(c, c) <= huge(l))) return
        inverse(c) = 1/sqrt(l(c, c))
        l(c:, c) = l(c:, c)*inverse(c)
      end do
      a(j:j + 3, j:j + 3) = l
      !$omp simd private(x1, x2, x3)
      do i = j + 4, padded(last)
        x1 = a(i, j)*inverse(1)
        x2 = (a(i, j + 1) - x1*l(2, 1))*inverse(2)
        x3 = (a(i, j + 2) - x1*l(3, 1) - x2*l(3, 2))*inverse(3)
        a(i, j + 3) = (a(i, j + 3) - x1*l(4, 1) - x2*l(4, 2) - x3*l(4, 3))*inverse(4)
        a(i, j) = x1
        a(i, j + 1) = x2
        a(i, j + 2) = x3
      end do
    end do
    ok = .true.
  end subroutine eliminate

  !> x = L'^-1 x, for the factor that `eliminate` left.
  pure subroutine solve_transposed(ld, m, a, x)
    integer, intent(in) :: ld, m
    real(wp), intent(in) :: a(ld, ld)
    real(wp), intent(inout) :: x(m)
    integer :: j

    do j = m, 1, -1  ! by rows of L: unlike sums down its columns, these updates do not wait for one another
      x(j) = x(j)/a(j, j)
      x(:j - 1) = x(:j - 1) - x(j)*a(j, :j - 1)
    end do
  end subroutine solve_transposed
end module threei_elimination
