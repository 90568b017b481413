"""Print the accuracy table: every edition and both libraries on the two simulated scenes.

python -m tools.measure.accuracy ../shared
"""

import argparse
import runpy
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import threei
from threei.formats.sondes.tigr import read_tigr
from threei.library.atmospheres import Library
from threei.retrieval.config import EDITIONS

SCENES = ("noaa09-orbit", "noaa10-tiles")
ROWS = {
    "temperature_rms": ("1000-100 hPa, K", ".2f"),
    "temperature_rms_clear": ("... clear boxes, K", ".2f"),
    "temperature_rms_cloudy": ("... cloudy boxes, K", ".2f"),
    "temperature_rms_stratosphere": ("100-10 hPa, K", ".2f"),
    "coverage": ("Coverage", ".2f"),
    "water_relative_rms": ("Total water, relative", ".2f"),
    "water_coverage": ("... its coverage", ".2f"),
    "sea_skin_rms": ("Clear sea skin, K", ".2f"),
    "cloud_top_median_error": ("Cloud top, median, hPa", ".0f"),
    "clear_boxes_found": ("Clear boxes found", ".2f"),
    "cloudy_boxes_missed": ("Cloudy boxes missed", ".3f"),
    "least_honesty": ("Actual over stated error, least of 7 layers", ".2f"),
    "most_honesty": ("... greatest", ".2f"),
    "circle": ("Members in the circle", ".0f"),
    "lowest": ("1000-850 hPa, K", ".2f"),
    "lowest_with_forecast": ("... with `--forecast`, K", ".2f"),
}


def tigr_library(shared: Path) -> Library:
    return read_tigr(next((shared / "data" / "tigr").glob("*.dsf")))


def measure(shared: Path, scene: str, **options: Any) -> dict[str, Any]:
    """The figures of the reference `score.py`, and a few more, for `threei.retrieve` with these options."""
    stem = shared / "data" / "scenes" / scene
    product = threei.retrieve(threei.read(f"{stem}.nc"), **options)
    with tempfile.TemporaryDirectory() as folder:
        product.to_netcdf(path := Path(folder) / "product.nc")
        figures = runpy.run_path(str(shared / "tools" / "score.py"))["score"](path, f"{stem}.truth.nc")
    accepted = product["quality"] == 0
    stated = np.sqrt(np.nanmean(product["layer_temperature_error"][accepted] ** 2, axis=0))
    honesty = (figures["layer_rms"] / stated)[:7]
    return figures | {
        "least_honesty": honesty.min(),
        "most_honesty": honesty.max(),
        "circle": product["circle_size"][accepted].mean(),
        "lowest": figures["layer_rms"][0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Print the accuracy table, as Markdown.")
    parser.add_argument("shared", type=Path, help="the folder of reference data")
    shared = parser.parse_args().shared
    libraries = {"built-in": None, "TIGR": tigr_library(shared)}
    for scene in SCENES:
        columns = {}
        for edition in EDITIONS:
            for name, library in libraries.items():
                columns[f"`{edition}`, {name}"] = figures = measure(shared, scene, edition=edition, library=library)
                if (forecast := shared / "data" / "scenes" / f"{scene}.forecast.nc").exists():
                    helped = measure(shared, scene, edition=edition, library=library, forecast=forecast)
                    figures["lowest_with_forecast"] = helped["lowest"]
        print(f"\n| `{scene}` | " + " | ".join(columns) + " |\n|" + "---|" * (1 + len(columns)))
        for key, (label, style) in ROWS.items():
            if key in figures:
                print(f"| {label} | " + " | ".join(format(column[key], style) for column in columns.values()) + " |")


if __name__ == "__main__":
    main()
