"""The results of `validate` as the papers draw them."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from threei.core.arrays import Array
from threei.plots.style import new_figure

_STYLES = {"rms": ".-", "standard_deviation": "x:", "bias": "+--"}  # the lines as in the 1988 paper's Fig. 3
_ROWS = {
    "virtual_temperature": "virtual temperature, K",
    "temperature": "temperature, K",
    "relative_humidity": "relative humidity, %",
    "layer_precipitable_water": "water in the layer, kg/m²",
    "coarse_cooling_rate_clear_sky": "clear-sky cooling, K/day",
}


def _column(rows: list[dict[str, Any]], name: str) -> Array:
    return np.array([row[name] for row in rows], dtype=float)


def _profile(axes: Any, sides: dict[str, list[dict[str, Any]]], label: str) -> None:
    """The layers are evenly spaced, and the first side's counts stand at the right."""
    layers = next(iter(sides.values()))
    steps = np.arange(len(layers))
    sums = [step for step in steps[1:] if layers[step]["bottom_hpa"] is None]  # of the layers below: no line to them
    axes.axvline(0, color="0.6", linewidth=0.8)
    for colour, (side, own) in zip(("black", "C3"), sides.items(), strict=False):
        for name, style in _STYLES.items():
            legend = f"{side} {name.replace('_', ' ')}".strip()
            line = (np.insert(values, sums, np.nan) for values in (_column(own, name), steps.astype(float)))
            axes.plot(*line, style, color=colour, markersize=5, label=legend)
    for step, layer in enumerate(layers):
        axes.text(1.02, step, layer["count"], transform=axes.get_yaxis_transform(), va="center", size=7, color="0.35")
    axes.set_yticks(steps, [f"{layer['bottom_hpa'] or 'surface'}-{layer['top_hpa']}" for layer in layers], size=8)
    axes.set(xlabel=label, ylim=(-0.5, len(layers) - 0.5))
    axes.grid(color="0.92")
    axes.set_axisbelow(True)


def _profiles(result: dict[str, Any]) -> Figure:
    def counted(layers: list[dict[str, Any]]) -> bool:
        return any(layer["count"] for layer in layers)

    whole = result["statistics"]["all"]["all"]
    names = [name for name in _ROWS if counted(whole.get(name, []))] or [name for name in _ROWS if name in whole][:1]
    bands = [band for band, skies in result["statistics"].items() if band == "all" or counted(skies["all"][names[0]])]
    sides = {"threei": result, "legacy": result["legacy"]} if "legacy" in result else {"": result}
    heights = [len(whole[name]) + 1 for name in names]
    size = max(2.4 * len(bands) + 1, 7), 1.2 + 0.22 * sum(heights) + 0.5 * len(names)
    figure = new_figure(
        *size, f"Product minus {result['reference']}", f"{result['matchups']} matchups; counts at the right"
    )
    grid = figure.subplots(len(names), len(bands), sharex="row", sharey="row", squeeze=False, height_ratios=heights)
    for name, row in zip(names, grid, strict=True):
        row[0].set_ylabel("hPa")
        for band, axes in zip(bands, row, strict=True):
            figures = {side: part["statistics"][band]["all"] for side, part in sides.items()}
            _profile(axes, {side: part[name] for side, part in figures.items() if name in part}, _ROWS[name])
    for band, axes in zip(bands, grid[0], strict=True):
        axes.set_title("all latitudes" if band == "all" else band)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2 if len(sides) > 1 else 3,
        frameon=False,
    )
    return figure


def _olr(result: dict[str, Any]) -> Figure:
    subtitle = f"mean and standard deviation over {result['matchups']} clear boxes"
    figure = new_figure(9, 6.5, "Computed minus measured OLR", subtitle)
    labels = {"by_skin_temperature": "skin temperature, K", "by_total_precipitable_water": "total water, kg/m²"}
    for row, (name, label) in zip(figure.subplots(2, 2, sharey=True, sharex="row"), labels.items(), strict=True):
        for axes, surface in zip(row, ("sea", "land"), strict=True):
            bins = result[name][surface]
            middle = (_column(bins, "from") + _column(bins, "to")) / 2
            axes.axhline(0, color="0.6", linewidth=0.8)
            spread = np.nan_to_num(_column(bins, "standard_deviation"))
            axes.errorbar(middle, _column(bins, "bias"), spread, color="black", marker="o", markersize=3, capsize=2)
            axes.set(title=surface, xlabel=label)
        row[0].set_ylabel("W/m²")
    return figure


def validation_figure(result: dict[str, Any]) -> Figure:
    """Profiles, as in the 1988 paper's Figs. 3 to 6, or for OLR the longwave paper's Figs. 5 and 6."""
    return (_olr if result["reference"] == "olr" else _profiles)(result)
