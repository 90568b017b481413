"""What departs from the climate comes through, whatever the date and however the pass was cut."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

import threei
from support.cloudy_pass import (
    biased,
    changed,
    mean_change,
    product_of,
    retrieved,
    simulated,
    simulated_with,
    truth,
)
from support.orbit import lines_of
from threei.core.climatology import surface_climate
from threei.core.levels import PRESSURE
from threei.core.quality import Quality
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors
from threei.retrieval.screening.screen import SEA_ICE
from tools.measure import accuracy, real_passes

BIASES = {
    "TOVS tropics": {"hirs4": 1.0, "hirs6": -0.8, "hirs15": 2.0, "hirs16": 2.5, "msu3": -1.0},
    "ATOVS tropics": {"hirs4": 1.0, "hirs6": -0.8, "hirs15": 2.0, "amsua5": -0.8, "amsua7": 0.6},
}


@pytest.mark.parametrize("name", BIASES)
def test_a_tropical_warming_of_1_k_survives_on_a_biased_instrument(name):
    warm = simulated_with(name, warming=np.interp(PRESSURE, [70, 150], [0, 1]), sea=1.0)
    warm, usual = (threei.retrieve(biased(scene.swath, **BIASES[name])) for scene in (warm, simulated(name)))
    assert 0.85 < mean_change(warm, usual, "layer_temperature")[:6].mean() < 1.15  # 1000 to 200 hPa
    assert abs(mean_change(warm, usual, "effective_cloud_amount")) < 0.005
    moistening = mean_change(warm, usual, "total_precipitable_water") / np.nanmean(usual["total_precipitable_water"])
    assert moistening == pytest.approx(0.07, abs=0.015)  # Clausius and Clapeyron


@pytest.mark.parametrize(("name", "cloud"), [("TOVS tropics", 0.037), ("ATOVS tropics", 0.02)])
def test_a_sea_2_k_colder_than_its_climate_is_not_turned_into_cloud(name, cloud):
    cold, usual = threei.retrieve(simulated_with(name, sea=-2.0).swath), retrieved(name)
    # A lone pass may take a part of it for a bias of the windows, and TOVS for cloud. The aims are -1.5 K and 0.02.
    assert -2.3 < mean_change(cold, usual, "skin_temperature", usual["cloudy"] == 0) < -1.22
    assert abs(mean_change(cold, usual, "effective_cloud_amount")) < cloud


@pytest.mark.parametrize("name", ["TOVS North Pacific", "ATOVS North Pacific"])
def test_a_frozen_sea_where_the_climate_has_none_is_ice_and_not_rain(name):
    scene = simulated_with(name, northward=35)
    product = threei.retrieve(scene.swath)
    climate = surface_climate(product["latitude"], product["longitude"], product["time"])
    frozen = (truth(scene.world.ground.ice, scene) > 0.8) & (product["water_fraction"] > 0.99)
    assert frozen.sum() > 100 and climate.ice_chance[frozen].max() < 0.01
    assert (product["surface_type"][frozen] == SEA_ICE).mean() > 0.9
    assert (product["quality"][frozen] & Quality.RAIN > 0).mean() < 0.03


def test_the_same_microwave_radiances_give_the_same_soundings_in_any_year():
    """1998 was 0.6 K warmer than 1999, and the shipped reanalysis ends with 2016."""
    swath = simulated("ATOVS tropics").swath.with_scans({"hirs": None})

    def mean(year, **options):
        later = (np.datetime64(f"{year}-03-10", "s") - np.datetime64("2007-03-10", "s")).astype(float)
        dated = swath.with_scans({name: replace(scans, time=scans.time + later) for name, scans in swath.scans.items()})
        product = threei.retrieve(dated, **options)
        return np.nanmean(product["layer_temperature"][product["quality"] == 0], axis=0)

    assert np.ptp([mean(year) for year in (1998, 1999, 2017)], axis=0).max() < 0.05
    assert (mean(1998, against_climate=True) - mean(1999, against_climate=True))[:5].mean() > 0.1


def test_each_twelve_minutes_of_a_real_orbit_lie_within_their_errors_of_the_whole(shared):
    def accepted(product):
        good = product["quality"] == 0
        place = EARTH_RADIUS * unit_vectors(product["latitude"][good], product["longitude"][good])
        return place, product["layer_temperature"][good, :7], product["layer_temperature_error"][good, :7]

    path, lines = shared / "data" / real_passes.AMSU_A[2014], 90
    swath, (places, whole, _) = threei.read(path), accepted(product_of(path))
    for first in range(0, len(swath.amsua.time) - lines + 1, lines):
        piece = lines_of(swath.amsua, slice(first, first + lines))
        place, found, stated = accepted(threei.retrieve(swath.with_scans({"amsua": piece})))
        distance, nearest = cKDTree(places).query(place)
        moved = np.nanmean((found - whole[nearest])[distance < 70], axis=0)
        assert (np.abs(moved) < 0.7 * np.sqrt(np.nanmean(stated[distance < 70] ** 2, axis=0))).all(), first


def test_a_hurricanes_warm_core_is_retrieved_or_flagged_or_covered_by_the_errors(shared):
    """12 K at 280 hPa and 165 km across, at three places, as HIRS and MSU see it."""
    path = accuracy.scene_file(shared, "noaa14-nature")
    swath, calm = threei.read(path), product_of(path)
    centres = [(swath.hirs.latitude[at], swath.hirs.longitude[at]) for at in ((480, 28), (500, 40), (860, 30))]

    def across(latitude, longitude):
        squares = [(latitude - a) ** 2 + ((longitude - b) * np.cos(np.radians(a))) ** 2 for a, b in centres]
        return np.exp(-0.5 * np.min(squares, axis=0) * (111 / 70) ** 2)

    def core(pressure):
        return 12 * np.exp(-0.5 * (np.log(pressure / 280) / 0.55) ** 2)

    share, pressure = across(calm["latitude"], calm["longitude"]), calm["pressure"]
    box = np.unravel_index(np.nanargmax(share), share.shape)
    profiles = {
        "pressure": pressure,
        "temperature": calm["air_temperature"][box] + np.outer([0, 1], core(pressure)),
        "water_vapour": np.tile(calm["specific_humidity"][box], (2, 1)),
    }
    signal = np.diff(threei.simulate(profiles, "NOAA-14", jacobians=False)["brightness_temperature"], axis=0)[0]
    for name, own, reach in (("hirs", signal[:19], 0), ("msu", signal[19:], 0.45)):  # degrees of footprint
        scans, around = swath.scans[name], ((0, 0), (reach, 0), (-reach, 0), (0, reach), (0, -reach))
        added = np.mean([across(scans.latitude + a, scans.longitude + b) for a, b in around], axis=0)[..., None] * own
        swath = changed(swath, name, lambda bright, added=added: np.add(bright, added, out=bright))

    storm = threei.retrieve(swath)
    inside = (share > 0.5) & (storm["quality"] == 0)
    true = np.outer(share[inside], [core(np.geomspace(*bounds, 50)).mean() for bounds in ((300, 200), (200, 100))])
    found = (storm["layer_temperature"] - calm["layer_temperature"])[inside, 5:7]
    assert (share > 0.5).sum() >= 3
    np.testing.assert_array_less(np.abs(found - true) / storm["layer_temperature_error"][inside, 5:7], 2.5)
