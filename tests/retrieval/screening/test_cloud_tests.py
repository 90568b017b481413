"""Each test of the 1988 appendix on both sides of its printed threshold."""

from dataclasses import fields, replace

import numpy as np
import pytest

from support.kernel_checks import damaged
from threei.core.quality import CloudTest
from threei.retrieval.screening.cloud_tests import Evidence, detect_clouds
from threei.retrieval.screening.settings import SCREENING_PRESETS

CLEAR_SEA_AT_NIGHT = {
    **dict(latitude=30, solar_zenith_angle=120, albedo=0, altitude=0, water_fraction=1, emissivity=0.55, sea_ice=0),
    **dict(hirs5=240, hirs7=265, hirs8=280, hirs13=270, hirs18=282, hirs19=282, analysis=np.nan),
    **dict(surface8=283, surface18=283, surface19=283, surface=283, hirs7_residual=0, msu2_residual=0, msu3_residual=0),
}
DAY = {"solar_zenith_angle": 60}  # which doubles albedos and the shortwave excess
LAND = {"water_fraction": 0}
SNOWY = {**DAY, **LAND, "albedo": 30, "surface8": 270}
ICE = {**DAY, "latitude": 70, "emissivity": 0.9, "sea_ice": 1, "albedo": 30}
BELOW, ABOVE = -0.01, 0.01


def verdict(shape=(1, 1), edition="1989", required=1, times=None, settings=None, **changes):
    """Of one box that holds all the spots."""
    values = {name: np.full(shape, value, float).ravel() for name, value in (CLEAR_SEA_AT_NIGHT | changes).items()}
    line_time = 6.4 * np.arange(shape[0]) if times is None else np.array(times)
    members = np.arange(np.prod(shape))[None]
    limits = replace(SCREENING_PRESETS[edition], **settings or {})
    return detect_clouds(Evidence(**values), line_time, members, np.array([required]), limits)


@pytest.mark.parametrize(
    ("test", "setting", "name", "threshold", "side"),
    [
        (CloudTest.HOT_SURFACE, {}, "hirs8", 300, ABOVE),
        (CloudTest.SNOW, SNOWY, "albedo", 12.5, ABOVE),
        (CloudTest.SNOW, SNOWY, "surface8", 275, BELOW),
        (CloudTest.SNOW, SNOWY, "hirs19", 287, BELOW),
        (CloudTest.SNOW, SNOWY, "water_fraction", 0.5, BELOW),
        (CloudTest.MICROWAVE_WINDOW, {}, "surface", 271, BELOW),
        (CloudTest.MICROWAVE_WINDOW, {"surface": 260, "latitude": 50}, "emissivity", 0.65, BELOW),
        (CloudTest.MICROWAVE_WINDOW, {"surface": 260, "emissivity": np.nan}, "latitude", 40, BELOW),
        (CloudTest.ALBEDO, DAY, "albedo", 7.5, ABOVE),
        (CloudTest.ALBEDO, DAY | LAND, "albedo", 10, ABOVE),
        (CloudTest.ALBEDO, DAY | LAND | {"albedo": 30}, "hirs8", 285, BELOW),
        (CloudTest.ALBEDO, ICE, "emissivity", 0.65, BELOW),
        (CloudTest.ALBEDO, ICE, "latitude", 65, BELOW),
        (CloudTest.ALBEDO, ICE, "latitude", -55, ABOVE),
        (CloudTest.ALBEDO, {"albedo": 30}, "solar_zenith_angle", 85, BELOW),
        (CloudTest.WINDOW_CHANNELS, {}, "surface8", 280.5, BELOW),
        (CloudTest.WINDOW_CHANNELS, {}, "surface8", 287, ABOVE),
        (CloudTest.WINDOW_CHANNELS, {}, "surface19", 285.5, ABOVE),
        (CloudTest.WINDOW_CHANNELS, {}, "surface19", 279, BELOW),
        (CloudTest.WINDOW_CHANNELS, DAY, "surface18", 295, ABOVE),
        (CloudTest.WINDOW_CHANNELS, DAY, "surface18", 271, BELOW),
        (CloudTest.WINDOW_CHANNELS, DAY | {"surface18": 300}, "albedo", 10, BELOW),
        (CloudTest.INTERCHANNEL_REGRESSION, {}, "hirs7_residual", -2.7, BELOW),
        (CloudTest.INTERCHANNEL_REGRESSION, DAY, "hirs7_residual", 3.2, ABOVE),
        (CloudTest.INTERCHANNEL_REGRESSION, {}, "msu2_residual", -2, BELOW),
        (CloudTest.INTERCHANNEL_REGRESSION, {"settings": {"msu3_regression_test": True}}, "msu3_residual", 2, ABOVE),
        (CloudTest.SURFACE_TEMPERATURE, {}, "analysis", 285, ABOVE),
        (CloudTest.SURFACE_TEMPERATURE, LAND, "analysis", 289, ABOVE),
        (CloudTest.LOW_CLOUD, {}, "hirs19", 280.5, BELOW),
        (CloudTest.LOW_CLOUD, {"hirs19": 275}, "solar_zenith_angle", 90, ABOVE),
        (CloudTest.CLOUD_OVER_SEA_ICE, ICE, "hirs19", 295, ABOVE),
        (CloudTest.CLOUD_OVER_SEA_ICE, ICE | {"hirs19": 300}, "latitude", 65, ABOVE),
    ],
)
def test_threshold(test, setting, name, threshold, side):
    assert verdict(**setting | {name: threshold + side}).spot_tests[0, 0] & test
    assert not verdict(**setting | {name: threshold - side}).spot_tests[0, 0] & test


