!> The observations of one box as a linear system: their departures from the model, their derivatives by the
!> atmosphere, and the covariance of everything else that can move them. Rows are in units of the noise.
module threei_box_errors
  use threei_box_model, only: amounts, box_view, first_shortwave, ground, ground_layer, group_weights, log_top, &
                              last_mode, lower, microwave_emissivity, ngroup, nhirs, nsetting, outlook, skin_excess, &
                              surface_pressure, upper
  use threei_elimination, only: add_products, padded
  use threei_instrument, only: nlevel, width
  use threei_kinds, only: sp, wp
  use threei_neighbours, only: nmode
  implicit none (type, external)
  private
  public :: box_data, box_system, departures, linearise

  ! Rows: HIRS for each group, the microwave channels, and two forecast values.
  integer, parameter, public :: first_microwave = nhirs*ngroup + 1, most_rows = 76
  integer, parameter, public :: ld = 112  ! padded(most_rows + nmode + 1)

  ! Standard deviations, in the order of `uncertainties` in modern/priors.py.
  integer, parameter :: longwave_emissivity = 1, quartz_emissivity = 2, shortwave_emissivity = 3
  integer, parameter :: reflectance = 3  ! + floor
  integer, parameter :: shortwave_loss = 6, shortwave_mirror = 8, longwave_slope = 10  ! + layer
  integer, parameter :: cloud_optics = 13, polarisation = 14, liquid_water = 15
  integer, parameter :: skin_scatter = 16, heat_scatter = 17, moisture_scatter = 18, top_scatter = 18  ! + layer
  integer, parameter, public :: nuncertain = 20
  integer, parameter :: nshared = nsetting + 16, nlocal = 8

  !> A box's observations: (channel, group) for HIRS, and (channel, 1) beyond it for the microwave.
  type :: box_data
    integer :: nchan
    logical :: with_forecast
    logical :: present(width, ngroup)
    real(sp) :: radiance(width, ngroup)
    real(sp) :: slope(width, ngroup)  ! radiance per kelvin
    real(sp) :: inverse_noise(width, ngroup)  ! of the radiance; 0 where it is absent
    real(sp) :: bias(width)  ! [K], of calibration and model: the same in every group
    real(sp) :: uncertainty(nuncertain)
    real(wp) :: spread(nsetting)  ! of the prior of each setting
    real(wp) :: forecast(2), forecast_error(2)  ! T(1000 hPa) and skin temperature [K]; an error of 0 means none
  end type box_data

  type :: box_system
    integer :: nrow  ! a multiple of 4
    real(wp) :: matrix(ld, ld)  ! [S; K'; r'], ready for `eliminate`
    real(wp) :: shared(ld, nshared)  ! S holds shared shared'; the first columns are the settings, times their spread
  end type box_system

