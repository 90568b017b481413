"""Average products onto grids like the TOVS Pathfinder's (Chevallier et al. 2000, section 4b).

Days are summed in order, and only one period's sums are held, so memory depends on neither the number of passes nor the
number of periods.
"""

import json
import logging
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.grids import DAY, OVERPASSES, Cells, Grid, day_of, overpass_of, periods_between
from threei.core.soundings import Soundings
from threei.products import grid_fields
from threei.products.diurnal import Adjustment
from threei.products.diurnal_fit import fitted_adjustment
from threei.products.footprints import covered_cells
from threei.products.grid_days import Chosen, DayReader, Run, days_of
from threei.products.grid_statistics import Piece, Sums, platform_suffix, with_statistics
from threei.products.outlines import Outline, audit, flux_method
from threei.retrieval.product_variables import CALIBRATED

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Binning:
    cells: Cells
    by_overpass: bool
    footprints: bool
    adjustment: Adjustment | None

    def __call__(self, chosen: Chosen) -> Piece:
        values, weights = (chosen.values, {}) if self.adjustment is None else self.adjustment(chosen)
        for name in (name for name in CALIBRATED if name in weights):
            values[name, platform_suffix(chosen.item.made["platform"])] = values[name, ""]
        box, cell = np.arange(chosen.boxes.sum()), self.cells.of(chosen("latitude"), chosen("longitude"))
        if self.footprints:
            latitude, longitude = (chosen.soundings[name].astype(np.float64) for name in ("latitude", "longitude"))
            box, cell = covered_cells(latitude, longitude, chosen.boxes, self.cells)
        place = cell + overpass_of(chosen("time"), chosen("longitude"))[box] * self.cells.size * self.by_overpass
        return Piece(place, chosen("quality")[box] == 0, {key: it[box] for key, it in values.items()}, weights)


class Gridding:
    """`grid` is computed as its periods are read, in order. Its attributes and summary are whole after that."""

    def __init__(
        self,
        outlines: Sequence[Outline],
        load: Callable[[str | Soundings, set[str]], Soundings],
        run: Run,
        period: str,
        cells: Cells,
        overpass: str | None,
        *,
        footprints: bool,
        flux_profiles: bool,
        daily_mean: bool,
    ) -> None:
        for item in outlines:
            if absent := [name for name in grid_fields.NEEDED if name not in item.variables]:
                raise InputError(f"{item.path}: grid needs variables that the file lacks: {', '.join(absent)}")
        names = frozenset().union(*{item.variables for item in outlines})
        fields = grid_fields.fields_from(names, flux_profiles=flux_profiles, pooled=overpass == "both")
        attributes = flux_method(outlines) | {
            "title": f"3I retrievals on a {cells.resolution:g} degree grid, {period}",
            "period": period,
            "binning": "footprints" if footprints else "centres",
            "daily_mean": "yes" if daily_mean else "no",
        }
        periods = periods_between(outlines[0].start, max(item.end for item in outlines), period)
        tasks = [task for task in days_of(outlines) if periods[0, 0] <= task[0] < periods[-1, 1]]
        adjustment = fitted_adjustment(tasks, fields, load, run) if daily_mean else None
        self._days = run(
            DayReader(load, fields, overpass, _Binning(cells, not overpass, footprints, adjustment)), tasks
        )
        self._outlines, self._waiting, self._adjusted = outlines, deque(tasks), adjustment.columns if adjustment else {}
        self._used: dict[Outline, None] = {}
        self._flown: dict[str, set[int]] = defaultdict(set)  # each platform's days
        self._without_clouds: dict[str, None] = {}
        self._unplaced: dict[str, int] = {}
        self._step, self._sums = -1, Sums(np.empty(0))
        counts = dict.fromkeys(("boxes", "repeated_boxes", "rejected_boxes_used"), 0)
        self.grid = Grid(
            path="the grid",
            attributes=attributes,
            cells=cells,
            overpasses=(overpass,) if overpass else OVERPASSES,
            periods=periods,
            fields=with_statistics(fields, self._adjusted, sorted({item.made["platform"] for item in outlines})),
            axes=grid_fields.AXES,
            read=self._read,
            summary={"products": len(outlines), "periods": len(periods)} | counts,
        )

    def _read(self, name: str, step: int) -> Array:
        if step != self._step:
            self._step, self._sums = step, Sums(np.arange(len(self.grid.overpasses) * self.grid.cells.size))
            while self._waiting and self._waiting[0][0] < self.grid.periods[step, 1]:
                self._add_day()
            if step == len(self.grid.periods) - 1:
                self._finish()
        (axis, attributes), filled = self.grid.fields[name], self._sums.filled()
        empty = 0 if name.endswith(("_count", "days_sampled")) else np.nan
        maps = np.full((grid_fields.depth(axis), len(self._sums.places)), empty, np.float32)
        maps[:, filled] = self._sums.read(name, filled, len(maps)).T
        # An adjusted box may lie beyond a clear or an overcast sky, so that the mean of many has no bias.
        return maps.clip(0, 1) if name.split("_of_")[0] in self._adjusted and attributes["units"] == "1" else maps

    def _add_day(self) -> None:
        (start, items), day = self._waiting.popleft(), next(self._days)
        self._sums.add(day.sums)
        for name, count in day.counts.items():
            self.grid.summary[name] += count
        for index in day.used:
            self._used[items[index]] = None
            self._flown[items[index].made["platform"]].add(start)
        self._without_clouds |= dict.fromkeys(day.without_clouds)
        self._unplaced |= day.unplaced

    def _finish(self) -> None:
        for path, lost in self._unplaced.items():
            log.warning("%s: %d accepted boxes have no time or place and are left out", path, lost)
        if not self.grid.summary["boxes"]:
            log.warning("no product has an accepted box%s", "" if self._used else ": the grid is empty")
        if self._without_clouds:
            log.warning(
                "%d product(s), such as %s, found no clouds where they lacked microwave data: the cloud amount is "
                "left out there; cloudy_fraction holds",
                len(self._without_clouds),
                next(iter(self._without_clouds)),
            )
        used = sorted(self._used, key=Outline.order)
        self.grid.attributes.update(audit(used or self._outlines, ("platform", "instrument") if self._adjusted else ()))
        self.grid.attributes["inputs"] = "\n".join(Path(item.path).name for item in used)
        self.grid.attributes["platform_days"] = json.dumps({name: _runs(days) for name, days in self._flown.items()})


def _runs(days: set[int]) -> list[tuple[str, str]]:
    """The first and last day of each unbroken run."""
    firsts, lasts = (sorted(day_of(day) for day in days if day + side not in days) for side in (-DAY, DAY))
    return list(zip(firsts, lasts, strict=True))
