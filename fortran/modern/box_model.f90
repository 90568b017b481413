!> What one box should look like: the radiances of its three groups of spots and its microwave channels, given an
!> atmosphere, a surface and two cloud layers. With upper and lower amounts a and b, a group's radiance is
!>   R = a C(upper) + (1 - a) (b C(lower) + (1 - b) R(clear)),  Eq. 5 of Chedin (1988) for two layers.
module threei_box_model
  use threei_exponential, only: exponentiate
  use threei_instrument, only: combine, instrument, nlevel, planck, width
  use threei_kinds, only: sp, wp
  use threei_neighbours, only: nmode
  use threei_radiance, only: find_floor, floor_jacobians, path_floor, slant_path, trace
  implicit none (type, external)
  private
  public :: box_view, outlook, look, group_weights

  integer, parameter, public :: nhirs = 19, ngroup = 3, nsetting = 12
  integer, parameter, public :: first_shortwave = 13
  ! The last mode of T, of ln q and of ln O3.
  integer, parameter, public :: last_mode(0:3) = [0, 21, 30, nmode]
  ! A box's unknowns beside its atmosphere.
  integer, parameter, public :: skin_excess = 1  ! skin less air temperature [K]
  integer, parameter, public :: ground_layer = 2  ! warming of the air near the ground [K]
  integer, parameter, public :: surface_pressure = 3  ! [hPa]
  integer, parameter, public :: microwave_emissivity = 4
  integer, parameter, public :: log_top = 4  ! + layer: ln of the cloud-top pressure in hPa
  integer, parameter, public :: amounts(2) = [6, 9]  ! + group, for the upper and the lower layer
  integer, parameter, public :: upper = 1, lower = 2, ground = 3  ! the floors
  real(sp), parameter :: ground_layer_depth = 55.0_sp  ! [hPa], over which that warming falls by e
  real(wp), parameter :: faint_cloud = 0.01_wp  ! a layer with less in every group is not worth differentiating

  !> What is known of a box beforehand.
  type :: box_view
    real(sp) :: secant, co2, sun  ! of the zenith angle; [ppmv]; cosine of the solar zenith angle
    real(sp) :: group_secant(ngroup)
    real(sp) :: reflectance(3)  ! of sunlight near 4 um, by each floor
    real(sp) :: shortwave_loss(2)  ! the share by which a cloud's amount is less near 4 um than at 11 um
    real(sp) :: emissivity(width), irradiance(width)  ! of the ground in the infrared; of the sun
  end type box_view

  !> The radiance that each floor alone would give, and its derivatives.
  type :: outlook
    real(sp) :: profile(nlevel, 3), shape(nlevel)  ! T, ln q, ln O3; and the shape of the ground layer
    real(sp) :: at_ground(nlevel)  ! weights that interpolate a profile to the surface
    real(sp) :: skin, top_temperature(2)  ! [K]
    real(sp) :: radiance(width, 3)  ! without sunlight
    real(sp) :: sunlit(width, 3)  ! what a reflectance of 1 adds
    real(sp) :: by_mode(width, nmode, 3), by_secant(width, 3), by_ground_layer(width, 3)
    real(sp) :: by_warming(width, 3), by_moistening(width, 3)  ! of the whole profile: per K, and per unit of ln q
    real(sp) :: by_height(width, 3)  ! by ln p of a cloud top, and by the surface pressure in hPa
    real(sp) :: by_emissivity(width, 3), by_skin(width)
  end type outlook

