"""Observed less background, as `calibrate --analysis` finds it."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from threei.core.arrays import Array
from threei.core.deltas import SCAN_POSITIONS, Deltas
from threei.plots.style import NO_VALUE, new_figure

if TYPE_CHECKING:
    from threei.calibration.departures import BackgroundDepartures


def _means(sums: Array) -> Array:
    return sums[..., 1, :] / np.where(sums[..., 0, :] > 0, sums[..., 0, :], np.nan)


def departures_figure(seen: "BackgroundDepartures", deltas: Deltas) -> Figure:
    """Each channel's mean beside its δ; then how it varies about that mean across the scan, and in time."""
    rows, mean = np.arange(len(seen.channels)), _means(seen.by_time.sum(axis=0))
    subtitle = "before calibration; passes: {passes}, boxes: {boxes}".format(**deltas.provenance)
    figure = new_figure(12, 2.2 + 0.16 * len(rows), f"{deltas.platform}: observed less background", subtitle)
    whole, across, along = figure.subplots(1, 3, sharey=True)
    whole.axvline(0, color="0.6", linewidth=0.8)
    whole.errorbar(mean, rows - 0.17, xerr=seen.spread, fmt=".", color="black", lw=0.8, label="mean and spread")
    middle = (seen.edges[0] + seen.edges[-1]) / 2
    error = deltas.error(seen.channels, middle)
    delta = deltas.delta(seen.channels, middle) + 0 * error
    whole.errorbar(delta, rows + 0.17, xerr=error, fmt=".", color="C3", lw=0.8, label="δ and its error")
    whole.set_yticks(rows, seen.channels, size=8)
    whole.set(xlabel="K", title="by channel")
    figure.legend(loc="outside lower left", ncols=2, frameon=False)
    panels = (
        (across, seen.by_position, np.linspace(0.5, SCAN_POSITIONS + 0.5, len(seen.by_position) + 1)),
        (along, seen.by_time, (1000 * seen.edges).astype("M8[ms]")),
    )
    for axes, sums, edges in panels:
        axes.set_facecolor(NO_VALUE)
        levels = np.arange(len(rows) + 1) - 0.5
        mesh = axes.pcolormesh(edges, levels, (_means(sums) - mean).T, cmap="RdBu_r", vmin=-1.5, vmax=1.5)
    across.set(xlabel="HIRS spot", title="by scan position", ylim=(len(rows) - 0.5, -0.5))
    along.set(xlabel="UTC", title="by time")
    along.xaxis.set_major_formatter(ConciseDateFormatter(along.xaxis.get_major_locator()))
    figure.colorbar(mesh, ax=along, label="less the channel's mean, K", extend="both")
    return figure