def test_a_spot_declared_clear_skips_the_other_tests():
    found = verdict((1, 2), hirs8=301, hirs7_residual=9, surface=[283, 300])
    assert found.spot_tests.tolist() == [[CloudTest.HOT_SURFACE] * 2]
    assert found.clear_spots == 2


def test_tests_that_an_edition_does_not_have():
    assert verdict(edition="1988", **ICE, hirs19=300).spot_tests == 0
    assert verdict(msu3_residual=9).spot_tests == 0


def test_a_spot_that_does_not_see_the_surface_is_not_clear():
    assert verdict(surface=np.nan).spot_tests == CloudTest.NO_WINDOW_CHANNEL


@pytest.mark.parametrize(("surface", "step"), [({}, 1.5), (LAND, 3.0)])
def test_adjacent_spots(surface, step):
    def fired(excess, **changes):
        return (verdict((2, 1), surface=[[283], [283 + excess]], **surface | changes).spot_tests[0] > 0).tolist()

    assert fired(step + 0.01) == [True, False]
    assert fired(step - 0.01) == [False, False]
    assert fired(step + 0.01, altitude=[[0], [251]]) == [False, False]
    assert fired(step + 0.01, water_fraction=[[surface.get("water_fraction", 1)], [0.5]]) == [False, False]
    assert fired(step + 0.01, times=[0, 25.6]) == [False, False]


def test_a_spot_warmer_than_three_neighbours_is_incoherent():
    assert verdict((2, 2), surface=[[285, 283], [283, 283]]).spot_tests[0, 0] == CloudTest.ADJACENT_SPOTS
    assert verdict((2, 2), surface=[[285, 283], [283, 284]]).spot_tests[0, 0] == 0
    assert verdict((1, 3), surface=[283, 285, 283]).spot_tests[0, 1] == 0


def test_maximum_value():
    ramp = 283 + np.array([0, 0.02, 1.4, 2.8, 4.01])
    assert verdict((1, 5), surface=ramp).spot_tests.tolist() == [[CloudTest.MAXIMUM_VALUE, 0, 0, 0, 0]]
    assert not verdict((1, 5), surface=ramp, water_fraction=[0.6, 1, 1, 1, 1]).spot_tests.any()


@pytest.mark.parametrize(("light", "warmer"), [({}, [0, 3]), (DAY, [1, 2])])
def test_box_flag_keeps_the_clear_spots_or_the_warmer_half(light, warmer):
    one_clear = dict(msu2_residual=[0, 5, 5, 5], hirs8=[270, 275, 274, 271], hirs18=[283, 280, 281, 282], **light)
    assert np.flatnonzero(verdict((1, 4), required=1, **one_clear).retained).tolist() == [0]
    assert np.flatnonzero(verdict((1, 4), required=2, **one_clear).retained).tolist() == warmer


@pytest.mark.parametrize("channel", ["hirs5", "hirs7", "hirs13"])
def test_spots_out_of_statistics_are_dropped(channel):
    values = np.full((3, 3), 250.0)
    values[1, 1] = 247
    assert np.flatnonzero(~verdict((3, 3), **{channel: values}).retained).tolist() == [4]


def test_damaged_evidence_leaves_every_box_its_spots():
    random = np.random.default_rng(0)
    columns = [CLEAR_SEA_AT_NIGHT[item.name] + random.normal(0, 1, 600) for item in fields(Evidence)]
    evidence, members = Evidence(*damaged(np.transpose(columns)).T), random.integers(-300, 600, (200, 12)).clip(-1)
    found = detect_clouds(evidence, 6.4 * np.arange(60), members, np.full(200, 2), SCREENING_PRESETS["1989"])
    np.testing.assert_array_equal(found.retained.any(axis=1), (members >= 0).any(axis=1))
    assert not found.retained[members < 0].any()
