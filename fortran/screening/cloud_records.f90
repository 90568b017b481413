!> What the cloud tests read. Python passes each record as a row of reals, in this order (screening/cloud_tests.py).
module threei_cloud_records
  use threei_kinds, only: wp
  implicit none (type, external)
  private

  !> As named in `ScreeningSettings`. Switches are 0 or 1.
  type, public :: cloud_limits
    sequence
    real(wp) :: night_zenith_angle, albedo_zenith_angle, sea_water_fraction, hot_surface
    real(wp) :: snow_albedo, snow_temperature, snow_shortwave, ice_emissivity, freezing_sea
    real(wp) :: land_albedo_temperature, land_albedo, sea_albedo, ice_latitude_north, ice_latitude_south, ice_latitude
    real(wp) :: window_shortwave_warmer, window_shortwave_colder, window_day, window_day_albedo
    real(wp) :: hirs7_regression_night, hirs7_regression_day, msu_regression, msu3_regression_test
    real(wp) :: analysis_sea, analysis_land, low_cloud, similar_altitude, similar_water_fraction
    real(wp) :: adjacent_sea, adjacent_land, coherence_spots, box_maximum, outlier_deviations, outlier_floor
    real(wp) :: ice_cloud_test, ice_cloud_shortwave
  end type cloud_limits

  !> As described in `Evidence`. A test that needs a missing value does not fire.
  type, public :: evidence
    sequence
    real(wp) :: latitude, solar_zenith_angle, albedo, altitude, water_fraction
    real(wp) :: hirs5, hirs7, hirs8, hirs13, hirs18, hirs19
    real(wp) :: surface8, surface18, surface19, surface, analysis
    real(wp) :: hirs7_residual, msu2_residual, msu3_residual, emissivity, sea_ice
  end type evidence
end module threei_cloud_records
