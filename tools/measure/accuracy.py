"""Print the accuracy tables of the simulated scenes.

python -m tools.measure.accuracy ../shared [editions] [subsets] [biases] [references] [errors] [sondes]
"""

import argparse
import runpy
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
from scipy.spatial import cKDTree

import threei
from threei.core.arrays import Array
from threei.core.soundings import Soundings
from threei.core.swath import Swath
from threei.formats.sondes.tigr import read_tigr
from threei.library.atmospheres import Library
from threei.retrieval.config import EDITIONS

NATURE = ("noaa14-nature", "noaa18-nature")
SCENES = (*NATURE, "noaa09-orbit", "noaa10-tiles")
ROWS = {
    "temperature_rms": ("1000-100 hPa, K", ".2f"),
    "temperature_rms_clear": ("... clear", ".2f"),
    "temperature_rms_cloudy": ("... cloudy", ".2f"),
    "temperature_rms_stratosphere": ("100-10 hPa, K", ".2f"),
    "coverage": ("Coverage", ".2f"),
    "least_honesty": ("Actual over stated error, least of 7 layers", ".2f"),
    "most_honesty": ("... greatest", ".2f"),
    "beyond_three_errors": ("Beyond three errors", ".1%"),
    "water_relative_rms": ("Total water, relative, under 60 % cloud", ".2f"),
    "all_sky_water_relative_rms": ("... all skies", ".2f"),
    "all_sky_water_coverage": ("... its coverage", ".2f"),
    "liquid_water_rms": ("Liquid water, kg m-2", ".3f"),
    "sea_skin_rms": ("Clear sea skin, K", ".2f"),
    "cloud_top_median_error": ("Cloud top, median, hPa", ".0f"),
    "cloud_amount_rms": ("Cloud amount", ".2f"),
    "sea_taken_for_ice": ("Sea taken for ice", ".1%"),
    "ice_taken_for_sea": ("Ice taken for sea", ".1%"),
}
_BRIEF = ("temperature_rms", "coverage", "least_honesty", "most_honesty")
# Product variables with errors, and their names in the truth.
_STATED = {
    **{name: name for name in ("skin_temperature", "total_precipitable_water", "layer_precipitable_water")},
    **{name: name for name in ("effective_cloud_amount", "cloud_top_pressure")},
    "cloud_liquid_water_path": "liquid_water_path",
}
Figures = dict[str, Any]


def tigr_library(shared: Path) -> Library:
    return read_tigr(next((shared / "data" / "tigr").glob("*.dsf")))


def scene_file(shared: Path, scene: str, kind: str = "") -> Path:
    return shared / "data" / "scenes" / f"{scene}{kind and '.'}{kind}.nc"


def biased(shared: Path, scene: str, seed: int = 0, scale: float = 1.0, drop: Iterable[str] = ()) -> Swath:
    """The scene through the reference `add_bias.py`."""
    with tempfile.TemporaryDirectory() as folder:
        add_bias = runpy.run_path(str(shared / "tools" / "add_bias.py"))["add_bias"]
        add_bias(scene_file(shared, scene), path := Path(folder) / "biased.nc", seed, scale, tuple(drop))
        return threei.read(path)


def score(shared: Path, scene: str, product: Soundings) -> Figures:
    """The figures of the reference `score.py`."""
    with tempfile.TemporaryDirectory() as folder:
        product.to_netcdf(path := Path(folder) / "product.nc")
        figures = runpy.run_path(str(shared / "tools" / "score.py"))["score"](path, scene_file(shared, scene, "truth"))
    honesty = figures["actual_over_stated_error"]
    return figures | {"least_honesty": min(honesty), "most_honesty": max(honesty)}


def measure(shared: Path, scene: str, swath: Swath | None = None, **options: Any) -> Figures:
    return score(shared, scene, threei.retrieve(swath or threei.read(scene_file(shared, scene)), **options))


def truth_at_boxes(shared: Path, scene: str, product: Soundings) -> dict[str, Array]:
    """(row, column, spot, ...): the truth at the spots that `score.py` takes for each box."""
    tool = runpy.run_path(str(shared / "tools" / "score.py"))
    with tempfile.TemporaryDirectory() as folder, netCDF4.Dataset(scene_file(shared, scene, "truth")) as truth:
        product.to_netcdf(path := Path(folder) / "product.nc")
        with netCDF4.Dataset(path) as stored:
            distance, near = cKDTree(tool["positions"](truth)).query(np.nan_to_num(tool["positions"](stored)), k=9)
        near = np.where(distance < 60, near, near[:, :1]).reshape(*product["quality"].shape, -1)
        by_spot = (
            name for name, item in truth.variables.items() if item.dimensions[:2] == truth["latitude"].dimensions
        )
        return {name: tool["read"](truth, name).reshape(-1, *truth[name].shape[2:])[near] for name in by_spot}


def stated_errors(shared: Path, scene: str, product: Soundings) -> Figures:
    """Actual over stated error, both as rms over the accepted boxes. Cloud tops are those of single layers."""
    truth, figures = truth_at_boxes(shared, scene, product), {}
    single = (truth["effective_cloud_amount"].min(axis=2) > 0.2) & (truth["cloud_layers"].max(axis=2) == 1)
    for name, true in _STATED.items():
        if true in truth and f"{name}_error" in product.variables:
            chosen = (product["quality"] == 0) & (single | (name != "cloud_top_pressure"))
            error, stated = (product[name] - truth[true].mean(axis=2))[chosen], product[f"{name}_error"][chosen]
            if np.isfinite(error).any():
                figures[name] = np.sqrt(np.nanmean(error**2) / np.nanmean(np.square(stated + 0 * error)))
    return figures


