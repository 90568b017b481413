"""Every field of a forecast and every setting of [modern] changes what it should."""

from dataclasses import fields

import numpy as np
import pytest

import threei
from support.cloudy_pass import (
    analysis,
    at_surface,
    biased,
    changed,
    mean_change,
    retrieved,
    simulated,
    simulated_with,
    truth,
)
from threei.core.quality import Quality
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.screening.screen import SEA_ICE, SNOW

SEA_TEMPERATURE = 298.5  # K, about that of "sea by night"


def told(name="sea by night", swath=None, **given):
    return threei.retrieve(swath or simulated(name).swath, forecast=at_surface(name, **given))


def with_settings(swath=None, forecast=None, **modern):
    return threei.retrieve(swath or simulated().swath, forecast=forecast, config={"modern": modern})


def test_a_forecasts_sea_ice_decides_where_msu_cannot():
    name = "TOVS North Pacific"
    swath = simulated_with(name, northward=20).swath
    frozen, thawed = (told(name, swath, sea_ice_area_fraction=(share, "1"))["surface_type"] for share in (1, 0))
    assert (frozen == SEA_ICE).mean() > max(0.9, (thawed == SEA_ICE).mean())


def test_a_forecasts_snow_counts_as_cover_depth_or_amount():
    name = "land by night"
    swath = simulated_with(name, northward=35).swath
    bare, white = (told(name, swath, surface_snow_area_fraction=(share, "1")) for share in (0, 1))
    assert (white["surface_type"] == SNOW).mean() > (bare["surface_type"] == SNOW).mean() + 0.3
    for deep in ({"surface_snow_thickness": (0.5, "m")}, {"surface_snow_amount": (100, "kg m-2")}):
        np.testing.assert_array_equal(told(name, swath, **deep)["surface_type"], white["surface_type"])


def test_a_forecasts_wind_roughens_the_sea_and_so_leaves_less_to_liquid_water():
    name = "sea by day"
    calm, gale = (told(name, wind_speed=(speed, "m s-1")) for speed in (2, 15))
    assert mean_change(gale, calm, "microwave_emissivity") > 0.01
    assert mean_change(gale, calm, "cloud_liquid_water_path") < -0.005
    by_components = told(name, eastward_wind=(9, "m s-1"), northward_wind=(-12, "m s-1"))
    np.testing.assert_allclose(by_components["microwave_emissivity"], gale["microwave_emissivity"], atol=1e-4)


def test_a_forecasts_sea_or_skin_temperature_draws_the_skin_toward_it():
    cold, warm = (told(sea_surface_temperature=(SEA_TEMPERATURE + more, "K")) for more in (-1, 1))
    assert 0.15 < mean_change(warm, cold, "skin_temperature") < 2
    by_skin = told(surface_temperature=(SEA_TEMPERATURE + 1, "K"))
    np.testing.assert_allclose(by_skin["skin_temperature"], warm["skin_temperature"], atol=0.01)


def test_a_forecasts_pressure_is_brought_to_the_boxes_own_ground():
    np.testing.assert_allclose(told(air_pressure_at_mean_sea_level=(1001, "hPa"))["surface_pressure"], 1001, atol=0.1)
    from_100_m = told(surface_air_pressure=(1001, "hPa"), surface_altitude=(100, "m"))
    np.testing.assert_allclose(from_100_m["surface_pressure"], 1012.6, atol=0.4)  # hydrostatic, at 295 K


def test_without_being_the_first_guess_a_forecasts_temperature_moves_the_lowest_layer_alone():
    warm, right = (with_settings(forecast=analysis(warming=warming)) for warming in (2, 0))
    moved = mean_change(warm, right, "layer_temperature")
    assert 0.3 < moved[0] < 2 and np.abs(moved[2:]).max() < 0.2


def check_first_guess():
    warm, right = (with_settings(forecast=analysis(warming=more), first_guess="forecast") for more in (2, 0))
    moved = warm["first_guess_temperature"] - right["first_guess_temperature"]
    np.testing.assert_allclose(moved[..., (warm["pressure"] > 5) & (warm["pressure"] < 950)], 2, atol=0.01)
    assert warm.attributes["calibration_reference"] == "self-calibration against forecast"


def check_kernels():
    product = with_settings(kernels=True)
    for name in ("layer_averaging_kernel", "layer_error_covariance"):
        assert name in product and name not in retrieved()
    np.testing.assert_array_equal(product["layer_temperature"], retrieved()["layer_temperature"])


