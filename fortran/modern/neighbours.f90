!> The pattern recognition of the modern edition: the library members closest to an atmosphere, weighted by their
!> distance, give both its first guess and the covariance of that guess.
module threei_neighbours
  use threei_kinds, only: sp
  implicit none (type, external)
  private
  public :: find_neighbours, moments

  integer, parameter, public :: nmode = 32  ! the length of an atmosphere in the library's basis
  integer, parameter, public :: ninformation = nmode*(nmode + 3)/2  ! as in threei_information
  integer, parameter :: shelf = 32  ! members whose distances are taken together

contains

  !> The `wanted` nearest members count, and the next one sets the radius. A weight is 1 - (distance/radius)**2,
  !> so the result is continuous in the point, and does not hang on how a processor rounds.
  !> The members are in the order of their first feature, so only those near the point in that are looked at.
  pure subroutine find_neighbours(nfeature, nshelf, features, point, wanted, chosen, weight, inside, nearest)
    integer, intent(in) :: nfeature, nshelf, wanted
    real(sp), intent(in) :: features(shelf, nfeature, nshelf), point(nfeature)
    integer, intent(out) :: chosen(shelf*nshelf + 1)
    real(sp), intent(out) :: weight(shelf*nshelf)  ! of the chosen; on the way, each member's squared distance
    integer, intent(out) :: inside  ! how many are chosen; 0 if the point is not finite
    real(sp), intent(out) :: nearest  ! the distance to the closest member
    real(sp) :: radius, edge
    integer :: low, high, first, last, i

    i = count(features(1, 1, :) < point(1))
    low = max(i - 2*wanted/shelf, 1)
    high = min(i + 2*wanted/shelf + 1, nshelf)
    call measure(low, high, weight)
    radius = 100
    call fit_radius(weight((low - 1)*shelf + 1:high*shelf), wanted + 1, radius)
    first = min(low, 1 + count(features(shelf, 1, :) < point(1) - sqrt(radius)))
    last = max(high, count(features(1, 1, :) < point(1) + sqrt(radius)))
    call measure(first, low - 1, weight)
    call measure(high + 1, last, weight)
    call fit_radius(weight((first - 1)*shelf + 1:last*shelf), wanted + 1, radius)

    inside = 0
    do i = (first - 1)*shelf + 1, last*shelf
      chosen(inside + 1) = i
      inside = inside + merge(1, 0, weight(i) < radius)
    end do
    do i = 1, inside
      weight(i) = weight(chosen(i))
    end do
    nearest = minval(weight(:inside))
    do while (held(weight(:inside), radius) > wanted)
      edge = 0
      !$omp simd reduction(max:edge)
      do i = 1, inside
        edge = max(edge, merge(weight(i), 0.0_sp, weight(i) < radius))
      end do
      if (edge <= nearest) exit
      radius = edge
    end do
    weight(:inside) = max(radius - weight(:inside), 0.0_sp)
    nearest = sqrt(nearest)

  contains

    pure subroutine measure(from, to, distance)
      integer, intent(in) :: from, to
      real(sp), intent(inout) :: distance(shelf, nshelf)
      real(sp) :: partial(shelf)
      integer :: s, k, j

      do s = from, to
        partial = 0
        do k = 1, nfeature
          !GCC$ unroll 4
          do j = 1, shelf  ! the directive makes gfortran vectorise this loop before it unrolls it
            partial(j) = partial(j) + (features(j, k, s) - point(k))**2
          end do
        end do
        distance(:, s) = partial
      end do
    end subroutine measure
  end subroutine find_neighbours

  pure integer function held(distance, radius)
    real(sp), intent(in), contiguous :: distance(:)
    real(sp), intent(in) :: radius
    integer :: i

    held = 0
    !$omp simd reduction(+:held)
    do i = 1, size(distance)
      held = held + merge(1, 0, distance(i) < radius)
    end do
  end function held

  !> From a guess to a squared radius that holds `wanted` members, or up to 4 % more where the library allows.
  pure subroutine fit_radius(distance, wanted, radius)
    real(sp), intent(in), contiguous :: distance(:)
    integer, intent(in) :: wanted
    real(sp), intent(inout) :: radius
    real(sp) :: low, high
    integer :: attempt, inside

    low = 1.0e-2_sp
    high = 1.0e6_sp
    do attempt = 1, 24
      inside = held(distance, radius)
      if (inside >= wanted .and. 25*(inside - wanted) <= wanted) return
      if (inside > wanted) then
        high = radius
      else
        low = radius
      end if
      radius = radius*sqrt(1.02_sp*wanted/(inside + 0.5_sp))  ! the members fill about four dimensions
      if (attempt > 8 .or. radius <= low .or. radius >= high) radius = sqrt(low*high)
    end do
    radius = high
  end subroutine fit_radius

  !> The weighted mean of the chosen members, and the upper triangle of their covariance.
  pure subroutine moments(modes, chosen, weight, mean, covariance)
    real(sp), intent(in), contiguous :: modes(:, :), weight(:)
    integer, intent(in), contiguous :: chosen(:)
    real(sp), intent(out) :: mean(nmode), covariance(nmode, nmode)
    integer, parameter :: batch = 128  ! members at a time, which the fastest cache holds
    real(sp) :: centred(nmode, batch), root(size(weight)), centre(nmode), whole
    integer :: first, i, j

    centre = 0
    whole = 0
    do i = 1, size(chosen)
      whole = whole + weight(i)
      !GCC$ unroll 4
      do j = 1, nmode
        centre(j) = centre(j) + weight(i)*modes(j, chosen(i))
      end do
    end do
    mean = centre/whole
    root = sqrt(weight/whole)
    covariance = 0
    do first = 0, size(chosen) - 1, batch
      do i = 1, min(batch, size(chosen) - first)
        !$omp simd
        do j = 1, nmode
          centred(j, i) = root(first + i)*(modes(j, chosen(first + i)) - mean(j))
        end do
      end do
      call add_outer_products(min(batch, size(chosen) - first), centred, covariance)
    end do
  end subroutine moments

  !> sums = sums + x x' on and above the diagonal, in blocks that the registers hold.
  pure subroutine add_outer_products(n, x, sums)
    integer, intent(in) :: n
    real(sp), intent(in) :: x(nmode, n)
    real(sp), intent(inout) :: sums(nmode, nmode)
    real(sp) :: total(16, 4)
    integer :: i, j, k, r

    do j = 1, nmode, 4
      do i = 1, j, 16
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
        do k = 1, 4
          !GCC$ unroll 2
          do r = 1, 16
            sums(i + r - 1, j + k - 1) = sums(i + r - 1, j + k - 1) + total(r, k)
          end do
        end do
      end do
    end do
  end subroutine add_outer_products
end module threei_neighbours
