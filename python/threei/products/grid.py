"""Average products onto the 1 degree grids of the TOVS Pathfinder (Chevallier et al. 2000, section 4b).

Products are read one at a time in the order of their starts. A period is written, and forgotten, as soon as no later
product can reach it, so memory depends on neither the number of passes nor the number of periods.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.progress import Step, log_step
from threei.core.soundings import Soundings
from threei.formats.products.grid_file import GridWriter, new_grid
from threei.formats.products.grid_sources import Outline, outline
from threei.formats.products.product import read_product
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors
from threei.longwave.boxes import require
from threei.longwave.budget import METHOD_ATTRIBUTE
from threei.products import grid_fields
from threei.products.grid_cells import CELLS, OVERPASSES, cell_of, overpass_of, period_end, period_start

log = logging.getLogger(__name__)

# Overlapping files may cut the same lines into boxes one line (6.4 s, 42 km) apart. Distinct boxes are two lines
# apart or more along the track, and 75 km or more across it.
SAME_BOX_SECONDS, SAME_BOX_KM = 8.0, 58.0


@dataclass
class Tally:
    products: int = 0
    periods: int = 0
    boxes: int = 0  # accepted, and counted in the grid
    repeated_boxes: int = 0  # accepted, but already counted from another product


def make_grid(
    paths: Sequence[FilePath],
    period: str,
    output: FilePath,
    *,
    flux_profiles: bool = False,
    on_step: Step = log_step,
) -> Tally:
    """Write the grid of the products' accepted boxes. `on_step` hears of each product as it is begun."""
    outlines = sorted((outline(path) for path in paths), key=lambda item: (item.start, -item.end, item.identity))
    fields = grid_fields.fields_from(
        {name for item in outlines for name in item.variables}, flux_profiles=flux_profiles
    )
    attributes = _common_attributes(outlines)
    tally, counted, used = Tally(products=len(outlines)), _CountedBoxes(), []
    open_periods: dict[int, _Sums] = defaultdict(lambda: _Sums(fields))

    with new_grid(output, period, attributes) as grid:
        grid.declare(fields, grid_fields.AXES, statistics=True)

        def close_before(time: float) -> None:
            for start in sorted(open_periods):
                if period_end(start, period) <= time:
                    open_periods.pop(start).write(grid, start, period_end(start, period))
                    tally.periods += 1

        for item, following in zip(outlines, [*outlines[1:], None], strict=True):
            on_step(Path(item.path).name)
            soundings = read_product(item.path)
            require(soundings, grid_fields.NEEDED, "grid", str(item.path))
            accepted = _accepted(soundings, item.path)
            new = counted.claim(soundings, accepted, item)
            tally.boxes += int(new.sum())
            tally.repeated_boxes += int(accepted.sum() - new.sum())
            if new.any():
                used.append(Path(item.path).name)
                for start, places, values in _by_period(soundings, new, fields, period, item.path):
                    close_before(min(start, following.start if following else np.inf))
                    open_periods[start].add(places, values)
        if not tally.boxes:
            log.warning("no product has an accepted box: the grid is empty")
            open_periods[int(period_start(np.array(outlines[0].start), period))] = _Sums(fields)
        close_before(np.inf)
        grid.note({"inputs": "\n".join(used)})
    return tally


def _common_attributes(outlines: Sequence[Outline]) -> dict[str, str]:
    first_with = {item.fluxes: item.path for item in reversed(outlines)}
    methods = [method for method in first_with if method]
    if len(methods) > 1:
        one, other = methods[:2]
        raise InputError(f"{first_with[one]}: its fluxes are from {one}, but those of {first_with[other]} from {other}")
    if methods and "" in first_with:
        log.warning("%s has no fluxes, though other products have", first_with[""])
    editions = sorted({item.edition for item in outlines})
    if len(editions) > 1:
        log.warning("the products mix the editions %s", ", ".join(editions))
    attributes = {"platform": ", ".join(sorted({item.platform for item in outlines})), "edition": ", ".join(editions)}
    return attributes | ({METHOD_ATTRIBUTE: methods[0]} if methods else {})


def _accepted(soundings: Soundings, path: FilePath) -> Array:
    accepted = soundings["quality"] == 0
    placed = np.isfinite(soundings["time"] + soundings["longitude"]) & (np.abs(soundings["latitude"]) <= 90)
    if (accepted & ~placed).any():
        log.warning("%s: %d accepted boxes have no time or place and are left out", path, (accepted & ~placed).sum())
    return accepted & placed


