from dataclasses import replace

import numpy as np
import pytest

import threei
from support.clear_pass import clear_pass
from support.cloudy_pass import analysis, simulated
from support.forecast_files import write_netcdf
from support.orbit import lines_of
from threei.core import thermodynamics as air
from threei.core.quality import Quality
from threei.formats.products.deltas_file import Bias, ChannelDelta, Deltas
from threei.formats.products.library_file import load_library
from threei.retrieval.boxing import pieces
from threei.retrieval.classic import inversion as classic
from threei.retrieval.modern import inversion as modern


def run(swath=None, **options):
    return threei.retrieve(swath or clear_pass()[0], **{"edition": "1989", **options})


@pytest.fixture(scope="module")
def soundings():
    return run()


def test_a_clear_atmosphere_is_recovered(soundings):
    assert soundings["quality"].shape == (4, 20)
    assert not soundings["quality"].any()
    error = soundings["layer_temperature"] - air.layer_means(clear_pass()[1])
    assert np.sqrt(np.mean(error[..., :7] ** 2)) < 1.2  # K; tropical air is the easiest
    assert soundings.attributes["calibrated"] == "no"


def test_the_variables_agree_with_one_another(soundings):
    pressure, temperature = soundings["pressure"], soundings["air_temperature"]
    assert {1000, 850, 500, 10, 1} <= set(pressure)
    assert np.array_equal(np.isnan(temperature), pressure > soundings["surface_pressure"][..., None])
    assert np.array_equal(np.isnan(temperature), np.isnan(soundings["air_temperature_error"]))
    means = air.layer_means(temperature.astype(float), levels=pressure)
    assert np.abs(means - soundings["layer_temperature"]).max() < 0.002  # K, single precision
    layers = soundings["layer_precipitable_water"].sum(axis=-1)
    assert layers == pytest.approx(soundings["total_precipitable_water"], abs=0.02)
    assert (soundings["layer_virtual_temperature"][..., 0] - soundings["layer_temperature"][..., 0] > 1).all()
    assert np.isnan(soundings["thermal_vorticity"]).all()  # at the equator


def test_threads_change_nothing(soundings):
    other = run(threads=2)
    for name in soundings.variables:
        np.testing.assert_array_equal(other[name], soundings[name], err_msg=name)


def test_oversampling_adds_rows_between_the_same_ones(soundings):
    dense = run(oversample=True)
    assert dense["quality"].shape == (10, 20)
    np.testing.assert_allclose(dense["layer_temperature"][::3], soundings["layer_temperature"], atol=1e-3)
    assert "oversample = true" in dense.attributes["configuration"]


def test_rejected_boxes_keep_their_time_and_place(soundings):
    hirs = lines_of(clear_pass()[0].hirs)
    hirs.brightness_temperature[:3] = np.nan
    result = run(replace(clear_pass()[0], hirs=hirs, faults=("a: lost",)))
    assert (result["quality"][0] & Quality.NO_DATA).all() and not result["quality"][1:].any()
    for name in ("time", "latitude", "longitude"):
        assert np.array_equal(result[name], soundings[name])
    assert result.attributes["input_faults"] == "a: lost"


def test_deltas_undo_a_bias_by_air_mass(soundings):
    swath = clear_pass()[0]
    biased = replace(
        swath, msu=replace(swath.msu, brightness_temperature=swath.msu.brightness_temperature + 2 * np.eye(4)[2])
    )
    deltas = Deltas("NOAA-9", {"msu3": ChannelDelta(Bias(0.5), air_mass=(1.5, -3.0, -3.0))})
    corrected = run(biased, deltas=deltas)
    assert np.abs(run(biased)["layer_temperature"] - soundings["layer_temperature"]).max() > 1
    assert np.abs(corrected["layer_temperature"] - soundings["layer_temperature"]).max() < 0.01
    assert (corrected.attributes["calibrated"], corrected.attributes["deltas"]) == ("yes", deltas.text)


@pytest.mark.parametrize(("error", "top", "flagged"), [(0, 10, False), (12, 10, True), (12, 300, False)])
def test_the_microwave_check_needs_a_whole_profile_that_disagrees(tmp_path, error, top, flagged):
    levels = np.array([level for level in (1000.0, 850, 700, 500, 300, 200, 150, 100, 70, 50, 20, 10) if level >= top])
    profile = air.at_pressures(clear_pass()[1], levels) + error * (levels < 1000)
    path = write_netcdf(tmp_path / "f.nc", {"air_temperature": ("K", profile[:, None, None])}, levels=levels)
    assert (((run(forecast=path)["quality"] & Quality.FORECAST_MICROWAVE) != 0) == flagged).all()
    unchecked = run(forecast=path, config={"forecast": {"microwave_check": False}})
    assert not (unchecked["quality"] & Quality.FORECAST_MICROWAVE).any()


def test_wrong_arguments_are_named():
    with pytest.raises(threei.InputError, match="unknown edition '1990'"):
        run(edition="1990")
    with pytest.raises(threei.InputError, match="for NOAA-10"):
        run(deltas=Deltas("NOAA-10", {}))
    with pytest.raises(TypeError, match=r"threei\.read"):
        threei.retrieve("orbit.nc")


def test_gamma_reaches_the_forward_model():
    whole = load_library(None)  # each γ needs its own tables, which are quick to make for a few atmospheres
    library = replace(whole, **{name: values[::30] for name, values in vars(whole).items() if np.ndim(values)})
    result = run(library=library, deltas=Deltas("NOAA-9", {"msu2": ChannelDelta(gamma=1.1)}))
    change = (result["layer_temperature"] - run(library=library)["layer_temperature"])[..., :4].mean()
    assert change > 0.2  # K: a more opaque channel sees higher air, which must then be warmer


def test_a_long_pass_is_retrieved_in_pieces_and_one_beyond_the_forecast_goes_without(monkeypatch, caplog):
    swath, fields = simulated().swath, analysis()
    whole = threei.retrieve(swath, edition="1989")
    monkeypatch.setattr(pieces, "_LINES", 25)
    np.testing.assert_allclose(
        threei.retrieve(swath, edition="1989")["air_temperature"], whole["air_temperature"], atol=1e-3
    )
    monkeypatch.setattr(pieces, "_MARGIN", 20.0)
    product = threei.retrieve(
        swath, edition="1989", forecast=fields, config={"forecast": {"max_time_difference": 0.03}}
    )
    assert product["quality"].shape == whole["quality"].shape
    assert "that part of the pass goes without" in caplog.text


@pytest.mark.parametrize(("edition", "inversion"), [("modern", modern), ("1989", classic)])
def test_the_size_of_the_blocks_changes_only_the_rounding(monkeypatch, edition, inversion):
    usual = threei.retrieve(simulated().swath, edition=edition)
    monkeypatch.setattr(inversion, "_BLOCK", 37)
    small = threei.retrieve(simulated().swath, edition=edition)
    np.testing.assert_array_equal(small["quality"], usual["quality"])
    assert np.sqrt(np.nanmean((small["air_temperature"] - usual["air_temperature"]) ** 2)) < 2e-3
