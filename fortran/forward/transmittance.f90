!> Layer optical depths along the slant path of one atmosphere: a linear fit, for each layer and channel, on
!> products of powers of ten variables. tools/build/transmittances.py makes the fit.
module threei_transmittance
  use threei_exponential, only: exponential
  use threei_instrument, only: instrument, nlayer, nlevel, npredictor, nvariable, width
  use threei_kinds, only: sp
  implicit none (type, external)
  private
  public :: absorption, find_predictors, find_depths, add_depth_jacobians

  ! The variables. A sum runs from the top through the layer; "low" weights it by pressure.
  integer, parameter :: secant = 1, carbon_dioxide = 2, heat = 3, heat_sum = 4, water = 5, water_low_sum = 6
  integer, parameter :: ozone = 7, ozone_sum = 8, ozone_low_sum = 9, ozone_heat = 10
  integer, parameter :: padded = 48  ! the layers, in whole vectors
  real(sp), parameter :: least_depth = 1.0e-9_sp
  real(sp), parameter :: least_water = 1.0e-8_sp, least_ozone = 1.0e-4_sp  ! [kg kg-1], [ppmv]

  type :: absorption
    real(sp) :: depth(width, nlayer)
    real(sp) :: slope(width, nlayer, nvariable)  ! derivative of the depth by each variable
    real(sp) :: predictor(padded, npredictor)
    real(sp) :: variable(nlayer, nvariable), inverse(nlayer, nvariable)
    real(sp) :: water_by_top(nlayer), water_by_bottom(nlayer)  ! derivatives of a layer's water by ln q at its levels
    real(sp) :: ozone_level(nlevel)
  end type absorption

