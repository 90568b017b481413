!> What reaches space from one boundary, be it the ground, a cloud or falling ice, and its derivatives:
!>   R = up + transmittance (e B(air + excess) + (1 - e) down) + reflectance sunlight transmittance**paths.
module threei_boundaries
  use threei_exponential, only: exponential
  use threei_instrument, only: instrument, nlayer, nlevel, width
  use threei_kinds, only: sp
  use threei_places, only: places
  use threei_planck, only: emit
  use threei_radiance, only: find_boundary, boundary_jacobians, path_boundary, slant_path
  implicit none (type, external)
  private
  public :: column, boundary_view, look_at, air_jacobian

  !> One box's air, in one bank of channels.
  type :: column
    type(slant_path) :: path
    real(sp) :: sunlight(width)  ! the radiance of a white surface with no air above it
    real(sp) :: paths  ! the sunlight's way down and up, over the way up
    real(sp) :: ground_shape(nlevel)  ! [K] for each K of `ground_layer`
    real(sp) :: liquid_share(nlayer), liquid_depth(width)  ! of 1 kg m-2: its spread over the layers; its slant depth
  end type column

  type :: boundary_view
    type(path_boundary) :: boundary
    real(sp) :: emissivity(width), reflectance(width), source(width), source_slope(width)
    real(sp) :: radiance(width), by_excess(width), by_emissivity(width), by_reflectance(width)
  end type boundary_view

contains

  pure subroutine look_at(sensor, air, pressure, excess, emissivity, reflectance, view)
    type(instrument), intent(in) :: sensor
    type(column), intent(in) :: air
    real(sp), intent(in) :: pressure, excess(width)  ! [hPa], [K] over the air's temperature there
    real(sp), intent(in) :: emissivity(width), reflectance(width)
    type(boundary_view), intent(inout) :: view

    call find_boundary(sensor, air%path, pressure, view%boundary)
    call emit(width, 1, sensor%band, view%boundary%temperature + excess, view%source, view%source_slope)
    view%emissivity = emissivity
    view%reflectance = reflectance
    view%by_reflectance = 0
    associate (seen => view%boundary%transmittance, down => view%boundary%down)
      if (any(air%sunlight > 0)) then
        view%by_reflectance = air%sunlight*exponential(max(air%paths*log(max(seen, 1.0e-12_sp)), -30.0_sp))
      end if
      view%by_excess = seen*emissivity*view%source_slope
      view%by_emissivity = seen*(view%source - down)
      view%radiance = view%boundary%up + seen*down + emissivity*view%by_emissivity + reflectance*view%by_reflectance
    end associate
  end subroutine look_at

  !> The derivatives of a boundary's radiance by the unknowns of the air; 0 by the others.
  pure subroutine air_jacobian(sensor, air, view, at, shapes, n, jacobian)
    type(instrument), intent(in) :: sensor
    type(column), intent(in) :: air
    type(boundary_view), intent(in) :: view
    type(places), intent(in) :: at
    integer, intent(in) :: n
    real(sp), intent(in) :: shapes(nlevel, at%temperature:n)  ! each mode's profile
    real(sp), intent(out) :: jacobian(width, n)
    real(sp) :: by_level(width, nlevel, 3), by_depth(width, nlayer), emitted(width)
    integer :: edges(4), last, k

    emitted = view%emissivity*view%source &
              + air%paths*view%reflectance*view%by_reflectance/max(view%boundary%transmittance, 1.0e-6_sp)
    jacobian(:, :at%temperature - 1) = 0
    call boundary_jacobians(sensor, air%path, view%boundary, emitted, view%emissivity*view%source_slope, &
                            1 - view%emissivity, by_level(:, :, 1), by_level(:, :, 2), by_level(:, :, 3), &
                            jacobian(:, at%secant), by_depth)
    last = view%boundary%last
    edges = [at%temperature, at%water_vapour, at%ozone, n + 1]
    do k = 1, 3
      call project(last + 1, edges(k + 1) - edges(k), by_level(:, :, k), shapes(:, edges(k):edges(k + 1) - 1), &
                   jacobian(:, edges(k):edges(k + 1) - 1))
    end do
    call project(last + 1, 1, by_level(:, :, 1), air%ground_shape, jacobian(:, at%ground_layer))
    do k = 1, last
      if (air%liquid_share(k) <= 0) cycle
      jacobian(:, at%liquid_water) = jacobian(:, at%liquid_water) + by_depth(:, k)*air%liquid_share(k)*air%liquid_depth
    end do
  end subroutine air_jacobian

  !> sums = by_level shapes, over the first `nused` levels; three shapes at a time, held in registers.
  pure subroutine project(nused, nshape, by_level, shapes, sums)
    integer, intent(in) :: nused, nshape
    real(sp), intent(in) :: by_level(width, nlevel), shapes(nlevel, nshape)
    real(sp), intent(out) :: sums(width, nshape)
    real(sp) :: total(width, 3)
    integer :: first, second, third, l, c

    do first = 1, nshape, 3
      second = min(first + 1, nshape)
      third = min(first + 2, nshape)
      total = 0
      do l = 1, nused
        !GCC$ unroll 3
        do c = 1, width  ! the directive makes gfortran vectorise this loop before it unrolls it
          total(c, 1) = total(c, 1) + by_level(c, l)*shapes(l, first)
          total(c, 2) = total(c, 2) + by_level(c, l)*shapes(l, second)
          total(c, 3) = total(c, 3) + by_level(c, l)*shapes(l, third)
        end do
      end do
      !GCC$ unroll 3
      do c = 1, width
        sums(c, first) = total(c, 1)
        sums(c, second) = total(c, 2)
        sums(c, third) = total(c, 3)
      end do
    end do
  end subroutine project
end module threei_boundaries
