"""Average products onto grids like the TOVS Pathfinder's (Chevallier et al. 2000, section 4b).

Products are read one at a time in the order of their starts, and only one period's sums are held, so memory depends on
neither the number of passes nor the number of periods.
"""

import logging
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.grids import DAY, OVERPASSES, Cells, Grid, overpass_of, periods_between
from threei.core.quality import Quality
from threei.core.soundings import Soundings
from threei.longwave.boxes import require
from threei.products import grid_fields
from threei.products.footprints import covered_cells
from threei.products.grid_statistics import Piece, Sums, with_statistics
from threei.products.outlines import Outline, audit, flux_method
from threei.products.repeats import CountedBoxes

log = logging.getLogger(__name__)


class Gridding:
    """`grid` is computed as its periods are read, in order. Its attributes and summary are whole after that."""

    def __init__(
        self,
        outlines: Sequence[Outline],
        load: Callable[[Outline, set[str]], Soundings],
        period: str,
        cells: Cells,
        overpass: str | None,
        *,
        footprints: bool,
        flux_profiles: bool,
    ) -> None:
        self._outlines = sorted(outlines, key=Outline.order)
        for item in self._outlines:
            if absent := [name for name in grid_fields.NEEDED if name not in item.variables]:
                raise InputError(f"{item.path}: grid needs variables that the file lacks: {', '.join(absent)}")
        names = {name for item in outlines for name in item.variables}
        self._fields = grid_fields.fields_from(names, flux_profiles=flux_profiles, pooled=overpass == "both")
        self._load, self._footprints, self._waiting = load, footprints, deque(self._outlines)
        self._counted, self._counted_accepted = CountedBoxes(), CountedBoxes()
        self._used: list[Outline] = []
        self._without_clouds: list[str] = []
        self._pieces: dict[int, list[Piece]] = defaultdict(list)  # by the start of their day
        self._step, self._sums = -1, Sums(self._fields, 0)
        attributes = flux_method(self._outlines) | {
            "title": f"3I retrievals on a {cells.resolution:g} degree grid, {period}",
            "period": period,
            "binning": "footprints" if footprints else "centres",
        }
        periods = periods_between(self._outlines[0].start, max(item.end for item in outlines), period)
        summary = {"products": len(outlines), "periods": len(periods), "boxes": 0, "repeated_boxes": 0}
        self.grid = Grid(
            "the grid", attributes, cells, (overpass,) if overpass else OVERPASSES, periods,
            with_statistics(self._fields), grid_fields.AXES, self._read, summary | {"rejected_boxes_used": 0},
        )  # fmt: skip

    def _read(self, name: str, step: int) -> Array:
        if step != self._step:
            self._step, self._sums = step, Sums(self._fields, 0)  # frees the last period's first
            self._sums = Sums(self._fields, len(self.grid.overpasses) * self.grid.cells.size)
            start, end = self.grid.periods[step]
            for day in range(start, end, DAY):
                while self._pieces.get(day) or (self._waiting and self._waiting[0].start < day + DAY):
                    if self._pieces.get(day):
                        self._sums.add(self._pieces[day].pop())
                    else:
                        self._take(self._waiting.popleft())
                self._sums.end_day()
            if step == len(self.grid.periods) - 1:
                self._finish()
        return self._sums.read(name)

    def _finish(self) -> None:
        if not self.grid.summary["boxes"]:
            log.warning("no product has an accepted box%s", "" if self._used else ": the grid is empty")
        if self._without_clouds:
            log.warning(
                "%d product(s), such as %s, found no clouds where they lacked microwave data: the cloud amount is "
                "left out there; cloudy_fraction holds", len(self._without_clouds), self._without_clouds[0],
            )  # fmt: skip
        self.grid.attributes.update(audit(self._used or self._outlines))
        self.grid.attributes["inputs"] = "\n".join(Path(item.path).name for item in self._used)

    def _take(self, item: Outline) -> None:
        soundings = self._load(item, grid_fields.sources(self._fields))
        require(soundings, grid_fields.NEEDED, "grid", item.path)
        time, latitude, longitude = (soundings[name].astype(np.float64) for name in grid_fields.NEEDED[:3])
        placed, quality = np.isfinite(time + longitude) & (np.abs(latitude) <= 90), soundings["quality"]
        if lost := ((quality == 0) & ~placed).sum():
            log.warning("%s: %d accepted boxes have no time or place and are left out", item.path, lost)
        overpass, overpasses = overpass_of(time, longitude), self.grid.overpasses
        if overpasses[0] in OVERPASSES and len(overpasses) == 1:
            placed &= overpass == OVERPASSES.index(overpasses[0])
        telling = np.isin(quality, (0, Quality.CLOUDY_WITHOUT_MICROWAVE))
        if "olr" in soundings and soundings["olr"].shape == quality.shape:
            telling |= np.isfinite(soundings["olr"])
        fresh = self._counted.claim(soundings, placed & telling)
        accepted = self._counted_accepted.claim(soundings, placed & (quality == 0))
        boxes = accepted | (fresh & (quality != 0))
        counts = {"boxes": accepted, "repeated_boxes": placed & (quality == 0) & ~accepted}
        for name, mask in (counts | {"rejected_boxes_used": boxes & ~accepted}).items():
            self.grid.summary[name] += int(mask.sum())
        if not boxes.any():
            return
        self._used.append(item)
        if grid_fields.cloudless_outage(soundings)[boxes].any():
            self._without_clouds.append(item.path)
        values = grid_fields.box_values(soundings, boxes, fresh[boxes], self._fields, item.path)
        box, cell = np.arange(boxes.sum()), self.grid.cells.of(latitude[boxes], longitude[boxes])
        if self._footprints:
            box, cell = covered_cells(latitude, longitude, boxes, self.grid.cells)
        place = cell + overpass[boxes][box] * self.grid.cells.size * (len(overpasses) - 1)
        days = (time[boxes] // DAY * DAY)[box]
        for day in np.unique(days):
            today = days == day
            self._pieces[int(day)].append(Piece(place[today], accepted[boxes][box[today]], values[:, box[today]]))