def _by_period(
    soundings: Soundings, boxes: Array, fields: grid_fields.Fields, period: str, path: FilePath
) -> Iterator[tuple[int, Array, Array]]:
    """For each period that the boxes touch: its start, their flat (overpass, cell) and their values."""
    for name, (axis, _) in fields.items():
        copied = name in soundings and name != "layer_temperature"
        if copied and soundings[name].shape != boxes.shape + ((grid_fields.depth(axis),) if axis else ()):
            raise InputError(f"{path}: the variable {name} does not have a product's dimensions")
    time, latitude, longitude = (soundings[name][boxes].astype(np.float64) for name in grid_fields.NEEDED[:3])
    places = overpass_of(time, longitude) * CELLS + cell_of(latitude, longitude)
    starts, values = period_start(time, period), grid_fields.box_values(soundings, boxes, fields)
    for start in np.unique(starts):
        yield int(start), places[starts == start], values[:, starts == start]


class _CountedBoxes:
    """The boxes that a later product could repeat, as points in space and time, by platform."""

    def __init__(self) -> None:
        self._points: dict[str, Array] = {}

    def claim(self, soundings: Soundings, accepted: Array, item: Outline) -> Array:
        """The mask of the accepted boxes that were not counted before. They are from now on."""
        place = unit_vectors(soundings["latitude"][accepted], soundings["longitude"][accepted]) * EARTH_RADIUS
        points = np.column_stack([place, soundings["time"][accepted]])
        earlier = self._points.get(item.platform, points[:0])
        earlier = earlier[earlier[:, 3] >= item.start - SAME_BOX_SECONDS]
        new = np.ones(len(points), bool)
        if len(earlier) and len(points):
            # A second counts as a kilometre, which tells apart the two passes of an orbit over the same place.
            nearest = earlier[cKDTree(earlier).query(points)[1]]
            gap = np.abs(nearest - points)
            new = (gap[:, 3] > SAME_BOX_SECONDS) | (np.linalg.norm(gap[:, :3], axis=1) > SAME_BOX_KM)
        self._points[item.platform] = np.concatenate([earlier, points[new]])
        mask = accepted.copy()
        mask[accepted] = new
        return mask


class _Sums:
    """One period's counts, sums and sums of squares, as (value, overpass and cell)."""

    def __init__(self, fields: grid_fields.Fields) -> None:
        self._layers = {name: grid_fields.depth(axis) for name, (axis, _) in fields.items()}
        shape = (sum(self._layers.values()), len(OVERPASSES) * CELLS)
        self._boxes, self._counts = np.zeros(shape[1], np.int32), np.zeros(shape, np.int32)
        self._sums, self._squares = np.zeros(shape), np.zeros(shape)

    def add(self, places: Array, values: Array) -> None:
        order = np.argsort(places, kind="stable")
        distinct, first, boxes = np.unique(places[order], return_index=True, return_counts=True)
        known = np.isfinite(values[:, order])
        values = np.where(known, values[:, order], 0)
        self._boxes[distinct] += boxes
        self._counts[:, distinct] += np.add.reduceat(known, first, axis=1, dtype=np.int32)
        self._sums[:, distinct] += np.add.reduceat(values, first, axis=1)
        self._squares[:, distinct] += np.add.reduceat(values**2, first, axis=1)

    def write(self, grid: GridWriter, start: int, end: int) -> None:
        step = grid.add_period(start, end)
        grid.write("box_count", step, self._boxes[None])
        filled, row = np.flatnonzero(self._boxes), 0
        for name, layers in self._layers.items():
            rows = slice(row, row + layers)
            row += layers
            count, total = self._counts[rows, filled], self._sums[rows, filled]
            mean, deviation = np.full((2, layers, len(self._boxes)), np.nan, np.float32)
            with np.errstate(divide="ignore", invalid="ignore"):
                mean[:, filled] = total / count
                spread = np.maximum(self._squares[rows, filled] - total**2 / count, 0)
                deviation[:, filled] = np.where(count > 1, np.sqrt(spread / (count - 1)), np.nan)
            grid.write(name, step, mean)
            grid.write(f"{name}_std", step, deviation)
            grid.write(f"{name}_count", step, self._counts[rows])
