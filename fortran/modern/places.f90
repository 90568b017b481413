!> Where the observation operator finds each quantity. Python declares their sizes and order (unknowns.py), and hands
!> over the first index of each, in the order of `place_names`.
module threei_places
  implicit none (type, external)
  private
  public :: places

  character(*), parameter, public :: place_names = &
    "secant skin_excess subsurface_excess ground_layer surface_pressure liquid_water ice_scattering glint " // &
    "emissivity cloud_top cloud_deficit cloud_depth cloud_size cloud_sunlight cloud_reflectance cloud_amount " // &
    "temperature water_vapour ozone"
  integer, parameter, public :: nplace = 19

  type :: places
    integer :: secant, skin_excess, subsurface_excess, ground_layer, surface_pressure, liquid_water, ice_scattering
    integer :: glint, emissivity
    integer :: cloud_top, cloud_deficit, cloud_depth, cloud_size, cloud_sunlight, cloud_reflectance, cloud_amount
    integer :: temperature, water_vapour, ozone  ! the modes: these three end the state, in this order
  end type places
end module threei_places
