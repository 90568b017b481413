"""Print the measured figures of docs/calibration.md.

    python -m tools.measure.calibration_figures ../shared [--edition 1989] [--library LIB.nc]

Needs the reference data. The tiles are simulated; the NOAA-15 orbit is real.
"""

import argparse
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import threei
from threei.api.calibration import calibrate
from threei.api.validation import validate
from threei.calibration.report import aligned, figure
from threei.core.arrays import Array
from threei.core.levels import LAYER_BOUNDS
from threei.core.swath import Swath
from threei.core.thermodynamics import layer_means
from threei.formats.sondes.tigr import read_tigr
from threei.instruments.platforms import find_platform

TILES = "data/scenes/noaa10-tiles"
NOAA_15 = "data/observations/NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI.gz"
LARGEST_BIAS = 1.5  # K
TROPICS = 20.0  # degree
MIDDLE = slice(1, 5)  # the layers from 850 to 300 hPa
# The AFGL tropical atmosphere (Anderson et al. 1986), every km from 11 down to 0: hPa and K.
AFGL_PRESSURE = np.array([247.0, 286, 329, 378, 432, 492, 559, 633, 715, 805, 904, 1013])
AFGL_TEMPERATURE = np.array([230.1, 237.0, 243.6, 250.3, 257.0, 263.6, 270.3, 277.0, 283.7, 287.7, 293.7, 299.7])


def _score(shared: Path, product: Path) -> dict[str, Any]:
    command = [sys.executable, shared / "tools/score.py", product, shared / f"{TILES}.truth.nc", "--json"]
    return json.loads(subprocess.run(list(map(str, command)), check=True, capture_output=True).stdout)


def _biased(swath: Swath, bias: Array) -> Swath:
    channels = find_platform(swath.platform).channels
    return swath.with_scans({
        name: replace(lines, brightness_temperature=lines.brightness_temperature + bias[channels.of(name)])
        for name, lines in swath.scans.items()
    })  # fmt: skip


def _layers(part: slice = slice(None)) -> list[str]:
    return [f"{bottom:g}-{top:g}" for bottom, top in zip(LAYER_BOUNDS[:-1][part], LAYER_BOUNDS[1:][part], strict=True)]


