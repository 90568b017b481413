"""Maps and zonal-mean sections of one period of a grid file."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.formats.netcdf import values
from threei.formats.observations.reading import iso_time
from threei.formats.products.grid_file import GridReader
from threei.instruments.geometry import unit_vectors
from threei.plots.projections import choose_projection, draw_base, latitude_label, pixel_places
from threei.plots.selection import Request, choose, not_offered, title_of
from threei.plots.style import coloured, long_name, new_figure
from threei.plots.vertical import draw_section
from threei.products.columns import SURFACE, Quantity, vertical
from threei.products.grid_cells import LATITUDES, LONGITUDES, OVERPASSES

_DAY = 86400


def find_period(grid: GridReader, time: float | None) -> int:
    """The period that holds a time, or else the first."""
    starts, ends = grid.periods.T
    found = np.flatnonzero((starts <= time) & (time < ends)) if time is not None else np.arange(len(starts))
    if not len(found):
        held = (
            f"they run from {iso_time(starts[0])[:10]} to {iso_time(ends[-1] - _DAY)[:10]}"
            if len(starts)
            else "it has none"
        )
        raise InputError(f"no period holds that date; {held}")
    return int(found[0])


def _offered(grid: GridReader, name: str) -> list[Quantity]:
    if grid.dataset[name].ndim == 4:
        return [Quantity(name)]
    stored, axis = grid.dataset.variables, grid.dataset[name].dimensions[2]
    if axis not in stored:
        raise InputError(f"{name} has no coordinate {axis}")
    bounds = values(stored[f"{axis}_bounds"]) if f"{axis}_bounds" in stored else values(stored[axis])[:, None]
    if bounds.shape[1] == 2:  # the lowest layer starts on the ground
        bounds[bounds == bounds.max()] = SURFACE
    return [Quantity(name, vertical(item)) for item in bounds]


def _maps(grid: GridReader, name: str, period: int) -> Array:
    """(layer, overpass, latitude, longitude), with NaN in the cells that no box fell into."""
    shape = (-1, len(OVERPASSES), len(LATITUDES), len(LONGITUDES))
    visited = grid.read("box_count", period).reshape(shape) > 0 if "box_count" in grid.fields else True
    return np.where(visited, grid.read(name, period).reshape(shape), np.nan)


def _subtitle(grid: GridReader, period: int) -> str:
    first, last = (iso_time(time)[:10] for time in grid.periods[period] - [0, _DAY])
    count = f" (period {period + 1} of {len(grid.periods)})" if len(grid.periods) > 1 else ""
    return f"{grid.attributes.get('platform', '')}, {first if first == last else f'{first} to {last}'}{count}, 1° cells"


def _attributes(grid: GridReader, name: str) -> dict[str, Any]:
    return dict(vars(grid.dataset[name]))


def grid_map(grid: GridReader, request: Request, period: int, overpass: str | None) -> Figure:
    """One panel for each overpass that has data, or for the one named."""
    name, offered = request.variable, _offered(grid, request.variable)
    quantity = choose(request, offered)
    if len(offered[0].pressure) == 1 and request.pressure is None:
        quantity = min(offered, key=lambda level: abs(level.pressure[0] - quantity.pressure[0]))
    if quantity not in offered:
        raise not_offered(quantity, offered)
    maps = _maps(grid, name, period)[offered.index(quantity)]
    wanted = [it for it, label in enumerate(OVERPASSES) if overpass in (None, label) and np.isfinite(maps[it]).any()]
    if not wanted:
        raise InputError(f"no {overpass + ' ' if overpass else ''}cell has a value of {quantity} in that period")
    maps, scale = coloured(name, maps[wanted], _attributes(grid, name), request.limits)
    rows, columns = np.nonzero(np.isfinite(maps).any(axis=0))
    projection = choose_projection(unit_vectors(LATITUDES[rows], LONGITUDES[columns]), request.projection)
    left, right, bottom, top = projection.extent
    shape = (right - left) / (top - bottom)
    height = min(5.5, 8.5 / shape)
    down, across = (len(wanted), 1) if shape > 1.3 else (1, len(wanted))
    title = title_of(long_name(name, _attributes(grid, name)), quantity)
    figure = new_figure(
        max(across * height * shape + 1.5, 6.5), down * (height + 0.45) + 0.6, title, _subtitle(grid, period)
    )
    panels = figure.subplots(down, across, squeeze=False).ravel()
    latitude, longitude = pixel_places(projection)
    cells = np.minimum(latitude + 90, 179.5).astype(int), ((longitude - LONGITUDES[0] + 0.5) % 360).astype(int) % 360
    for axes, index, cell_values in zip(panels, wanted, maps, strict=True):
        image = np.ma.masked_invalid(cell_values[cells])
        axes.imshow(
            image,
            scale.colours,
            scale.norm,
            extent=projection.extent,
            origin="lower",
            interpolation="nearest",
            zorder=1,
        )
        draw_base(axes, projection)
        axes.set_title(f"{OVERPASSES[index]} overpasses", size=9)
    scale.draw_key(figure, list(panels), shrink=0.85 if down == 1 else 0.6, pad=0.02, aspect=28)
    return figure


def grid_section(grid: GridReader, request: Request, period: int, overpass: str | None) -> Figure:
    """The mean of the cells along each circle of latitude."""
    name, attributes = request.variable, _attributes(grid, request.variable)
    maps = _maps(grid, name, period)[:, [overpass in (None, label) for label in OVERPASSES]]
    means = np.ma.masked_invalid(maps).mean(axis=(1, 3)).filled(np.nan).T
    title = f"{long_name(name, attributes)}, zonal mean" + (f" of the {overpass} overpasses" if overpass else "")
    figure, axes = draw_section(
        means, LATITUDES, _offered(grid, name), attributes, request, title, _subtitle(grid, period)
    )
    axes.set_xticks(range(-90, 91, 30), [latitude_label(value) for value in range(-90, 91, 30)])
    return figure
