!> Horizontal derivatives of fields on the boxes, from a surface fitted to each box's neighbours.
module threei_gradients
  use threei_kinds, only: wp, missing, finite
  implicit none (type, external)
  private

  public :: derivatives

  integer, parameter :: plane = 3, quadric = 6  ! terms: 1, x, y, then x**2, xy, y**2
  ! A term counts only if the neighbours spread enough to determine it: about a tenth of what a full disc gives.
  real(wp), parameter :: least_pivot(quadric) = [0.0_wp, 0.012_wp, 0.012_wp, 0.002_wp, 0.0012_wp, 0.002_wp]
  integer, parameter :: fewest_for_plane = 6, fewest_for_quadric = 12

contains

  !> A quadratic is fitted in the tangent plane, with weights (1 - (distance / radius)**2)**2. Where the
  !> neighbours determine only a plane, the Laplacian is NaN; where not even that, or the box's own value is
  !> missing, all three results are.
  subroutine derivatives(nfield, nbox, place, east, north, fields, neighbours, radius, eastward, northward, laplacian)
    !f2py threadsafe
    integer, intent(in) :: nfield, nbox
    real(wp), intent(in) :: place(3, nbox)  ! [km] from the Earth's centre
    real(wp), intent(in) :: east(3, nbox), north(3, nbox)  ! unit vectors
    real(wp), intent(in) :: fields(nfield, nbox)
    integer, intent(in) :: neighbours(2, nbox)  ! the first and last box that is near in time
    real(wp), intent(in) :: radius  ! [km]
    real(wp), intent(out) :: eastward(nfield, nbox), northward(nfield, nbox)  ! per km
    real(wp), intent(out) :: laplacian(nfield, nbox)  ! per km2
    real(wp) :: fitted(quadric, nfield)
    integer :: box, first, last

    !$omp parallel do schedule(dynamic, 64) private(fitted, first, last)
    do box = 1, nbox
      fitted = missing
      first = max(neighbours(1, box), 1)
      last = min(neighbours(2, box), nbox)
      if (any(finite(fields(:, box)))) call fit_surfaces(place(:, box), east(:, box), north(:, box), fields(:, box), &
                                                         place(:, first:last), fields(:, first:last), radius, fitted)
      eastward(:, box) = fitted(2, :)/radius
      northward(:, box) = fitted(3, :)/radius
      laplacian(:, box) = 2*(fitted(4, :) + fitted(6, :))/radius**2
    end do
  end subroutine derivatives

  pure subroutine fit_surfaces(centre, east, north, own, place, fields, radius, fitted)
    real(wp), intent(in) :: centre(3), east(3), north(3), own(:), radius
    real(wp), contiguous, intent(in) :: place(:, :), fields(:, :)
    real(wp), intent(inout) :: fitted(quadric, size(own))
    real(wp), allocatable :: terms(:, :), weight(:)
    integer, allocatable :: near(:)
    logical, allocatable :: valid(:), factored_for(:)
    real(wp) :: offset(3), x, y, factor(quadric, quadric), right(quadric)
    integer :: n, i, field, order

    allocate (terms(quadric, size(place, 2)), weight(size(place, 2)), near(size(place, 2)))
    n = 0
    do i = 1, size(place, 2)
      offset = place(:, i) - centre
      if (.not. sum(offset**2) < radius**2) cycle
      x = dot_product(offset, east)/radius
      y = dot_product(offset, north)/radius
      n = n + 1
      near(n) = i
      weight(n) = (1 - x**2 - y**2)**2
      terms(:, n) = [1.0_wp, x, y, x**2, x*y, y**2]
    end do
    allocate (valid(n), factored_for(n))
    factored_for = .false.
    order = 0
    do field = 1, size(own)
      if (.not. finite(own(field))) cycle
      right = 0
      do i = 1, n
        valid(i) = finite(fields(field, near(i)))
        if (valid(i)) right = right + weight(i)*(fields(field, near(i)) - own(field))*terms(:, i)
      end do
      if (any(valid .neqv. factored_for)) call factorise(terms(:, :n), weight(:n), valid, factor, order)
      factored_for = valid
      do i = 1, order
        right(i) = (right(i) - dot_product(factor(:i - 1, i), right(:i - 1)))/factor(i, i)
      end do
      do i = order, 1, -1
        fitted(i, field) = (right(i) - dot_product(factor(i, i + 1:order), fitted(i + 1:order, field)))/factor(i, i)
      end do
    end do
  end subroutine fit_surfaces

  !> Cholesky's factor of the normal equations, for as many terms as can be trusted: 0, `plane` or `quadric`.
  pure subroutine factorise(terms, weight, valid, factor, order)
    real(wp), contiguous, intent(in) :: terms(:, :), weight(:)
    logical, intent(in) :: valid(:)
    real(wp), intent(out) :: factor(quadric, quadric)
    integer, intent(out) :: order
    real(wp) :: total, pivot
    integer :: i, j

    factor = 0
    do i = 1, size(weight)
      if (.not. valid(i)) cycle
      do j = 1, quadric
        factor(:, j) = factor(:, j) + weight(i)*terms(j, i)*terms(:quadric, i)
      end do
    end do
    total = factor(1, 1)
    order = 0
    do i = 1, quadric
      pivot = factor(i, i) - sum(factor(:i - 1, i)**2)
      if (.not. pivot > least_pivot(i)*total) return
      factor(i, i) = sqrt(pivot)
      do j = i + 1, quadric
        factor(i, j) = (factor(i, j) - dot_product(factor(:i - 1, i), factor(:i - 1, j)))/factor(i, i)
      end do
      if (i == plane .and. count(valid) >= fewest_for_plane) order = plane
    end do
    if (count(valid) >= fewest_for_quadric) order = quadric
  end subroutine factorise
end module threei_gradients
