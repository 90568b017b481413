import numpy as np
import pytest

from threei.core import thermodynamics as air
from threei.core.levels import PRESSURE
from threei.retrieval.modern.results import within_saturation

SURFACE = np.array([1010.0])
SATURATED = air.saturation_mixing_ratio(np.maximum(300 * (PRESSURE / 1010) ** 0.19, 200)[None], PRESSURE)


def humid(low, elsewhere=0.6):
    return SATURATED * np.where((PRESSURE > 840) & (PRESSURE < 960), low, elsewhere) * np.where(PRESSURE > 100, 1, 1e-2)


def column(vapour):
    return air.precipitable_water(vapour, SURFACE)[0]


@pytest.mark.parametrize(("error", "kept"), [(0.5, True), (100, False)])  # kg m-2
def test_water_beyond_saturation_stays_in_the_column_as_far_as_that_is_known(error, kept):
    found = within_saturation(humid(1.2), SATURATED, SURFACE, np.array([error]))
    assert (found <= SATURATED).all()
    assert column(found) == pytest.approx(column(humid(1.2 if kept else 1)), rel=0.01)  # they are 8 % apart


def test_unsaturated_air_is_left_alone_and_a_full_column_takes_no_more():
    np.testing.assert_array_equal(within_saturation(humid(0.9), SATURATED, SURFACE, np.ones(1)), humid(0.9))
    assert (within_saturation(humid(2, 0.99), SATURATED, SURFACE, np.ones(1)) <= SATURATED).all()
