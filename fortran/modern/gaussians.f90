!> Each box's Gaussian, given as in threei_information. `ok` is false, and nothing is computed, if the sizes disagree.
module threei_gaussians
  use threei_information, only: add_to_pull, invert, room_to_invert, triangle
  use threei_kinds, only: sp
  use threei_lanes, only: boxes_from, from_lanes, lanes, reserve, to_lanes, workspace
  implicit none (type, external)
  private
  public :: covariances, pulls

contains

  !> The inverse of the precision, whole; NaN unless that is positive definite.
  subroutine covariances(n, ninformation, nbox, information, covariance, ok)
    !f2py threadsafe
    integer, intent(in) :: n, ninformation, nbox
    real(sp), intent(in) :: information(ninformation, nbox)
    real(sp), intent(out) :: covariance(n*n, nbox)
    logical, intent(out) :: ok
    type(workspace) :: work
    real(sp) :: packed(lanes, triangle(n)), whole(lanes, n, n)
    integer :: first, k

    ok = ninformation >= triangle(n)
    if (.not. ok) return
    call reserve(work, lanes*room_to_invert(n)**2)
    do first = 1, nbox, lanes
      call to_lanes(triangle(n), boxes_from(first, nbox), information, packed)
      call invert(n, work%values(work%first:), packed)
      do k = 1, n
        whole(:, :k, k) = packed(:, triangle(k - 1) + 1:triangle(k))
        whole(:, k, :k) = packed(:, triangle(k - 1) + 1:triangle(k))
      end do
      call from_lanes(n*n, boxes_from(first, nbox), whole, covariance)
    end do
  end subroutine covariances

  !> The precision times x.
  pure subroutine pulls(n, ninformation, nbox, information, x, pull, ok)
    !f2py threadsafe
    integer, intent(in) :: n, ninformation, nbox
    real(sp), intent(in) :: information(ninformation, nbox), x(n, nbox)
    real(sp), intent(out) :: pull(n, nbox)
    logical, intent(out) :: ok
    real(sp) :: precision(lanes, triangle(n)), mean(lanes, n), product(lanes, n)
    integer :: box(lanes), first

    ok = ninformation >= triangle(n)
    do first = 1, merge(nbox, 0, ok), lanes
      box = boxes_from(first, nbox)
      call to_lanes(triangle(n), box, information, precision)
      call to_lanes(n, box, x, mean)
      product = 0
      call add_to_pull(n, precision, mean, product)
      call from_lanes(n, box, product, pull)
    end do
  end subroutine pulls
end module threei_gaussians
