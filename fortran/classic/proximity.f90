!> Proximity recognition: the closest atmospheres of the library (Chedin 1988, 2.3).
! f2py knows 16-bit integers only by their literal kind.
! allow(literal-kind)
module threei_proximity
  use threei_kinds, only: sp, wp, finite, missing
  implicit none (type, external)
  private
  public :: search, thin

  integer, parameter :: lanes = 32  ! members whose distances grow side by side; the table is padded by as many
  real(sp), parameter :: far = huge(1.0_sp)

contains

  !> The distance circle of each pattern, over its finite parameters, and the circle's mean pattern.
  subroutine search(nrow, nparameter, nview, nmass, n, largest, table, deviation, first, circle_factor, &
                    pattern_error, subset, excluded, pattern, members, circle_size, distance, guess)
    !f2py threadsafe
    integer, intent(in) :: nrow, nparameter, nview, nmass, n, largest
    integer(kind=2), intent(in) :: table(nrow, nparameter, nview)  ! [0.01 K]
    real(wp), intent(in) :: deviation(nparameter, nview, nmass)  ! S_k [K]
    integer, intent(in) :: first(nmass + 1)  ! the row, from 0, at which each air mass begins
    real(wp), intent(in) :: circle_factor  ! on D
    real(wp), intent(in) :: pattern_error  ! [K], whose share of D counts towards the radius
    integer, intent(in) :: subset(n)  ! view + nview * air mass, both from 0
    integer, intent(in) :: excluded(n)  ! a row, from 0, to leave out; or -1
    real(wp), intent(in) :: pattern(nparameter, n)  ! [K]
    integer, intent(out) :: members(largest, n)  ! rows from 0, the closest first; then -1
    integer, intent(out) :: circle_size(n)
    real(wp), intent(out) :: distance(n)  ! the root of the smallest D
    real(wp), intent(out) :: guess(nparameter, n)  ! [K]
    real(sp), allocatable :: d(:)
    real(sp) :: weight(nparameter), scaled(nparameter), error_share, smallest
    integer :: used(nparameter), nused, i, k, view, mass, start, nmember, found

    !$omp parallel private(d, weight, scaled, error_share, smallest, used, nused, k, view, mass, start, nmember, found)
    allocate (d(nrow + lanes))
    !$omp do schedule(dynamic, 64)
    do i = 1, n
      members(:, i) = -1
      circle_size(i) = 0
      distance(i) = missing
      guess(:, i) = missing
      if (subset(i) < 0 .or. subset(i) >= nview * nmass) cycle
      view = mod(subset(i), nview) + 1
      mass = subset(i) / nview + 1
      start = first(mass)
      nmember = first(mass + 1) - start
      nused = 0
      do k = 1, nparameter
        if (.not. abs(pattern(k, i)) <= huge(pattern)) cycle
        nused = nused + 1
        used(nused) = k
        weight(nused) = real(0.01_wp / deviation(k, view, mass), sp)
        scaled(nused) = real(pattern(k, i) / deviation(k, view, mass), sp)
      end do
      if (nused == 0 .or. nmember < 1 .or. start + nmember + lanes > nrow) cycle

      call measure(nrow, nparameter, nused, start, nmember, table(:, :, view), used, weight, scaled, d)
      if (excluded(i) >= start .and. excluded(i) < start + nmember) d(excluded(i) - start + 1) = far
      error_share = real(100.0_wp * pattern_error, sp)**2 * sum(weight(:nused)**2)
      call encircle((nmember + lanes - 1) / lanes, largest, d, real(circle_factor, sp), error_share, members(:, i), &
                    found, smallest)
      if (found == 0) cycle
      members(:found, i) = members(:found, i) + start
      circle_size(i) = found
      distance(i) = sqrt(real(smallest, wp) / nused)
      do k = 1, nparameter
        guess(k, i) = sum(int(table(members(:found, i) + 1, k, view))) * (0.01_wp / found)
      end do
    end do
    !$omp end do
    deallocate (d)
    !$omp end parallel
  end subroutine search

  !> n D for each member, and `far` from there to the end of the last block.
  pure subroutine measure(nrow, nparameter, nused, start, nmember, table, used, weight, scaled, d)
    integer, intent(in) :: nrow, nparameter, nused, start, nmember
    integer(kind=2), intent(in) :: table(nrow, nparameter)
    integer, intent(in) :: used(nused)
    real(sp), intent(in) :: weight(nused), scaled(nused)
    real(sp), intent(out) :: d(nmember + lanes)
    integer :: j, k, a, b, c

    d(:nmember) = 0.0_sp
    do k = 1, nused - 2, 3  ! three at a time, to spare loads and stores
      a = used(k)
      b = used(k + 1)
      c = used(k + 2)
      do j = 1, nmember
        d(j) = d(j) + ((weight(k) * table(start + j, a) - scaled(k))**2 &
                       + (weight(k + 1) * table(start + j, b) - scaled(k + 1))**2 &
                       + (weight(k + 2) * table(start + j, c) - scaled(k + 2))**2)
      end do
    end do
    do k = nused - mod(nused, 3) + 1, nused
      d(:nmember) = d(:nmember) + (weight(k) * table(start + 1:start + nmember, used(k)) - scaled(k))**2
    end do
    d(nmember + 1:) = far
  end subroutine measure

  !> The members, from 0, whose d + floor is within `factor` times the smallest: the closest first, at most `largest`.
  pure subroutine encircle(nblock, largest, d, factor, floor, members, found, smallest)
    integer, intent(in) :: nblock, largest
    real(sp), intent(in) :: d(lanes, nblock), factor, floor
    integer, intent(inout) :: members(largest)
    integer, intent(out) :: found
    real(sp), intent(out) :: smallest
    real(sp) :: least(lanes), kept(largest), radius
    integer :: inside(nblock), ninside, lane, b, j, place

    least = far
    do b = 1, nblock
      !$omp simd
      do lane = 1, lanes
        least(lane) = merge(d(lane, b), least(lane), d(lane, b) < least(lane))
      end do
    end do
    smallest = minval(least)
    radius = factor * smallest + (factor - 1.0_sp) * floor
    found = 0
    if (.not. radius < far) return
    do lane = 1, lanes
      if (least(lane) > radius) cycle
      ninside = 0
      do b = 1, nblock  ! without a branch, which could not be foreseen
        inside(ninside + 1) = b
        ninside = ninside + merge(1, 0, d(lane, b) <= radius)
      end do
      do j = 1, ninside
        b = inside(j)
        if (d(lane, b) > radius) cycle
        found = min(found + 1, largest)
        do place = found, 2, -1
          if (kept(place - 1) <= d(lane, b)) exit
          kept(place) = kept(place - 1)
          members(place) = members(place - 1)
        end do
        kept(place) = d(lane, b)
        members(place) = lane - 1 + lanes * (b - 1)
        if (found == largest) radius = kept(largest)
      end do
    end do
  end subroutine encircle

  !> Keep each profile that differs by at least `apart`, rms, from all those kept before it.
  pure subroutine thin(nlevel, n, profiles, apart, keep)
    !f2py threadsafe
    integer, intent(in) :: nlevel, n
    real(wp), intent(in) :: profiles(nlevel, n), apart
    integer, intent(out) :: keep(n)
    real(sp), allocatable :: kept(:, :), d(:)
    integer :: i, k, nkept

    allocate (kept(n, nlevel), d(n))
    nkept = 0
    do i = 1, n
      d(:nkept) = 0.0_sp
      do k = 1, nlevel
        d(:nkept) = d(:nkept) + (kept(:nkept, k) - real(profiles(k, i), sp))**2
      end do
      keep(i) = merge(1, 0, all(finite(profiles(:, i))) .and. .not. any(d(:nkept) < real(nlevel * apart**2, sp)))
      if (keep(i) == 0) cycle
      nkept = nkept + 1
      kept(nkept, :) = real(profiles(:, i), sp)
    end do
  end subroutine thin
end module threei_proximity