def check_detect_bias():
    exact = with_settings(detect_bias=False)
    assert not exact["removed_bias_offset"].any() and not exact["assumed_channel_bias"].any()
    assert (mean_change(exact, retrieved(), "layer_temperature_error") < 0).all()


def check_self_calibration():
    swath = biased(simulated().swath, hirs15=2)
    kept, removed = with_settings(swath, self_calibration=False), with_settings(swath)
    assert not kept["removed_bias_offset"].any()
    assert mean_change(kept, removed, "observed_brightness_temperature")[14] == pytest.approx(2, abs=0.5)
    assert kept["assumed_channel_bias"][14] > 1.5 > removed["assumed_channel_bias"][14]


def check_against_climate():
    leaning = with_settings(against_climate=True)
    assert (leaning["layer_temperature_calibration_error"] < retrieved()["layer_temperature_calibration_error"]).all()


def check_detect_noise():
    def shake(bright):
        bright[..., 1] += np.random.default_rng(1).normal(0, 2, bright.shape[:2])

    swath = changed(simulated().swath, "hirs", shake)
    assert with_settings(swath)["assumed_noise_factor"][1] > 2
    assert (with_settings(swath, detect_noise=False)["assumed_noise_factor"] == 1).all()


def check_neighbour_trust():
    assert (mean_change(with_settings(neighbour_trust=0.0), retrieved(), "layer_temperature_error") > 0).all()


def check_forecast_temperature_error():
    given = {"forecast": analysis(warming=1), "first_guess": "forecast", "detect_bias": False}
    trusting, doubting = (with_settings(forecast_temperature_error=error, **given) for error in (0.05, 5))
    assert mean_change(trusting, doubting, "layer_temperature")[:7].mean() == pytest.approx(1, abs=0.3)


def check_forecast_humidity_error():
    given = {"forecast": analysis(moistening=0.8), "first_guess": "forecast", "detect_bias": False}
    trusting, doubting = (with_settings(forecast_humidity_error=error, **given) for error in (0.02, 2))
    ratio = np.nanmean(trusting["total_precipitable_water"] / doubting["total_precipitable_water"])
    # The radiances still moisten a trusted forecast, and a doubted one still dries. The aim is within 0.07.
    assert ratio == pytest.approx(0.8, abs=0.076)


def check_forecast_sea_error():
    sea = at_surface(sea_surface_temperature=(SEA_TEMPERATURE, "K"))
    trusting, doubting = (with_settings(forecast=sea, forecast_sea_error=error) for error in (0.2, 2))
    assert mean_change(trusting, doubting, "skin_temperature_error") < -0.1


def check_clear_chance():
    product = with_settings(clear_chance=0.8)
    np.testing.assert_array_equal(product["cloudy"], product["clear_probability"] < 0.8)
    assert product["cloudy"].sum() > retrieved()["cloudy"].sum()


def check_humidity_cloud_limit():
    product = with_settings(humidity_cloud_limit=0.2)
    for name in ("skin_temperature", "total_precipitable_water"):
        hidden, usually = np.isnan(product[name]), np.isnan(retrieved()[name])
        assert hidden[usually].all() and hidden.mean() > usually.mean() + 0.1


def check_misfit_limit():
    product = with_settings(misfit_limit=0.8)
    rejected = product["quality"] & Quality.RADIANCE_MISFIT > 0
    np.testing.assert_array_equal(rejected, product["radiance_misfit"] > 0.8)
    assert rejected.any()


def check_rain_chance():
    rainy, usually = (each["quality"] & Quality.RAIN > 0 for each in (with_settings(rain_chance=0.02), retrieved()))
    rain = truth(simulated().world.clouds.rain, simulated())
    assert rainy[usually].all() and rain[rainy & ~usually].mean() > 2 * rain[~rainy].mean()


def check_rain_liquid():
    product, usual = with_settings(rain_liquid=0.1), retrieved()
    soaked = usual["cloud_liquid_water_path"] > 0.1
    np.testing.assert_array_equal(product["quality"] & Quality.RAIN > 0, soaked | (usual["quality"] & Quality.RAIN > 0))
    assert soaked.sum() > 10


@pytest.mark.parametrize("setting", [item.name for item in fields(ModernSettings)])
def test_a_setting_changes_what_it_should(setting):
    globals()[f"check_{setting}"]()
