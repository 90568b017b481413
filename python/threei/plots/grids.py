"""Maps and zonal-mean sections of one period of a grid, and time series of several grids."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, cycle
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.grids import DAY, Grid, day_of, periods_between
from threei.instruments.geometry import unit_vectors
from threei.plots.projections import choose_projection, draw_base, latitude_label, longitude_label, pixel_places
from threei.plots.selection import Request, choose, not_offered, title_of
from threei.plots.style import LINES, coloured, long_name, new_figure, unit_label
from threei.plots.vertical import draw_section
from threei.products.columns import SURFACE, Quantity, vertical


def find_period(grid: Grid, time: float | None) -> int:
    """The period that holds a time, or else the first."""
    starts, ends = grid.periods.T
    found = np.flatnonzero((starts <= time) & (time < ends)) if time is not None else np.arange(len(starts))
    if not len(found):
        held = f"they run from {day_of(starts[0])} to {day_of(ends[-1] - DAY)}" if len(starts) else "it has none"
        raise InputError(f"no period holds that date; {held}")
    return int(found[0])


def _offered(grid: Grid, name: str) -> list[Quantity]:
    bounds = grid.bounds(name).copy()
    if bounds.shape[1] == 2:  # the lowest layer starts on the ground
        bounds[bounds == bounds.max()] = SURFACE
    return [Quantity(name, vertical(item)) for item in bounds]


def _maps(grid: Grid, name: str, period: int) -> Array:
    """(layer, overpass, latitude, longitude), with NaN in the cells that no box fell into."""
    shape = (-1, len(grid.overpasses), *grid.cells.shape)
    maps = grid.read(name, period).reshape(shape)
    return np.where(maps > 0, maps, np.nan) if name.endswith(("_count", "days_sampled")) else maps


def _subtitle(grid: Grid, period: int) -> str:
    first, last = (day_of(time) for time in grid.periods[period] - [0, DAY])
    count = f" (period {period + 1} of {len(grid.periods)})" if len(grid.periods) > 1 else ""
    days = first if first == last else f"{first} to {last}"
    return f"{grid.attributes.get('platform', '')}, {days}{count}, {grid.cells.resolution:g}° cells"


def _layer(grid: Grid, request: Request) -> tuple[Quantity, int]:
    offered = _offered(grid, request.variable)
    quantity = choose(request, offered)
    if len(offered[0].pressure) == 1 and request.pressure is None:
        quantity = min(offered, key=lambda level: abs(level.pressure[0] - quantity.pressure[0]))
    if quantity not in offered:
        raise not_offered(quantity, offered)
    return quantity, offered.index(quantity)


def _overpasses(grid: Grid, overpass: str | None) -> list[int]:
    """The indices of the one named, or of all."""
    if overpass not in (None, *grid.overpasses):
        raise InputError(f"it has no {overpass} overpass, only {' and '.join(grid.overpasses)}")
    return [index for index, label in enumerate(grid.overpasses) if overpass in (None, label)]


def grid_map(grid: Grid, request: Request, period: int, overpass: str | None) -> Figure:
    """One panel for each overpass that has data, or for the one named."""
    name, (quantity, layer) = request.variable, _layer(grid, request)
    maps = _maps(grid, name, period)[layer]
    wanted = [index for index in _overpasses(grid, overpass) if np.isfinite(maps[index]).any()]
    if not wanted:
        raise InputError(f"no {overpass + ' ' if overpass else ''}cell has a value of {quantity} in that period")
    maps, scale = coloured(name, maps[wanted], grid.fields[name][1], request.limits)
    filled = np.flatnonzero(np.isfinite(maps).any(axis=0))
    projection = choose_projection(unit_vectors(*grid.cells.centres(filled)), request.projection)
    left, right, bottom, top = projection.extent
    shape = (right - left) / (top - bottom)
    height = min(5.5, 8.5 / shape)
    down, across = (len(wanted), 1) if shape > 1.3 else (1, len(wanted))
    title = title_of(long_name(name, grid.fields[name][1]), quantity)
    figure = new_figure(
        max(across * height * shape + 1.5, 6.5), down * (height + 0.45) + 0.6, title, _subtitle(grid, period)
    )
    panels = figure.subplots(down, across, squeeze=False).ravel()
    cells, look = grid.cells.of(*pixel_places(projection)), {"origin": "lower", "interpolation": "nearest", "zorder": 1}
    for axes, index, cell_values in zip(panels, wanted, maps, strict=True):
        axes.imshow(cell_values.ravel()[cells], scale.colours, scale.norm, extent=projection.extent, **look)
        draw_base(axes, projection)
        axes.set_title(f"{grid.overpasses[index]} overpasses", size=9)
    scale.draw_key(figure, list(panels), shrink=0.85 if down == 1 else 0.6, pad=0.02, aspect=28)
    return figure


def grid_section(grid: Grid, request: Request, period: int, overpass: str | None) -> Figure:
    """The mean of the cells along each circle of latitude."""
    name, attributes = request.variable, grid.fields[request.variable][1]
    maps = _maps(grid, name, period)[:, _overpasses(grid, overpass)]
    means = np.ma.masked_invalid(maps).mean(axis=(1, 3)).filled(np.nan).T
    title = f"{long_name(name, attributes)}, zonal mean" + (f" of the {overpass} overpasses" if overpass else "")
    figure, axes = draw_section(
        means, grid.cells.latitudes, _offered(grid, name), attributes, request, title, _subtitle(grid, period)
    )
    axes.set_xticks(range(-90, 91, 30), [latitude_label(value) for value in range(-90, 91, 30)])
    return figure


def grid_series(grids: Sequence[Grid], request: Request, region: Sequence[float], overpass: str | None) -> Figure:
    """The area-weighted mean within (south, north, west, east), a line for each platform.

    Two platforms' difference is taken over the cells and overpasses that both sampled, so that gaps do not enter it.
    """
    first, name = grids[0], request.variable
    quantity, layer = _layer(first, request)
    south, north, west, east = region
    latitude, longitude = first.cells.centres(np.arange(first.cells.size))
    inside = (south <= latitude) & (latitude <= north) & ((longitude - west) % 360 <= ((east - west) % 360 or 360))
    steps: dict[int, dict[str, tuple[Grid, int]]] = defaultdict(dict)
    for grid in grids:
        platform = str(grid.attributes.get("platform", ""))
        if len({(it.cells, it.attributes["period"], it.overpasses) for it in (first, grid)}) > 1:
            raise InputError(f"{grid.path} has other cells, periods or overpasses")
        for step, start in enumerate(grid.periods[:, 0].tolist()):
            if steps[start].setdefault(platform, (grid, step))[0] is not grid:
                raise InputError(f"{grid.path} holds {platform} on {day_of(start)} a second time")
    periods = periods_between(min(steps), max(steps), first.attributes["period"])
    lines: dict[tuple[str, ...], Array] = defaultdict(lambda: np.full(len(periods), np.nan))
    chosen, weights = _overpasses(first, overpass), np.cos(np.radians(latitude[inside]))
    for index, start in enumerate(periods[:, 0].tolist()):
        maps = {
            (platform,): _maps(grid, name, step)[layer, chosen].reshape(len(chosen), -1)[:, inside]
            for platform, (grid, step) in sorted(steps[start].items())
        }
        maps |= {(*other, *one): maps[other] - maps[one] for one, other in combinations(maps, 2)}  # type: ignore[misc]
        for key, values in maps.items():
            if np.isfinite(values).any():
                lines[key][index] = np.nansum(values * weights) / (np.isfinite(values) * weights).sum()
    if not lines:
        raise InputError(f"no cell of that region has a value of {quantity}")
    where = f"{latitude_label(south)} to {latitude_label(north)}"
    where += f", {longitude_label(west)} to {longitude_label(east)}" * bool((east - west) % 360)
    subtitle = f"{first.attributes['period']} means, {where}, {overpass or ' and '.join(first.overpasses)} overpasses"
    title = title_of(long_name(name, first.fields[name][1]), quantity)
    figure = _draw_series(periods, lines, title, subtitle, unit_label(first.fields[name][1]))
    figure.axes[0].set_ylim(request.limits or figure.axes[0].get_ylim())
    return figure


def _draw_series(periods: Array, lines: dict[tuple[str, ...], Array], title: str, subtitle: str, unit: str) -> Figure:
    """`lines` has one platform, or the two of a difference, as its keys."""
    count, times = max(map(len, lines)), periods.mean(axis=1).astype("datetime64[s]")
    figure = new_figure(9, 2.2 + 2 * count, title, subtitle)
    panels: Any = figure.subplots(count, sharex=True, squeeze=False, height_ratios=[2, 1][:count]).ravel()
    for (key, values), colour in zip(sorted(lines.items(), key=lambda it: (len(it[0]), it[0])), cycle(LINES)):
        label = " less ".join(key) + f": mean {np.nanmean(values):+.2g} {unit}" * (len(key) - 1)
        panels[len(key) - 1].plot(times, values, ".-", color=colour, linewidth=1.2, label=label)
    for axes in panels:
        axes.set_ylabel(unit)
        axes.grid(alpha=0.25, linewidth=0.5)
        axes.legend(
            fontsize=8, title="in the cells that both sampled" if axes is not panels[0] else None, title_fontsize=8
        )
    if count > 1:
        panels[1].axhline(0, color="#444444", linewidth=0.6)
    panels[0].ticklabel_format(axis="y", useOffset=False)
    panels[-1].set_xlim(periods[[0, -1], [0, 1]].astype("datetime64[s]"))
    panels[-1].xaxis.set_major_locator(ticks := AutoDateLocator())
    panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(ticks))
    return figure