contains

  !> `basis` holds the mean profiles, then each mode's profile of its own quantity.
  pure subroutine profiles_of(basis, modes, profile)
    real(sp), intent(in) :: basis(nlevel, -2:nmode)
    real(wp), intent(in) :: modes(nmode)
    real(sp), intent(out) :: profile(nlevel, 3)
    integer :: quantity, k

    do quantity = 1, 3
      profile(:, quantity) = basis(:, quantity - 3)
      do k = last_mode(quantity - 1) + 1, last_mode(quantity)
        profile(:, quantity) = profile(:, quantity) + basis(:, k)*real(modes(k), sp)
      end do
    end do
  end subroutine profiles_of

  !> The share of each floor in a group's radiance, (channel, floor).
  pure subroutine group_weights(view, setting, group, weight)
    type(box_view), intent(in) :: view
    real(wp), intent(in) :: setting(nsetting)
    integer, intent(in) :: group
    real(sp), intent(out) :: weight(width, 3)
    real(sp) :: amount(width, 2)
    integer :: layer

    do layer = upper, lower
      amount(:, layer) = real(setting(amounts(layer) + group), sp)
      amount(first_shortwave:, layer) = amount(1, layer)*(1 - view%shortwave_loss(layer))
    end do
    weight(:, upper) = amount(:, upper)
    weight(:, lower) = (1 - amount(:, upper))*amount(:, lower)
    weight(:, ground) = (1 - amount(:, upper))*(1 - amount(:, lower))
  end subroutine group_weights

  !> Without `derivatives`, only the profiles, temperatures and radiances of `seen` are renewed.
  pure subroutine look(sensor, basis, view, modes, setting, derivatives, path, seen)
    type(instrument), intent(in) :: sensor
    real(sp), intent(in) :: basis(nlevel, -2:nmode)
    type(box_view), intent(in) :: view
    real(wp), intent(in) :: modes(nmode), setting(nsetting)
    logical, intent(in) :: derivatives
    type(slant_path), intent(inout) :: path
    type(outlook), intent(inout) :: seen
    type(path_floor) :: floor, raised
    real(sp) :: gases(nlevel, 2), pressure(3), e(width), source(width), slope(width), lit(8)
    real(sp) :: jacobian(width, nlevel, 3)
    integer :: f, n, l, k, quantity
    integer, parameter :: levels(nlevel) = [(k, k=1, nlevel)]
    real(sp), parameter :: ones(nlevel) = 1

    n = 8*sensor%nvector
    source = 0
    slope = 0
    pressure = real([exp(setting(log_top + upper)), exp(setting(log_top + lower)), setting(surface_pressure)], sp)
    call profiles_of(basis, modes, seen%profile)
    seen%shape = min(sensor%pressure - pressure(ground), 0.0_sp)/ground_layer_depth
    call exponentiate(nlevel, seen%shape)
    seen%shape = merge(seen%shape, 0.0_sp, seen%shape > 1.0e-3_sp)
    seen%profile(:, 1) = seen%profile(:, 1) + real(setting(ground_layer), sp)*seen%shape
    gases = seen%profile(:, 2:3)
    call exponentiate(2*nlevel, gases)
    call trace(sensor, seen%profile(:, 1), gases(:, 1), gases(:, 2), acos(1/view%secant)*57.29578_sp, view%co2, &
               derivatives, path)

    do f = upper, ground
      call find_floor(sensor, path, pressure(f), floor)
      if (f == ground) then
        e = view%emissivity
        e(nhirs + 1:) = real(setting(microwave_emissivity), sp)
        seen%skin = floor%temperature + real(setting(skin_excess), sp)
        call planck(sensor, seen%skin, source, slope)
        seen%at_ground = 0
        seen%at_ground(floor%last:floor%last + 1) = [1 - floor%log_share, floor%log_share]
      else
        e = 1
        seen%top_temperature(f) = floor%temperature
        source(:n) = floor%source(:n)
        slope(:n) = floor%source_slope(:n)
      end if
      seen%radiance(:n, f) = floor%up(:n) + floor%transmittance(:n)*(e(:n)*source(:n) + (1 - e(:n))*floor%down(:n))
      seen%sunlit(:, f) = 0
      if (view%sun > 0) then
        ! Band transmittance down and up again: it falls a little more slowly than exponentially with the path.
        lit = log(max(floor%transmittance(12:19), 1.0e-6_sp))*(1 + 1/(view%secant*max(view%sun, 0.05_sp)))**0.95_sp
        call exponentiate(8, lit)
        seen%sunlit(12:19, f) = merge(lit, 0.0_sp, lit > 1.0e-9_sp)*view%sun*view%irradiance(12:19)/3.14159_sp
      end if
      if (.not. derivatives) cycle

      seen%by_emissivity(:n, f) = floor%transmittance(:n)*(source(:n) - floor%down(:n))
      if (f /= ground) then
        if (all(abs(setting(amounts(f) + 1:amounts(f) + ngroup)) < faint_cloud)) then
          call no_derivatives(f, seen)
          cycle
        end if
      end if
      ! The skin is tied to the air above it, so on every floor the emission follows the air temperature.
      call floor_jacobians(sensor, path, floor, e*source, e*slope, 1 - e, jacobian(:, :, 1), jacobian(:, :, 2), &
                           jacobian(:, :, 3), seen%by_secant(:, f))
      l = floor%last + 1
      do quantity = 1, 3
        do k = last_mode(quantity - 1) + 1, last_mode(quantity)
          call combine(sensor, l, nlevel, levels, basis(:, k), jacobian(:, :, quantity), seen%by_mode(:, k, f))
        end do
      end do
      call combine(sensor, l, nlevel, levels, ones, jacobian(:, :, 1), seen%by_warming(:, f))
      call combine(sensor, l, nlevel, levels, ones, jacobian(:, :, 2), seen%by_moistening(:, f))
      call combine(sensor, l, nlevel, levels, seen%shape, jacobian(:, :, 1), seen%by_ground_layer(:, f))
      if (f == ground) seen%by_skin(:n) = floor%transmittance(:n)*e(:n)*slope(:n)

      ! Height by a finite step, which also smooths the kinks at the levels.
      call find_floor(sensor, path, 0.98_sp*pressure(f), raised)
      if (f == ground) then
        call planck(sensor, raised%temperature + real(setting(skin_excess), sp), source, slope)
      else
        source(:n) = raised%source(:n)
      end if
      seen%by_height(:n, f) = (seen%radiance(:n, f) - raised%up(:n) &
                               - raised%transmittance(:n)*(e(:n)*source(:n) + (1 - e(:n))*raised%down(:n))) &
                              /(0.02_sp*merge(pressure(f), 1.0_sp, f == ground))
    end do
  end subroutine look

  pure subroutine no_derivatives(f, seen)
    integer, intent(in) :: f
    type(outlook), intent(inout) :: seen

    seen%by_mode(:, :, f) = 0
    seen%by_secant(:, f) = 0
    seen%by_ground_layer(:, f) = 0
    seen%by_warming(:, f) = 0
    seen%by_moistening(:, f) = 0
    seen%by_height(:, f) = 0
  end subroutine no_derivatives
end module threei_box_model
