import numpy as np
import pytest

import threei
from support.cloudy_pass import PASSES, weather
from threei.core import thermodynamics as air
from threei.core.levels import PRESSURE
from tools.train.synthetic_pass import simulate_pass


def product_of(name, change, detect_bias):
    platform, start, longitude, _ = PASSES[name]

    def columns(latitude, longitude):
        temperature, vapour, surface = weather(start)(latitude, longitude)
        return temperature + change, vapour, surface

    swath = simulate_pass(columns, platform, start, 24, seed=2, longitude=longitude).swath
    return threei.retrieve(swath, kernels=True, config={"modern": {"detect_bias": detect_bias}})


@pytest.mark.parametrize("detect_bias", [False, True])
@pytest.mark.parametrize("name", ["sea by night", "sea by day"])
def test_the_kernel_foretells_the_response_to_a_changed_truth(name, detect_bias):
    plain = product_of(name, 0, detect_bias)
    kernel, covariance = plain["layer_averaging_kernel"], plain["layer_error_covariance"]
    np.testing.assert_allclose(np.trace(kernel, axis1=2, axis2=3), plain["degrees_of_freedom"], atol=1e-3)
    np.testing.assert_allclose(np.einsum("rcll->rcl", covariance), plain["layer_temperature_error"] ** 2, rtol=1e-3)
    for centre in (600, 250, 60):
        change = 2 * np.exp(-((np.log(PRESSURE / centre) / 0.45) ** 2))
        product = product_of(name, change, detect_bias)
        response = np.nanmean(product["layer_temperature"] - plain["layer_temperature"], axis=(0, 1))
        foretold = np.nanmean(kernel @ air.layer_means(change), axis=(0, 1))
        np.testing.assert_allclose(response, foretold, atol=0.3 if detect_bias else 0.23)  # K, of up to 1.7
