"""A sounder that exists only as the three files of docs/instruments.md."""

import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w

import threei
from support.cloudy_pass import rms, simulated
from threei.core.shipped import shipped
from threei.instruments.instrument import instruments

SCRIPT = """
import json, threei
from support.cloudy_pass import errors, rms, weather
from tools.train.synthetic_pass import simulate_pass

scene = simulate_pass(weather("2010-03-10T21:00"), "Test-1", "2010-03-10T21:00", 30, seed=2, longitude=-135)
scene.swath.to_netcdf("swath.nc")
swath = threei.read("swath.nc")
product, alone = threei.retrieve(swath), threei.retrieve(swath.with_scans({"madeup": None}))
profile = {"pressure": [1.0, 100, 500, 1000], "temperature": [270.0, 200, 260, 295], "water_vapour": [3e-6, 3e-6, 1e-3, 1e-2]}
print(json.dumps({
    "simulated": [threei.simulate(profile, name)["brightness_temperature"].ravel().tolist() for name in ("Test-1", "NOAA-19")],
    "channels": product["channel"].tolist(),
    "accepted": [float((each["quality"] == 0).mean()) for each in (product, alone)],
    "error": float(rms(errors(product, scene)[0])),
    "residual": float(rms(product["radiance_residual"][product["quality"] == 0, 19:])),
}))
"""  # noqa: E501

ALONE = """
import json, pickle, sys, threei

with open("scans.pickle", "rb") as file:
    threei.Swath("Test-1", scans={"madeup": pickle.load(file)}).to_netcdf("swath.nc")
threei.retrieve(threei.read("swath.nc")).to_netcdf("product.nc")
print(json.dumps(list(sys.modules)))
"""


def run_with_sounder(script, tmp_path, order, scan, platform, stand_ins=0):
    """Declare `madeup`, with AMSU-A's channels in this order, and return what the script prints.

    Only the first `stand_ins` channels keep their roles as MSU's.
    """
    for folder in ("instruments", "transmittances"):
        (tmp_path / folder).mkdir()
    with np.load(shipped("transmittances", "amsua.npz")) as stored:
        np.savez(tmp_path / "transmittances/made.npz", **{key: stored[key][..., order] for key in stored})
    fields = ("wavenumber", "polarisation", "noise", "limits", "step", "scene_noise", "model_error")
    rows = [instruments()["amsua"].channels.rows[index] for index in order]
    channels = [{key: getattr(row, key) for key in fields} | {"roles": sorted(row.roles)} for row in rows]
    for channel in channels[stand_ins:]:
        channel["roles"] = [role for role in channel["roles"] if not role.startswith("msu")]
    table = {"label": "Made-up", "kind": "microwave", **scan, "channels": channels}
    (tmp_path / "instruments/madeup.toml").write_text(tomli_w.dumps(table))
    (tmp_path / "platforms.toml").write_text(f"{shipped('platforms.toml').read_text()}Test-1 = {platform}\n")
    tests = Path(__file__).parents[1]
    path = os.pathsep.join([os.environ.get("PYTHONPATH", ""), str(tests), str(tests.parent)])
    environment = os.environ | {"THREEI_DATA": str(tmp_path), "PYTHONPATH": path}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_a_platform_with_only_a_new_microwave_sounder_is_retrieved_as_well_as_amsu_a(tmp_path):
    """It is AMSU-A backward, under other names and without MSU's roles. The screening of 1989 takes no part."""
    scene, amsua = simulated("sea by day"), instruments()["amsua"]
    scans = scene.swath.amsua
    backward = replace(scans, brightness_temperature=scans.brightness_temperature[..., ::-1])
    with (tmp_path / "scans.pickle").open("wb") as file:
        pickle.dump(backward, file)
    scan = {key: getattr(amsua, key) for key in ("spots", "step", "period", "footprint", "spacing")}
    platform = '{ wmo_id = 999, instruments = { madeup = "made" } }'
    modules = run_with_sounder(ALONE, tmp_path, np.arange(15)[::-1], scan, platform)
    assert "threei.retrieval.modern.edition" in modules
    assert not {"threei.retrieval.screening.screen", "threei.retrieval.classic.inversion"} & set(modules)

    product = threei.read_product(tmp_path / "product.nc")
    known = threei.retrieve(threei.Swath(scene.swath.platform, amsua=scans))
    assert product["channel"].tolist() == [f"madeup{number}" for number in range(1, 16)]
    assert (product["quality"] == 0).mean() > 0.9
    both = (product["quality"] == 0) & (known["quality"] == 0)
    apart = (product["layer_temperature"] - known["layer_temperature"])[both]
    assert rms(apart) < 0.15  # K, beside errors of about 1
    assert rms(product["layer_temperature_error"][both]) < 1.1 * rms(known["layer_temperature_error"][both])


def test_thirty_channels_declared_in_data_are_simulated_and_retrieved_beside_hirs(tmp_path):
    """They are AMSU-A's fifteen, backward and then forward, on a scan of their own."""
    order = np.concatenate([np.arange(15)[::-1], np.arange(15)])
    scan = {"spots": 40, "step": 2.5, "period": 5.0, "footprint": 40.0, "spacing": 0.4}
    platform = '{ wmo_id = 999, hirs_version = 4, instruments = { hirs = "hirs4_n19", madeup = "made" } }'
    found = run_with_sounder(SCRIPT, tmp_path, order, scan, platform, stand_ins=15)
    own, known = map(np.array, found["simulated"])
    np.testing.assert_allclose(own[:19], known[:19], atol=1e-3)
    opaque = (order > 5) & (order < 14)  # the others see the sea, whose polarisation turns with each one's own scan
    np.testing.assert_allclose(own[19:][opaque], known[19:][order[opaque]], atol=0.01)
    assert found["channels"][19:] == [f"madeup{number}" for number in range(1, 31)]
    assert found["accepted"][0] > 0.9 > 0.6 > found["accepted"][1]
    assert found["error"] < 0.35
    assert found["residual"] < 0.55
