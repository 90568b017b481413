!> Each box's Gaussian, given as in threei_information. `ok` is false, and nothing is computed, if the sizes disagree.
module threei_gaussians
  use threei_information, only: add_to_vector, invert, room_to_invert, triangle
  use threei_kinds, only: sp
  use threei_lanes, only: boxes_from, from_lanes, lanes, reserve, to_lanes, workspace
  implicit none (type, external)
  private
  public :: inverses, vectors, quadratic_forms

contains

  !> The inverse of the leading triangle; NaN unless that is positive definite.
  subroutine inverses(n, ninformation, nbox, information, inverse, ok)
    !f2py threadsafe
    integer, intent(in) :: n, ninformation, nbox
    real(sp), intent(in) :: information(ninformation, nbox)
    real(sp), intent(out) :: inverse(n*(n + 1)/2, nbox)
    logical, intent(out) :: ok
    type(workspace) :: work
    real(sp) :: packed(lanes, triangle(n))
    integer :: first

    ok = ninformation >= triangle(n)
    if (.not. ok) return
    call reserve(work, lanes*room_to_invert(n)**2)
    do first = 1, nbox, lanes
      call to_lanes(triangle(n), boxes_from(first, nbox), information, packed)
      call invert(n, work%values(work%first:), packed)
      call from_lanes(triangle(n), boxes_from(first, nbox), packed, inverse)
    end do
  end subroutine inverses

  !> The precision times x.
  pure subroutine vectors(n, ninformation, nbox, information, x, vector, ok)
    !f2py threadsafe
    integer, intent(in) :: n, ninformation, nbox
    real(sp), intent(in) :: information(ninformation, nbox), x(n, nbox)
    real(sp), intent(out) :: vector(n, nbox)
    logical, intent(out) :: ok
    real(sp) :: precision(lanes, triangle(n)), mean(lanes, n), product(lanes, n)
    integer :: box(lanes), first

    ok = ninformation >= triangle(n)
    do first = 1, merge(nbox, 0, ok), lanes
      box = boxes_from(first, nbox)
      call to_lanes(triangle(n), box, information, precision)
      call to_lanes(n, box, x, mean)
      product = 0
      call add_to_vector(n, precision, mean, product)
      call from_lanes(n, box, product, vector)
    end do
  end subroutine vectors

  !> x' M x for several x, where M is the leading n rows of a triangle.
  pure subroutine quadratic_forms(n, nform, nheld, nbox, matrix, x, forms, ok)
    !f2py threadsafe
    integer, intent(in) :: n, nform, nheld, nbox
    real(sp), intent(in) :: matrix(nheld, nbox), x(n, nform, nbox)
    real(sp), intent(out) :: forms(nform, nbox)
    logical, intent(out) :: ok
    real(sp) :: m(lanes, triangle(n)), each(lanes, n), product(lanes, n), found(lanes, nform)
    integer :: box(lanes), first, k, i

    ok = nheld >= triangle(n)
    do first = 1, merge(nbox, 0, ok), lanes
      box = boxes_from(first, nbox)
      call to_lanes(triangle(n), box, matrix, m)
      found = 0
      do k = 1, nform
        do i = 1, n
          each(:, i) = x(i, k, box)
        end do
        product = 0
        call add_to_vector(n, m, each, product)
        do i = 1, n
          found(:, k) = found(:, k) + each(:, i)*product(:, i)
        end do
      end do
      call from_lanes(nform, box, found, forms)
    end do
  end subroutine quadratic_forms
end module threei_gaussians
