!> The pattern recognition of the modern edition: the library members closest to an atmosphere, weighted by their
!> distance, give both its first guess and the covariance of that guess.
module threei_neighbours
  use threei_elimination, only: outer_sums
  use threei_kinds, only: sp, wp
  implicit none (type, external)
  private
  public :: local_prior

  integer, parameter, public :: nmode = 32  ! the length of an atmosphere in the library's basis

contains

  !> The circle holds `wanted` members, and the next lies on its edge. A member's weight is 1 - (distance/radius)**2,
  !> so the result is continuous in the point, and does not hang on how a processor rounds.
  pure subroutine local_prior(nfeature, nmember, features, modes, point, wanted, mean, covariance, nearest, inside)
    integer, intent(in) :: nfeature, nmember, wanted
    real(sp), intent(in) :: features(nmember, nfeature), modes(nmode, nmember), point(nfeature)
    real(wp), intent(out) :: mean(nmode), covariance(nmode, nmode)  ! its lower triangle
    real(wp), intent(out) :: nearest  ! the distance to the closest member
    integer, intent(out) :: inside  ! members in the circle; 0 if the point is not finite
    real(sp), allocatable :: distance(:), weight(:), centred(:, :)
    integer, allocatable :: chosen(:)
    real(sp) :: least, radius, centre(nmode), partial(nmode)
    integer :: i, j, k

    allocate (distance(nmember), chosen(nmember + 1))
    do i = 0, nmember - nmode, nmode
      partial = 0
      do k = 1, nfeature
        !GCC$ unroll 4
        do j = 1, nmode  ! the directive makes gfortran vectorise this loop before it unrolls it
          partial(j) = partial(j) + (features(i + j, k) - point(k))**2
        end do
      end do
      distance(i + 1:i + nmode) = partial
    end do
    do i = nmode*(nmember/nmode) + 1, nmember
      distance(i) = sum((features(i, :) - point)**2)
    end do
    radius = circle(nmember, distance, min(wanted + 1, nmember))
    inside = 0
    do i = 1, nmember
      chosen(inside + 1) = i
      inside = inside + merge(1, 0, distance(i) < radius)
    end do
    mean = 0
    covariance = 0
    nearest = 0
    if (inside == 0) return

    weight = distance(chosen(:inside))
    least = minval(weight)
    nearest = sqrt(least)
    do i = wanted + 1, inside
      k = maxloc(weight, 1)
      if (weight(k) > least) radius = weight(k)
      weight(k) = least
    end do
    weight = max(radius - distance(chosen(:inside)), 0.0_sp)
    weight = weight/sum(weight)
    centre = 0
    do i = 1, inside
      !GCC$ unroll 4
      do j = 1, nmode
        centre(j) = centre(j) + weight(i)*modes(j, chosen(i))
      end do
    end do
    allocate (centred(nmode, inside))
    weight = sqrt(weight)
    do i = 1, inside
      !$omp simd
      do j = 1, nmode
        centred(j, i) = weight(i)*(modes(j, chosen(i)) - centre(j))
      end do
    end do
    call outer_sums(nmode, inside, centred, covariance)
    mean = centre
    inside = count(weight > 0)
  end subroutine local_prior

  !> A squared radius that holds `wanted` members, or up to 4 % more where the library allows.
  pure real(sp) function circle(nmember, distance, wanted) result(radius)
    integer, intent(in) :: nmember, wanted
    real(sp), intent(in) :: distance(nmember)
    real(sp) :: low, high
    integer :: attempt, held, i

    low = 1.0e-2_sp
    high = 1.0e6_sp
    radius = 100
    do attempt = 1, 24
      held = 0
      !$omp simd reduction(+:held)
      do i = 1, nmember
        held = held + merge(1, 0, distance(i) < radius)
      end do
      if (held >= wanted .and. 25*(held - wanted) <= wanted) return
      if (held > wanted) then
        high = radius
      else
        low = radius
      end if
      radius = radius*sqrt(1.02_sp*wanted/(held + 0.5_sp))  ! the members fill about four dimensions
      if (attempt > 8 .or. radius <= low .or. radius >= high) radius = sqrt(low*high)
    end do
    radius = high
  end function circle
end module threei_neighbours
