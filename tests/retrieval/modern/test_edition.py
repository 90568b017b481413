"""The default edition from swath to product, on a simulated pass across a front under broken cloud."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import threei
from threei.core import thermodynamics as air
from threei.core.quality import Quality
from threei.formats.products.library_file import load_library
from threei.forward.model import forward_model
from threei.instruments.noise import specified_noise
from threei.instruments.platforms import find_platform
from threei.retrieval.boxing.boxes import box_means, box_members, row_lines
from tools.train.synthetic_pass import simulate_pass


def front(latitude, longitude):
    """From one mean of library members to a cooler one, so that no member is the truth."""
    library = load_library(None)
    zones = [(np.abs(np.abs(library.latitude) - zone) < 3) & (library.surface_pressure > 1000) for zone in (15, 40)]
    share = (0.5 + 0.5 * np.tanh((latitude - 12 + 0.3 * (longitude + 150)) / 7))[:, None]
    temperature, log_vapour = (
        (1 - share) * values[zones[0]][:5].mean(axis=0) + share * values[zones[1]][:5].mean(axis=0)
        for values in (library.temperature, np.log(library.water_vapour))
    )
    return temperature, np.exp(log_vapour), np.full(len(latitude), 1012.0)


@cache
def simulated(platform="NOAA-10"):
    start = "1989-03-10T08:00" if platform == "NOAA-10" else "2010-03-10T21:00"  # by night, and by day
    return simulate_pass(front, platform, start, 60, seed=2, longitude=-135)


def truth(values, scene):
    members = box_members(row_lines(scene.swath.hirs.time))
    columns = values.reshape(len(values), -1).T
    return np.column_stack([box_means(column, members) for column in columns]).reshape(-1, 20, *values.shape[1:])


def errors(product, scene):
    """(box, layer) K from 1000 to 100 hPa in the accepted boxes, and as stated."""
    accepted = product["quality"] == 0
    error = product["layer_temperature"] - truth(air.layer_means(scene.places.temperature), scene)
    return error[accepted, :7], product["layer_temperature_error"][accepted, :7]


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def with_hirs(swath, change):
    bright = swath.hirs.brightness_temperature.copy()
    change(bright)
    return replace(swath, hirs=replace(swath.hirs, brightness_temperature=bright))


NO_RAIN_TEST = {"screening": {"rain_test": False}}  # the simulated sea is bright enough in places to pass for rain


def retrieve(swath, **modern):
    return threei.retrieve(swath, config=NO_RAIN_TEST | {"modern": modern})


@pytest.mark.parametrize("platform", ["NOAA-10", "NOAA-19"])
def test_temperature_water_surface_and_clouds_come_back(platform):
    scene = simulated(platform)
    product = retrieve(scene.swath)
    error, stated = errors(product, scene)
    assert (product["quality"] == 0).mean() > 0.95
    assert rms(error) < 1.0
    assert 0.4 < rms(error) / rms(stated) < 1.4
    assert not product["assumed_channel_bias"].any()
    water = truth(air.precipitable_water(scene.places.water_vapour, 1012.0), scene)
    assert rms(product["total_precipitable_water"] / water - 1) < 0.2
    clear = product["cloudy"] == 0
    assert rms((product["skin_temperature"] - truth(scene.world.skin_temperature, scene))[clear]) < 0.8
    cover = truth(1 - np.prod(1 - scene.world.cloud_amount, axis=1), scene)
    assert rms(product["effective_cloud_amount"] - cover) < 0.15
    glint = truth(scene.world.albedo > 12 * scene.places.sun, scene) > 0  # which passes for low cloud
    assert clear[(cover < 0.01) & ~glint].mean() > 0.85
    assert clear[cover > 0.8].mean() < 0.03
    assert np.isnan(product["total_precipitable_water"][cover > 0.97]).mean() > 0.9
    high = truth(scene.world.cloud_amount[:, 0], scene) > 0.6
    assert np.median(np.abs(product["cloud_top_pressure"] - truth(scene.world.cloud_pressure[:, 0], scene))[high]) < 30


def test_neighbours_lower_the_error():
    together, alone = (retrieve(simulated().swath, neighbour_trust=trust) for trust in (0.7, 0.0))
    assert rms(errors(together, simulated())[0]) < 0.95 * rms(errors(alone, simulated())[0])


def test_a_box_that_no_atmosphere_explains_is_flagged_and_kept_from_its_neighbours():
    def spoil(bright):
        bright[9:12, 24:28, [3, 4, 5]] += [9, -9, 9]

    product, intact = retrieve(with_hirs(simulated().swath, spoil)), retrieve(simulated().swath)
    assert product["quality"][3, 9] & Quality.RADIANCE_MISFIT
    assert np.argwhere(product["quality"] != intact["quality"]).tolist() == [[3, 9]]
    assert np.nanmax(np.abs(product["layer_temperature"] - intact["layer_temperature"])[product["quality"] == 0]) < 1


def test_miscalibration_widens_the_errors():
    def shift(bright):
        bright += np.random.default_rng(0).normal(0, 1, 19)

    product = retrieve(with_hirs(simulated().swath, shift))
    error, stated = errors(product, simulated())
    assert 0.6 < np.median(product["assumed_channel_bias"]) < 2.5
    assert (product["quality"] == 0).mean() > 0.9
    assert rms(error) < 1.4 * rms(stated)
    assert rms(stated) > 1.2 * rms(errors(retrieve(simulated().swath), simulated())[1])


def test_noise_beyond_the_specification_widens_the_errors():
    model = forward_model(find_platform("NOAA-10"))

    def shake(bright):
        slope = model.radiance_slope(np.pad(bright, ((0, 0), (0, 0), (0, 4)), mode="edge"))[..., :7]
        bright[..., :7] += (
            6 * specified_noise(model.platform)[0][:7] / slope * np.random.default_rng(1).normal(size=slope.shape)
        )

    product = retrieve(with_hirs(simulated().swath, shake))
    error, stated = errors(product, simulated())
    assert (product["assumed_noise_factor"][:7] > 4).all()
    assert (product["quality"] == 0).mean() > 0.9
    assert rms(error) < 1.4 * rms(stated)


@pytest.mark.parametrize("dead", [[1], [8], [4, 12, 18], [13, 14, 15, 16, 17, 18, 19]])
def test_dead_channels_are_done_without(dead):
    def kill(bright):
        bright[..., np.array(dead) - 1] = np.nan

    product = retrieve(with_hirs(simulated().swath, kill))
    assert (product["quality"] == 0).mean() > 0.9
    assert rms(errors(product, simulated())[0]) < 1.3


def test_without_microwaves_clear_boxes_are_retrieved_and_cloudy_ones_flagged():
    product = retrieve(replace(simulated().swath, msu=None))
    flagged = product["quality"] & Quality.CLOUDY_WITHOUT_MICROWAVE != 0
    np.testing.assert_array_equal(flagged, product["cloudy"] != 0)
    assert 0.1 < (product["quality"] == 0).mean() < 0.9
    assert rms(errors(product, simulated())[0]) < 1.3


def test_a_pass_with_nothing_usable_gives_flags_and_no_numbers():
    product = retrieve(replace(with_hirs(simulated().swath, lambda bright: bright.fill(np.nan)), msu=None))
    assert (product["quality"] & Quality.NO_DATA).all()
    assert np.isnan(product["air_temperature"]).all()
