!> Radiative transfer through one atmosphere. `trace` follows the path once; `find_boundary` ends it at any
!> pressure, on the ground or on a cloud; `boundary_jacobians` differentiates the radiance that leaves the top:
!>   R = up + transmittance (e B + (1 - e) down).
module threei_radiance
  use threei_exponential, only: exponential
  use threei_instrument, only: instrument, nlayer, nlevel, planck, width
  use threei_kinds, only: sp
  use threei_planck, only: emit
  use threei_transmittance, only: absorption, add_depth_jacobians, find_depths, find_predictors
  implicit none (type, external)
  private
  public :: slant_path, path_boundary, trace, descend, find_boundary, boundary_jacobians

  real(sp), parameter, public :: degree = 0.0174532925_sp

  type :: slab
    real(sp) :: through(width)  ! exp(-depth)
    real(sp) :: absorbed(width)  ! 1 - exp(-depth)
    real(sp) :: far(width)  ! weight of the far side's source, linear in depth, over the depth
  end type slab

  type :: slant_path
    type(slab) :: layer(nlayer)
    real(sp) :: source(width, nlevel), source_slope(width, nlevel)  ! B(T) and dB/dT
    real(sp) :: transmittance(width, nlevel)  ! from the level to space
    real(sp) :: up(width, nlevel)  ! what the air above the level sends to space
    real(sp) :: down(width, nlevel)  ! what arrives at the level from above
    type(absorption) :: gas
    real(sp) :: temperature(nlevel)
  end type slant_path

  type :: path_boundary
    integer :: last  ! the layer in which it lies
    real(sp) :: log_share, depth_share  ! the part of that layer above it, in ln p and in optical depth
    real(sp) :: temperature  ! of the air at it [K]
    type(slab) :: part
    real(sp) :: source(width), source_slope(width), transmittance(width), up(width), down(width)
  end type path_boundary

