"""Wrong angles, directions and locations, in a made-up pass over the coasts of South-East Asia and Australia."""

from dataclasses import replace

import numpy as np
import pytest

from support.orbit import make_pass
from threei.core.topography import surface_at


@pytest.fixture(scope="module")
def coastal():
    swath = make_pass(periods=200)
    moved = {}
    for name, scans in swath.scans.items():
        latitude, longitude = -scans.latitude, (scans.longitude - swath.hirs.longitude[0, 28] + 315) % 360 - 180
        values = scans.brightness_temperature.copy()
        if name == "msu":
            values[..., 0] -= 45 * surface_at(latitude, longitude)[1]
        moved[name] = replace(scans, latitude=latitude, longitude=longitude, brightness_temperature=values)
    return swath.with_scans(moved)


def test_the_pass_is_sound(trial, coastal):
    assert trial(coastal).check() == ""


@pytest.mark.parametrize(("lines", "factor"), [(np.s_[:], 0), (np.s_[:], 0.83), (np.s_[20:150], 0), (np.s_[7], 0.5)])
def test_wrong_zenith_angles_are_computed(trial, coastal, lines, factor):
    case = trial(coastal, "hirs")
    case.scans["hirs"].satellite_zenith_angle[lines] *= factor
    assert "wrong angles, now computed" in case.check()
    np.testing.assert_allclose(case.scans["hirs"].satellite_zenith_angle, coastal.hirs.satellite_zenith_angle, atol=0.3)


def test_zeros_are_believed_of_data_without_a_limb_effect(trial, coastal):
    case = trial(coastal, "hirs")
    case["hirs"][:] += (coastal.hirs.satellite_zenith_angle[..., None] / 30) ** 2
    case.scans["hirs"].satellite_zenith_angle[:] = 0
    assert "used as given" in case.check()
    assert not case.scans["hirs"].satellite_zenith_angle.any()


@pytest.mark.parametrize(("name", "others"), [("msu", ()), ("msu", ("hirs",))])
def test_a_mirrored_scan_is_turned_round(trial, coastal, name, others):
    case = trial(coastal, name, *others)
    case[name][:] = case[name][:, ::-1].copy()
    assert "mirrored" in case.check()
    case.assert_lost()


def test_a_stretch_that_runs_the_other_way_is_removed(trial, coastal):
    case = trial(coastal)
    case["hirs"][:] += np.linspace(-2, 2, 56, dtype=np.float32)[:, None]
    case["hirs"][90:120] = case["hirs"][90:120, ::-1].copy()
    assert "HIRS: 30 lines" in case.check()
    assert np.isnan(case["hirs"][90:120]).all()


@pytest.mark.parametrize("shifted", [("msu",), ("hirs",), ("hirs", "msu")])
def test_locations_that_are_wrong_cost_the_instruments_that_have_them(trial, coastal, shifted):
    case = trial(coastal)
    for name in shifted:
        case.scans[name].longitude[:] -= 5 + (case.scans[name].time[:, None] - coastal.hirs.time[0]) / 500
    assert "lines" in case.check()
    case.assert_lost(**dict.fromkeys(shifted, np.s_[:]))
