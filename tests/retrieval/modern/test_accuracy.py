"""The default edition's promises, on the reference scenes and the real passes."""

import numpy as np
import pytest

import threei
from threei.retrieval.config import EDITIONS
from tools.measure import accuracy, real_passes

#                       1000-100 hPa with TIGR and built in; 100-10 hPa; sea skin
LIMITS = {"noaa09-orbit": (1.5, 1.55, 1.3, 0.8), "noaa10-tiles": (1.5, 1.8, 2.0, 0.9)}


@pytest.mark.parametrize("with_tigr", [True, False])
@pytest.mark.parametrize("scene", accuracy.SCENES)
def test_the_simulated_scenes(shared, scene, with_tigr):
    figures = accuracy.measure(shared, scene, library=accuracy.tigr_library(shared) if with_tigr else None)
    tigr, built_in, stratosphere, skin = LIMITS[scene]
    assert figures["temperature_rms"] <= (tigr if with_tigr else built_in)
    assert figures["coverage"] >= 0.9
    assert figures["temperature_rms_stratosphere"] <= stratosphere
    assert figures["water_relative_rms"] <= 0.22
    assert figures["water_coverage"] >= 0.8
    assert figures["sea_skin_rms"] <= skin
    assert figures["cloud_top_median_error"] <= 35
    assert figures["clear_boxes_found"] >= 0.85
    assert figures["cloudy_boxes_missed"] <= 0.03
    assert 0.7 <= figures["least_honesty"] <= figures["most_honesty"] <= 1.4


def test_a_forecast_helps_the_lowest_layer(shared):
    forecast = shared / "data" / "scenes" / "noaa09-orbit.forecast.nc"
    alone, helped = (accuracy.measure(shared, "noaa09-orbit", forecast=given) for given in (None, forecast))
    assert helped["lowest"] < alone["lowest"]


@pytest.mark.parametrize("edition", EDITIONS)
def test_the_real_example_predicts_the_channels_left_out(edition):
    accepted, departures = real_passes.left_out_channels(edition)
    assert accepted >= 0.6
    assert (np.nanstd(departures, axis=0) <= 0.5).all()
    assert (np.abs(np.nanmean(departures, axis=0)) <= 1.5).all()


def test_a_worn_instrument_gets_wider_errors_than_a_sound_one(shared):
    folder = shared / "data" / "observations"
    sound, worn = (threei.retrieve(threei.read(folder / name)) for name in (real_passes.NOAA_15, real_passes.METOP_A))
    assert (sound["quality"] == 0).sum() >= 400
    assert (sound["assumed_noise_factor"] == 1).all()
    assert (worn["assumed_noise_factor"][1:7] > 3).all()
    (_, sound_error), (scatter, worn_error) = map(real_passes.tropical_scatter, (sound, worn))
    assert worn_error > sound_error
    assert scatter < 1.4 * worn_error
