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
      real(wp) :: x(n), y(n), weights(n, 3), norm(3), excess(nfield, n), total(nfield, 3), unlike(nfield)
      logical :: done(nfield)
      integer :: i, k, field

      do i = 1, n
        x(i) = dot_product(place(:, near(i)) - place(:, box), east(:, box))/radius
        y(i) = dot_product(place(:, near(i)) - place(:, box), north(:, box))/radius
        excess(:, i) = fields(:, near(i)) - fields(:, box)
      end do
      done = .not. finite(fields(:, box))
      do field = 1, nfield
        if (done(field)) cycle
        ! Fields that the same neighbours have share the weights.
        weights = stencil(x, y, finite(excess(field, :)), radius)
        unlike = merge(1.0_wp, 0.0_wp, done)
        total = 0
        do i = 1, n
          if (finite(excess(field, i))) then
            do k = 1, 3
              total(:, k) = total(:, k) + weights(i, k)*excess(:, i)
            end do
            unlike = unlike + merge(0.0_wp, 1.0_wp, abs(excess(:, i)) <= huge(x))
          else
            unlike = unlike + merge(1.0_wp, 0.0_wp, abs(excess(:, i)) <= huge(x))
          end if
        end do
        norm = sqrt(sum(weights**2, dim=1))
        do k = field, nfield
          if (unlike(k) > 0) cycle
          found(:, k, box) = total(k, :)
          gain(:, k, box) = norm
          done(k) = .true.
        end do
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
    integer :: j, k, order

    do j = 1, size(x)
      terms(j, :) = [1.0_wp, x(j), y(j), x(j)**2, x(j)*y(j), y(j)**2]
    end do
    do j = 1, quadric
      rows(:, j) = merge((1 - x**2 - y**2)**2*terms(:, j), 0.0_wp, valid)
    end do
    normal = 0
    do j = 1, size(x)
      do k = 1, quadric
        normal(k:, k) = normal(k:, k) + rows(j, k)*terms(j, k:)
      end do
    end do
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
