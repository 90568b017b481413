import numpy as np
import pytest

from threei.core.topography import coastlines, surface_at


@pytest.mark.parametrize(
    ("latitude", "longitude", "altitude", "tolerance", "water"),
    [
        pytest.param(11.3, 142.2, 0, 0, 1, id="Mariana Trench"),
        pytest.param(90, 0, 0, 0, 1, id="North Pole"),
        pytest.param(-90, 77, 2835, 100, 0, id="South Pole"),
        pytest.param(-81, -175, 30, 50, 0, id="Ross Ice Shelf"),
        pytest.param(72.6, -38.5, 3210, 150, 0, id="Greenland summit"),
        pytest.param(47.6, -87.5, 183, 15, 1, id="Lake Superior"),
        pytest.param(-1, 33, 1134, 15, 1, id="Lake Victoria"),
        pytest.param(42, 51, -28, 10, 1, id="Caspian Sea"),
        pytest.param(29.6, 27, -60, 40, 0, id="Qattara Depression"),
    ],
)
def test_known_places(latitude, longitude, altitude, tolerance, water):
    found = surface_at(latitude, longitude)
    assert found[0] == pytest.approx(altitude, abs=tolerance)
    assert found[1] == pytest.approx(water, abs=0.02)


def test_the_earth_is_seven_tenths_water_and_never_sea_floor():
    random = np.random.default_rng(0)
    altitude, water = surface_at(np.degrees(np.arcsin(random.uniform(-1, 1, 50_000))), random.uniform(0, 360, 50_000))
    assert water.mean() == pytest.approx(0.71, abs=0.01)
    assert water.min() == 0 and water.max() == 1
    assert altitude.min() > -430  # the Dead Sea


def test_no_step_at_a_coast_or_at_the_date_line():
    for latitude, longitudes in ((24, np.arange(-17, -14, 0.002)), (67.5, np.arange(179, 181, 0.002))):
        altitude, water = surface_at(latitude, longitudes)
        assert np.ptp(altitude) > 50
        assert np.abs(np.diff(altitude)).max() < 5 and np.abs(np.diff(water)).max() < 0.02
    np.testing.assert_allclose(surface_at(40, -105.5), surface_at(40, 254.5))


def test_a_missing_place_gives_nan_and_shapes_are_kept():
    altitude, water = surface_at([[np.nan, 91], [0, 0]], [[0, 0], [np.inf, 0]])
    assert np.isnan(altitude).tolist() == np.isnan(water).tolist() == [[True, True], [True, False]]
    assert surface_at([], [])[0].shape == (0,)


def test_coastlines_follow_the_mask_and_never_jump():
    lines = coastlines()
    assert max(np.abs(np.diff(line, axis=0)).max() for line in lines) <= 10
    longitude, latitude = np.concatenate(lines).T
    water = surface_at(latitude, longitude)[1]
    assert np.mean((water > 0) & (water < 1)) > 0.95
