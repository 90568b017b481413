"""Air mass, emissivity, sea ice, rain and clouds, on simulated boxes."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from support.simulated_boxes import rms, simulate, small_library
from threei.core.quality import CloudTest, Quality
from threei.retrieval.screening import cloud_tests
from threei.retrieval.screening.cloud_tests import detect_clouds
from threei.retrieval.screening.screen import LAND, SEA, SEA_ICE, SNOW, air_masses

MICROWAVE = slice(19, None)
PLATFORMS = ["NOAA-9", "Metop-B"]


def with_spots(scene, **values):
    spots = scene.boxes.spots
    changed = replace(spots, **{name: value + 0 * getattr(spots, name) for name, value in values.items()})
    return replace(scene, boxes=replace(scene.boxes, spots=changed))


@pytest.mark.parametrize("pressure", [1013.0, 860.0, 680.0])
def test_air_mass_is_found_under_cloud_at_every_angle_and_elevation(pressure):
    scene = simulate(water=0.0, surface_pressure=pressure, cloud=(500.0, 0.9))
    found = air_masses(scene.boxes, scene.model, small_library())
    assert (found == scene.air_mass).reshape(-1, 20).mean(axis=0).min() >= 0.7
    assert np.abs(found - scene.air_mass).max() <= 1


def test_without_microwave_the_latitude_helps_to_find_the_air_mass():
    scene = simulate(water=0.0).without(MICROWAVE)
    assert (scene.screened().air_mass == scene.air_mass).mean() > 0.8


@pytest.fixture
def surface_error(monkeypatch):
    """K rms, of the surface temperature that the cloud tests are given, over the spots that they retain."""

    def of(scene):
        monkeypatch.setattr(cloud_tests, "detect_clouds", spy := Mock(wraps=detect_clouds))
        retained, (evidence, _, members, *_) = scene.screened().retained, spy.call_args.args
        return rms(np.mean(evidence.surface[members], axis=1, where=retained) - scene.skin_temperature)

    return of


def rain(scene):
    return scene.screened().quality & Quality.RAIN > 0


@pytest.mark.parametrize("sun", [40.0, 120.0])
def test_clear_and_cloudy_boxes_are_told_apart(sun, surface_error):
    clear = simulate(air_masses=(0,), solar_zenith_angle=sun)
    found = clear.screened()
    assert found.cloudy.mean() < 0.1
    assert surface_error(clear) < 1.3  # K
    assert (found.surface_type == SEA).all()
    assert simulate(air_masses=(0,), solar_zenith_angle=sun, cloud=(400.0, 0.5)).screened().cloudy.mean() > 0.95


def test_the_forecast_finds_low_overcast_that_the_channels_miss():
    scene = simulate(air_masses=(0,), solar_zenith_angle=40.0, cloud=(900.0, 1.0))
    assert scene.screened().cloudy.mean() < 0.5
    assert not (scene.screened().cloud_tests & CloudTest.SURFACE_TEMPERATURE).any()
    assert scene.with_forecast().screened().cloudy.mean() > 0.85


@pytest.mark.parametrize("platform", PLATFORMS)
@pytest.mark.parametrize("emissivity", [0.6, 0.9])
def test_direct_emissivities_do_not_depend_on_the_angle(platform, emissivity):
    found = simulate(platform=platform, air_masses=(1, 2), water=0.0, microwave_emissivity=emissivity).screened()
    assert rms(found.slant_emissivity - emissivity) < 0.05
    for estimate, tolerance in ((found.physical_emissivity, 0.03), (found.statistical_emissivity, 0.1)):
        by_column = estimate.reshape(-1, 20).mean(axis=0)
        assert np.abs(by_column - emissivity).max() < tolerance  # Scott 1988 finds the second 0.1 low
        assert np.ptp(by_column) < 0.03


@pytest.mark.parametrize("platform", PLATFORMS)
def test_sea_ice_is_not_rain(platform):
    scene = simulate(platform=platform, air_masses=(2,), microwave_emissivity=0.9)
    found, frozen = scene.screened(), scene.skin_temperature < 274
    assert (found.surface_type[frozen] == SEA_ICE).all()
    assert not rain(scene)[frozen].any()


def test_cold_cloud_over_open_water_is_not_sea_ice():
    assert (simulate(air_masses=(1,), cloud=(300.0, 1.0)).screened().surface_type == SEA).mean() > 0.95


@pytest.mark.parametrize("platform", PLATFORMS)
def test_rain_is_flagged_at_every_angle_over_open_sea_only(platform):
    assert rain(simulate(platform=platform, air_masses=(0, 1))).reshape(-1, 20).mean(axis=0).max() < 0.04
    # Rain warms the window as a blacker sea would.
    wet = simulate(platform=platform, air_masses=(0,), microwave_emissivity=0.8, cloud=(300.0, 1.0))
    flagged = (wet.screened().quality == Quality.RAIN).reshape(-1, 20).mean(axis=0)
    assert flagged[1:-1].min() == 1 and flagged.min() > 0.85  # the outermost boxes see least of the surface
    assert not wet.screened("1988").quality.any()
    assert not rain(with_spots(wet, microwave_water_fraction=0.9)).any()
    assert not rain(simulate(platform=platform, air_masses=(0,), water=0.0)).any()


def test_bright_cold_land_is_snow():
    scene = simulate(air_masses=(2,), water=0.0, solar_zenith_angle=60.0)
    assert (scene.screened().surface_type == LAND).all()
    snowy, cold = with_spots(scene, albedo=35).screened(), scene.skin_temperature < 265
    assert (snowy.surface_type[cold] == SNOW).mean() > 0.95
    assert snowy.cloudy[cold].mean() < 0.05


@pytest.mark.parametrize("dead", [7, 9, 17, 18, 19, 21])
def test_one_dead_channel_does_not_hide_clear_boxes(dead, surface_error):
    scene = simulate(air_masses=(0,)).without(dead)
    found = scene.screened()
    assert found.cloudy.mean() < 0.3
    assert surface_error(scene) < 1.6  # K


def test_boxes_without_data_or_beyond_the_tables_are_flagged():
    scene = simulate().without(slice(19), lines=slice(3))
    assert (scene.screened().quality[:20] == Quality.NO_DATA).all()
    assert (with_spots(scene, satellite_zenith_angle=70).screened().quality[20:] & Quality.OUTSIDE_TABLES).all()
