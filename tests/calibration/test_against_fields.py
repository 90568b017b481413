"""`calibrate --analysis` and `--against-climate`, on a short simulated pass."""

from dataclasses import replace

import numpy as np
import pytest

import threei
from support.cloudy_pass import analysis, biased, changed, errors, retrieved, rms, simulated
from support.made_up_product import refusal
from support.matchup_pass import at_equator
from threei.cli import main
from threei.core.deltas import middle_of
from threei.formats.products.deltas_file import read_deltas

OFFSETS = {"hirs3": -1.0, "hirs5": 1.0, "hirs15": 2.0, "msu2": 1.5, "msu4": -1.0}


def spoilt():
    def tilt(bright):
        bright[..., 2] += 0.8 * np.linspace(-1, 1, 11)

    return changed(biased(simulated().swath, **OFFSETS), "msu", tilt)


def test_an_analysis_gives_back_offsets_and_tilt_and_a_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    spoilt().to_netcdf("pass.nc")
    analysis().to_netcdf("analysis.nc")
    words = ["calibrate", "pass.nc", "--analysis", "analysis.nc", "--scan", "--air-mass", "--plot", "p.png"]
    assert main([*words, "-o", "d.toml"]) == 0
    assert "NOAA-10 against the analysis" in capsys.readouterr().out
    deltas = read_deltas("d.toml")
    np.testing.assert_allclose(at_equator(deltas, list(OFFSETS)), list(OFFSETS.values()), atol=0.25)
    # The prior pulls toward 0 a tilt that one short pass measures weakly. The aim is within 0.4 K.
    assert np.subtract(*deltas.delta(["msu3"], 0.0, [55, 0])) == pytest.approx(1.6, abs=0.6)
    assert (tmp_path / "p.png").stat().st_size > 20_000
    product = threei.retrieve(spoilt(), deltas=deltas)
    assert rms(errors(product, simulated())[0]) < rms(errors(retrieved(), simulated())[0]) + 0.1
    assert product.attributes["calibration_reference"].startswith("deltas against analysis")


def test_a_warmer_analysis_gives_colder_deltas():
    plain, warm = (threei.calibrate(simulated().swath, analysis=analysis(warming=kelvin)) for kelvin in (0, 1))
    np.testing.assert_allclose(
        warm.delta(["msu3", "hirs3"], 0.0) - plain.delta(["msu3", "hirs3"], 0.0), -0.8, atol=0.25
    )


def test_the_climate_gives_deltas_by_month():
    def later(swath):
        return swath.with_scans({name: replace(it, time=it.time + 365 * 86400) for name, it in swath.scans.items()})

    deltas = threei.calibrate([spoilt(), later(biased(spoilt(), msu2=1.0))], against_climate=True)
    months = deltas.channels["msu2"].monthly
    assert (deltas.method, list(months)) == ("climate", ["1989-03", "1990-03"])
    # One short pass cannot tell all of a bias from an anomaly of the tropics, so the estimate stays short of it.
    found = np.array([at_equator(deltas, ["msu2"], middle_of(month))[0] for month in months]) / [1.5, 2.5]
    assert ((found > 0.55) & (found < 1)).all()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--against-climate", "--air-mass"], "tropics alone"),
        (["--against-climate", "--plot", "p.png"], "--plot goes with --analysis"),
        (["--analysis", "stale.nc"], "stale.nc: the forecast is for"),
        (["--analysis", "surface.nc"], "no box of the passes has temperature profiles in"),
    ],
)
def test_refusals(tmp_path, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(tmp_path)
    simulated().swath.to_netcdf("pass.nc")
    fields = analysis()
    fields.assign_coords(time=fields.time + np.timedelta64(9, "D")).to_netcdf("stale.nc")
    fields.isel(plev=[-1]).to_netcdf("surface.nc")
    assert cause in refusal(capsys, "calibrate", "pass.nc", "-o", "d.toml", *words)
    assert not (tmp_path / "d.toml").exists()
