"""Average products onto the 1 degree grids of the TOVS Pathfinder (Chevallier et al. 2000, section 4b).

Products are read one at a time in the order of their starts, and only one period's sums are held, so memory depends on
neither the number of passes nor the number of periods.
"""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.grids import OVERPASSES, Cells, Fields, Grid, overpass_of, period_start, periods_between
from threei.core.soundings import Soundings
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors
from threei.longwave.boxes import require
from threei.longwave.budget import METHOD_ATTRIBUTE
from threei.products import grid_fields

log = logging.getLogger(__name__)

# Overlapping files may cut the same lines into boxes one line (6.4 s, 42 km) apart. Distinct boxes are two lines
# apart or more along the track, and 75 km or more across it.
SAME_BOX_SECONDS, SAME_BOX_KM = 8.0, 58.0
_LATEST = 7.3e9  # s since 1970: the year 2200
_one_copy = lru_cache(maxsize=16)(frozenset)  # thousands of products have the same variables


class Outline:
    """What the work is planned from, before any product is read whole."""

    def __init__(
        self,
        path: str,
        load: Callable[[], Soundings],
        attributes: Mapping[str, Any],
        names: Collection[str],
        time: Array,
    ) -> None:
        if absent := [name for name in grid_fields.NEEDED if name not in names]:
            raise InputError(f"{path}: grid needs variables that the file lacks: {', '.join(absent)}")
        time = time[np.isfinite(time)]
        if not time.size or time.min() < 0 or time.max() > _LATEST:
            raise InputError(f"{path}: the product's times are missing, or outside the years 1970 to 2200")
        self.path, self.load, self.variables = path, load, _one_copy(frozenset(names))
        self.start, self.end = time.min(), time.max()
        self.platform, self.edition = (str(attributes.get(key, "")) for key in ("platform", "edition"))
        self.fluxes = str(attributes.get(METHOD_ATTRIBUTE, "")) + " with adjusted water" * ("water_adjustment" in names)

    def order(self) -> tuple[Any, ...]:
        """The same whatever order the products were given in. Of one pass, a product with fluxes comes first."""
        return self.start, -self.end, not self.fluxes, Path(self.path).name, self.path


@dataclass
class Tally:
    products: int = 0
    periods: int = 0
    boxes: int = 0  # accepted, and counted in the grid
    repeated_boxes: int = 0  # accepted, but already counted from another product


class Gridding:
    """`grid` is computed as its periods are read, in order. `tally` and the grid's `inputs` are whole after that."""

    def __init__(self, outlines: Sequence[Outline], period: str, *, flux_profiles: bool = False) -> None:
        self._waiting = deque(sorted(outlines, key=Outline.order))
        names = {name for item in outlines for name in item.variables}
        self._fields = grid_fields.fields_from(names, flux_profiles=flux_profiles)
        self._period, self._counted, self._step = period, _CountedBoxes(), -1
        self._pieces: dict[int, list[tuple[Array, Array]]] = defaultdict(list)  # by the start of their period
        self._sums: _Sums | None = None
        attributes = {"title": f"3I retrievals on a 1 degree grid, {period}", "period": period, "inputs": ""}
        periods = periods_between(self._waiting[0].start, max(item.end for item in outlines), period)
        self.tally = Tally(products=len(outlines))
        self.grid = Grid(
            "the grid", attributes | _common_attributes(list(self._waiting)), Cells(), OVERPASSES, periods,
            grid_fields.with_statistics(self._fields), grid_fields.AXES, self._read,
        )  # fmt: skip

    def _read(self, name: str, step: int) -> Array:
        if self._sums is None or step != self._step:
            self._step, self._sums = step, None  # frees the last period's first
            self._sums, (start, end) = _Sums(self._fields, len(OVERPASSES) * Cells().size), self.grid.periods[step]
            while True:
                for piece in self._pieces.pop(start, ()):
                    self._sums.add(*piece)
                if not self._waiting or self._waiting[0].start >= end:
                    break
                self._take(self._waiting.popleft())
            self.tally.periods += bool(self._sums.boxes.any()) or len(self.grid.periods) == 1
        return self._sums.read(name)

    def _take(self, item: Outline) -> None:
        soundings = item.load()
        require(soundings, grid_fields.NEEDED, "grid", item.path)
        accepted = _accepted(soundings, item.path)
        boxes = self._counted.claim(soundings, accepted, item)
        self.tally.boxes += int(boxes.sum())
        self.tally.repeated_boxes += int(accepted.sum() - boxes.sum())
        if not boxes.any():
            return
        self.grid.attributes["inputs"] = f"{self.grid.attributes['inputs']}\n{Path(item.path).name}".lstrip("\n")
        time, latitude, longitude = (soundings[name][boxes].astype(np.float64) for name in grid_fields.NEEDED[:3])
        places = overpass_of(time, longitude) * self.grid.cells.size + self.grid.cells.of(latitude, longitude)
        starts, values = (
            period_start(time, self._period),
            grid_fields.box_values(soundings, boxes, self._fields, item.path),
        )
        for start in np.unique(starts):
            self._pieces[start].append((places[starts == start], values[:, starts == start]))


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


def _accepted(soundings: Soundings, path: str) -> Array:
    accepted = soundings["quality"] == 0
    placed = np.isfinite(soundings["time"] + soundings["longitude"]) & (np.abs(soundings["latitude"]) <= 90)
    if (accepted & ~placed).any():
        log.warning("%s: %d accepted boxes have no time or place and are left out", path, (accepted & ~placed).sum())
    return accepted & placed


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

    def __init__(self, fields: Fields, places: int) -> None:
        ends = np.cumsum([0, *(grid_fields.depth(axis) for axis, _ in fields.values())])
        self._rows = {name: slice(*ends[index : index + 2]) for index, name in enumerate(fields)}
        self.boxes, self._counts = np.zeros(places, np.int32), np.zeros((ends[-1], places), np.int32)
        self._sums, self._squares = np.zeros((2, ends[-1], places))

    def add(self, places: Array, values: Array) -> None:
        order = np.argsort(places, kind="stable")
        distinct, first, boxes = np.unique(places[order], return_index=True, return_counts=True)
        known = np.isfinite(values[:, order])
        values = np.where(known, values[:, order], 0)
        self.boxes[distinct] += boxes
        self._counts[:, distinct] += np.add.reduceat(known, first, axis=1, dtype=np.int32)
        self._sums[:, distinct] += np.add.reduceat(values, first, axis=1)
        self._squares[:, distinct] += np.add.reduceat(values**2, first, axis=1)

    def read(self, name: str) -> Array:
        if name == "box_count":
            return self.boxes[None]
        field, _, statistic = (name, "", "mean") if name in self._rows else name.rpartition("_")
        if statistic == "count":
            return self._counts[self._rows[field]]
        index = self._rows[field], np.flatnonzero(self.boxes)
        count, total = self._counts[index], self._sums[index]
        result = np.full((len(count), len(self.boxes)), np.nan, np.float32)
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.sqrt(np.maximum(self._squares[index] - total**2 / count, 0) / (count - 1))
            result[:, index[1]] = total / count if statistic == "mean" else np.where(count > 1, spread, np.nan)
        return result
