!> Cloud detection: the appendix of Chedin (1988), and the sea-ice test of 1989.
module threei_cloud_tests
  use threei_kinds, only: wp, finite, missing
  use threei_cloud_records, only: cloud_limits, evidence
  implicit none (type, external)
  private
  public :: test_spots, flag_boxes

  ! The bits of `CloudTest`.
  integer, parameter :: hot_surface = 1, snow = 2, microwave_window = 4, bright = 8, window_channels = 16
  integer, parameter :: interchannel = 32, surface_temperature = 64, low_cloud = 128, adjacent_spots = 256
  integer, parameter :: maximum_value = 512, cloud_over_ice = 1024, no_window = 2048
  integer, parameter :: declared_clear = hot_surface + snow
  real(wp), parameter :: radians_per_degree = 0.017453292519943295_wp

contains

  !> Tests A1.1 to A2.7 on every spot of a pass.
  subroutine test_spots(nspot, nline, limits, fields, follows, fired)
    !f2py threadsafe
    integer, intent(in) :: nspot, nline
    real(wp), intent(in) :: limits(36), fields(21, nspot, nline)  ! as `cloud_limits` and `evidence`
    integer, intent(in) :: follows(nline)  ! 1 if the line touches the one before it
    integer, intent(out) :: fired(nspot, nline)
    type(cloud_limits) :: limit
    type(evidence) :: here, other
    real(wp) :: excess, step
    integer :: i, j, ii, jj, last_line, similar, differing
    logical :: warmer_neighbour

    limit = transfer(limits, limit)
    !$omp parallel do default(none) schedule(static) shared(nspot, nline, limit, fields, follows, fired) &
    !$omp private(here, other, excess, step, i, ii, jj, last_line, similar, differing, warmer_neighbour)
    do j = 1, nline
      last_line = j
      if (j < nline) last_line = j + merge(1, 0, follows(min(j + 1, nline)) == 1)
      do i = 1, nspot
        here = transfer(fields(:, i, j), here)
        fired(i, j) = test_spot(here, limit)
        if (iand(fired(i, j), declared_clear) /= 0) cycle

        ! A2.7
        step = merge(limit%adjacent_sea, limit%adjacent_land, here%water_fraction >= limit%sea_water_fraction)
        similar = 0
        differing = 0
        warmer_neighbour = .false.
        do jj = max(1, j - merge(1, 0, follows(j) == 1)), last_line
          do ii = max(1, i - 1), min(nspot, i + 1)
            if (ii == i .and. jj == j) cycle
            other = transfer(fields(:, ii, jj), other)
            excess = other%surface - here%surface
            if (.not. (abs(excess) <= huge(excess) .and. abs(other%altitude - here%altitude) < limit%similar_altitude &
                       .and. abs(other%water_fraction - here%water_fraction) < limit%similar_water_fraction)) cycle
            similar = similar + 1
            if (abs(excess) > step) differing = differing + 1
            warmer_neighbour = warmer_neighbour .or. excess > step
          end do
        end do
        if (warmer_neighbour .or. (similar >= limit%coherence_spots .and. differing == similar)) then
          fired(i, j) = fired(i, j) + adjacent_spots
        end if
      end do
    end do
  end subroutine test_spots

  !> The tests that look at one spot alone.
  pure integer function test_spot(x, limit) result(fired)
    type(evidence), intent(in) :: x
    type(cloud_limits), intent(in) :: limit
    real(wp) :: sun, albedo, shortwave
    logical :: night, sea, ice_free, polar, fails

    night = x%solar_zenith_angle >= limit%night_zenith_angle
    sea = x%water_fraction >= limit%sea_water_fraction
    polar = x%latitude > limit%ice_latitude_north .or. x%latitude < limit%ice_latitude_south
    albedo = missing
    shortwave = missing
    if (x%solar_zenith_angle < limit%albedo_zenith_angle .and. .not. night) then
      sun = cos(radians_per_degree * x%solar_zenith_angle)
      albedo = x%albedo / sun
      shortwave = (x%hirs19 - x%hirs8) / sun
    end if

    fired = merge(hot_surface, 0, x%hirs8 > limit%hot_surface)  ! A1.1
    if (.not. sea .and. albedo > limit%snow_albedo .and. x%surface8 < limit%snow_temperature &
        .and. shortwave < limit%snow_shortwave) fired = fired + snow  ! A1.2
    if (fired /= 0) return

    if (.not. finite(x%surface)) fired = no_window

    ! A2.1. A sea that never freezes is free of ice whatever the microwave says, or if it says nothing.
    ice_free = x%emissivity < limit%ice_emissivity .or. abs(x%latitude) < limit%ice_latitude
    if (sea .and. ice_free .and. x%surface < limit%freezing_sea) fired = fired + microwave_window

    if (sea) then  ! A2.2
      fails = albedo > limit%sea_albedo .and. .not. (polar .and. x%emissivity > limit%ice_emissivity)
    else
      fails = albedo > limit%land_albedo .and. x%hirs8 < limit%land_albedo_temperature
    end if
    if (fails) fired = fired + bright

    if (night) then  ! A2.3
      fails = x%surface18 - x%surface8 > limit%window_shortwave_warmer &
              .or. x%surface8 - x%surface18 > limit%window_shortwave_colder &
              .or. x%surface19 - x%surface18 > limit%window_shortwave_warmer &
              .or. x%surface18 - x%surface19 > limit%window_shortwave_colder
    else
      fails = abs(x%surface18 - x%surface8) > limit%window_day .and. .not. albedo >= limit%window_day_albedo
    end if
    if (fails) fired = fired + window_channels

    ! A2.4
    if (abs(x%hirs7_residual) > merge(limit%hirs7_regression_night, limit%hirs7_regression_day, night) &
        .or. abs(x%msu2_residual) > limit%msu_regression &
        .or. (limit%msu3_regression_test > 0.0_wp .and. abs(x%msu3_residual) > limit%msu_regression)) then
      fired = fired + interchannel
    end if

    if (x%analysis - x%surface > merge(limit%analysis_sea, limit%analysis_land, sea)) then  ! A2.5
      fired = fired + surface_temperature
    end if

    if (night .and. x%hirs8 - x%hirs19 > limit%low_cloud) fired = fired + low_cloud  ! A2.6

    if (limit%ice_cloud_test > 0.0_wp .and. polar .and. x%sea_ice > 0.0_wp &
        .and. shortwave > limit%ice_cloud_shortwave) fired = fired + cloud_over_ice  ! 1989, 4 i
  end function test_spot

  !> Test A2.8, the box flag A3, and the choice of the spots to average.
  subroutine flag_boxes(nspot, nmember, nbox, limits, fields, spot_fired, members, required, &
                        fired, clear_spots, retained)
    !f2py threadsafe
    integer, intent(in) :: nspot, nmember, nbox
    real(wp), intent(in) :: limits(36), fields(21, nspot)
    integer, intent(in) :: spot_fired(nspot)
    integer, intent(in) :: members(nmember, nbox)  ! from 0; negative for a spot that is absent or unusable
    integer, intent(in) :: required(nbox)  ! clear spots that make the box clear
    integer, intent(out) :: fired(nmember, nbox), clear_spots(nbox), retained(nmember, nbox)
    type(cloud_limits) :: limit
    type(evidence) :: x(nmember)
    logical :: usable(nmember), keep(nmember), outside(nmember)
    integer :: b, k, warmest

    limit = transfer(limits, limit)
    !$omp parallel do default(none) schedule(static) private(x, usable, keep, outside, warmest) &
    !$omp shared(nspot, nmember, nbox, limit, fields, spot_fired, members, required, fired, clear_spots, retained)
    do b = 1, nbox
      usable = members(:, b) >= 0 .and. members(:, b) < nspot
      fired(:, b) = 0
      do k = 1, nmember
        if (usable(k)) then
          x(k) = transfer(fields(:, members(k, b) + 1), x(k))
          fired(k, b) = spot_fired(members(k, b) + 1)
        else
          x(k) = transfer(spread(missing, 1, size(fields, 1)), x(k))
        end if
      end do

      warmest = maxloc(x%surface, dim=1, mask=finite(x%surface))  ! A2.8
      if (warmest > 0) then
        where (iand(fired(:, b), declared_clear) == 0 .and. x(warmest)%surface - x%surface > limit%box_maximum &
               .and. abs(x(warmest)%water_fraction - x%water_fraction) < limit%similar_water_fraction)
          fired(:, b) = fired(:, b) + maximum_value
        end where
      end if

      keep = usable .and. fired(:, b) <= declared_clear  ! A3
      clear_spots(b) = count(keep)
      if (clear_spots(b) >= required(b)) then
        outside = outliers(nmember, x%hirs5, keep, limit) .or. outliers(nmember, x%hirs7, keep, limit) &
                  .or. outliers(nmember, x%hirs13, keep, limit)
      else
        keep = warmer_half(nmember, x, usable, limit)
        outside = outliers(nmember, x%hirs7, keep, limit)
      end if
      if (any(keep .and. .not. outside)) keep = keep .and. .not. outside
      retained(:, b) = merge(1, 0, keep)
    end do
  end subroutine flag_boxes

  !> By channel 18 at night and 8 by day; by 8, then 7, where a spot lacks that channel.
  pure function warmer_half(n, x, usable, limit) result(keep)
    integer, intent(in) :: n
    type(evidence), intent(in) :: x(n)
    logical, intent(in) :: usable(n)
    type(cloud_limits), intent(in) :: limit
    logical :: keep(n)
    real(wp) :: warmth(n)
    integer :: k

    if (all(.not. usable .or. (x%solar_zenith_angle >= limit%night_zenith_angle .and. finite(x%hirs18)))) then
      warmth = x%hirs18
    else if (any(finite(x%hirs8))) then
      warmth = x%hirs8
    else
      warmth = x%hirs7
    end if
    warmth = merge(warmth, 0.0_wp, finite(warmth))
    keep = .false.
    do k = 1, (count(usable) + 1) / 2
      keep(maxloc(warmth, dim=1, mask=usable .and. .not. keep)) = .true.
    end do
  end function warmer_half

  !> The variance test: the spots among those chosen that lie "out of statistics".
  pure function outliers(n, values, chosen, limit)
    integer, intent(in) :: n
    real(wp), intent(in) :: values(n)
    logical, intent(in) :: chosen(n)
    type(cloud_limits), intent(in) :: limit
    logical :: outliers(n), known(n)
    real(wp) :: mean, deviation

    known = chosen .and. finite(values)
    mean = sum(values, mask=known) / max(1, count(known))
    deviation = sqrt(sum((values - mean)**2, mask=known) / max(1, count(known)))
    outliers = known .and. abs(values - mean) > max(limit%outlier_deviations * deviation, limit%outlier_floor)
  end function outliers
end module threei_cloud_tests