contains

  pure subroutine find_predictors(sensor, temperature, water_vapour, ozone_ppmv, view_secant, co2, gas)
    type(instrument), intent(in) :: sensor
    real(sp), intent(in) :: temperature(nlevel), water_vapour(nlevel), ozone_ppmv(nlevel)  ! [K], [kg kg-1], [ppmv]
    real(sp), intent(in) :: view_secant, co2  ! [1], [ppmv]
    type(absorption), intent(inout) :: gas
    real(sp) :: q(nlevel), geometric(nlayer), sums(5), dp, low
    real(sp) :: logarithm(padded, nvariable)
    integer :: l, j, k, v

    q = merge(least_water, water_vapour, water_vapour < least_water)
    gas%ozone_level = merge(least_ozone, ozone_ppmv, ozone_ppmv < least_ozone)
    geometric = sqrt(q(:nlayer)*q(2:))  ! Simpson's rule, with ln q linear across the layer
    gas%water_by_top = q(:nlayer)/6 + geometric/3
    gas%water_by_bottom = q(2:)/6 + geometric/3
    gas%variable(:, secant) = view_secant
    gas%variable(:, carbon_dioxide) = co2
    gas%variable(:, heat) = (temperature(:nlayer) + temperature(2:))/2
    gas%variable(:, water) = gas%water_by_top + gas%water_by_bottom
    gas%variable(:, ozone) = (gas%ozone_level(:nlayer) + gas%ozone_level(2:))/2
    sums = 0
    do l = 1, nlayer
      dp = sensor%pressure(l + 1) - sensor%pressure(l)
      low = (sensor%pressure(l + 1) + sensor%pressure(l))/2
      sums = sums + dp*[gas%variable(l, heat), low*gas%variable(l, water), gas%variable(l, ozone), &
                        low*gas%variable(l, ozone), gas%variable(l, heat)*gas%variable(l, ozone)]
      gas%variable(l, heat_sum) = sums(1)
      gas%variable(l, water_low_sum) = sums(2)
      gas%variable(l, ozone_sum) = sums(3)
      gas%variable(l, ozone_low_sum) = sums(4)
      gas%variable(l, ozone_heat) = sums(5)/sums(3)  ! the mean temperature of the ozone above
    end do
    logarithm(nlayer + 1:, :) = 0
    logarithm(:nlayer, :) = log(gas%variable/sensor%reference)
    gas%predictor = 0
    do v = 1, nvariable
      do j = 1, sensor%nuser(v)
        k = sensor%user(j, v)
        !GCC$ unroll 6
        do l = 1, padded
          gas%predictor(l, k) = gas%predictor(l, k) + sensor%exponent(v, k)*logarithm(l, v)
        end do
      end do
    end do
    gas%predictor = exponential(gas%predictor)
  end subroutine find_predictors

  !> A few layers at a time, so that their coefficients are still in the nearest cache for the slopes.
  pure subroutine find_depths(sensor, with_slopes, gas)
    type(instrument), intent(in) :: sensor
    logical, intent(in) :: with_slopes
    type(absorption), intent(inout) :: gas
    real(sp) :: by_variable(padded, npredictor, nvariable)  ! the derivatives of the predictors that use it
    integer :: l, j, k, v
    integer, parameter :: every(npredictor) = [(k, k=1, npredictor)]

    if (with_slopes) gas%inverse = 1/gas%variable
    do v = 1, merge(nvariable, 0, with_slopes)
      do j = 1, sensor%nuser(v)
        k = sensor%user(j, v)
        by_variable(:nlayer, j, v) = sensor%exponent(v, k)*gas%predictor(:nlayer, k)*gas%inverse(:, v)
      end do
    end do
    do l = 1, nlayer, 4
      call weigh_four_layers(sensor, l, npredictor, every, gas%predictor, gas%depth)
      do v = 1, merge(nvariable, 0, with_slopes)
        if (v == carbon_dioxide) cycle
        call weigh_four_layers(sensor, l, sensor%nuser(v), sensor%user(:, v), by_variable(:, :, v), gas%slope(:, :, v))
      end do
    end do
    gas%depth = merge(least_depth, gas%depth, gas%depth < least_depth)
  end subroutine find_depths

  !> From layer l on: the sums of the `chosen` predictors' coefficients times `values`, held in registers.
  pure subroutine weigh_four_layers(sensor, l, n, chosen, values, sums)
    type(instrument), intent(in) :: sensor
    integer, intent(in) :: l, n, chosen(n)
    real(sp), intent(in) :: values(padded, n)
    real(sp), intent(inout) :: sums(width, nlayer)
    real(sp) :: total(width, 0:3)
    integer :: j, k, c

    total = 0
    do j = 1, n
      k = chosen(j)
      !GCC$ unroll 3
      do c = 1, width  ! the directive makes gfortran vectorise this loop before it unrolls it
        total(c, 0) = total(c, 0) + sensor%coefficient(c, k, l)*values(l, j)
        total(c, 1) = total(c, 1) + sensor%coefficient(c, k, l + 1)*values(l + 1, j)
        total(c, 2) = total(c, 2) + sensor%coefficient(c, k, l + 2)*values(l + 2, j)
        total(c, 3) = total(c, 3) + sensor%coefficient(c, k, l + 3)*values(l + 3, j)
      end do
    end do
    do j = 0, 3
      !GCC$ unroll 3
      do c = 1, width
        sums(c, l + j) = total(c, j)
      end do
    end do
  end subroutine weigh_four_layers

  !> The adjoint: turn derivatives by the depths of the first `last` layers into derivatives by the profiles.
  pure subroutine add_depth_jacobians(sensor, gas, last, by_depth, by_temperature, by_log_water, by_log_ozone, &
                                      by_secant)
    type(instrument), intent(in) :: sensor
    type(absorption), intent(in) :: gas
    integer, intent(in) :: last
    real(sp), intent(in) :: by_depth(width, nlayer)
    real(sp), intent(inout) :: by_temperature(width, nlevel)
    real(sp), intent(out) :: by_log_water(width, nlevel), by_log_ozone(width, nlevel), by_secant(width)
    real(sp) :: below(width, 5)  ! derivatives by the five sums, gathered from this layer down
    real(sp) :: dp, low, per_ozone, adjoint, share, by_heat, by_water, by_ozone
    integer :: l, c

    below = 0
    by_secant = 0
    by_log_water(:, last + 1:) = 0
    by_log_ozone(:, last + 1:) = 0
    do l = last, 1, -1
      dp = sensor%pressure(l + 1) - sensor%pressure(l)
      low = (sensor%pressure(l + 1) + sensor%pressure(l))/2
      per_ozone = gas%inverse(l, ozone_sum)
      !$omp simd private(adjoint, share, by_heat, by_water, by_ozone)
      do c = 1, width
        adjoint = merge(by_depth(c, l), 0.0_sp, gas%depth(c, l) > least_depth)
        by_secant(c) = by_secant(c) + adjoint*gas%slope(c, l, secant)
        share = adjoint*gas%slope(c, l, ozone_heat)*per_ozone
        below(c, 1) = below(c, 1) + adjoint*gas%slope(c, l, heat_sum)
        below(c, 2) = below(c, 2) + adjoint*gas%slope(c, l, water_low_sum)
        below(c, 3) = below(c, 3) + adjoint*gas%slope(c, l, ozone_sum) - share*gas%variable(l, ozone_heat)
        below(c, 4) = below(c, 4) + adjoint*gas%slope(c, l, ozone_low_sum)
        below(c, 5) = below(c, 5) + share
        by_heat = (adjoint*gas%slope(c, l, heat) + dp*(below(c, 1) + below(c, 5)*gas%variable(l, ozone)))/2
        by_water = adjoint*gas%slope(c, l, water) + dp*low*below(c, 2)
        by_ozone = (adjoint*gas%slope(c, l, ozone) &
                    + dp*(below(c, 3) + low*below(c, 4) + below(c, 5)*gas%variable(l, heat)))/2
        by_temperature(c, l) = by_temperature(c, l) + by_heat
        by_temperature(c, l + 1) = by_temperature(c, l + 1) + by_heat
        by_log_water(c, l) = by_water*gas%water_by_top(l)
        by_log_water(c, l + 1) = by_log_water(c, l + 1) + by_water*gas%water_by_bottom(l)
        by_log_ozone(c, l) = by_ozone*gas%ozone_level(l)
        by_log_ozone(c, l + 1) = by_log_ozone(c, l + 1) + by_ozone*gas%ozone_level(l + 1)
      end do
    end do
  end subroutine add_depth_jacobians
end module threei_transmittance