def table(columns: Mapping[str, list[Figures]], rows: Iterable[str]) -> str:
    """As Markdown; a cell lists its column's runs."""
    lines = ["| | " + " | ".join(columns) + " |", "|" + "---|" * (1 + len(columns))]
    for key in rows:
        label, style = ROWS.get(key, (f"`{key}`", ".2f"))
        cells = [
            ", ".join(format(run[key], style) if np.isfinite(run.get(key, np.nan)) else "-" for run in runs)
            for runs in columns.values()
        ]
        lines.append(f"| {label} | " + " | ".join(cells) + " |")
    return "\n".join(lines)


def editions(shared: Path) -> str:
    """A cell gives `modern`, `1989` and `1988`."""
    return table({scene: [measure(shared, scene, edition=name) for name in EDITIONS] for scene in SCENES}, ROWS)


def subsets(shared: Path) -> str:
    """noaa18-nature without some instruments."""
    scene, drops = NATURE[1], (["hirs"], ["hirs", "mhs"], ["mhs"], ["amsua", "mhs"])
    runs = {f"no {', '.join(drop)}": [measure(shared, scene, biased(shared, scene, 0, 0, drop))] for drop in drops}
    return table(runs, (*_BRIEF, "all_sky_water_relative_rms"))


def biases(shared: Path) -> str:
    """A cell gives the nature scenes, each as the mean over some seeds of `add_bias.py`."""

    def mean(scene: str, seeds: range, scale: float, **options: Any) -> Figures:
        runs = [measure(shared, scene, biased(shared, scene, seed, scale), **options) for seed in seeds]
        return {key: np.mean([run[key] for run in runs]) for key in _BRIEF}

    cases: dict[str, tuple[range, float, dict[str, bool]]] = {
        "unbiased, `--no-self-calibration`": (range(1), 0, {"self_calibration": False}),
        "seeds 100 to 102, likewise": (range(100, 103), 1, {"self_calibration": False}),
        "seeds 100 to 105": (range(100, 106), 1, {}),
        "... `--against-climate`": (range(100, 106), 1, {"against_climate": True}),
        "twice the size, seeds 106 to 108": (range(106, 109), 2, {}),
    }
    runs = {
        label: [mean(scene, seeds, scale, **options) for scene in NATURE]
        for label, (seeds, scale, options) in cases.items()
    }
    return table(runs, _BRIEF)


def references(shared: Path) -> str:
    """A cell gives the nature scenes, with their own analysis or the climate."""
    runs: dict[str, list[Figures]] = {}
    for scene in NATURE:
        analysis, swath = scene_file(shared, scene, "analysis"), biased(shared, scene, 1)
        found = {
            "`--forecast`": measure(shared, scene, forecast=analysis),
            "`--first-guess forecast`": measure(shared, scene, forecast=analysis, first_guess="forecast"),
            "biased, likewise": measure(shared, scene, swath, forecast=analysis, first_guess="forecast"),
            "biased, δ by `--analysis --scan`": measure(
                shared, scene, swath, deltas=threei.calibrate(swath, analysis=analysis, scan=True)
            ),
            "biased, δ by `--against-climate --scan`": measure(
                shared, scene, swath, deltas=threei.calibrate(swath, against_climate=True, scan=True)
            ),
        }
        for label, figures in found.items():
            runs.setdefault(label, []).append(figures | {"worst_layer": max(figures["layer_rms"][:7])})
    return table(runs, (*_BRIEF, "worst_layer"))


def errors(shared: Path) -> str:
    """Actual over stated error of the other quantities."""
    products = {scene: threei.retrieve(threei.read(scene_file(shared, scene))) for scene in SCENES}
    return table({scene: [stated_errors(shared, scene, product)] for scene, product in products.items()}, _STATED)


def sondes(shared: Path) -> str:
    """Real radiosondes under the simulator, with the clouds and surfaces of seed 100."""
    runs = {}
    with tempfile.TemporaryDirectory() as folder:
        (own := Path(folder)).joinpath("data", "scenes").mkdir(parents=True)
        (own / "tools").symlink_to(shared.resolve() / "tools")
        for platform in ("NOAA-10", "NOAA-15"):
            maker = [sys.executable, shared / "tools" / "make_sonde_scene.py", scene_file(own, platform)]
            subprocess.run([*map(str, maker), "--platform", platform, "--seed", "100"], check=True)
            runs[platform] = [measure(own, platform, edition=name) for name in EDITIONS]
    return table(runs, (*_BRIEF, "sea_skin_rms", "cloud_amount_rms"))


def main() -> None:
    tables = {item.__name__: item for item in (editions, subsets, biases, references, errors, sondes)}
    parser = argparse.ArgumentParser(description="Print the accuracy tables, as Markdown.")
    parser.add_argument("shared", type=Path, help="the folder of reference data")
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}; default: all")
    arguments = parser.parse_args()
    for name in arguments.tables or tables:
        print(f"\n{tables[name].__doc__}\n\n{tables[name](arguments.shared)}", flush=True)


if __name__ == "__main__":
    main()
