!> The warmest, middle and coldest tercile of each box's spots, and their means. NaN is missing.
module threei_terciles
  use threei_kinds, only: missing_single, sp, wp
  use threei_planck, only: brightness, emit
  use threei_radiance, only: degree
  implicit none (type, external)
  private
  public :: share_out, group_spots

contains

  !> Each spot's share in each tercile's mean, by falling `key`. A spot can straddle two terciles.
  pure subroutine share_out(nspot, n, key, shares)
    !f2py threadsafe
    integer, intent(in) :: nspot, n
    real(sp), intent(in) :: key(nspot, n)
    real(sp), intent(out) :: shares(nspot, 3, n)
    integer :: known, rank, i, s, t

    shares = 0
    do i = 1, n
      known = count(abs(key(:, i)) <= huge(key))
      do s = 1, nspot
        if (.not. abs(key(s, i)) <= huge(key)) cycle
        rank = count(key(:s - 1, i) >= key(s, i)) + count(key(s + 1:, i) > key(s, i))
        do t = 1, 3
          shares(s, t, i) = max(min(3*(rank + 1), known*t) - max(3*rank, known*(t - 1)), 0)/real(known, sp)
        end do
      end do
    end do
  end subroutine share_out

  !> A tercile lacks a value if one of its spots does. In the microwave, each tercile has the mean of the whole box.
  pure subroutine group_spots(nchan, nall, nranking, nspot, n, band, infrared, ranking, observed, zenith_angle, &
                              albedo, members, means, traits, spots)
    !f2py threadsafe
    integer, intent(in) :: nchan, nall, nranking, nspot, n
    real(sp), intent(in) :: band(nchan, 4)  ! as in threei_planck
    logical, intent(in) :: infrared(nchan)
    ! The spots are ranked by the first of these channels that has at least half as many of them as any other.
    integer, intent(in) :: ranking(nranking)
    real(wp), intent(in) :: observed(nchan, nall), zenith_angle(nall), albedo(nall)  ! [K], [degree]
    integer, intent(in) :: members(nspot, n)  ! from 0; -1 is none
    real(sp), intent(out) :: means(nchan, 3, n)  ! [K], of the radiances
    real(sp), intent(out) :: traits(3, n, 3)  ! the secant, the albedo, and the spread [K] of the ranking channel
    integer, intent(out) :: spots(n)  ! how many went into the terciles, or else into the microwave's mean
    real(sp) :: bright(nchan, nspot), radiance(nchan, nspot), slope(nchan, nspot), mean_radiance(nchan, 3)
    real(sp) :: key(nspot), shares(nspot, 3), trait(4, nspot), mean_trait(4, 3), total(nchan)
    integer :: seen(nchan), i, s, t

    do i = 1, n
      seen = 0
      total = 0
      do s = 1, nspot
        bright(:, s) = missing_single
        if (members(s, i) < 0 .or. members(s, i) >= nall) cycle
        associate (spot => members(s, i) + 1)
          bright(:, s) = real(observed(:, spot), sp)
          trait(:2, s) = [1/cos(real(zenith_angle(spot), sp)*degree), real(albedo(spot), sp)]
        end associate
        seen = seen + merge(1, 0, abs(bright(:, s)) <= huge(total))
        total = total + merge(bright(:, s), 0.0_sp, abs(bright(:, s)) <= huge(total))
      end do
      key = missing_single
      if (nranking > 0) key = bright(ranking(findloc(2*seen(ranking) >= maxval(seen(ranking)), .true., dim=1)), :)
      call share_out(nspot, 1, key, shares)
      trait(3, :) = key - maxval(key, mask=abs(key) <= huge(key))
      trait(4, :) = trait(3, :)**2
      call emit(nchan, nspot, band, bright, radiance, slope)
      call average(radiance, shares, mean_radiance)
      call average(trait, shares, mean_trait)
      call brightness(nchan, 3, band, mean_radiance, means(:, :, i))
      do t = 1, 3
        means(:, t, i) = merge(means(:, t, i), total/seen, infrared)
      end do
      traits(:, i, :2) = transpose(mean_trait(:2, :))
      traits(:, i, 3) = sqrt(abs(mean_trait(4, :) - mean_trait(3, :)**2))
      spots(i) = count(abs(key) <= huge(key))
      if (spots(i) == 0) spots(i) = maxval(merge(0, seen, infrared))
    end do
  end subroutine group_spots

  pure subroutine average(values, shares, means)
    real(sp), intent(in), contiguous :: values(:, :), shares(:, :)  ! (column, spot), (spot, tercile)
    real(sp), intent(out), contiguous :: means(:, :)
    integer :: s, t

    do t = 1, size(shares, 2)
      means(:, t) = merge(0.0_sp, missing_single, any(shares(:, t) > 0))
      do s = 1, size(shares, 1)
        if (shares(s, t) > 0) means(:, t) = means(:, t) + shares(s, t)*values(:, s)
      end do
    end do
  end subroutine average
end module threei_terciles
