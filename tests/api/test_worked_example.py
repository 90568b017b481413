import re
from dataclasses import replace
from pathlib import Path

import numpy as np

import threei
from support.cloudy_pass import weather
from tools.train.synthetic_pass import simulate_pass

START, MONTH = "1987-01-15T10:00", 31 * 86400


def test_the_manual_leads_from_two_satellites_to_a_record(tmp_path, monkeypatch):
    """NOAA-10 repeats NOAA-9 an hour later, with 2 K of bias in MSU 2."""
    monkeypatch.chdir(tmp_path)
    Path("archive").mkdir()
    swath = simulate_pass(weather(START), "NOAA-9", START, 40, seed=2, longitude=-135).swath
    for platform, later, bias in (("NOAA-9", 0, 0), ("NOAA-10", 3600, 2)):
        for month in (0, 1):
            for name, scans in swath.scans.items():
                seen = scans.brightness_temperature + (bias * np.eye(4)[1] if name == "msu" else 0)
                moved = replace(scans, time=scans.time + later + month * MONTH, brightness_temperature=seen)
                threei.Swath(platform, **{name: moved}).to_netcdf(f"archive/{platform}.{month}.{name}")
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], made := {})

    products = [threei.read_product(path) for path in made["run"].products]
    assert [product.attributes["calibrated"] for product in products] == ["yes"] * 4
    assert {product.attributes["deltas_file"] for product in products} == {
        str(tmp_path / f"{name}.toml") for name in made["platforms"]
    }
    nine, ten = (deltas.delta(["msu2"], swath.hirs.time[0])[0] for deltas in made["deltas"])
    assert 1 < ten - nine < 2.5  # K
    means = [threei.read_grid(f"{name}.nc").to_xarray()["layer_temperature"] for name in made["platforms"]]
    assert [mean.sizes["time"] for mean in means] == [2, 2]
    assert abs(float(means[0].mean() - means[1].mean())) < 0.5  # K
    assert Path("series.png").read_bytes().startswith(b"\x89PNG")
    assert Path("window.bufr").read_bytes().startswith(b"BUFR")
