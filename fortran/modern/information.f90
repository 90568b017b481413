!> A Gaussian of n variables as information: the lower triangle of its precision, row by row, and then its vector, which
!> is the precision times the mean. Independent information adds.
module threei_information
  use threei_elimination, only: append_identity, eliminate, fours, make_idle
  use threei_kinds, only: sp
  use threei_lanes, only: lanes
  implicit none (type, external)
  private
  public :: triangle, unpack_triangle, pack_triangle, add_to_vector, room_to_invert, invert

contains

  !> The numbers in the first n rows.
  elemental integer function triangle(n)
    integer, intent(in) :: n

    triangle = n*(n + 1)/2
  end function triangle

  !> Into the rows and columns of `a` that follow number `corner`.
  pure subroutine unpack_triangle(n, packed, corner, ld, a)
    integer, intent(in) :: n, corner, ld
    real(sp), intent(in) :: packed(lanes, triangle(n))
    real(sp), intent(inout) :: a(lanes, ld, ld)
    integer :: k

    do k = 1, n
      a(:, corner + 1:corner + k, corner + k) = packed(:, triangle(k - 1) + 1:triangle(k))
    end do
  end subroutine unpack_triangle

  pure subroutine pack_triangle(n, factor, corner, ld, a, packed)
    integer, intent(in) :: n, corner, ld
    real(sp), intent(in) :: factor, a(lanes, ld, ld)
    real(sp), intent(out) :: packed(lanes, triangle(n))
    integer :: k

    do k = 1, n
      packed(:, triangle(k - 1) + 1:triangle(k)) = factor*a(:, corner + 1:corner + k, corner + k)
    end do
  end subroutine pack_triangle

  !> vector = vector + precision x, which moves the mean by x.
  pure subroutine add_to_vector(n, precision, x, vector)
    integer, intent(in) :: n
    real(sp), intent(in) :: precision(lanes, triangle(n)), x(lanes, n)
    real(sp), intent(inout) :: vector(lanes, n)
    real(sp) :: total(lanes)
    integer :: i, k, l

    do i = 1, n
      total = precision(:, triangle(i))*x(:, i)
      do k = 1, i - 1
        !$omp simd
        do l = 1, lanes
          total(l) = total(l) + precision(l, triangle(i - 1) + k)*x(l, k)
          vector(l, k) = vector(l, k) + precision(l, triangle(i - 1) + k)*x(l, i)
        end do
      end do
      vector(:, i) = vector(:, i) + total
    end do
  end subroutine add_to_vector

  !> The order of the work matrix of `invert`.
  elemental integer function room_to_invert(n)
    integer, intent(in) :: n

    room_to_invert = 2*fours(n) + 1
  end function room_to_invert

  !> NaN unless the matrix is positive definite. An identity below it becomes minus its inverse.
  pure subroutine invert(n, a, packed)
    integer, intent(in) :: n
    real(sp), intent(inout) :: a(lanes, room_to_invert(n), room_to_invert(n)), packed(lanes, triangle(n))

    associate (ld => size(a, 2), m => fours(n))
      call unpack_triangle(n, packed, 0, ld, a)
      call make_idle(ld, a, n + 1, m, m)
      call append_identity(ld, a, 1, n, m, 1.0_sp)
      call eliminate(ld, a, 1, m, m + n, band=m)
      call pack_triangle(n, -1.0_sp, m, ld, a, packed)
    end associate
  end subroutine invert
end module threei_information
