"""The results of `validate` as the papers draw them."""

from pathlib import Path
from typing import Any

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError, require_extra
from threei.core.levels import LAYER_BOUNDS
from threei.core.output import atomic_output

FORMATS = ("png", "pdf", "svg")
# As in the 1988 paper's Fig. 3.
_LINES = {
    "rms": ("rms", "-", "black"),
    "standard_deviation": ("standard deviation", ":", "C0"),
    "bias": ("bias", "--", "C3"),
}


def check_plot(path: FilePath) -> None:
    """Refuse, before the work, a picture that cannot be made."""
    if Path(path).suffix.lower()[1:] not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in {', '.join('.' + suffix for suffix in FORMATS)}")
    require_extra("matplotlib.figure", "plot", "--plot")


def _column(rows: list[dict[str, Any]], name: str) -> Array:
    return np.array([row[name] for row in rows], dtype=float)


def _profile(axes: Any, layers: list[dict[str, Any]], label: str) -> None:
    bounds = LAYER_BOUNDS[: len(layers) + 1]
    middle = np.sqrt(bounds[:-1] * bounds[1:])
    axes.axvline(0, color="0.6", linewidth=0.8)
    for name, (legend, style, colour) in _LINES.items():
        axes.plot(_column(layers, name), middle, style, color=colour, marker=".", label=legend)
    for pressure, layer in zip(middle, layers, strict=True):
        place = axes.get_yaxis_transform()
        axes.text(1.02, pressure, layer["count"], transform=place, va="center", fontsize=7, color="0.35")
    axes.set(yscale="log", ylim=(bounds[0], bounds[-1]), xlabel=label)
    axes.set_yticks(bounds, [f"{bound:g}" for bound in bounds], fontsize=8)
    axes.minorticks_off()
    axes.grid(color="0.92")


def _profiles(picture: Any, result: dict[str, Any]) -> None:
    bands = {
        band: skies["all"]
        for band, skies in result["statistics"].items()
        if band == "all" or any(layer["count"] for layer in skies["all"]["virtual_temperature"])
    }
    picture.set_size_inches(max(2.5 * len(bands), 7), 7.5)
    grid = picture.subplots(2, len(bands), sharex="row", sharey="row", squeeze=False, height_ratios=(2, 1))
    picture.get_layout_engine().set(wspace=0.08)
    for (above, below), (band, figures) in zip(grid.T, bands.items(), strict=True):
        above.set_title("all latitudes" if band == "all" else band)
        _profile(above, figures["virtual_temperature"], "virtual temperature, K")
        _profile(below, figures["relative_humidity"], "relative humidity, %")
    for axes in grid[:, 0]:
        axes.set_ylabel("pressure, hPa")
    picture.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    picture.suptitle(f"Product minus {result['reference']}: {result['matchups']} matchups; counts at the right")


def _olr(picture: Any, result: dict[str, Any]) -> None:
    picture.set_size_inches(9, 6.5)
    grid = picture.subplots(2, 2, sharey=True, sharex="row")
    labels = {"by_skin_temperature": "skin temperature, K", "by_total_precipitable_water": "total water, kg m$^{-2}$"}
    for row, (name, label) in zip(grid, labels.items(), strict=True):
        for axes, surface in zip(row, ("sea", "land"), strict=True):
            bins = result[name][surface]
            middle = (_column(bins, "from") + _column(bins, "to")) / 2
            axes.axhline(0, color="0.6", linewidth=0.8)
            spread = np.nan_to_num(_column(bins, "standard_deviation"))
            axes.errorbar(middle, _column(bins, "bias"), spread, color="black", marker="o", markersize=3, capsize=2)
            axes.set(title=surface, xlabel=label)
        row[0].set_ylabel("W m$^{-2}$")
    picture.suptitle(f"Computed minus measured OLR, mean and standard deviation: {result['matchups']} clear boxes")


def plot_validation(result: dict[str, Any], path: FilePath) -> None:
    """The profiles of the 1988 paper's Figs. 3 to 6, or for OLR the longwave paper's Figs. 5 and 6."""
    picture = require_extra("matplotlib.figure", "plot", "--plot").Figure(layout="constrained")
    (_olr if result["reference"] == "olr" else _profiles)(picture, result)
    with atomic_output(path) as partial:
        picture.savefig(partial, format=Path(path).suffix.lower()[1:], dpi=110)
