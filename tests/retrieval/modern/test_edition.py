"""The default edition from swath to product, on short simulated passes. Limits lie some 10 % above what is measured."""

import numpy as np
import pytest

import threei
from support.cloudy_pass import changed, errors, retrieved, rms, simulated, truth
from threei.cli.example import OBSERVATIONS
from threei.core import thermodynamics as air
from threei.core.quality import Quality
from threei.core.shipped import shipped
from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.retrieval.modern import results
from threei.retrieval.screening.screen import SEA, SEA_ICE

# K rms: 1000 to 100 hPa in clear and in cloudy boxes; the lowest layer that is above the ground.
LIMITS = {
    "sea by night": (0.32, 0.42, 0.58),
    "sea by day": (0.28, 0.34, 0.53),
    "desert by day": (0.57, 0.63, 1.02),
    "land by night": (0.37, 0.41, 0.64),
    "ice by night": (0.76, 0.99, 1.31),
}
# A short pass hardly tells the skin from a bias of the windows. The aims: 0.6 K at sea, 0.79 on land, 0.68 on ice.
SKIN = {"sea by night": 0.6, "sea by day": 0.89, "desert by day": 1.15, "land by night": 1.2, "ice by night": 0.73}


def retrieve(swath, **modern):
    return threei.retrieve(swath, config={"modern": modern})


def honesty(product, name, true, chosen=True):
    return rms(((product[name] - true) / product[f"{name}_error"])[(product["quality"] == 0) & chosen])


@pytest.mark.parametrize("name", LIMITS)
def test_temperatures_by_day_and_night_over_sea_land_and_ice(name):
    scene, product = simulated(name), retrieved(name)
    clear = product["cloudy"] == 0
    error, stated = errors(product, scene)
    lowest = np.take_along_axis(error, np.isfinite(error).argmax(axis=1)[:, None], axis=1)
    found = [rms(part) for part in (errors(product, scene, clear)[0], errors(product, scene, ~clear)[0], lowest)]
    np.testing.assert_array_less(found, LIMITS[name])
    assert (product["quality"] & ~Quality.RAIN == 0).mean() > 0.98
    assert (product["quality"] == 0).mean() > 0.92
    # This air is smoother than nature's. test_accuracy.py holds the ratio near 1 from both sides.
    assert rms(error / stated) < 1.25


@pytest.mark.parametrize("name", SKIN)
def test_the_skin_of_clear_boxes(name):
    scene, product = simulated(name), retrieved(name)
    error = product["skin_temperature"] - truth(scene.world.ground.skin, scene)
    assert rms(error[product["cloudy"] == 0]) < SKIN[name]


@pytest.mark.parametrize("name", ["sea by night", "sea by day"])
def test_water_and_clouds_come_back_within_their_errors(name):
    scene, product = simulated(name), retrieved(name)
    places, clouds = scene.world.places, scene.world.clouds
    water = truth(air.precipitable_water(np.exp(places.profiles[:, 1]), places.surface_pressure), scene)
    cover = truth(1 - np.prod(1 - clouds.cloud_amount, axis=1), scene)
    liquid, clear = truth(clouds.liquid_water, scene), product["cloudy"] == 0
    assert rms(product["total_precipitable_water"] / water - 1) < (0.07 if name == "sea by day" else 0.2)
    # TOVS by night has the least to tell a low cloud from the sea. The aim is 0.1 for both.
    assert rms(product["effective_cloud_amount"] - cover) < (0.1 if name == "sea by day" else 0.109)
    assert rms(product["cloud_liquid_water_path"] - liquid) < 0.08
    for quantity, true in [
        ("total_precipitable_water", water),
        ("effective_cloud_amount", cover),
        ("cloud_liquid_water_path", liquid),
    ]:
        assert honesty(product, quantity, true) < 1.5, quantity
    assert clear[cover < 0.01].mean() > 0.85
    assert clear[cover > 0.8].mean() < 0.03
    hidden = np.isnan(product["total_precipitable_water"][cover > 0.97]).mean()
    assert hidden == 0 if name == "sea by day" else hidden > 0.9  # MHS sees through cloud
    high = truth(clouds.cloud_amount[:, 0], scene) > 0.3
    assert (
        np.median(
            np.abs(product["cloud_top_pressure"] - truth(np.exp(clouds.cloud_top[:, :2].mean(axis=1)), scene))[high]
        )
        < 30
    )


def test_ice_is_told_from_sea():
    assert (retrieved("sea by day")["surface_type"] == SEA).all()
    scene, product = simulated("ice by night"), retrieved("ice by night")
    frozen = (truth(scene.world.ground.ice, scene) > 0.8) & (product["water_fraction"] > 0.9)
    assert (product["surface_type"][frozen] == SEA_ICE).mean() > 0.97


def test_rain_is_flagged_and_cloud_is_not():
    def soak(bright):
        bright[20:26, 8:14] += np.array([55, 70, 25, 4, *[0] * 10, 10])

    rain = truth(simulated("sea by day").world.clouds.rain, simulated("sea by day"))
    flagged = retrieved("sea by day")["quality"] & Quality.RAIN > 0
    assert flagged[rain > 0.1].mean() > 0.2  # few boxes, and most hold under 0.15 kg m-2
    assert flagged[rain < 0.01].mean() < 0.013  # false alarms, of a few boxes in all; the aim is 0.01
    swath = changed(simulated("sea by day").swath.with_scans({"mhs": None}), "amsua", soak)
    assert 6 <= np.count_nonzero(threei.retrieve(swath)["quality"] & Quality.RAIN) <= 30
    assert not (threei.retrieve(swath, config={"screening": {"rain_test": False}})["quality"] & Quality.RAIN).any()


