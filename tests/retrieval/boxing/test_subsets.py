"""Boxes from part of the instruments, for part of a pass, and from scattered spots."""

from dataclasses import replace

import numpy as np
import pytest

import threei
from support.clear_pass import clear_pass
from support.orbit import lines_of, make_pass
from support.simulated_boxes import simulate, small_library
from threei.core.deltas import Bias, ChannelDelta, Deltas
from threei.core.errors import InputError
from threei.core.quality import CloudTest, Quality
from threei.core.swath import Scans, Swath
from threei.forward.model import forward_model
from threei.instruments.geometry import great_circle_distance, unit_vectors
from threei.instruments.platforms import find_platform
from threei.retrieval.boxing.boxes import box_means, make_boxes, remove_deltas
from threei.retrieval.boxing.layout import some_lines
from threei.retrieval.config import edition_config
from threei.retrieval.screening.screen import screen
from tools.train.synthetic_pass import orbit_views

MODERN, CLASSIC = edition_config("modern"), edition_config("1989")
ATOVS = make_pass("Metop-B", "2019-01-15T13:20:00")
START = ATOVS.amsua.time[0] - 1.3


@pytest.mark.parametrize("platform", ["NOAA-9", "Metop-B"])
def test_without_hirs_the_spots_lie_where_its_would(platform):
    swath = make_pass(platform, "2019-01-15T13:20:00")
    boxes = make_boxes(replace(swath, hirs=None), MODERN)
    spots = boxes.spots
    latitude, longitude, zenith = orbit_views("hirs", spots.line_time, START, 176)
    assert great_circle_distance(latitude, longitude, spots.latitude, spots.longitude).max() < 3  # km
    assert spots.satellite_zenith_angle == pytest.approx(zenith, abs=0.01)
    assert np.diff(spots.line_time) == pytest.approx(6.4) and len(spots.line_time) >= 55
    assert np.isnan(spots.brightness_temperature[..., :19]).all()
    assert np.isfinite(spots.brightness_temperature[..., 19:23]).all()
    assert boxes.scan_position[[0, 9, 19]] == pytest.approx(np.array([-27, -2, 27]) / 27.5)


@pytest.mark.parametrize("loss", ["absent", "unlocated"])
def test_a_long_gap_in_hirs_is_filled_but_its_calibration_is_not(loss):
    assert len(make_boxes(ATOVS, MODERN)) == len(make_boxes(ATOVS, CLASSIC))
    lost, hirs = (np.arange(54) >= 9) & (np.arange(54) < 24), lines_of(ATOVS.hirs)
    hirs.latitude[lost] = np.nan
    swath = replace(ATOVS, hirs=hirs if loss == "unlocated" else some_lines(hirs, ~lost))
    boxes = make_boxes(swath, MODERN)
    infrared = np.isfinite(boxes.spots.brightness_temperature[..., 7])
    assert np.count_nonzero(~infrared.any(axis=1)) in (14, 15)
    assert np.diff(boxes.spots.line_time[:35]).max() < 12  # s
    assert set(box_means(infrared, boxes.members)) == {0, 1}  # no box is half HIRS's
    assert np.isfinite(make_boxes(swath, CLASSIC).spots.brightness_temperature[..., 7]).any(axis=1).sum() == 39


def test_without_hirs_the_sounders_own_surface_overrides_the_topography():
    ones = np.ones(ATOVS.amsua.latitude.shape)
    sounder = replace(ATOVS.amsua, surface_altitude=1500 * ones, water_fraction=ones / 4)
    boxes = make_boxes(Swath("Metop-C", amsua=sounder), MODERN)
    assert boxes.surface_altitude == pytest.approx(1500) and boxes.spots.microwave_water_fraction == pytest.approx(0.25)


def test_no_line_is_laid_where_the_sounder_has_lost_two():
    lines = np.delete(np.arange(48), [5, 20, 21])
    time = make_boxes(Swath("Metop-C", amsua=some_lines(ATOVS.amsua, lines)), MODERN).spots.line_time
    assert np.count_nonzero(np.diff(time) > 7) == 1


def test_mhs_is_averaged_over_the_box():
    time = START + np.arange(0, 390, 8 / 3)
    views = orbit_views("mhs", time, START, 176)

    def field(latitude, longitude):
        return 250 + unit_vectors(latitude, longitude) @ [0, 30, 100]

    noise = np.random.default_rng(0).normal(0, 1, (len(time), 90, 5))
    boxes = make_boxes(ATOVS.with_scans({"mhs": Scans(time, *views, field(*views[:2])[..., None] + noise)}), MODERN)
    error = box_means(boxes.spots.brightness_temperature[..., -1], boxes.members) - field(
        boxes.latitude, boxes.longitude
    )
    assert error.reshape(-1, 20)[:, 7:13].std() < 0.17  # K: some 50 spots near nadir
    assert np.abs(error.reshape(-1, 20).mean(axis=0)).max() < 0.2


