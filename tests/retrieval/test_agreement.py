"""A product's variables agree with one another, by formulas written out here, and with the simulated truth."""

from functools import cache

import numpy as np
import pytest

import threei
from support.cloudy_pass import at_surface, retrieved, rms, simulated, truth
from threei.core import thermodynamics as air

GRAVITY, GAS_CONSTANT = 9.80665, 287.05  # m s-2; J kg-1 K-1, of dry air


@cache
def accepted(edition):
    """The variables of the accepted boxes of a tropical pass, (box, ...), and those of the whole pass."""
    name = "sea by day"
    product = retrieved(name) if edition == "modern" else threei.retrieve(simulated(name).swath, edition=edition)
    good = product["quality"] == 0
    assert good.sum() > 100
    return {
        name: item.values[good].astype(float) if item.dimensions[:2] == ("row", "column") else item.values
        for name, item in product.variables.items()
    }


@pytest.fixture(params=["modern", "1989"])
def boxes(request):
    return accepted(request.param)


def profile_at(boxes, name, pressure, surface=None):
    """(box, k), linear in ln p, at pressures (k,) or (box, k). `surface` names the value that ends the profile."""
    found = []
    wanted = np.broadcast_to(pressure, (len(boxes[name]), np.shape(pressure)[-1]))
    for box, (values, own) in enumerate(zip(boxes[name], wanted, strict=True)):
        levels = np.append(boxes["pressure"], boxes["surface_pressure"][box])
        values = np.append(values, boxes[surface][box] if surface else np.nan)
        known = np.isfinite(values)
        found.append(np.interp(np.log(own), np.log(levels[known]), values[known]) if known.any() else own * np.nan)
    return np.array(found)


def layer_means(boxes, values, bounds):
    """(box, layer), in ln p, of values on the levels."""
    fine = [profile_at(boxes | {"it": values}, "it", np.geomspace(*pair, 101)[1::2]) for pair in bounds]
    return np.mean(fine, axis=2).T


def test_virtual_temperature_and_thickness_follow_from_temperature_and_specific_humidity(boxes):
    bounds, temperature = boxes["layer_bounds"], boxes["air_temperature"]
    np.testing.assert_allclose(boxes["layer_temperature"], layer_means(boxes, temperature, bounds), atol=0.01)
    excess = layer_means(boxes, 0.6078 * boxes["specific_humidity"] * temperature, bounds)
    moist = np.isfinite(excess[:, 0])
    assert excess[moist, 0].mean() > 2  # K: so a mixing ratio in the place of specific humidity would add 0.03
    virtual = boxes["layer_virtual_temperature"]
    np.testing.assert_allclose((virtual - boxes["layer_temperature"])[moist, :3], excess[moist, :3], atol=0.01)
    thickness = GAS_CONSTANT / GRAVITY * virtual * np.log(bounds[:, 0] / bounds[:, 1])
    np.testing.assert_allclose(boxes["layer_thickness"], thickness, rtol=2e-4)
    np.testing.assert_allclose(boxes["thickness_1000_500"], thickness[:, :3].sum(axis=1), rtol=2e-4)
    heights = profile_at(boxes, "geopotential_height", bounds.ravel()).reshape(-1, *bounds.shape)
    np.testing.assert_allclose(np.diff(heights)[..., 0], thickness, atol=1)


def test_precipitable_water_and_relative_humidity_follow_from_specific_humidity(boxes):
    logs = {name: np.log(boxes[name]) for name in ("specific_humidity", "surface_specific_humidity")}
    ground = boxes["surface_pressure"]
    middles = np.outer(ground, np.arange(0.5, 400) / 400)
    specific = np.exp(profile_at(boxes | logs, "specific_humidity", middles, "surface_specific_humidity"))
    np.testing.assert_allclose(boxes["total_precipitable_water"], specific.mean(1) * 100 * ground / GRAVITY, rtol=0.003)

    vapour = boxes["specific_humidity"] * boxes["pressure"] / (0.622 + 0.378 * boxes["specific_humidity"])
    celsius = boxes["air_temperature"] - 273.15
    humidity = vapour / (6.112 * np.exp(17.67 * celsius / (celsius + 243.5)))  # Bolton (1980)
    expected = layer_means(boxes, humidity.clip(max=1), boxes["humidity_layer_bounds"])
    np.testing.assert_allclose(boxes["layer_relative_humidity"], expected, atol=0.01)


@pytest.mark.parametrize("top", ["cloud_top", "tropopause"])
def test_the_temperature_of_a_top_is_the_airs_at_its_pressure(boxes, top):
    pressure = boxes[f"{top}_pressure"]
    found = np.isfinite(pressure)
    expected = profile_at(boxes, "air_temperature", pressure[:, None], "surface_air_temperature")[:, 0]
    assert found.mean() > 0.3
    np.testing.assert_allclose(boxes[f"{top}_temperature"][found], expected[found], atol=0.1)


