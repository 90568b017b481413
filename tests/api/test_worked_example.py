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

    assert len(made["run"].products) == 4 and np.isfinite(made["tropics"]["mean"]).sum() == 2
    assert np.abs(made["tropics"]["differences"]["NOAA-9 less NOAA-10"]).max() < 0.3  # K
    assert Path("series.png").read_bytes().startswith(b"\x89PNG")
    assert Path("window.nc").read_bytes().startswith(b"\x89HDF")