contains

  pure integer function rows_of(box) result(nrow)
    type(box_data), intent(in) :: box

    nrow = 4*((first_microwave - 1 + box%nchan - nhirs + merge(2, 0, box%with_forecast) + 3)/4)
  end function rows_of

  !> Observed less modelled, by row.
  pure subroutine departures(view, box, setting, seen, at_1000, departure)
    type(box_view), intent(in) :: view
    type(box_data), intent(in) :: box
    real(wp), intent(in) :: setting(nsetting)
    type(outlook), intent(in) :: seen
    real(sp), intent(in) :: at_1000(nlevel)  ! weights that interpolate to 1000 hPa
    real(wp), intent(out) :: departure(most_rows)
    real(sp) :: weight(width, 3), modelled(nhirs)
    integer :: g, f, last

    departure = 0
    do g = 1, ngroup
      call group_weights(view, setting, g, weight)
      modelled = 0
      do f = upper, ground
        modelled = modelled + weight(:nhirs, f)*floor_radiance(view, seen, f, g)
      end do
      departure(nhirs*(g - 1) + 1:nhirs*g) = (box%radiance(:nhirs, g) - modelled)*box%inverse_noise(:nhirs, g)
    end do
    last = first_microwave + box%nchan - nhirs - 1
    departure(first_microwave:last) = &
      (box%radiance(nhirs + 1:box%nchan, 1) - seen%radiance(nhirs + 1:box%nchan, ground)) &
      *box%inverse_noise(nhirs + 1:box%nchan, 1)
    if (box%with_forecast) then
      departure(last + 1:last + 2) = forecast_weights(box) &
                                     *(box%forecast - [dot_product(at_1000, seen%profile(:, 1)), seen%skin])
    end if
  end subroutine departures

  pure function floor_radiance(view, seen, f, group) result(radiance)
    type(box_view), intent(in) :: view
    type(outlook), intent(in) :: seen
    integer, intent(in) :: f, group
    real(sp) :: radiance(nhirs)

    radiance = seen%radiance(:nhirs, f) + view%reflectance(f)*seen%sunlit(:nhirs, f) &
               + (view%group_secant(group) - view%secant)*seen%by_secant(:nhirs, f)
  end function floor_radiance

  pure function forecast_weights(box) result(weights)
    type(box_data), intent(in) :: box
    real(wp) :: weights(2)

    weights = merge(1/max(box%forecast_error, 1.0e-3_wp), 0.0_wp, box%forecast_error > 0)
  end function forecast_weights

  !> Fill the system but for its last row, the departures.
  pure subroutine linearise(basis, view, box, setting, seen, at_1000, system)
    real(sp), intent(in) :: basis(nlevel, -2:nmode), at_1000(nlevel)
    type(box_view), intent(in) :: view
    type(box_data), intent(in) :: box
    real(wp), intent(in) :: setting(nsetting)
    type(outlook), intent(in) :: seen
    type(box_system), intent(inout) :: system
    real(sp) :: optics(nhirs, ngroup), sunlight(nhirs, ngroup), calibration(nhirs, ngroup)
    integer :: m, g, h, c

    m = rows_of(box)
    system%nrow = m
    system%matrix(:padded(m + nmode + 1), :m + nmode + 4) = 0
    system%shared(:padded(m), :) = 0
    do g = 1, ngroup
      call add_group(view, box, setting, seen, g, system, optics(:, g), sunlight(:, g))
    end do
    call add_microwave(box, setting, seen, system)
    if (box%with_forecast) call add_forecast(basis, box, seen, at_1000, system)
    do c = 1, nsetting
      system%shared(:m, c) = system%shared(:m, c)*box%spread(c)
    end do
    call add_products(ld, 1, m, nshared, system%shared, system%matrix)

    ! Errors that each channel has to itself, but in all groups alike; and the noise.
    calibration = spread(box%bias(:nhirs), 2, ngroup)*box%slope(:nhirs, :)*box%inverse_noise(:nhirs, :)
    do g = 1, ngroup
      do h = g, ngroup
        do c = 1, nhirs
          associate (entry => system%matrix(nhirs*(h - 1) + c, nhirs*(g - 1) + c))
            entry = entry + calibration(c, g)*calibration(c, h) &
                    + (optics(c, g)*optics(c, h) + sunlight(c, g)*sunlight(c, h))*merge(1.05_sp, 1.0_sp, g == h)
          end associate
        end do
      end do
    end do
    do c = 1, m
      system%matrix(c, c) = system%matrix(c, c) + 1
    end do
  end subroutine linearise

  !> One group's rows. `optics` and `sunlight` are the errors of its cloud signal and of its reflected sunlight.
  pure subroutine add_group(view, box, setting, seen, g, system, optics, sunlight)
    type(box_view), intent(in) :: view
    type(box_data), intent(in) :: box
    real(wp), intent(in) :: setting(nsetting)
    type(outlook), intent(in) :: seen
    integer, intent(in) :: g
    type(box_system), intent(inout) :: system
    real(sp), intent(out) :: optics(nhirs), sunlight(nhirs)
    integer :: c
    ! Where in the spectrum each uncertainty acts.
    real(sp), parameter :: shortwave(nhirs) = [(merge(1, 0, c >= first_shortwave), c=1, nhirs)]
    real(sp), parameter :: near_4um(nhirs) = [(merge(1, 0, c >= 18), c=1, nhirs)]
    real(sp), parameter :: carbon_band(nhirs) = [(merge(1, 0, c <= 7), c=1, nhirs)]
    real(sp), parameter :: quartz_band(nhirs) = [(merge(1, 0, c == 9 .or. c == 10), c=1, nhirs)]
    real(sp) :: weight(width, 3), w(nhirs, 3), floors(nhirs, 3), by_amount(nhirs, 2), lit(nhirs, 3), ground_loss(nhirs)
    real(sp) :: terms(nhirs, nshared), scatter(nhirs, nlocal), covered(nhirs), amount, u(nuncertain)
    real(wp) :: local(ld, nlocal)
    integer :: f, k, first, last

    u = box%uncertainty
    first = nhirs*(g - 1) + 1
    last = nhirs*g
    call group_weights(view, setting, g, weight)
    do f = upper, ground
      w(:, f) = weight(:nhirs, f)*box%inverse_noise(:nhirs, g)
      floors(:, f) = floor_radiance(view, seen, f, g)
      lit(:, f) = w(:, f)*seen%sunlit(:nhirs, f)
    end do
    do k = 1, nmode
      system%matrix(system%nrow + k, first:last) = w(:, upper)*seen%by_mode(:nhirs, k, upper) &
        + w(:, lower)*seen%by_mode(:nhirs, k, lower) + w(:, ground)*seen%by_mode(:nhirs, k, ground)
    end do

    covered = real(setting(amounts(lower) + g), sp)*(1 - shortwave*view%shortwave_loss(lower))
    by_amount(:, upper) = floors(:, upper) - floors(:, ground) - covered*(floors(:, lower) - floors(:, ground))
    by_amount(:, lower) = (1 - weight(:nhirs, upper))*(floors(:, lower) - floors(:, ground))
    by_amount = by_amount*spread(box%inverse_noise(:nhirs, g), 2, 2)
    ground_loss = w(:, ground)*seen%by_emissivity(:nhirs, ground)
    terms = 0
    terms(:, skin_excess) = w(:, ground)*seen%by_skin(:nhirs)
    terms(:, ground_layer) = sum(w*seen%by_ground_layer(:nhirs, :), 2)
    terms(:, surface_pressure) = w(:, ground)*seen%by_height(:nhirs, ground)
    terms(:, nsetting + 1) = u(longwave_emissivity)*ground_loss*(1 - shortwave)
    terms(:, nsetting + 2) = u(quartz_emissivity)*ground_loss*quartz_band
    terms(:, nsetting + 3) = u(shortwave_emissivity)*ground_loss*shortwave
    terms(:, nsetting + 4) = 0.6_sp*u(shortwave_emissivity)*ground_loss*near_4um
    terms(:, nsetting + 5) = u(reflectance + ground)*lit(:, ground)
    do f = upper, lower
      amount = real(setting(amounts(f) + g), sp)
      terms(:, log_top + f) = w(:, f)*seen%by_height(:nhirs, f)
      terms(:, amounts(f) + g) = by_amount(:, f)*(1 - shortwave*view%shortwave_loss(f))
      k = nsetting + 1 + 4*f
      terms(:, k + 1) = u(shortwave_loss + f)*amount*by_amount(:, f)*shortwave
      terms(:, k + 2) = u(shortwave_mirror + f)*w(:, f)*seen%by_emissivity(:nhirs, f)*shortwave
      terms(:, k + 3) = u(longwave_slope + f)*amount*max(1 - amount, 0.1_sp)*by_amount(:, f)*carbon_band
      terms(:, k + 4) = u(reflectance + f)*lit(:, f)
      scatter(:, f) = u(top_scatter + f)*terms(:, log_top + f)
      scatter(:, 2 + f) = 0.25_sp*terms(:, k + 1)
    end do
    terms(:, nsetting + 14) = 0.5_sp*matmul(lit, u(reflectance + 1:reflectance + 3))*(1 - near_4um)
    system%shared(first:last, :) = terms

    ! What differs from group to group within a box.
    scatter(:, 5) = u(skin_scatter)*terms(:, skin_excess)
    scatter(:, 6) = u(heat_scatter)*sum(w*seen%by_warming(:nhirs, :), 2)
    scatter(:, 7) = u(moisture_scatter)*sum(w*seen%by_moistening(:nhirs, :), 2)
    scatter(:, 8) = 0.3_sp*matmul(lit, u(reflectance + 1:reflectance + 3))
    local(max(first - 8, 1):padded(last), :) = 0
    local(first:last, :) = scatter
    call add_products(ld, first, last, nlocal, local, system%matrix)

    optics = u(cloud_optics)*(w(:, upper)*(floors(:, upper) - floors(:, ground)) &
                              + w(:, lower)*(floors(:, lower) - floors(:, ground)))
    sunlight = 0.12_sp*matmul(lit, u(reflectance + 1:reflectance + 3))*(2 - near_4um)
  end subroutine add_group

  pure subroutine add_microwave(box, setting, seen, system)
    type(box_data), intent(in) :: box
    real(wp), intent(in) :: setting(nsetting)
    type(outlook), intent(in) :: seen
    type(box_system), intent(inout) :: system
    real(wp) :: weight, low_cloud
    integer :: c, row, window

    window = nhirs + merge(1, 3, box%nchan == nhirs + 4)  ! 50.3 GHz
    low_cloud = max(sum(setting(amounts(lower) + 1:amounts(lower) + ngroup))/ngroup, 0.0_wp)
    do c = nhirs + 1, box%nchan
      row = first_microwave + c - nhirs - 1
      weight = box%inverse_noise(c, 1)
      system%matrix(system%nrow + 1:system%nrow + nmode, row) = weight*seen%by_mode(c, :, ground)
      system%matrix(row, row) = (weight*box%bias(c)*box%slope(c, 1))**2
      system%shared(row, skin_excess) = weight*seen%by_skin(c)
      system%shared(row, ground_layer) = weight*seen%by_ground_layer(c, ground)
      system%shared(row, surface_pressure) = weight*seen%by_height(c, ground)
      system%shared(row, microwave_emissivity) = weight*seen%by_emissivity(c, ground)
      if (c /= window) then
        system%shared(row, nsetting + 15) = box%uncertainty(polarisation)*weight*seen%by_emissivity(c, ground)
      end if
      ! Liquid water hides a little of the ground, whose microwaves it replaces with its own.
      system%shared(row, nsetting + 16) = box%uncertainty(liquid_water)*low_cloud*weight &
                                          *(seen%radiance(c, lower) - seen%radiance(c, ground))
    end do
  end subroutine add_microwave

  pure subroutine add_forecast(basis, box, seen, at_1000, system)
    real(sp), intent(in) :: basis(nlevel, -2:nmode), at_1000(nlevel)
    type(box_data), intent(in) :: box
    type(outlook), intent(in) :: seen
    type(box_system), intent(inout) :: system
    real(wp) :: weights(2)
    real(sp) :: levels(nlevel, 2)
    integer :: j, row

    weights = forecast_weights(box)
    levels = reshape([at_1000, seen%at_ground], [nlevel, 2])
    do j = 1, 2
      row = first_microwave + box%nchan - nhirs - 1 + j
      system%matrix(system%nrow + 1:system%nrow + last_mode(1), row) = &
        weights(j)*matmul(levels(:, j), basis(:, 1:last_mode(1)))
      system%shared(row, ground_layer) = weights(j)*dot_product(levels(:, j), seen%shape)
    end do
    system%shared(row, skin_excess) = weights(2)
  end subroutine add_forecast
end module threei_box_errors
