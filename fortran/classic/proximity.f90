!> Proximity recognition: the closest atmospheres of the library (Chedin 1988, 2.3).
! f2py knows 16-bit integers only by their literal kind.
! allow(literal-kind)
module threei_proximity
  use threei_kinds, only: sp, wp, finite, missing
  implicit none (type, external)
  private
  public :: search, circle_means, thin

  integer, parameter :: lanes = 32  ! rows in a block; the table is padded by as many
  real(sp), parameter :: far = huge(1.0_sp)

contains

  !> The distance circle of each pattern, over its finite parameters.
  subroutine search(nrow, nparameter, nview, nmass, most_blocks, n, largest, table, extent, deviation, first, &
                    circle, choice, pattern, members, distance)
    !f2py threadsafe
    integer, intent(in) :: nrow, nparameter, nview, nmass, most_blocks, n, largest
    integer(kind=2), intent(in) :: table(nrow, nparameter, nview)  ! [0.01 K]
    real(sp), intent(in) :: extent(most_blocks, 2, nparameter, nview, nmass)  ! least and most in each block of rows
    real(wp), intent(in) :: deviation(nparameter, nview, nmass)  ! S_k [K]
    integer, intent(in) :: first(nmass + 1)  ! the row, from 0, at which each air mass begins
    real(wp), intent(in) :: circle(2)  ! the factor on D; and the error [K] whose share of D counts towards the radius
    integer, intent(in) :: choice(2, n)  ! from 0: the subset, view + nview * air mass; and a row to leave out, or -1
    real(wp), intent(in) :: pattern(nparameter, n)  ! [K]
    integer, intent(out) :: members(largest, n)  ! rows from 0, the closest first; then -1
    real(wp), intent(out) :: distance(n)  ! the root of the smallest D
    real(sp) :: d(lanes, most_blocks), at_least(most_blocks), weight(nparameter), scaled(nparameter)
    real(sp) :: factor, margin, smallest
    integer :: used(nparameter), offset(most_blocks), nused, nblock, nseen, i, k, b, view, mass, start, nmember, found

    factor = real(circle(1), sp)
    !$omp parallel do default(none) schedule(dynamic, 64) private(d, at_least, weight, scaled, margin, smallest) &
    !$omp private(used, offset, nused, nblock, nseen, b, view, mass, start, nmember, found) &
    !$omp shared(nrow, nparameter, nview, nmass, most_blocks, n, largest, table, extent, deviation, first, circle) &
    !$omp shared(factor, choice, pattern, members, distance)
    do i = 1, n
      members(:, i) = -1
      distance(i) = missing
      if (choice(1, i) < 0 .or. choice(1, i) >= nview * nmass) cycle
      view = mod(choice(1, i), nview) + 1
      mass = choice(1, i) / nview + 1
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
      nblock = (nmember + lanes - 1) / lanes
      if (nused == 0 .or. nmember < 1 .or. start + nmember + lanes > nrow .or. nblock > most_blocks) cycle
      ! A member is in the circle if D, with the error's share added, is within `factor` times the smallest.
      margin = (factor - 1.0_sp) * real(100.0_wp * circle(2), sp)**2 * sum(weight(:nused)**2)

      ! No member is closer than its block's extent, so most blocks need no look. Begin with the most promising.
      call bound(most_blocks, nparameter, nused, extent(:, :, :, view, mass), used, weight, scaled, at_least)
      b = max(1, minloc(at_least(:nblock), dim=1))
      smallest = far
      nseen = 0
      do k = 0, nblock
        if (k > 0) then
          if (k == offset(1) / lanes + 1 .or. .not. at_least(k) <= factor * smallest + margin) cycle
          b = k
        end if
        nseen = nseen + 1
        offset(nseen) = lanes * (b - 1)
        call measure(nrow, nparameter, nused, start + offset(nseen), table(:, :, view), used, weight, scaled, &
                     nmember - offset(nseen), choice(2, i) - start - offset(nseen) + 1, d(:, nseen), smallest)
      end do
      call encircle(nseen, largest, d, offset, factor * smallest + margin, members(:, i), found)
      if (found == 0) cycle
      members(:found, i) = members(:found, i) + start
      distance(i) = sqrt(real(smallest, wp) / nused)
    end do
  end subroutine search

  !> The size of each circle, and its members' mean pattern [K]; missing for an empty one.
  subroutine circle_means(nrow, nparameter, nview, largest, n, table, view, members, circle_size, guess)
    !f2py threadsafe
    integer, intent(in) :: nrow, nparameter, nview, largest, n
    integer(kind=2), intent(in) :: table(nrow, nparameter, nview)
    integer, intent(in) :: view(n), members(largest, n)  ! from 0
    integer, intent(out) :: circle_size(n)
    real(wp), intent(out) :: guess(nparameter, n)
    integer :: i, k, m

    !$omp parallel do default(none) private(m) &
    !$omp shared(nrow, nparameter, nview, n, table, view, members, circle_size, guess)
    do i = 1, n
      m = count(members(:, i) >= 0)
      circle_size(i) = m
      guess(:, i) = missing
      if (m == 0 .or. any(members(:m, i) < 0 .or. members(:m, i) >= nrow)) cycle
      do k = 1, nparameter
        guess(k, i) = sum(int(table(members(:m, i) + 1, k, modulo(view(i), nview) + 1))) * (0.01_wp / m)
      end do
    end do
  end subroutine circle_means

  !> n D from the pattern to the nearest point within each block's extent, rounded just as `measure` rounds.
  pure subroutine bound(nblock, nparameter, nused, extent, used, weight, scaled, at_least)
    integer, intent(in) :: nblock, nparameter, nused
    real(sp), intent(in) :: extent(nblock, 2, nparameter)
    integer, intent(in) :: used(nused)
    real(sp), intent(in) :: weight(nused), scaled(nused)
    real(sp), intent(out) :: at_least(nblock)
    real(sp) :: below, above
    integer :: k, b

    at_least = 0.0_sp
    do k = 1, nused
      !$omp simd private(below, above)
      do b = 1, nblock
        below = weight(k) * extent(b, 1, used(k)) - scaled(k)
        above = weight(k) * extent(b, 2, used(k)) - scaled(k)
        at_least(b) = at_least(b) + (merge(below, 0.0_sp, below > 0.0_sp) + merge(above, 0.0_sp, above < 0.0_sp))**2
      end do
    end do
  end subroutine bound

  !> n D for the block that follows row `start`; `far` beyond its `nmember` members, and in the lane `left_out`.
  pure subroutine measure(nrow, nparameter, nused, start, table, used, weight, scaled, nmember, left_out, d, smallest)
    integer, intent(in) :: nrow, nparameter, nused, start
    integer(kind=2), intent(in) :: table(nrow, nparameter)
    integer, intent(in) :: used(nused)
    real(sp), intent(in) :: weight(nused), scaled(nused)
    integer, intent(in) :: nmember, left_out
    real(sp), intent(out) :: d(lanes)
    real(sp), intent(inout) :: smallest
    real(sp) :: total(lanes)
    integer :: k, lane, least

    total = 0.0_sp
    do k = 1, nused
      !$omp simd
      do lane = 1, lanes
        total(lane) = total(lane) + (weight(k) * table(start + lane, used(k)) - scaled(k))**2
      end do
    end do
    least = transfer(smallest, least)  ! positive reals are ordered as their bits, whose minimum vectorises
    !$omp simd reduction(min:least)
    do lane = 1, lanes
      d(lane) = merge(total(lane), far, total(lane) < far .and. lane <= nmember .and. lane /= left_out)
      least = min(least, transfer(d(lane), least))
    end do
    smallest = transfer(least, smallest)
  end subroutine measure

  !> The members, from 0, within `limit` in the blocks that begin at `offset`: the closest first, at most `largest`.
  pure subroutine encircle(nblock, largest, d, offset, limit, members, found)
    integer, intent(in) :: nblock, largest
    real(sp), intent(in) :: d(lanes, nblock)
    integer, intent(in) :: offset(nblock)
    real(sp), intent(in) :: limit
    integer, intent(inout) :: members(largest)
    integer, intent(out) :: found
    real(sp) :: least(lanes), kept(largest), radius
    integer :: inside(nblock), ninside, lane, b, j, place

    least = far
    do b = 1, nblock
      !$omp simd
      do lane = 1, lanes
        least(lane) = merge(d(lane, b), least(lane), d(lane, b) < least(lane))
      end do
    end do
    radius = limit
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
        members(place) = lane - 1 + offset(b)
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
