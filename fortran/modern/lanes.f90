!> Small matrices fill vector registers badly, so kernels take several boxes at a time, one to each lane. No arithmetic
!> crosses from lane to lane: a box's result does not depend on its companions.
module threei_lanes
  use, intrinsic :: iso_c_binding, only: c_intptr_t, c_loc
  use threei_kinds, only: sp, vector
  implicit none (type, external)
  private
  public :: boxes_from, to_lanes, from_lanes, workspace, reserve

  integer, parameter, public :: lanes = vector

  !> Its numbers begin at values(first), on a cache line: a vector that straddles two takes twice as long.
  type :: workspace
    real(sp), allocatable :: values(:)
    integer :: first
  end type workspace

contains

  !> The boxes of one group. Lanes beyond the last box repeat it.
  pure function boxes_from(first, last) result(box)
    integer, intent(in) :: first, last
    integer :: box(lanes), l

    box = min([(first + l, l=0, lanes - 1)], last)
  end function boxes_from

  !> The first n values of each box's column.
  pure subroutine to_lanes(n, box, values, laned)
    integer, intent(in) :: n, box(lanes)
    real(sp), intent(in), contiguous :: values(:, :)
    real(sp), intent(out) :: laned(lanes, n)
    integer :: k

    do k = 1, n
      laned(:, k) = values(k, box)
    end do
  end subroutine to_lanes

  pure subroutine from_lanes(n, box, laned, values)
    integer, intent(in) :: n, box(lanes)
    real(sp), intent(in) :: laned(lanes, n)
    real(sp), intent(inout), contiguous :: values(:, :)
    integer :: k, l

    !$omp simd
    do k = 1, n
      !GCC$ unroll 16
      do l = 1, lanes
        values(k, box(l)) = laned(l, k)
      end do
    end do
  end subroutine from_lanes

  !> Room for n numbers, which are 0.
  subroutine reserve(space, n)
    type(workspace), intent(out), target :: space
    integer, intent(in) :: n
    integer(c_intptr_t), parameter :: line = 64  ! [byte]

    allocate (space%values(n + line), source=0.0_sp)
    space%first = 1 + int(modulo(-transfer(c_loc(space%values), line), line))/(storage_size(space%values)/8)
  end subroutine reserve
end module threei_lanes