def bias_recovery(shared: Path, folder: Path, options: dict[str, Any], trials: int) -> None:
    """A different bias in each channel, and a different half of the sondes, in each trial."""
    swath = threei.read(shared / f"{TILES}.nc")
    channels = find_platform(swath.platform).channels
    soundings = (shared / f"{TILES}.igra.txt").read_text().split("#")[1:]

    def scores(observed: Swath, **deltas: Any) -> list[float]:
        threei.retrieve(observed, **options, **deltas).to_netcdf(folder / "trial.nc")
        found = _score(shared, folder / "trial.nc")
        return [found.get("temperature_rms", np.nan), found["coverage"]]

    rows, errors, stated = [["unbiased", *map(figure, scores(swath)), "", ""]], [], []
    for trial in range(trials):
        random = np.random.default_rng(trial)
        bias = random.uniform(-LARGEST_BIAS, LARGEST_BIAS, len(channels))
        half = random.permutation(len(soundings))[: len(soundings) // 2]
        (folder / "half.txt").write_text("".join("#" + soundings[number] for number in half))
        biased = _biased(swath, bias)
        deltas = calibrate(biased, sondes=[folder / "half.txt"], library=options["library"])
        errors.append(np.where(deltas.corrected, deltas.delta(channels, 0.0) - bias, np.nan))
        stated.append([entry.bias.standard_error or np.nan for entry in deltas.channels.values()])
        rows.append([f"trial {trial}", *map(figure, scores(biased) + scores(biased, deltas=deltas))])
    print(aligned(["temperature_rms, K", "no deltas", "coverage", "calibrated", "coverage"], rows), end="\n\n")
    rows = []
    for name, error, claim in zip(channels, np.transpose(errors), np.transpose(stated), strict=True):
        used = np.isfinite(error)
        found = (error[used].mean(), np.abs(error[used]).max(), claim[used].mean()) if used.any() else (None,) * 3
        rows.append([name, *map(figure, found), str(used.sum())])
    print(aligned(["error of delta, K", "mean", "largest", "stated", "trials corrected"], rows), end="\n\n")


def against_library(shared: Path, options: dict[str, Any]) -> None:
    swath = threei.read(shared / NOAA_15)
    deltas = calibrate(shared / NOAA_15, against_library=True, library=options["library"])
    tigr = read_tigr(shared / "data/tigr/atm4atigr2000_v1.2_43lev.dsf")
    rows = {
        "AFGL tropical": layer_means(AFGL_TEMPERATURE, LAYER_BOUNDS[1:6], AFGL_PRESSURE),
        "TIGR, 20S-20N": layer_means(tigr.temperature[np.abs(tigr.latitude) <= TROPICS]).mean(axis=0)[MIDDLE],
    }
    for label, used in (("no deltas", None), ("--against-library", deltas)):
        soundings = threei.retrieve(swath, deltas=used, **options)
        tropical = (soundings["quality"] == 0) & (np.abs(soundings["latitude"]) <= TROPICS)
        rows[f"{label}, {tropical.sum()} boxes"] = np.nanmean(soundings["layer_temperature"][tropical], axis=0)[MIDDLE]
    table = [[label, *(figure(value, ".1f") for value in values)] for label, values in rows.items()]
    print(aligned(["NOAA-15 tropics, K", *_layers(MIDDLE)], table), end="\n\n")


def unbiased_orbit(shared: Path, options: dict[str, Any]) -> None:
    """What the library alone makes of a simulated orbit that has no bias: its δ are its errors."""
    deltas = calibrate(shared / "data/scenes/noaa09-orbit.nc", against_library=True, library=options["library"])
    found = np.array(
        [(entry.bias.delta, entry.bias.standard_error) for entry in deltas.channels.values() if entry.corrected]
    )
    (error, stated), largest = np.sqrt((found**2).mean(axis=0)), np.abs(found[:, 0]).max()
    print(f"--against-library on the unbiased orbit: {error:.2f} K rms, at most {largest:.2f}; stated {stated:.2f}\n")


def against_score(shared: Path, folder: Path, options: dict[str, Any]) -> None:
    threei.retrieve(threei.read(shared / f"{TILES}.nc"), **options).to_netcdf(folder / "tiles.nc")
    scored = _score(shared, folder / "tiles.nc")
    found = validate([folder / "tiles.nc"], sondes=[shared / f"{TILES}.igra.txt"])["statistics"]
    layers, pooled = (found["all"]["all"][name] for name in ("virtual_temperature", "virtual_temperature_1000_100"))
    rows = [
        [name, *map(figure, (layer["bias"], bias, layer["rms"], rms)), str(layer["count"])]
        for name, layer, bias, rms in zip(_layers(), layers, scored["layer_bias"], scored["layer_rms"], strict=True)
    ]
    rows.append(["1000-100", "", "", figure(pooled["rms"]), figure(scored["temperature_rms"]), str(pooled["count"])])
    print(aligned(["tiles, K", "bias: validate", "score.py", "rms: validate", "score.py", "sondes"], rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("shared", type=Path, help="the folder of reference data")
    parser.add_argument("--edition")
    parser.add_argument("--library")
    parser.add_argument("--trials", type=int, default=8)
    arguments = parser.parse_args()
    options = {"edition": arguments.edition, "library": arguments.library}
    with TemporaryDirectory() as folder:
        bias_recovery(arguments.shared, Path(folder), options, arguments.trials)
        against_library(arguments.shared, options)
        unbiased_orbit(arguments.shared, options)
        against_score(arguments.shared, Path(folder), options)


if __name__ == "__main__":
    main()
