"""The editions 1988 and 1989 from boxes to estimates, on atmospheres that their small library does not hold.

Library members are picked for their diversity, so errors here are larger than on an orbit.
"""

from dataclasses import replace

import numpy as np
import pytest

from support.kernel_checks import assert_independent_of_threads, damaged
from support.simulated_boxes import rms, simulate
from threei.core.quality import Quality
from threei.core.thermodynamics import at_surface, layer_means, precipitable_water

MICROWAVE = slice(19, None)
OVERCAST = (400.0, 0.9)


@pytest.mark.parametrize("edition", ["1988", "1989"])
@pytest.mark.parametrize(("cloud", "limit"), [((400.0, 0.0), 2.2), (OVERCAST, 3.0)])
def test_temperatures_improve_on_the_first_guess_and_their_errors_are_honest(edition, cloud, limit):
    scene = simulate(100, water=0.0, cloud=cloud)
    found = scene.retrieved(edition)
    accepted, error = found.quality == 0, scene.layer_errors(found)
    assert accepted.mean() > 0.9
    assert rms(error) < min(
        limit, 0.9 * rms(layer_means(found.first_guess_temperature - scene.temperature)[accepted, :7])
    )
    ratio = rms(error, 0) / rms(found.layer_temperature_error[accepted, :7], 0)
    assert ((ratio > 0.7) & (ratio < 1.4)).all()


def test_no_stripes_along_the_scan():
    scene = simulate(100, water=0.0, cloud=OVERCAST)
    bias = layer_means(scene.retrieved().temperature - scene.temperature)[:, :7].reshape(-1, 20, 7).mean(axis=0)
    assert np.ptp(bias, axis=0).max() < 0.8  # K


def test_error_correlations_are_those_of_the_errors():
    scene = simulate(100, water=0.0, cloud=OVERCAST)
    found = scene.retrieved()
    stated = found.error_correlation[1, 1]
    actual = np.corrcoef(layer_means(found.temperature - scene.temperature)[scene.screened().air_mass == 1].T)
    np.testing.assert_allclose(stated.diagonal(), 1)
    assert np.linalg.eigvalsh(stated).min() > 0
    assert rms(stated - actual) < 0.7 * rms(np.eye(11) - actual)


def test_exact_covariances_beat_the_simplified_ones():
    scene = simulate(100, water=0.0, cloud=OVERCAST)
    exact, simplified = (scene.retrieved(exact_covariances=choice).temperature for choice in (True, False))
    assert rms(layer_means(exact - scene.temperature)) < rms(layer_means(simplified - scene.temperature))


@pytest.mark.parametrize("edition", ["1988", "1989"])
def test_the_forecast_lowers_the_error_of_the_lowest_layer(edition):
    scene = simulate(cloud=OVERCAST)
    alone, helped = (rms(scene.layer_errors(one.retrieved(edition))[:, 0]) for one in (scene, scene.with_forecast()))
    assert helped < 0.85 * alone


def test_assimilating_the_sst_helps_under_cloud():
    scene = simulate(cloud=OVERCAST).with_forecast()
    used, replaced = (scene.layer_errors(scene.retrieved(assimilate_sst=choice))[:, 0] for choice in (True, False))
    assert rms(used) < 0.95 * rms(replaced)


@pytest.mark.parametrize("sun", [40.0, 120.0])
def test_water_and_skin_temperature_of_clear_boxes(sun):
    scene = simulate(air_masses=(0,), solar_zenith_angle=sun)
    found, guessed = scene.retrieved(), scene.retrieved(humidity_unit=0.0)
    clear = ~found.cloudy
    true, water, guess = (precipitable_water(one.water_vapour[clear], 1013.0) for one in (scene, found, guessed))
    assert rms(water - true) < min(0.3 * true.mean(), 0.8 * rms(guess - true))
    # K. By day channel 8 stands in for the sunlit 18, and sees far more of the moist air above the surface.
    assert rms((found.skin_temperature - scene.skin_temperature)[clear]) < (0.75 if sun > 90 else 1.9)
    assert (found.effective_cloud_amount[clear] == 0).all()


@pytest.mark.parametrize("sun", [40.0, 120.0])
@pytest.mark.parametrize("cloud", [(300.0, 0.4), (550.0, 0.9)])
def test_cloud_top_and_amount(sun, cloud):
    scene = simulate(air_masses=(0,), solar_zenith_angle=sun, cloud=cloud)
    found = scene.retrieved()
    # This cloud is uniform and dark, so by day the lower one is seen by the interchannel tests alone.
    assert found.cloudy.mean() > (0.99 if cloud[0] < 400 else 0.82 if sun > 90 else 0.58)
    assert np.isfinite(found.cloud_top_pressure[found.cloudy]).all()
    assert np.nanmedian(np.abs(found.cloud_top_pressure - cloud[0])) < 50  # hPa
    assert np.median(np.abs(found.effective_cloud_amount - cloud[1])) < 0.1
    assert np.nanmedian(np.abs(found.cloud_top_temperature - at_surface(scene.temperature, cloud[0]))) < 5  # K
    np.testing.assert_array_equal(np.isnan(found.water_vapour[:, -1]), found.effective_cloud_amount > 0.6)
    np.testing.assert_array_equal(np.isnan(found.skin_temperature), found.effective_cloud_amount > 0.6)


