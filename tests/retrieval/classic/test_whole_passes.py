"""The historical editions on whole passes, real and simulated, with the built-in library."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import threei
from support.clear_pass import clear_pass
from support.simulated_boxes import rms
from threei.core.levels import PRESSURE
from threei.core.quality import Quality
from threei.core.shipped import shipped
from threei.core.thermodynamics import layer_means
from threei.forward.gases import co2_ppmv, ozone_ppmv
from threei.forward.model import States, forward_model
from threei.instruments.platforms import find_platform
from threei.library.tables_grid import tovs


@pytest.mark.parametrize("name", ["noaa09-orbit", "noaa10-tiles"])
def test_the_simulated_scenes(shared, tmp_path, name):
    scene, score = shared / "data/scenes" / name, runpy.run_path(shared / "tools/score.py")["score"]
    swath, figures = threei.read([f"{scene}.nc"]), {}
    for edition in ("1988", "1989"):
        soundings = threei.retrieve(swath, edition=edition)
        soundings.to_netcdf(tmp_path / "product.nc")
        figures[edition] = found = score(tmp_path / "product.nc", f"{scene}.truth.nc")
        accepted = soundings["quality"] == 0
        stated = np.sqrt(np.nanmean(soundings["layer_temperature_error"][accepted] ** 2, axis=0))
        ratio = (found["layer_rms"] / stated)[:7]
        assert found["temperature_rms"] <= 2.3
        assert found["coverage"] >= 0.8
        assert 0.7 <= ratio.min() <= ratio.max() <= 1.4
        assert 5 <= soundings["circle_size"][accepted].mean() <= 20
    assert figures["1989"]["temperature_rms"] <= figures["1988"]["temperature_rms"]


def test_real_metop_b_soundings_reproduce_two_channels_that_they_never_saw():
    swath = threei.read([shipped("example", name) for name in ("hirb_55.bufr", "amsb_55.bufr")])
    soundings = threei.retrieve(swath, edition="1989")
    accepted = soundings["quality"] == 0
    assert accepted.mean() >= 0.6

    def of(name):
        return soundings[name][accepted]

    levels = np.log(soundings["pressure"])
    temperature = np.array([np.interp(np.log(PRESSURE), levels[t > 0], t[t > 0]) for t in of("air_temperature")])
    water_vapour = np.tile(3e-6 + 5e-4 * (PRESSURE / 1000) ** 4, (len(temperature), 1))  # these channels do not see it
    states = States(
        *(temperature, water_vapour, ozone_ppmv(of("latitude"), of("time")), of("surface_pressure")),
        *(temperature[:, -1], of("satellite_zenith_angle"), co2_ppmv(of("time")), of("microwave_emissivity")[:, None]),
    )
    model = forward_model(tovs(find_platform("Metop-B")))
    unseen = [model.platform.channels.index(name) for name in ("amsua6", "amsua8")]
    miss = (of("observed_brightness_temperature") - model.clear(states))[:, unseen]
    assert miss.std(axis=0).max() <= 0.5  # K
    assert np.abs(miss.mean(axis=0)).max() <= 1.5  # K


def test_the_real_orbit_of_hirs_alone(shared):
    swath = threei.read([shared / "data/observations/NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz"])
    soundings = threei.retrieve(swath, edition="1989")
    accepted = soundings["quality"] == 0
    assert accepted.sum() >= 400
    assert (soundings["quality"][soundings["cloudy"] == 1] & (Quality.CLOUDY_WITHOUT_MICROWAVE | Quality.NO_DATA)).all()
    tropical_sea = accepted & (soundings["water_fraction"] > 0.99) & (np.abs(soundings["latitude"]) < 15)
    assert np.median(soundings["skin_temperature"][tropical_sea]) == pytest.approx(301, abs=1.5)


@pytest.mark.parametrize("edition", ["1988", "1989"])
@pytest.mark.parametrize("instrument", ["hirs", "msu"])
def test_noise_beyond_the_specified_widens_the_stated_errors(edition, instrument):
    swath, truth = clear_pass(periods=60)
    swath = replace(swath, msu=None) if instrument == "hirs" else swath
    scans = getattr(swath, instrument)
    values = scans.brightness_temperature.copy()
    values[..., 1:7] += np.random.default_rng(1).normal(0, 2, values[..., 1:7].shape)
    cloudy = {"screening": {"clear_spots_without_analysis": 13 if instrument == "msu" else 2}}
    noisy = replace(swath, **{instrument: replace(scans, brightness_temperature=values)})
    calm, found = (threei.retrieve(one, edition=edition, config=cloudy) for one in (swath, noisy))
    accepted = found["quality"] == 0
    before, stated = (rms(one["layer_temperature_error"][accepted][:, :7], 0) for one in (calm, found))
    actual = rms((found["layer_temperature"] - layer_means(truth[None]))[accepted][:, :7], 0)
    assert rms(stated) > 1.2 * rms(before)
    assert rms(actual) < 1.2 * rms(stated)


def test_the_method_page_names_only_files_that_exist():
    root = Path(__file__).parents[3]
    page = (root / "docs/method.md").read_text(encoding="utf-8")
    paths = [word for word in page.split("`") if word.endswith((".py", ".f90")) and " " not in word]
    folders = ("python/threei", "fortran", "tests", ".")
    assert paths
    assert [path for path in paths if not any((root / folder / path).exists() for folder in folders)] == []