contains

  pure subroutine trace(sensor, temperature, water_vapour, ozone, zenith_angle, co2, with_slopes, path, liquid)
    type(instrument), intent(in) :: sensor
    real(sp), intent(in) :: temperature(nlevel), water_vapour(nlevel), ozone(nlevel)  ! [K], [kg kg-1], [ppmv]
    real(sp), intent(in) :: zenith_angle, co2  ! [degree], [ppmv]
    logical, intent(in) :: with_slopes  ! which `boundary_jacobians` needs
    type(slant_path), intent(inout) :: path
    real(sp), intent(in), optional :: liquid(width, nlayer)  ! slant optical depth beside that of the gases
    real(sp) :: each(width, nlevel)
    integer :: l

    call find_predictors(sensor, temperature, water_vapour, ozone, 1/cos(zenith_angle*degree), co2, path%gas)
    call find_depths(sensor, with_slopes, path%gas)
    if (present(liquid)) path%gas%depth = path%gas%depth + liquid
    path%temperature = temperature
    do l = 1, nlevel
      each(:, l) = temperature(l)
    end do
    call emit(width, nlevel, sensor%band, each, path%source, path%source_slope)
    path%transmittance(:, 1) = 1
    path%up(:, 1) = 0
    path%down(:, 1) = sensor%cosmic
    call descend(sensor, 1, path)
  end subroutine trace

  !> Follow the path from the top of layer `first` down, with the depths that it now has.
  pure subroutine descend(sensor, first, path)
    type(instrument), intent(in) :: sensor
    integer, intent(in) :: first
    type(slant_path), intent(inout) :: path
    integer :: l

    do l = first, nlayer
      call fill_slab(path%gas%depth(:, l), 1.0_sp, path%layer(l))
    end do
    do l = first, nlayer
      call cross(sensor, l, 1.0_sp, path%gas%depth(:, l), path%layer(l), path%source(:, l), path%source(:, l + 1), &
                 path%transmittance(:, l), path%up(:, l), path%down(:, l), &
                 path%transmittance(:, l + 1), path%up(:, l + 1), path%down(:, l + 1))
    end do
  end subroutine descend

  pure subroutine fill_slab(depth, share, layer)
    real(sp), intent(in) :: depth(width), share
    type(slab), intent(out) :: layer
    real(sp) :: through, d, absorbed
    integer :: c

    !$omp simd private(through, d, absorbed)
    do c = 1, width
      d = share*depth(c)
      through = exponential(-d)
      ! Series for thin layers, where the differences would lose their digits.
      absorbed = merge(d*(1 - d*(0.5_sp - d*(1.0_sp/6 - d*(1.0_sp/24)))), 1 - through, d < 0.08_sp)
      layer%through(c) = through
      layer%absorbed(c) = absorbed
      layer%far(c) = merge(0.5_sp - d*(1.0_sp/3 - d*(0.125_sp - d*(1.0_sp/30))), &
                           (absorbed - d*through)/max(d*d, 1.0e-6_sp), d < 0.08_sp)
    end do
  end subroutine fill_slab

  !> Go down through `share` of layer l. The source is linear in optical depth, corrected for the skew of the
  !> absorber and the curvature of the Planck function; this stands in for splitting the layer.
  pure subroutine cross(sensor, l, share, depth, layer, top, bottom, transmittance, up, down, &
                        next_transmittance, next_up, next_down)
    type(instrument), intent(in) :: sensor
    integer, intent(in) :: l
    real(sp), intent(in) :: share, depth(width), top(width), bottom(width), transmittance(width), up(width), down(width)
    type(slab), intent(in) :: layer
    real(sp), intent(out) :: next_transmittance(width), next_up(width), next_down(width)
    real(sp) :: rise, bend, far
    integer :: c

    !$omp simd private(rise, bend, far)
    do c = 1, width
      rise = bottom(c) - top(c)
      bend = rise*(share*sensor%skew(c, l) - sensor%curvature(c)*rise/(6*(bottom(c) + top(c))))
      far = rise*layer%far(c)*share*depth(c)
      next_up(c) = up(c) + transmittance(c)*(layer%absorbed(c)*(top(c) + bend) + far)
      next_down(c) = down(c)*layer%through(c) + layer%absorbed(c)*(bottom(c) + bend) - far
      next_transmittance(c) = flushed(transmittance(c)*max(layer%through(c), 1.0e-12_sp))
    end do
  end subroutine cross

  !> Keeps products of transmittances out of the denormal range, where arithmetic is slow.
  elemental real(sp) function flushed(transmittance)
    real(sp), intent(in) :: transmittance

    flushed = merge(0.0_sp, transmittance, abs(transmittance) < 1.0e-12_sp)
  end function flushed

  !> End the path at `pressure` [hPa], held within the grid. A black cloud there gives up + transmittance*source.
  pure subroutine find_boundary(sensor, path, pressure, boundary)
    type(instrument), intent(in) :: sensor
    type(slant_path), intent(in) :: path
    real(sp), intent(in) :: pressure
    type(path_boundary), intent(inout) :: boundary
    real(sp) :: p
    integer :: l

    p = merge(sensor%pressure(1), pressure, pressure < sensor%pressure(1))
    p = merge(sensor%pressure(nlevel), p, p > sensor%pressure(nlevel))
    l = 1 + count(sensor%pressure(2:nlayer) < p)
    boundary%last = l
    boundary%log_share = log(p/sensor%pressure(l))/(sensor%log_pressure(l + 1) - sensor%log_pressure(l))
    ! Pressure broadening puts depth in proportion to p dp.
    boundary%depth_share = (p**2 - sensor%pressure(l)**2)/(sensor%pressure(l + 1)**2 - sensor%pressure(l)**2)
    boundary%temperature = path%temperature(l) + boundary%log_share*(path%temperature(l + 1) - path%temperature(l))
    call planck(sensor, boundary%temperature, boundary%source, boundary%source_slope)
    call fill_slab(path%gas%depth(:, l), boundary%depth_share, boundary%part)
    call cross(sensor, l, boundary%depth_share, path%gas%depth(:, l), boundary%part, path%source(:, l), &
               boundary%source, path%transmittance(:, l), path%up(:, l), path%down(:, l), &
               boundary%transmittance, boundary%up, boundary%down)
  end subroutine find_boundary

  !> Derivatives of the radiance by the profiles, for a boundary that emits `emitted` and reflects `reflectance` of
  !> what comes down. `emitted_slope` is the derivative of `emitted` by the air temperature at the boundary: 0 for
  !> the ground, whose skin temperature is a variable of its own.
  pure subroutine boundary_jacobians(sensor, path, boundary, emitted, emitted_slope, reflectance, &
                                  by_temperature, by_log_water, by_log_ozone, by_secant, by_depth)
    type(instrument), intent(in) :: sensor
    type(slant_path), intent(in) :: path
    type(path_boundary), intent(in) :: boundary
    real(sp), intent(in) :: emitted(width), emitted_slope(width), reflectance(width)
    real(sp), intent(out) :: by_temperature(width, nlevel), by_log_water(width, nlevel), by_log_ozone(width, nlevel)
    real(sp), intent(out) :: by_secant(width), by_depth(width, nlayer)  ! the last only down to the boundary's layer
    real(sp) :: beneath(width), mirror(width), by_bottom(width)
    integer :: l

    by_temperature(:, boundary%last + 2:) = 0
    beneath = boundary%transmittance*(emitted + reflectance*boundary%down)
    mirror = boundary%transmittance*reflectance
    l = boundary%last
    call cross_back(sensor, path, l, boundary%depth_share, boundary%part, boundary%source, beneath, mirror, &
                    by_depth(:, l), by_temperature(:, l), by_bottom)
    by_bottom = by_bottom*boundary%source_slope + boundary%transmittance*emitted_slope
    by_temperature(:, l) = by_temperature(:, l) + (1 - boundary%log_share)*by_bottom
    by_temperature(:, l + 1) = boundary%log_share*by_bottom
    do l = boundary%last - 1, 1, -1
      call cross_back(sensor, path, l, 1.0_sp, path%layer(l), path%source(:, l + 1), beneath, mirror, &
                      by_depth(:, l), by_temperature(:, l), by_bottom)
      by_temperature(:, l + 1) = by_temperature(:, l + 1) + by_bottom*path%source_slope(:, l + 1)
    end do
    call add_depth_jacobians(sensor, path%gas, boundary%last, by_depth, by_temperature, by_log_water, by_log_ozone, &
                             by_secant)
  end subroutine boundary_jacobians

  !> The adjoint of `cross`. `beneath` is what reaches space from below the layer, and `mirror` the part of the
  !> radiance leaving it downward that does; both are carried up to the layer's top.
  pure subroutine cross_back(sensor, path, l, share, layer, bottom, beneath, mirror, by_depth, by_top_heat, by_bottom)
    type(instrument), intent(in) :: sensor
    type(slant_path), intent(in) :: path
    integer, intent(in) :: l
    real(sp), intent(in) :: share, bottom(width)
    type(slab), intent(in) :: layer
    real(sp), intent(inout) :: beneath(width), mirror(width)
    real(sp), intent(out) :: by_depth(width), by_top_heat(width), by_bottom(width)
    real(sp) :: top, seen, rise, ratio, skew, bend, far, both
    integer :: c

    !$omp simd private(top, seen, rise, ratio, skew, bend, far, both)
    do c = 1, width
      top = path%source(c, l)
      seen = path%transmittance(c, l)
      rise = bottom(c) - top
      ratio = rise/(bottom(c) + top)
      skew = share*sensor%skew(c, l)
      bend = rise*(skew - sensor%curvature(c)*ratio*(1.0_sp/6))
      far = layer%far(c)*share*path%gas%depth(c, l)
      both = (seen + mirror(c))*layer%absorbed(c)
      by_depth(c) = share*(layer%through(c)*(seen*(top + bend) + mirror(c)*(bottom(c) + bend - path%down(c, l))) &
                           + (seen - mirror(c))*rise*(layer%through(c) - layer%far(c)) - beneath(c))
      by_top_heat(c) = path%source_slope(c, l)*(seen*layer%absorbed(c) - (seen - mirror(c))*far &
                                                - both*(skew - sensor%curvature(c)*ratio*(2 + ratio)*(1.0_sp/6)))
      by_bottom(c) = mirror(c)*layer%absorbed(c) + (seen - mirror(c))*far &
                     + both*(skew - sensor%curvature(c)*ratio*(2 - ratio)*(1.0_sp/6))
      beneath(c) = beneath(c) + seen*(layer%absorbed(c)*(top + bend) + rise*far)
      mirror(c) = flushed(mirror(c)*max(layer%through(c), 1.0e-12_sp))
    end do
  end subroutine cross_back
end module threei_radiance
