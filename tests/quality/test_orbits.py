"""The checks on whole orbits: the simulated nature scenes, and real ones."""

import runpy

import numpy as np
import pytest

from support.orbit import lines_of
from threei import read
from threei.instruments.geometry import great_circle_distance


@pytest.fixture(scope="module")
def scenes(shared):
    return {name: read(shared / f"data/scenes/{name}-nature.nc") for name in ("noaa14", "noaa18")}


@pytest.mark.parametrize("scene", ["noaa14", "noaa18"])
def test_a_real_instrument_s_biases_are_no_fault(shared, scenes, scene, tmp_path):
    assert scenes[scene].faults == ()
    add_bias = runpy.run_path(shared / "tools/add_bias.py")["add_bias"]
    add_bias(shared / f"data/scenes/{scene}-nature.nc", tmp_path / "biased.nc", seed=1)
    assert read(tmp_path / "biased.nc").faults == ()


@pytest.mark.parametrize(
    ("scene", "name", "where", "kelvin"),
    [
        ("noaa14", "hirs", np.s_[400:], 3),
        ("noaa14", "msu", np.s_[:150], -3),
        ("noaa14", "msu", np.s_[100:110, :, 1], 3),
        ("noaa18", "amsua", np.s_[:500, :, 6], 4),
        ("noaa18", "hirs", np.s_[370:407, :, 1], -3),
    ],
)
def test_the_wrong_side_of_a_step_is_found_be_it_the_first_or_the_longer(trial, scenes, scene, name, where, kelvin):
    case = trial(scenes[scene], "hirs", "msu", "amsua")
    case[name][where] += kelvin
    assert "badly calibrated" in case.check()
    case.assert_lost(**{name: where})


def test_a_bad_calibration_cycle_is_found_in_a_real_orbit(trial, shared):
    swath = read(shared / "data/observations/NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz")
    start, stop = np.flatnonzero(np.diff(swath.hirs.time) > 10)[10:12] + 1
    case = trial(swath)
    case["hirs"][start:stop, :, 5] -= 2
    case.check()
    case.assert_lost(hirs=np.s_[start:stop, :, 5])


def test_the_2014_amsua_orbit_has_lost_two_channels(shared):
    swath = read(shared / "data/atovs/NSS.AMAX.NK.D14118.S0643.E0837.B8297374.WI.gz")
    valid = np.isfinite(swath.amsua.brightness_temperature).mean(axis=(0, 1))
    assert valid[[10, 13]].max() == 0 and np.delete(valid, [10, 13]).min() > 0.98
    large = [fault.partition(" in channel")[2] for fault in swath.faults if " 8" in fault.partition(".gz")[2]]
    assert large and all(set(channels.strip("s ").split(", ")) <= {"11", "14"} for channels in large)


@pytest.mark.parametrize(("name", "channel", "kelvin"), [("hirs", np.s_[:], 10), ("msu", 2, -6)])
def test_a_gross_change_within_a_gap_is_found_by_its_level(trial, scenes, name, channel, kelvin):
    swath, middle = scenes["noaa14"], scenes["noaa14"].hirs.time[500]
    kept = {key: lines_of(scans, np.abs(scans.time - middle) > 100) for key, scans in swath.scans.items()}
    case, later = trial(swath.with_scans(kept)), kept[name].time > middle
    case[name][later, :, channel] += kelvin
    assert "at a level that no atmosphere gives" in case.check()
    case.assert_lost(**{name: np.s_[later, :, channel]})


@pytest.mark.parametrize(
    ("scene", "name", "field", "degrees"),
    [("noaa14", "msu", "longitude", 5), ("noaa14", "hirs", "latitude", 1), ("noaa18", "hirs", "latitude", -1)],
)
def test_a_shifted_instrument_is_moved_back(trial, scenes, scene, name, field, degrees):
    case = trial(scenes[scene], "hirs", "msu", "amsua")
    values = getattr(case.scans[name], field)
    values[:] = np.clip(values + degrees, -90, 90) if field == "latitude" else (values + degrees + 180) % 360 - 180
    assert "locations moved" in case.check()
    for key, scans in case.scans.items():
        places = (getattr(it, axis) for it in (scans, case.sound[key]) for axis in ("latitude", "longitude"))
        assert np.nanquantile(great_circle_distance(*places), 0.99) < 5  # km


def test_a_wrong_clock_is_set_and_costs_nothing(trial, scenes):
    case = trial(scenes["noaa14"])
    case.scans["msu"].time[:] += 40
    assert "MSU: times moved by" in case.check()
    case.assert_lost()
    np.testing.assert_allclose(case.scans["msu"].time, case.sound["msu"].time, rtol=0, atol=12.8)  # s; half a scan


@pytest.mark.parametrize(("name", "first"), [("hirs", 444), ("msu", 138)])
def test_a_turn_in_a_symmetric_scene_leaves_no_mirrored_line_and_turns_no_sound_one(trial, scenes, name, first):
    case = trial(scenes["noaa14"])
    case[name][first:] = case[name][first:, ::-1].copy()
    assert "mirroring those of" in case.check()
    assert np.isnan(case[name][first:]).all()
    for key, sound in case.sound.items():
        kept = np.isfinite(case[key])
        assert kept.mean() > 0.4
        assert np.array_equal(case[key][kept], sound.brightness_temperature.astype(np.float32)[kept])


def test_a_misplaced_stretch_goes_up_to_its_ends_between_two_msu_lines(trial, scenes):
    case = trial(scenes["noaa14"])
    case.scans["hirs"].longitude[310:347] += 10
    case.check()
    assert np.isnan(case["hirs"][310:347]).all() and np.isfinite(case["hirs"]).mean() > 0.94


def test_a_channel_stuck_for_one_calibration_cycle_near_its_true_value_is_blanked(trial, scenes):
    case, where = trial(scenes["noaa14"], "hirs"), np.s_[559:596, :, 3]
    case["hirs"][where] = np.random.default_rng(0).normal(case["hirs"][where].mean(), 0.2, (37, 56))
    case.check()
    case.assert_lost(hirs=where)


def test_a_lasting_step_of_two_kelvin_in_a_shortwave_channel_is_found(trial, scenes):
    case = trial(scenes["noaa18"], "hirs", "amsua")
    case["hirs"][250:, :, 13] += 2
    case.check()
    assert np.isnan(case["hirs"][250:, :, 13]).all() and np.isfinite(np.delete(case["hirs"], 13, axis=2)).all()