@pytest.mark.parametrize(
    ("swath", "config", "cause"),
    [
        (replace(ATOVS, hirs=None), CLASSIC, "only the modern edition"),
        (Swath("Metop-C"), MODERN, "no HIRS data and no AMSU-A data"),
        (Swath("Metop-C", amsua=some_lines(ATOVS.amsua, [3])), MODERN, "no two AMSU-A lines"),
    ],
)
def test_what_cannot_be_boxed_is_refused(swath, config, cause):
    with pytest.raises(InputError, match=cause):
        make_boxes(swath, config)


def test_screening_passes_boxes_without_hirs_to_the_modern_edition_only():
    scene = simulate(platform="Metop-B").without(slice(0, 19))
    found = scene.screened("modern")
    assert not (found.quality & (Quality.NO_DATA | Quality.OUTSIDE_TABLES)).any()
    assert (found.air_mass == scene.air_mass).mean() > 0.8
    assert (found.cloud_tests == CloudTest.NO_WINDOW_CHANNEL).all() and not found.clear_spots.any()
    assert np.isfinite(found.statistical_emissivity + found.physical_emissivity).all()
    assert (scene.screened("1989").quality == Quality.NO_DATA).all()
    assert (scene.without(slice(22, 33)).screened("modern").quality == Quality.NO_DATA).all()

    observed = np.pad(scene.boxes.spots.brightness_temperature[..., 19:], ((0, 0), (0, 0), (0, 5)), "edge")
    boxes = replace(scene.boxes, spots=replace(scene.boxes.spots, brightness_temperature=observed))
    without = screen(boxes, forward_model(find_platform("Metop-C")), small_library(), MODERN)
    assert np.array_equal(without.air_mass, found.air_mass)


def test_the_mean_over_all_spots_is_that_of_their_radiances():
    scene = simulate().changed(lambda values: values[::3, :, :19].__isub__(40))
    spots, members, model = scene.boxes.spots, scene.boxes.members[9], scene.model
    expected = model.brightness_temperature(
        model.radiance(spots.brightness_temperature.reshape(-1, 23)[members]).mean(0)
    )
    assert scene.screened().mean_brightness_temperature[9] == pytest.approx(expected, abs=0.02)


def scattered(scans, line, spot):
    picked = (getattr(scans, name)[line, spot, None] for name in list(vars(scans))[1:5])
    return Scans(scans.time[line], *picked, scan_position=spot[:, None] + 1.0)


def test_scattered_spots_are_matched_by_place_and_keep_their_own_values():
    hirs = scattered(ATOVS.hirs, np.array([0, 0, 9]), np.array([0, 1, 55]))
    paired = replace(
        hirs, brightness_temperature=200 + np.arange(45.0).reshape(3, 1, 15), scan_position=np.c_[[1, 2, 30]]
    )
    swath = Swath("Metop-B", some_lines(hirs, [0, 1]), amsua=some_lines(paired, [1, 2]))
    deltas = Deltas("Metop-B", {"amsua1": ChannelDelta(Bias(0.0), scan=tuple(np.arange(56.0) / 10))})
    boxes = remove_deltas(make_boxes(swath, MODERN), deltas)
    observed = boxes.spots.brightness_temperature[:, 0]
    assert boxes.scattered and boxes.latitude == pytest.approx(hirs.latitude[:, 0])
    assert boxes.scan_position == pytest.approx([-1, -26.5 / 27.5, 48.33 / 49.5], abs=1e-3)
    assert np.isfinite(observed[:, 0]).tolist() == [True, True, False]
    assert observed[:, 19] == pytest.approx([np.nan, 215 - 0.1, 230 - 5.435], abs=1e-3, nan_ok=True)


def test_a_product_of_scattered_spots_has_one_column():
    swath, _ = clear_pass(periods=60)
    hirs = scattered(swath.hirs, np.arange(2, 50), np.arange(2, 50))
    mapped = make_boxes(swath, CLASSIC).spots.brightness_temperature[np.arange(2, 50), np.arange(2, 50), None, 19:]
    spots = Swath(swath.platform, hirs, replace(hirs, brightness_temperature=mapped))
    alone, boxed = (threei.retrieve(one, edition="1989", library=small_library()) for one in (spots, swath))
    assert alone["quality"].shape == (48, 1) and (alone["quality"] == 0).mean() > 0.9
    assert (alone["cloudy"] == 0).mean() > 0.5
    means = [np.nanmean(one["layer_temperature"], axis=(0, 1))[:7] for one in (alone, boxed)]
    assert means[0] == pytest.approx(means[1], abs=0.7)
