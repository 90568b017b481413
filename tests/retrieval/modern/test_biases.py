"""Self-calibration, deltas and a forecast as first guess, on short simulated passes."""

import numpy as np
import pytest

import threei
from support.cloudy_pass import analysis, biased, changed, errors, retrieved, rms, simulated

OFFSETS = {"hirs4": 1.0, "hirs6": -0.8, "hirs15": 2.0, "hirs16": 2.5, "msu3": -1.0}


def by_channel(product, variable, names):
    return product[variable][[product["channel"].tolist().index(name) for name in names]]


def error_and_honesty(product, name="sea by night"):
    error, stated = errors(product, simulated(name))
    return rms(error), rms(error / stated)


def test_biases_are_found_removed_and_recorded():
    product = threei.retrieve(biased(simulated().swath, **OFFSETS))
    found = by_channel(product, "removed_bias_offset", OFFSETS)
    np.testing.assert_allclose(found, list(OFFSETS.values()), atol=0.5)
    assert error_and_honesty(product)[0] < error_and_honesty(retrieved())[0] + 0.4
    assert error_and_honesty(product)[1] < 1.3
    assert product.attributes["calibration_reference"] == "self-calibration"
    assert product.attributes["calibrated"] == "no"
    leaning = threei.retrieve(biased(simulated().swath, **OFFSETS), against_climate=True)
    assert leaning.attributes["calibration_reference"] == "self-calibration against climate"
    assert error_and_honesty(leaning)[0] < error_and_honesty(product)[0]


def test_a_tilt_across_the_scan_is_removed():
    def tilt(bright):
        bright[..., 1] += np.linspace(-1, 1, 11)

    product = threei.retrieve(changed(simulated().swath, "msu", tilt))
    assert by_channel(product, "removed_bias_tilt", ["msu2"]) == pytest.approx(1, abs=0.3)


def test_a_short_polar_pass_changes_little():
    swath = simulated("ice by night").swath
    moved = (
        retrieved("ice by night")["layer_temperature"]
        - threei.retrieve(swath, self_calibration=False)["layer_temperature"]
    )
    assert rms(moved) < 0.3


@pytest.mark.parametrize("self_calibration", [True, False])
def test_3_k_in_one_channel_is_not_amplified(self_calibration):
    product = threei.retrieve(biased(simulated().swath, msu2=3), self_calibration=self_calibration)
    moved = np.nanmean(product["layer_temperature"] - retrieved()["layer_temperature"], axis=(0, 1))
    assert np.abs(moved).max() < (0.6 if self_calibration else 3)
    assert error_and_honesty(product)[1] < 1.3
    assert product["removed_bias_offset"].any() == self_calibration
    assert (product.attributes["calibration_reference"] == "none") != self_calibration


def test_deltas_take_the_place_of_self_calibration_in_their_channels():
    product = threei.retrieve(biased(simulated().swath, **OFFSETS), deltas={"hirs15": 2.0, "hirs4": 1.0})
    assert not by_channel(product, "removed_bias_offset", ["hirs15", "hirs4"]).any()
    assert by_channel(product, "removed_bias_offset", ["hirs16"]) == pytest.approx(2.5, abs=0.5)
    assert product.attributes["calibration_reference"] == "deltas, self-calibration"


def test_the_errors_of_deltas_reach_those_of_the_soundings():
    def stated(error):
        channels = {name: {"delta": 0, "standard_error": error} for name in retrieved()["channel"].tolist()}
        product = threei.retrieve(simulated().swath, deltas={"platform": "NOAA-10", "channel": channels})
        return np.nanmean(product["layer_temperature_error"], axis=(0, 1))

    widening = stated(1.0) / stated(0.05)
    assert widening.min() > 1.05 and widening.mean() > 1.4


def test_a_forecast_as_first_guess_is_used_and_corrected():
    swath, fields = simulated().swath, analysis(warming=1.0)
    options = {"forecast": fields, "first_guess": "forecast", "self_calibration": False}
    product = threei.retrieve(swath, **options)
    assert error_and_honesty(product)[0] < 0.75 * min(1.0, error_and_honesty(retrieved())[0])
    trusted = threei.retrieve(swath, config={"modern": {"forecast_temperature_error": 0.05}}, **options)
    assert np.nanmean(errors(trusted, simulated())[0]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("hirs16", [3, -3])
def test_desert_at_wide_angles_survives_a_bad_hirs_16_and_a_cold_microwave(hirs16):
    scene = simulated("desert by day")
    product = threei.retrieve(biased(scene.swath, hirs16=hirs16, msu2=-1.2, msu3=-0.8, msu4=-0.6))
    wide = (product["satellite_zenith_angle"] > 45) & (product["water_fraction"] < 0.1)
    error, stated = errors(product, scene, wide)
    assert (product["quality"][wide] == 0).mean() > 0.92
    assert rms(error) < 1
    assert rms(error / stated) < 1.3
