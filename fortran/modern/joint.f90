!> The joint inversion of all boxes: Gauss-Newton steps from each one's prior.
module threei_joint
  use threei_box_errors, only: box_data, box_system, departures, linearise, most_rows
  use threei_box_model, only: amounts, box_view, ground, log_top, look, microwave_emissivity, ngroup, &
                              nhirs, nsetting, outlook, surface_pressure, upper
  use threei_box_results, only: add_errors, find_residuals, whitened_norm
  use threei_box_solver, only: bordered, gather_evidence, solve_modes, solve_settings
  use threei_instrument, only: instrument, invert_planck, unpack_instrument, width
  use threei_kinds, only: finite, missing, missing_single, sp, wp
  use threei_neighbours, only: nmode
  use threei_radiance, only: slant_path
  implicit none (type, external)
  private
  public :: refine

contains

  !> Improve `modes` and `settings` by `nstep` steps. On a first call (`last` false), `evidence` gets what each box's
  !> own radiances say. On the last it brings what the neighbours say, the forecast counts, and the results are filled.
  !> A box that fails has NaN for its modes, and no evidence.
  subroutine refine(ntable, nchan, n, nresult, table, irradiance, basis, at_1000, shapes, nstep, last, &
                    radiance, noise, bias, emissivity, traits, centre, precision, prior_settings, spreads, &
                    uncertainty, modes, settings, evidence, residual, fit, profiles, variance, layer_covariance, &
                    cleared)
    !f2py threadsafe
    integer, intent(in) :: ntable, nchan, n, nresult  ! nresult is n on the last call, else 1
    real(sp), intent(in) :: table(ntable), irradiance(nchan), basis(45, 35), at_1000(45)
    real(sp), intent(in) :: shapes(56, 21, 2)  ! for `add_errors`: with the neighbours, and without
    integer, intent(in) :: nstep
    logical, intent(in) :: last
    real(sp), intent(in) :: radiance(nchan, 3, n), noise(nchan, n)  ! NaN where absent; of one group's mean
    real(sp), intent(in) :: bias(nchan, n), emissivity(nchan, n)  ! [K], [1]
    real(sp), intent(in) :: traits(15, n)  ! the first 11 values of `box_view`, then two forecasts and their errors
    real(wp), intent(in) :: centre(32, n)  ! of the modes' prior
    real(sp), intent(in) :: precision(32, 32, n)  ! of that prior: the lower triangle
    real(wp), intent(in) :: prior_settings(12, n), spreads(12, n)
    real(sp), intent(in) :: uncertainty(20, n)
    real(wp), intent(inout) :: modes(32, n), settings(12, n)
    real(sp), intent(inout) :: evidence(33, 32, n)
    real(sp), intent(out) :: residual(nchan, 3, n)  ! [K]: what only noise and bias explain
    real(wp), intent(out) :: fit(5, n)  ! misfit, surprise, and skin and cloud-top temperatures [K]
    real(sp), intent(out) :: profiles(45, 2, nresult)  ! T and ln q
    real(sp), intent(out) :: variance(45, nresult), layer_covariance(11, 11, nresult)  ! of T [K2]
    real(sp), intent(out) :: cleared(nchan, nresult)  ! [K]
    type(instrument), allocatable :: sensor
    type(slant_path), allocatable :: path
    type(outlook), allocatable :: seen
    type(box_system), allocatable :: system
    type(box_view) :: view
    type(box_data) :: box
    real(wp) :: known(nmode + 1, nmode), told(nmode + 1, nmode), own(nmode + 1, nmode)  ! prior; with neighbours; box
    real(wp) :: factor(bordered, bordered), departure(most_rows), weighted(most_rows), moved(nmode)
    real(sp) :: bright(width), slope(width), clear(width)
    integer :: i, k, step
    logical :: ok

    call unpack_instrument(ntable, table, nchan, sensor)
    !$omp parallel private(path, seen, system, view, box, known, told, own, factor, departure, weighted, moved) &
    !$omp private(bright, slope, clear, k, step, ok)
    allocate (path, seen, system)
    !$omp do schedule(dynamic, 16)
    do i = 1, n
      call load_view(nchan, traits(:, i), emissivity(:, i), irradiance, view)
      call load_data(sensor, nchan, radiance(:, :, i), noise(:, i), bias(:, i), box)
      box%uncertainty = uncertainty(:, i)
      box%spread = spreads(:, i)
      box%forecast = traits(12:13, i)
      box%forecast_error = traits(14:15, i)
      box%with_forecast = last .and. any(box%forecast_error > 0)

      do k = 1, nmode
        known(k:nmode, k) = precision(k:, k, i)
        known(k, k:) = precision(k:, k, i)
      end do
      known(nmode + 1, :) = matmul(known(:nmode, :), centre(:, i))
      told = known
      if (last) told = known + evidence(:, :, i)
      ok = any(box%present) .and. nstep > 0

      do step = 1, nstep
        if (.not. ok) exit
        call look(sensor, basis, view, modes(:, i), settings(:, i), .true., path, seen)
        call departures(view, box, settings(:, i), seen, at_1000, departure)
        call linearise(basis, view, box, settings(:, i), seen, at_1000, system)
        call gather_evidence(box, modes(:, i), settings(:, i), prior_settings(:, i), departure, system, own, ok)
        if (ok) call solve_modes(told + own, modes(:, i), factor, ok)
        if (.not. ok) exit
        call solve_settings(box, system, modes(:, i), prior_settings(:, i), settings(:, i), weighted)
        call bound(settings(:, i))
        ok = all(finite(modes(:, i))) .and. all(finite(settings(:, i)))
      end do

      if (.not. ok) then
        modes(:, i) = missing
        residual(:, :, i) = missing_single
        fit(:, i) = missing
        evidence(:, :, i) = 0
        if (last) call blank(profiles(:, :, i), variance(:, i), layer_covariance(:, :, i), cleared(:, i))
        cycle
      end if
      call find_residuals(box, weighted, residual(:, :, i))
      moved = modes(:, i) - centre(:, i)
      fit(2, i) = dot_product(moved, matmul(known(:nmode, :), moved))
      if (last) then  ! the misfit of the result itself, not of its linear model
        call look(sensor, basis, view, modes(:, i), settings(:, i), .false., path, seen)
        call departures(view, box, settings(:, i), seen, at_1000, departure)
        departure(:system%nrow) = departure(:system%nrow) + matmul(system%shared(:system%nrow, :nsetting), &
                                                                   (settings(:, i) - prior_settings(:, i))/box%spread)
        fit(1, i) = whitened_norm(system, departure)
        profiles(:, :, i) = seen%profile(:, 1:2)
        variance(:, i) = 0
        layer_covariance(:, :, i) = 0
        call add_errors(shapes(:, :, 1), factor, variance(:, i), layer_covariance(:, :, i))
        call solve_modes(known + own, moved, factor, ok)
        call add_errors(shapes(:, :, 2), factor, variance(:, i), layer_covariance(:, :, i))
        clear = 1
        clear(:nchan) = seen%radiance(:nchan, ground)
        call invert_planck(sensor, clear, bright, slope)
        cleared(:, i) = bright(:nchan)
      else
        evidence(:, :, i) = real(own, sp)
        k = system%nrow
        fit(1, i) = sum((system%matrix(k + nmode + 1, :k) - matmul(modes(:, i), system%matrix(k + 1:k + nmode, :k)))**2)
      end if
      fit(1, i) = fit(1, i)/count(box%present)
      fit(3:5, i) = [seen%skin, seen%top_temperature]
    end do
    !$omp end do
    deallocate (path, seen, system)
    !$omp end parallel
  end subroutine refine

  pure subroutine load_view(nchan, traits, emissivity, irradiance, view)
    integer, intent(in) :: nchan
    real(sp), intent(in) :: traits(15), emissivity(nchan), irradiance(nchan)
    type(box_view), intent(out) :: view

    view = box_view(traits(1), traits(2), traits(3), traits(4:6), traits(7:9), traits(10:11), 1, 0)
    view%emissivity(:nchan) = emissivity
    view%irradiance(:nchan) = irradiance
  end subroutine load_view

  pure subroutine load_data(sensor, nchan, radiance, noise, bias, box)
    type(instrument), intent(in) :: sensor
    integer, intent(in) :: nchan
    real(sp), intent(in) :: radiance(nchan, ngroup), noise(nchan), bias(nchan)
    type(box_data), intent(inout) :: box
    real(sp) :: bright(width)
    integer :: g

    box%nchan = nchan
    box%bias(:nchan) = bias
    box%present = .false.
    box%radiance = 1
    do g = 1, ngroup
      box%present(:nchan, g) = radiance(:, g) > 0 .and. radiance(:, g) < huge(bright) .and. noise > 0
      if (g > 1) box%present(nhirs + 1:, g) = .false.
      box%radiance(:nchan, g) = merge(radiance(:, g), 1.0_sp, box%present(:nchan, g))
      box%inverse_noise(:nchan, g) = merge(1/noise, 0.0_sp, box%present(:nchan, g))
      call invert_planck(sensor, box%radiance(:, g), bright, box%slope(:, g))
    end do
  end subroutine load_data

  !> Amounts may overshoot a little: the model stays linear there, and a hard limit would bias the atmosphere.
  pure subroutine bound(setting)
    real(wp), intent(inout) :: setting(nsetting)

    setting(surface_pressure) = min(max(setting(surface_pressure), 300.0_wp), 1100.0_wp)
    setting(microwave_emissivity) = min(max(setting(microwave_emissivity), 0.2_wp), 1.1_wp)
    setting(log_top + 1:log_top + 2) = min(max(setting(log_top + 1:log_top + 2), log(70.0_wp)), &
                                           log(setting(surface_pressure)))
    setting(amounts(upper) + 1:) = min(max(setting(amounts(upper) + 1:), -0.3_wp), 1.3_wp)
  end subroutine bound

  pure subroutine blank(profiles, variance, layer_covariance, cleared)
    real(sp), intent(out) :: profiles(:, :), variance(:), layer_covariance(:, :), cleared(:)

    profiles = missing_single
    variance = missing_single
    layer_covariance = missing_single
    cleared = missing_single
  end subroutine blank
end module threei_joint
