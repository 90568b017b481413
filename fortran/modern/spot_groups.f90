!> What the modern edition observes of a box: the mean radiances of the warmest, middle and coldest third of its
!> spots. Radiance is linear in cloud amount, so a mean of spots is one field of view with their mean cloud.
module threei_spot_groups
  use threei_elimination, only: eliminate, padded, solve_transposed
  use threei_instrument, only: instrument, planck_each, unpack_instrument, width
  use threei_kinds, only: finite, missing, sp, wp
  implicit none (type, external)
  private
  public :: group_spots, whiten

contains

  !> A group lacks a channel if one of its spots does. A box with no spot to rank has nspot = 0.
  subroutine group_spots(ntable, nchan, ntotal, nmember, n, table, tb, secant, albedo, members, &
                         radiance, microwave, traits, nspot)
    !f2py threadsafe
    integer, intent(in) :: ntable, nchan, ntotal, nmember, n
    real(sp), intent(in) :: table(ntable)
    real(wp), intent(in) :: tb(nchan, ntotal), secant(ntotal), albedo(ntotal)  ! [K], [1], [percent]
    integer, intent(in) :: members(nmember, n)  ! spots from 0; -1 for none
    real(wp), intent(out) :: radiance(19, 3, n)
    real(wp), intent(out) :: microwave(nchan - 19, n)  ! [K], the mean over the box
    real(wp), intent(out) :: traits(3, 3, n)  ! of each group: mean secant, mean albedo, spread of the ranking channel
    integer, intent(out) :: nspot(n)
    integer, parameter :: windows(6) = [8, 10, 7, 6, 13, 5]  ! the channels to rank by, the best first
    type(instrument), allocatable :: sensor
    real(sp) :: bright(width), emitted(width)
    real(wp) :: share, moments(2, 3), total(nchan - 19), seen(nchan - 19)
    integer :: spots(nmember), ranked(nmember), available(6), i, j, g, m, s, key

    call unpack_instrument(ntable, table, 19, sensor)
    !$omp parallel do private(bright, emitted, share, moments, total, seen, spots, ranked, available, j, g, m, s, key)
    do i = 1, n
      m = 0
      total = 0
      seen = 0
      available = 0
      do j = 1, nmember
        s = members(j, i) + 1
        if (s < 1 .or. s > ntotal) cycle
        m = m + 1
        spots(m) = s
        total = total + merge(tb(20:, s), 0.0_wp, finite(tb(20:, s)))
        seen = seen + merge(1, 0, finite(tb(20:, s)))
        available = available + merge(1, 0, finite(tb(windows, s)))
      end do
      microwave(:, i) = merge(total/max(seen, 1.0_wp), missing, seen > 0)

      key = windows(findloc(2*available >= maxval(available), .true., dim=1))
      nspot(i) = 0
      do j = 1, m
        if (finite(tb(key, spots(j)))) call insert(spots(j), tb(key, :), nspot(i), ranked)
      end do

      m = nspot(i)
      radiance(:, :, i) = merge(0.0_wp, missing, m > 0)
      traits(:, :, i) = merge(0.0_wp, missing, m > 0)
      moments = 0
      bright = 250
      do j = 1, m
        s = ranked(j)
        bright(:19) = real(tb(:19, s), sp)
        call planck_each(sensor, bright, emitted)
        do g = 1, 3
          share = real(min(3*j, g*m) - max(3*(j - 1), (g - 1)*m), wp)/m  ! a spot can straddle two thirds
          if (share <= 0) cycle
          radiance(:, g, i) = radiance(:, g, i) + share*emitted(:19)
          traits(1:2, g, i) = traits(1:2, g, i) + share*[secant(s), albedo(s)]
          moments(:, g) = moments(:, g) + share*[tb(key, s), tb(key, s)**2]
        end do
      end do
      if (m > 0) traits(3, :, i) = sqrt(max(moments(2, :) - moments(1, :)**2, 0.0_wp))
    end do
  end subroutine group_spots

  !> Put a spot into a list in order of falling value.
  pure subroutine insert(spot, values, length, list)
    integer, intent(in) :: spot
    real(wp), intent(in) :: values(:)
    integer, intent(inout) :: length, list(:)
    integer :: place

    place = length
    do while (place >= 1)
      if (values(list(place)) >= values(spot)) exit
      list(place + 1) = list(place)
      place = place - 1
    end do
    list(place + 1) = spot
    length = length + 1
  end subroutine insert

  !> white = whitening x, for a symmetric `whitening`. A missing x takes its likeliest value given the others,
  !> which is the one that makes `white` shortest.
  subroutine whiten(m, n, whitening, x, white)
    !f2py threadsafe
    integer, intent(in) :: m, n
    real(wp), intent(in) :: whitening(m, m), x(m, n)
    real(sp), intent(out) :: white(m, n)
    real(wp) :: precision(m, m), w(m), a(padded(m + 4), padded(m + 4)), fill(m + 4)
    integer :: gaps(m), i, j, k, ngap
    logical :: ok

    do j = 1, m
      do k = 1, m
        precision(k, j) = dot_product(whitening(:, k), whitening(:, j))
      end do
    end do
    !$omp parallel do private(w, a, fill, gaps, j, k, ngap, ok)
    do i = 1, n
      w = 0
      ngap = 0
      do j = 1, m
        if (finite(x(j, i))) then
          w = w + whitening(:, j)*x(j, i)
        else
          ngap = ngap + 1
          gaps(ngap) = j
        end if
      end do
      if (ngap > 0) then
        k = 4*((ngap + 3)/4)
        a(:padded(k + 1), :padded(k + 1)) = 0
        do j = 1, k
          a(j, j) = 1
          if (j > ngap) cycle
          a(:ngap, j) = precision(gaps(:ngap), gaps(j))
          a(k + 1, j) = -dot_product(whitening(:, gaps(j)), w)
        end do
        call eliminate(size(a, 1), k + 1, k, a, ok)
        fill(:k) = merge(a(k + 1, :k), missing, ok)
        call solve_transposed(size(a, 1), k, a, fill)
        do j = 1, ngap
          w = w + whitening(:, gaps(j))*fill(j)
        end do
      end if
      white(:, i) = real(w, sp)
    end do
  end subroutine whiten
end module threei_spot_groups