def test_neighbours_lower_the_error():
    alone = retrieve(simulated().swath, neighbour_trust=0.0)
    assert rms(errors(retrieved(), simulated())[0]) < 0.95 * rms(errors(alone, simulated())[0])


def test_a_box_that_no_atmosphere_explains_is_flagged_and_kept_from_its_neighbours():
    def spoil(bright):
        bright[9:12, 24:28, [3, 4, 5]] += [9, -9, 9]

    product, intact = retrieve(changed(simulated().swath, "hirs", spoil)), retrieved()
    assert product["quality"][3, 9] & Quality.RADIANCE_MISFIT
    assert np.argwhere(product["quality"] != intact["quality"]).tolist() == [[3, 9]]
    assert np.nanmax(np.abs(product["layer_temperature"] - intact["layer_temperature"])[product["quality"] == 0]) < 1


def test_noise_beyond_the_specification_widens_the_errors():
    model = forward_model(find_platform("NOAA-10").only("hirs"))

    def shake(bright):
        bright[..., :7] += (
            6 * model.noise(bright)[..., :7] * np.random.default_rng(1).normal(size=bright[..., :7].shape)
        )

    product = retrieve(changed(simulated().swath, "hirs", shake))
    error, stated = errors(product, simulated())
    assert (product["assumed_noise_factor"][:7] > 4).all()
    assert (product["quality"] == 0).mean() > 0.9
    assert rms(error) < 1.4 * rms(stated)


@pytest.mark.parametrize("dead", [[1], [8], [4, 12, 18], [13, 14, 15, 16, 17, 18, 19]])
def test_dead_channels_are_done_without(dead):
    def kill(bright):
        bright[..., np.array(dead) - 1] = np.nan

    product = retrieve(changed(simulated().swath, "hirs", kill))
    assert (product["quality"] == 0).mean() > 0.9
    assert rms(errors(product, simulated())[0]) < 1.3


def test_without_microwaves_cloudy_boxes_are_flagged_but_keep_their_clouds_and_the_air_above():
    scene = simulated()
    product = retrieve(scene.swath.with_scans({"msu": None}))
    flagged = product["quality"] & Quality.CLOUDY_WITHOUT_MICROWAVE != 0
    np.testing.assert_array_equal(flagged, product["cloudy"] != 0)
    assert 0.1 < (product["quality"] == 0).mean() < 0.9
    assert rms(errors(product, scene)[0]) < 1.3
    assert rms(product["effective_cloud_amount"] - retrieved()["effective_cloud_amount"]) < 0.06
    np.testing.assert_array_equal(
        np.isfinite(product["usable_down_to"]), product["quality"] == Quality.CLOUDY_WITHOUT_MICROWAVE
    )
    above = product["layer_bounds"][:, 0] <= product["usable_down_to"][..., None]
    error = product["layer_temperature"] - truth(air.layer_means(scene.world.places.profiles[:, 0]), scene)
    assert above[..., :7].sum() > 500
    assert rms((error / product["layer_temperature_error"])[above]) < 1.2


def test_the_microwave_alone_gives_soundings_without_clouds():
    scene = simulated("sea by day")
    product, whole = retrieve(scene.swath.with_scans({"hirs": None})), retrieved("sea by day")
    assert (product["quality"] == 0).mean() > 0.95
    assert np.isnan(product["effective_cloud_amount"]).all() and np.isnan(product["skin_temperature"]).all()
    np.testing.assert_allclose(
        *(np.nanmean(each["layer_temperature"], axis=(0, 1)) for each in (product, whole)), atol=1
    )
    assert np.nanmean(product["layer_temperature_error"]) > np.nanmean(whole["layer_temperature_error"])


def test_a_pass_with_nothing_usable_gives_flags_and_no_numbers():
    product = retrieve(changed(simulated().swath.with_scans({"msu": None}), "hirs", lambda bright: bright.fill(np.nan)))
    assert (product["quality"] == Quality.NO_DATA).all()
    assert np.isnan(product["air_temperature"]).all()


def test_no_cloud_is_left_below_the_ground(monkeypatch):
    lowest, clouds = [], results.clouds

    def watched(solution):
        lowest.append(np.nanmax(np.exp(solution["cloud_top"]) / solution["surface_pressure"]))
        return clouds(solution)

    monkeypatch.setattr(results, "clouds", watched)
    retrieve(threei.read([shipped("example", name) for name in OBSERVATIONS]))  # of low cloud over ice
    assert max(lowest) < 1


def test_a_rejected_box_has_no_thermal_wind():
    product = retrieve(simulated("TOVS North Pacific").swath, misfit_limit=1.0)
    known, rejected = np.isfinite(product["thermal_wind_eastward"]).any(axis=2), product["quality"] != 0
    assert rejected.sum() > 3 and np.isfinite(product["layer_thickness"][rejected]).any()
    assert known[~rejected].mean() > 0.5 and not known[rejected].any()
