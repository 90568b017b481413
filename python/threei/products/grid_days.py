"""One day's boxes as sums. A day needs nothing of the others, so days can go to any number of workers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from threei.core.arrays import Array
from threei.core.grids import DAY, OVERPASSES, Fields, overpass_of
from threei.core.quality import Quality
from threei.core.soundings import Soundings
from threei.longwave.boxes import require
from threei.products import grid_fields
from threei.products.grid_statistics import Piece, Sums
from threei.products.outlines import Outline
from threei.products.repeats import CountedBoxes

Task = tuple[int, list[Outline]]  # the start of a day, and its products in order
Run = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]  # as `map`


class Chosen(NamedTuple):
    """The boxes of a product that count for a day."""

    item: Outline
    day: int
    soundings: Soundings
    boxes: Array  # (row, column): their mask
    values: grid_fields.Values

    def __call__(self, name: str) -> Array:
        return self.soundings[name][self.boxes].astype(np.float64)

    @property
    def land(self) -> Array:
        """Each box's share of it; a half where that is not known."""
        water = self("water_fraction") if "water_fraction" in self.soundings else np.full(self.boxes.sum(), np.nan)
        return 1 - np.nan_to_num(water, nan=0.5).clip(0, 1)


@dataclass
class Day:
    sums: Sums = field(init=False)
    counts: Counter[str] = field(default_factory=Counter)
    used: list[int] = field(default_factory=list)  # the indices of the products that gave a box
    without_clouds: list[str] = field(default_factory=list)
    unplaced: dict[str, int] = field(default_factory=dict)  # accepted boxes without a time or place, by product


def days_of(outlines: Iterable[Outline]) -> list[Task]:
    days = defaultdict(list)
    for item in outlines:
        for day in item.days:
            days[day].append(item)
    return sorted(days.items())


@dataclass(frozen=True)
class DayReader:
    load: Callable[[str | Soundings, set[str]], Soundings]
    fields: Fields
    overpass: str | None  # the only one to take
    binned: Callable[[Chosen], Piece]

    def __call__(self, task: Task) -> Day:
        (start, items), day, pieces = task, Day(), []
        counted, counted_accepted = CountedBoxes(), CountedBoxes()
        for index, item in enumerate(items):
            soundings = self.load(item.product, grid_fields.sources(self.fields))
            require(soundings, grid_fields.NEEDED, "grid", item.path)
            time, latitude, longitude = (soundings[name].astype(np.float64) for name in grid_fields.NEEDED[:3])
            placed, quality = np.isfinite(time + longitude) & (np.abs(latitude) <= 90), soundings["quality"]
            if lost := int(((quality == 0) & ~placed).sum()):
                day.unplaced[item.path] = lost
            if self.overpass in OVERPASSES:
                placed &= overpass_of(time, longitude) == OVERPASSES.index(self.overpass)
            telling = np.isin(quality, (0, Quality.CLOUDY_WITHOUT_MICROWAVE))
            if "olr" in soundings and soundings["olr"].shape == quality.shape:
                telling |= np.isfinite(soundings["olr"])
            today = (start <= time) & (time < start + DAY)
            fresh = counted.claim(soundings, placed & telling)
            accepted = counted_accepted.claim(soundings, placed & (quality == 0)) & today
            boxes = accepted | (fresh & today & (quality != 0))
            day.counts["boxes"] += int(accepted.sum())
            day.counts["repeated_boxes"] += int((placed & today & (quality == 0) & ~accepted).sum())
            day.counts["rejected_boxes_used"] += int((boxes & ~accepted).sum())
            if boxes.any():
                day.used.append(index)
                if grid_fields.cloudless_outage(soundings)[boxes].any():
                    day.without_clouds.append(item.path)
                values = grid_fields.box_values(soundings, boxes, fresh[boxes], self.fields, item.path)
                pieces.append(self.binned(Chosen(item, start, soundings, boxes, values)))
        day.sums = Sums.of_day(pieces)
        return day
