import numpy as np
import pytest

from threei.core.levels import PRESSURE
from threei.retrieval import heights
from threei.retrieval.assembly import PRODUCT_LEVELS
from threei.retrieval.derived import cloud_types
from threei.retrieval.product_variables import CLOUD_TYPES

STANDARD = np.maximum(288.15 * (PRESSURE / 1013.25) ** 0.190263, 216.65)  # its tropopause is at 226.3 hPa


def test_heights_of_the_standard_atmosphere_over_the_sea_and_a_mountain():
    found = heights.geopotential_heights(
        np.tile(STANDARD, (2, 1)), np.array([1013.25, 794.95]), np.array([0.0, 2000]), PRODUCT_LEVELS
    )
    at = np.searchsorted(PRODUCT_LEVELS, [100, 500, 850])
    np.testing.assert_allclose(found[:, at], [[16180, 5574, 1457], [16180, 5574, np.nan]], atol=3)


@pytest.mark.parametrize(("covariance", "depth"), [(np.ones((11, 11)), np.log(2)), (np.eye(11), 0.4211)])
def test_a_heights_error_is_the_thicknesss_and_the_grounds(covariance, depth):
    ground, surface = np.array([15.0]), np.array([1000.0])
    errors = heights.height_errors(covariance[None], np.ones((1, 45)), surface, ground, PRODUCT_LEVELS)[0]
    assert errors[np.isin(PRODUCT_LEVELS, [500, 1000])] == pytest.approx([np.hypot(15, 29.27 * depth), 15], rel=1e-3)


def test_the_tropopause_passes_over_a_thin_stable_layer_and_is_missing_where_the_air_never_stops_cooling():
    endless = 288.15 * (PRESSURE / 1013.25) ** 0.190263
    stepped = np.where(PRESSURE < 450, STANDARD + 6, STANDARD)  # isothermal from 472 to 424 hPa
    with np.errstate(all="ignore"):
        found = heights.tropopause(np.array([STANDARD, stepped, endless]), np.ones((3, 45)))
    np.testing.assert_allclose(found["tropopause_pressure"], [226, 226, np.nan], atol=12)  # half a layer
    np.testing.assert_allclose(found["tropopause_temperature"], [216.65, 222.65, np.nan], atol=0.01)
    # Errors of 1 K in lines that meet at 6.5 K/km move their meeting by 220 m, which is 8 hPa.
    assert 7 < found["tropopause_pressure_error"][0] < 11


def test_cloud_types():
    top, amount = [np.nan, np.nan, 200, 200, 430, 450, 600, 900, 700], [np.nan, 0, 1, 0.7, 0.2, 1, 0.3, 0.8, 0.1]
    assert tuple(CLOUD_TYPES[code] for code in cloud_types(np.array(top), np.array(amount))) == CLOUD_TYPES