def test_clearing_changes_nothing_in_a_channel_that_sees_no_cloud_and_warms_the_window_under_cloud():
    boxes = accepted("modern")
    change = boxes["cleared_brightness_temperature"] - boxes["observed_brightness_temperature"]
    high = np.isin(boxes["channel"], [f"amsua{number}" for number in range(9, 15)])
    assert rms(boxes["radiance_residual"][:, high]) > 0.05
    np.testing.assert_allclose(change[:, high], 0, atol=0.01)
    window = change[:, boxes["channel"] == "hirs8"][:, 0]
    assert np.median(window[(boxes["effective_cloud_amount"] > 0.8) & (boxes["cloud_top_pressure"] < 850)]) > 5
    assert np.abs(np.median(window[boxes["clear_probability"] > 0.8])) < 0.5


def test_modern_leaves_the_steps_of_the_screening_empty():
    boxes = accepted("modern")
    assert not boxes["cloud_tests"].any()
    assert np.isnan(boxes["statistical_emissivity"]).all() and np.isnan(boxes["physical_emissivity"]).all()


@pytest.mark.parametrize("name", ["sea by day", "desert by day"])
def test_profiles_and_surface_values_lie_within_their_errors_of_the_truth(name):
    scene, product = simulated(name), retrieved(name)
    places, levels = scene.world.places, product["pressure"]
    temperature, vapour = places.profiles[:, 0], np.exp(places.profiles[:, 1])
    specific, troposphere = vapour / (1 + vapour), (levels >= 300) & (levels <= 1000)
    true = {
        "air_temperature": np.where(levels >= 10, air.at_pressures(temperature, levels), np.nan),
        "specific_humidity": np.where(troposphere, air.at_pressures(specific, levels), np.nan),
        "surface_air_temperature": air.at_surface(temperature, places.surface_pressure),
        "surface_specific_humidity": air.at_surface(specific, places.surface_pressure),
        "skin_temperature": scene.world.ground.skin,
    }
    for quantity, values in true.items():
        error = ((product[quantity] - truth(values, scene)) / product[f"{quantity}_error"])[product["quality"] == 0]
        assert rms(error) < 1.25, quantity


@pytest.mark.parametrize("edition", ["modern", "1989"])
def test_the_mean_brightness_temperature_is_that_of_the_mean_radiance_of_the_spots(edition):
    scene = simulated("sea by night")
    product = threei.retrieve(scene.swath, edition=edition, config={"modern": {"detect_bias": False}})
    spots = scene.swath.hirs.brightness_temperature[..., 7].ravel()
    planck = 1.4388 * 900  # K, in the window at 11 µm
    expected = planck / np.log1p(1 / truth(1 / np.expm1(planck / spots), scene))
    assert (expected - truth(spots, scene)).max() > 0.5  # K: the mean of the temperatures would not do
    np.testing.assert_allclose(product["mean_brightness_temperature"][..., 7], expected, atol=0.1)


def test_the_errors_of_the_surface_and_the_layers_agree_with_those_of_the_levels():
    boxes = accepted("modern")
    lowest = profile_at(boxes, "specific_humidity_error", boxes["surface_pressure"][:, None])[:, 0]
    np.testing.assert_allclose(boxes["surface_specific_humidity_error"], lowest, rtol=0.1)
    # A layer's mean errs less than its levels do, whose vapour and warmth both count: 7 % for each K.
    relative = np.hypot(
        boxes["specific_humidity_error"] / boxes["specific_humidity"], 0.07 * boxes["air_temperature_error"]
    )
    share = boxes["layer_relative_humidity_error"] / boxes["layer_relative_humidity"]
    ratio = np.nanmedian(share / layer_means(boxes, relative, boxes["humidity_layer_bounds"]), axis=0)
    assert ((ratio > 0.25) & (ratio < 1)).all()
    pressure, error = boxes["cloud_top_pressure"], boxes["cloud_top_pressure_error"]
    higher = profile_at(boxes, "air_temperature", (pressure - error)[:, None])[:, 0]
    assert 0.6 < np.nanmedian((boxes["cloud_top_temperature"] - higher) / boxes["cloud_top_temperature_error"]) < 1.4


def test_the_error_of_the_lowest_height_is_that_of_the_surface_pressure():
    name = "TOVS North Pacific"
    told = threei.retrieve(
        simulated(name).swath, forecast=at_surface(name, air_pressure_at_mean_sea_level=(1013, "hPa"))
    )
    for product, hectopascals in (
        (told, 3),
        (retrieved(name), np.interp(retrieved(name)["latitude"], [15, 55], [4, 13])),
    ):
        error = product["geopotential_height_error"][..., product["pressure"] == 1000][..., 0]
        assert np.nanmedian(error / hectopascals) == pytest.approx(8.2, abs=0.4)  # m for each hPa, at 283 K
