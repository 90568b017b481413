!> Cloud top and effective amount by the coherence of effective cloud amounts (Chedin 1988, 2.6).
module threei_cloud_top
  use threei_kinds, only: wp, missing
  implicit none (type, external)
  private
  public :: scan_levels

  integer, parameter :: longwave(5) = [4, 5, 6, 7, 8], shortwave(5) = [13, 14, 15, 18, 19]  ! HIRS channels

contains

  !> The level of each box's cloud, and its effective amounts. Level 0 and missing amounts where none fits.
  subroutine scan_levels(nchan, nlevel, n, measured, clear, overcast, slope, night, plausible_ratio, scatter_limit, &
                         amount_tolerance, shortwave_deficit, level, longwave_amount, shortwave_amount)
    !f2py threadsafe
    integer, intent(in) :: nchan, nlevel, n  ! the channels begin with HIRS 1 to 19
    real(wp), intent(in) :: measured(nchan, n), clear(nchan, n), overcast(nchan, nlevel, n)  ! radiances
    real(wp), intent(in) :: slope(nchan, n)  ! radiance per K
    integer, intent(in) :: night(n)
    real(wp), intent(in) :: plausible_ratio, scatter_limit, amount_tolerance, shortwave_deficit
    integer, intent(out) :: level(n)
    real(wp), intent(out) :: longwave_amount(n), shortwave_amount(n)
    real(wp), dimension(nlevel) :: s, long_mean, long_scatter, short_mean, short_scatter, score
    real(wp) :: contrast(nlevel, 5), signal(5), radius, best
    integer :: i, k, passed(nlevel), most_passed

    !$omp parallel do default(none) schedule(static) private(passed, most_passed) &
    !$omp private(s, long_mean, long_scatter, short_mean, short_scatter, score, contrast, signal, radius, best) &
    !$omp shared(nchan, nlevel, n, measured, clear, overcast, slope, night, plausible_ratio, scatter_limit) &
    !$omp shared(amount_tolerance, shortwave_deficit, level, longwave_amount, shortwave_amount)
    do i = 1, n
      call in_kelvin(nchan, nlevel, longwave, measured(:, i), clear(:, i), overcast(:, :, i), slope(:, i), signal, &
                     contrast)
      call amounts(nlevel, signal, contrast, long_mean, long_scatter)

      ! Step 1, eq. 6 for the pairs (4, 5), (5, 6) and (6, 7), in radiance.
      s = 0.0_wp
      do k = 1, 3
        if (abs(signal(k)) > 0.0_wp .and. abs(signal(k + 1)) > 0.0_wp) then
          s = s + ((signal(k) / signal(k + 1) - contrast(:, k) / contrast(:, k + 1)) &
                   * (slope(longwave(k), i) / slope(longwave(k + 1), i)))**2
        end if
      end do
      radius = huge(radius)
      do k = 1, nlevel
        radius = merge(s(k), radius, s(k) < radius)
      end do
      radius = plausible_ratio * radius

      short_mean = missing
      short_scatter = missing
      if (night(i) == 1) then
        call in_kelvin(nchan, nlevel, shortwave, measured(:, i), clear(:, i), overcast(:, :, i), slope(:, i), signal, &
                       contrast)
        call amounts(nlevel, signal, contrast, short_mean, short_scatter)
      end if

      ! Step 2. If no level passes every test, those that come furthest through them are kept.
      do k = 1, nlevel
        score(k) = long_scatter(k) / long_mean(k)**2
        passed(k) = 0
        if (.not. (long_mean(k) > 0.0_wp .and. abs(score(k)) <= huge(best))) cycle
        passed(k) = 1
        if (long_mean(k) > 1.0_wp + amount_tolerance) then
          score(k) = long_mean(k)
          cycle
        end if
        passed(k) = 2
        if (.not. s(k) <= radius) cycle
        passed(k) = 3
        if (long_scatter(k) > scatter_limit**2 .or. short_scatter(k) > scatter_limit**2 &
            .or. short_mean(k) < max(0.0_wp, long_mean(k) - shortwave_deficit) &
            .or. short_mean(k) > min(1.0_wp, long_mean(k)) + amount_tolerance) cycle
        passed(k) = 4
      end do
      level(i) = 0
      longwave_amount(i) = missing
      shortwave_amount(i) = missing
      most_passed = maxval(passed)
      if (most_passed < 1) cycle
      best = huge(best)
      do k = 1, nlevel
        if (passed(k) < most_passed .or. .not. score(k) < best) cycle
        best = score(k)
        level(i) = k
        longwave_amount(i) = long_mean(k)
        shortwave_amount(i) = short_mean(k)
      end do
    end do
  end subroutine scan_levels

  !> Measured less clear, and black cloud less clear, in five channels. Both are 0 in a missing channel.
  pure subroutine in_kelvin(nchan, nlevel, channels, measured, clear, overcast, slope, signal, contrast)
    integer, intent(in) :: nchan, nlevel, channels(5)
    real(wp), intent(in) :: measured(nchan), clear(nchan), overcast(nchan, nlevel), slope(nchan)
    real(wp), intent(out) :: signal(5), contrast(nlevel, 5)
    real(wp) :: per_radiance(5)
    integer :: l
    logical :: known(5)

    per_radiance = 1.0_wp / slope(channels)
    signal = (measured(channels) - clear(channels)) * per_radiance
    known = abs(signal) <= huge(signal)
    signal = merge(signal, 0.0_wp, known)
    per_radiance = merge(per_radiance, 0.0_wp, known)
    do l = 1, nlevel
      contrast(l, :) = (overcast(channels, l) - clear(channels)) * per_radiance
    end do
  end subroutine in_kelvin

  !> Mean and variance of the amounts signal / contrast (eq. 5), each weighted by its contrast squared: a channel that
  !> cannot see down to a level says nothing of a cloud there. Missing with fewer than two channels.
  pure subroutine amounts(nlevel, signal, contrast, mean, variance)
    integer, intent(in) :: nlevel
    real(wp), intent(in) :: signal(5), contrast(nlevel, 5)
    real(wp), intent(out) :: mean(nlevel), variance(nlevel)
    real(wp) :: power, per_weight
    integer :: l

    power = merge(sum(signal**2), missing, count(abs(signal) > 0.0_wp) >= 2)
    do l = 1, nlevel
      per_weight = 1.0_wp / sum(contrast(l, :)**2)
      mean(l) = sum(contrast(l, :) * signal) * per_weight + 0.0_wp * power
      variance(l) = power * per_weight - mean(l)**2
    end do
  end subroutine amounts
end module threei_cloud_top
