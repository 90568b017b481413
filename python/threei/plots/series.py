"""A time series, with the platforms' differences beneath it."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from threei.plots.style import LINES, long_name, new_figure, unit_label
from threei.products.series import Series


def draw_series(series: Series, limits: tuple[float, float] | None) -> Figure:
    """The anomalies and their trend; or for a record too short for one, each platform's means."""
    time, unit, count = series["time"], unit_label(series), 1 + bool(series["differences"])
    title = ", ".join(filter(None, (long_name(series["variable"], series), series["layer"].replace("-", " to "))))
    what = "means" if series["trend"] is None else "anomalies from {} to {}".format(*series["base"])
    figure = new_figure(9, 2.2 + 2 * count, title, f"{series['period']} {what}, {series['area']}")
    panels: Any = figure.subplots(count, sharex=True, squeeze=False, height_ratios=[2, 1][:count]).ravel()
    if series["trend"] is None:
        for (name, values), colour in zip(series["platforms"].items(), cycle(LINES)):
            panels[0].plot(time, values, ".-", color=colour, linewidth=1.2, label=name)
    else:
        _draw_trend(panels[0], series)
    for (pair, values), colour in zip(series["differences"].items(), cycle(LINES)):
        label = f"{pair}: mean {np.nanmean(values):+.2g} {unit}"
        panels[1].plot(time, values, ".-", color=colour, linewidth=1, markersize=4, label=label)
    for axes in panels:
        axes.set_ylabel(unit)
        axes.grid(alpha=0.25, linewidth=0.5)
    panels[0].legend(fontsize=8)
    if count > 1:
        panels[1].axhline(0, color="#444444", linewidth=0.6)
        figure.legend(*panels[1].get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=7)
        panels[1].set_title("Differences between platforms, in the cells that both sampled", size=9)
    panels[0].ticklabel_format(axis="y", useOffset=False)
    panels[0].set_ylim(limits or panels[0].get_ylim())
    panels[-1].xaxis.set_major_locator(ticks := AutoDateLocator(minticks=3))
    panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    return figure


def _draw_trend(axes: Any, series: Series) -> None:
    """The line and band break at a gap of more than three usual steps."""
    held = np.isfinite(series["anomaly"])
    time, anomaly, error, line = (series[name][held] for name in ("time", "anomaly", "error", "trend_line"))
    days = time.astype(float)
    gaps = np.flatnonzero(np.diff(days) > 3 * np.median(np.diff(days))) + 1
    broken, values = np.insert(time, gaps, time[gaps]), np.insert(anomaly, gaps, np.nan)
    width = 2 * np.insert(error, gaps, 0)
    axes.fill_between(broken, values - width, values + width, color=LINES[1], alpha=0.2, linewidth=0)
    axes.plot(broken, values, ".-", color=LINES[1], linewidth=1, markersize=3, label="anomaly, with two errors")
    tilt = 2 * series["trend_error"] * (days - days.mean()) / 3652.425
    axes.plot(time, line, color=LINES[0], label=series.trend_text())
    axes.plot(time, np.column_stack([line - tilt, line + tilt]), ":", color=LINES[0], linewidth=0.9)
    axes.axhline(0, color="#444444", linewidth=0.6)