def test_clearing_gives_back_the_clear_channels():
    clear = simulate(air_masses=(0,)).screened().brightness_temperature
    found = simulate(air_masses=(0,), cloud=(300.0, 0.4)).retrieved()
    channels = [4, 5, 6, 7, 9, 10, 13, 14]
    before, after = (
        np.nanmedian(np.abs(values - clear)[:, channels], axis=0)
        for values in (found.observed_brightness_temperature, found.cleared_brightness_temperature)
    )
    assert (after < 0.4 * before).all()


@pytest.mark.parametrize("pressure", [1013.0, 680.0])
def test_emissivity_after_the_retrieval(pressure):
    found = simulate(air_masses=(0,), water=0.0, surface_pressure=pressure, microwave_emissivity=0.8).retrieved()
    assert rms(found.microwave_emissivity - 0.8) < 0.015


def test_co2_follows_the_date_without_new_tables(caplog):
    early, late = simulate(year=1979), simulate(year=2024)
    first = early.retrieved()
    caplog.clear()
    with caplog.at_level("INFO", "threei"):
        second = late.retrieved()
    assert "computing the tables" not in caplog.text
    assert np.abs(np.mean(second.observed_brightness_temperature - first.observed_brightness_temperature, 0)).max() > 1
    assert np.abs(layer_means(second.temperature - first.temperature).mean(axis=0)).max() < 0.25  # K


def test_where_the_microwave_is_missing_clear_boxes_use_hirs_and_cloudy_ones_are_flagged():
    half = 15 * 20
    scene = simulate(air_masses=(0,))
    whole, found = scene.retrieved(), scene.without(MICROWAVE, lines=slice(45)).retrieved()
    assert (found.quality[:half] == 0).mean() > 0.8
    assert rms(scene.layer_errors(found)) < 1.6  # K
    assert np.isnan(found.microwave_emissivity[:half]).all()
    np.testing.assert_array_equal(found.temperature[half:], whole.temperature[half:])
    cloudy = simulate(air_masses=(0,), cloud=OVERCAST).without(MICROWAVE).retrieved()
    assert (cloudy.quality == Quality.CLOUDY_WITHOUT_MICROWAVE).all()
    assert np.isnan(cloudy.temperature).all()


@pytest.mark.parametrize("edition", ["1988", "1989"])
def test_dead_channels_are_left_out_and_widen_the_errors(edition):
    scene = simulate(water=0.0, cloud=OVERCAST)
    whole, found = scene.retrieved(edition), scene.without([0, 21]).retrieved(edition)
    assert (found.quality == 0).mean() > 0.85
    assert rms(scene.layer_errors(found)) < 1.4 * rms(found.layer_temperature_error[:, :7])
    assert rms(found.layer_temperature_error[:, 5]) > 1.1 * rms(whole.layer_temperature_error[:, 5])


def test_amsua_stands_in_for_msu():
    scene = simulate(platform="Metop-B", year=2015, water=0.0, cloud=OVERCAST)
    found = scene.retrieved()
    assert rms(scene.layer_errors(found)) < 3.0  # K
    others = [18 + number for number in range(1, 16) if number not in (3, 5, 7, 9)]
    np.testing.assert_array_equal(scene.without(others).retrieved().temperature, found.temperature)


def test_a_wrong_channel_is_rejected():
    def spoil(values):
        values[..., 21] += 25

    assert (simulate().changed(spoil).retrieved().quality != 0).all()


def test_damaged_spots_give_flags_or_plausible_soundings_on_any_number_of_threads():
    scene = simulate(cloud=(600.0, 0.1))
    spots = scene.boxes.spots
    arrays = {name: values for name, values in vars(spots).items() if name != "line_time"}
    broken = replace(spots, **{name: damaged(values, seed) for seed, (name, values) in enumerate(arrays.items())})
    pressure = damaged(scene.boxes.surface_pressure)
    scene = replace(scene, boxes=replace(scene.boxes, spots=broken, surface_pressure=pressure))
    with np.errstate(all="ignore"):
        assert_independent_of_threads(scene.screened)
        assert_independent_of_threads(lambda: replace(scene.retrieved(), extra=0))
        found = scene.retrieved()
    assert 0.3 < (found.quality == 0).mean() < 0.9
    assert np.abs(scene.layer_errors(found)).max() < 15  # K


def test_a_crowded_circle_has_smaller_errors_both_stated_and_actual():
    scene = simulate(100, water=0.0, cloud=OVERCAST)
    found = scene.retrieved()
    size, stated = (values[found.quality == 0] for values in (found.circle_size, found.layer_temperature_error[:, :7]))
    crowded = size > np.median(size)
    for errors in (stated, scene.layer_errors(found)):
        assert rms(errors[crowded]) < 0.95 * rms(errors[~crowded])
