!> Horizontal derivatives of fields on the boxes, from a surface fitted to each box's neighbours.
module threei_gradients
  use threei_kinds, only: wp, missing, finite
  use threei_linear_algebra, only: cholesky, solve_rows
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
  subroutine derivatives(nfield, nbox, place, east, north, fields, neighbours, radius, found, gain)
    !f2py threadsafe
    integer, intent(in) :: nfield, nbox
    real(wp), intent(in) :: place(3, nbox)  ! [km] from the Earth's centre
    real(wp), intent(in) :: east(3, nbox), north(3, nbox)  ! unit vectors
    real(wp), intent(in) :: fields(nfield, nbox)
    integer, intent(in) :: neighbours(2, nbox)  ! the first and last box that is near in time
    real(wp), intent(in) :: radius  ! [km]
    real(wp), intent(out) :: found(3, nfield, nbox)  ! eastward and northward, per km; the Laplacian, per km2
    real(wp), intent(out) :: gain(3, nfield, nbox)  ! their errors, if the boxes have independent errors of 1
    integer :: box, i, n
    integer, allocatable :: near(:)

    !$omp parallel default(none) shared(nbox, place, fields, neighbours, radius, found, gain) private(i, n, near)
    allocate (near(nbox))
    !$omp do schedule(dynamic, 64)
    do box = 1, nbox
      found(:, :, box) = missing
      gain(:, :, box) = missing
      if (.not. any(finite(fields(:, box)))) cycle
      n = 0
      do i = max(neighbours(1, box), 1), min(neighbours(2, box), nbox)
        near(n + 1) = i
        n = n + merge(1, 0, sum((place(:, i) - place(:, box))**2) < radius**2)
      end do
      if (n >= fewest_for_plane) call differentiate(box, n, near)
    end do
    !$omp end parallel

  contains

    subroutine differentiate(box, n, near)
      integer, intent(in) :: box, n, near(n)
      real(wp) :: x(n), y(n), excess(n), weights(n, 3), norm(3)
      logical :: valid(n), weighted(n)
      integer :: i, field

      do i = 1, n
        x(i) = dot_product(place(:, near(i)) - place(:, box), east(:, box))/radius
        y(i) = dot_product(place(:, near(i)) - place(:, box), north(:, box))/radius
      end do
      weighted = .false.
      do field = 1, nfield
        if (.not. finite(fields(field, box))) cycle
        excess = fields(field, near) - fields(field, box)
        valid = finite(excess)
        if (any(valid .neqv. weighted)) then  ! fields that the same neighbours have share the weights
          weights = stencil(x, y, valid, radius)
          norm = sqrt(sum(weights**2, dim=1))
          weighted = valid
        end if
        found(:, field, box) = 0
        do i = 1, n
          if (valid(i)) found(:, field, box) = found(:, field, box) + excess(i)*weights(i, :)
        end do
        gain(:, field, box) = norm
      end do
    end subroutine differentiate
  end subroutine derivatives

  !> The weight of each neighbour in the three derivatives, for places in units of the radius.
  pure function stencil(x, y, valid, radius) result(weights)
    real(wp), contiguous, intent(in) :: x(:), y(:)
    logical, intent(in) :: valid(:)
    real(wp), intent(in) :: radius
    real(wp) :: weights(size(x), 3), terms(size(x), quadric), rows(size(x), quadric), normal(quadric, quadric)
    logical :: spread_enough(quadric), ok
    integer :: j, order

    terms = reshape([1 + 0*x, x, y, x**2, x*y, y**2], shape(terms))
    do j = 1, quadric
      rows(:, j) = merge((1 - x**2 - y**2)**2*terms(:, j), 0.0_wp, valid)
    end do
    normal = matmul(transpose(rows), terms)
    do j = 2, quadric
      normal(j, j) = normal(j, j) + 1.0e-12_wp  ! so that neighbours in one line give a small pivot, not a failure
    end do
    call cholesky(quadric, normal, ok)
    spread_enough = [(ok .and. normal(j, j)**2 > least_pivot(j)*normal(1, 1)**2, j=1, quadric)]
    weights = missing
    if (count(valid) < fewest_for_plane .or. .not. all(spread_enough(:plane))) return
    order = merge(quadric, plane, count(valid) >= fewest_for_quadric .and. all(spread_enough))
    call solve_rows(size(x), order, normal(:order, :order), rows)
    weights(:, :2) = rows(:, 2:3)/radius
    if (order == quadric) weights(:, 3) = 2*(rows(:, 4) + rows(:, 6))/radius**2
  end function stencil
end module threei_gradients
