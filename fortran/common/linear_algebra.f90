!> Small symmetric positive-definite systems, for use inside kernels.
module threei_linear_algebra
  use threei_kinds, only: wp, finite
  implicit none (type, external)
  private
  public :: cholesky, cholesky_solve

contains

  !> Overwrite the lower triangle of a with L, where a = L L'. Not ok unless a is finite and positive definite.
  pure subroutine cholesky(n, a, ok)
    integer, intent(in) :: n
    real(wp), intent(inout) :: a(n, n)
    logical, intent(out) :: ok
    integer :: j, k

    ok = .false.
    do j = 1, n
      do k = 1, j - 1
        a(j:n, j) = a(j:n, j) - a(j, k) * a(j:n, k)
      end do
      if (.not. (a(j, j) > 0.0_wp .and. finite(a(j, j)))) return
      a(j, j) = sqrt(a(j, j))
      a(j + 1:n, j) = a(j + 1:n, j) * (1.0_wp / a(j, j))
    end do
    ok = .true.
  end subroutine cholesky

  !> Overwrite b with the solution of L L' x = b.
  pure subroutine cholesky_solve(n, l, b)
    integer, intent(in) :: n
    real(wp), intent(in) :: l(n, n)
    real(wp), intent(inout) :: b(n)
    integer :: j

    do j = 1, n
      b(j) = b(j) / l(j, j)
      b(j + 1:n) = b(j + 1:n) - b(j) * l(j + 1:n, j)
    end do
    do j = n, 1, -1
      b(j) = (b(j) - sum(l(j + 1:n, j) * b(j + 1:n))) / l(j, j)
    end do
  end subroutine cholesky_solve
end module threei_linear_algebra
