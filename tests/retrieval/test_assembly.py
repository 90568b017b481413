from dataclasses import replace

import numpy as np
import pytest

from support.simulated_boxes import simulate
from threei.retrieval.assembly import product_variables
from threei.retrieval.derived_settings import DerivedSettings


def product(**changes):
    scene = simulate(rows=4, air_masses=(2,), water=0.0, surface_pressure=990.0)
    estimate = scene.retrieved()
    estimate = replace(estimate, **{name: change(estimate) for name, change in changes.items()})
    return product_variables(scene.boxes, estimate, estimate.quality, DerivedSettings())


def test_a_stated_error_takes_the_shape_units_and_gaps_of_its_variable():
    liquid = np.where(np.arange(80) % 2, 0.1, np.nan)
    found = product(
        extra=lambda _: {
            "cloud_liquid_water_path": liquid,
            "layer_averaging_kernel": np.ones((80, 11, 11)),
            "skin_temperature_drift_error": np.float64(0.1),
        },
        errors=lambda estimate: {
            "specific_humidity": 0.2 * estimate.water_vapour,
            "cloud_liquid_water_path": np.ones(80),
        },
    )
    humidity, error = found["specific_humidity"], found["specific_humidity_error"]
    np.testing.assert_allclose(error.values, 0.2 * humidity.values, rtol=0.01)
    assert error.attributes["standard_name"] == "specific_humidity standard_error"
    assert "specific_humidity_error" in humidity.attributes["ancillary_variables"]
    np.testing.assert_array_equal(found["cloud_liquid_water_path_error"].values[0, :2], [np.nan, 1])
    assert found["cloud_liquid_water_path_error"].attributes["units"] == "kg m-2"
    assert found["layer_averaging_kernel"].values.shape == (4, 20, 11, 11)
    assert found["skin_temperature_drift_error"].values.shape == ()
    with pytest.raises(ValueError, match="skin_error"):
        product(errors=lambda _: {"skin": np.ones(80)})


@pytest.mark.parametrize(
    ("covariance", "thickness", "index"),
    [(np.ones((11, 11)), 29.27 * np.log(2), 0), (np.eye(11), 29.27 * 0.4211, 1.0058)],  # by hand, from the depths
)
def test_errors_of_thickness_and_stability_follow_the_covariance(covariance, thickness, index):
    found = product(
        layer_covariance=lambda _: np.tile(covariance, (80, 1, 1)),
        errors=lambda _: {"specific_humidity": np.zeros((80, 45))},
    )
    assert np.nanmedian(found["thickness_1000_500_error"].values) == pytest.approx(thickness, rel=0.002)
    assert np.nanmedian(found["stability_index_error"].values) == pytest.approx(index, abs=0.002)
    assert np.nanmedian(found["stability_index_above_1km_error"].values) == pytest.approx(1.12 * index, abs=0.04)
