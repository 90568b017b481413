"""Maps and zonal-mean sections of one period of a grid."""

import numpy as np
from matplotlib.figure import Figure

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.grids import DAY, Grid, day_of
from threei.instruments.geometry import unit_vectors
from threei.plots.projections import choose_projection, draw_base, latitude_label, pixel_places
from threei.plots.selection import Request, layer_of_grid, offered_by_grid, overpasses_of, title_of
from threei.plots.style import NO_VALUE, coloured, long_name, new_figure
from threei.plots.vertical import draw_section
from threei.products.grid_views import in_layer, mean_of, platforms_by_period


def find_period(grid: Grid, time: float | None) -> int:
    """The period that holds a time, or else the first."""
    starts, ends = grid.periods.T
    found = np.flatnonzero((starts <= time) & (time < ends)) if time is not None else np.arange(len(starts))
    if not len(found):
        held = f"they run from {day_of(starts[0])} to {day_of(ends[-1] - DAY)}" if len(starts) else "it has none"
        raise InputError(f"no period holds that date; {held}")
    return int(found[0])


def _maps(grid: Grid, name: str, period: int) -> Array:
    """(layer, overpass, latitude, longitude), with NaN in the cells that no box fell into."""
    shape = (-1, len(grid.overpasses), *grid.cells.shape)
    maps = grid.read(name, period).reshape(shape)
    return np.where(maps > 0, maps, np.nan) if name.endswith(("_count", "days_sampled")) else maps


def _subtitle(grid: Grid, period: int) -> str:
    first, last = (day_of(time) for time in grid.periods[period] - [0, DAY])
    count = f" (period {period + 1} of {len(grid.periods)})" if len(grid.periods) > 1 else ""
    days = first if first == last else f"{first} to {last}"
    flying = [name for name, periods in platforms_by_period(grid).items() if periods[period]]
    shown = f"{len(flying)} platforms" if len(flying) > 5 else ", ".join(flying) or grid.attributes.get("platform", "")
    return f"{shown}, {days}{count}, {grid.cells.resolution:g}° cells"


def _overpasses(grid: Grid, overpass: str | None) -> list[int]:
    return [grid.overpasses.index(label) for label in overpasses_of(grid, overpass)]


def grid_map(grid: Grid, request: Request, period: int, overpass: str | None) -> Figure:
    """One panel for each overpass that has data, or for the one named."""
    name, (quantity, layers) = request.variable, layer_of_grid(grid, request)
    maps = _maps(in_layer(grid, name, layers), name, period)[0]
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
    colours = scale.colours.with_extremes(bad=NO_VALUE)
    for axes, index, cell_values in zip(panels, wanted, maps, strict=True):
        axes.imshow(cell_values.ravel()[cells], colours, scale.norm, extent=projection.extent, **look)
        draw_base(axes, projection)
        merged = grid.attributes.get("daily_mean") == "yes"
        axes.set_title("mean over the day" if merged else f"{grid.overpasses[index]} overpasses", size=9)
    scale.draw_key(figure, list(panels), shrink=0.85 if down == 1 else 0.6, pad=0.02, aspect=28)
    return figure


def grid_section(grid: Grid, request: Request, period: int, overpass: str | None) -> Figure:
    """The mean of the cells along each circle of latitude."""
    name, attributes = request.variable, grid.fields[request.variable][1]
    maps = _maps(grid, name, period)[:, _overpasses(grid, overpass)]
    means = mean_of(np.concatenate(maps.swapaxes(0, 1), axis=-1)).T
    title = f"{long_name(name, attributes)}, zonal mean" + (f" of the {overpass} overpasses" if overpass else "")
    figure, axes = draw_section(
        means, grid.cells.latitudes, offered_by_grid(grid, name), attributes, request, title, _subtitle(grid, period)
    )
    axes.set_xticks(range(-90, 91, 30), [latitude_label(value) for value in range(-90, 91, 30)])
    return figure
