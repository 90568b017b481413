"""Short files that follow one another make one pass, and an endless stream of them is cut at fixed times."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from threei.formats.observations.passes import Description

# s: how far a sounding feels its neighbours. A pass reads so much beyond a cut, and a shorter gap does not end it.
REACH = 450.0
SLOT = 5760.0  # s between cuts: about an orbit, and a fifteenth of a day
LONGEST_UNCUT = 9000.0  # s; an orbit and a half
_LONGEST_GRANULE = 3600.0  # s; the archives' files of an orbit last 100 to 115 minutes


@dataclass(frozen=True)
class Stretch:
    """Files in order of time, of which the boxes from `since` to `until` make a pass."""

    files: list[Description]
    since: float = -math.inf  # seconds since 1970
    until: float = math.inf

    @property
    def start(self) -> float:
        return self.files[0].start

    @property
    def end(self) -> float:
        return max(file.end for file in self.files)


def is_granule(file: Description) -> bool:
    return file.end - file.start <= _LONGEST_GRANULE


def joined(granules: Iterable[Description]) -> Iterator[Stretch]:
    """Each platform's granules, of whatever instruments. Scattered spots go only with their like."""
    runs: dict[tuple[str, bool], list[list[Description]]] = defaultdict(list)
    ends: dict[tuple[str, bool], float] = defaultdict(lambda: -math.inf)
    for file in sorted(granules, key=lambda file: (file.start, file.path)):
        kind = file.platform, file.scattered
        if file.start > ends[kind] + REACH:
            runs[kind].append([])
        runs[kind][-1].append(file)
        ends[kind] = max(ends[kind], file.end)
    return (part for own in runs.values() for run in own for part in _cut(Stretch(run)))


def _cut(run: Stretch) -> list[Stretch]:
    """The cuts go by the clock, so that they stay where they are when granules come or go. None leaves a sliver."""
    if run.end - run.start <= LONGEST_UNCUT:
        return [run]
    cuts = [SLOT * slot for slot in range(math.ceil((run.start + REACH) / SLOT), math.ceil((run.end - REACH) / SLOT))]
    parts = [Stretch([], since, until) for since, until in pairwise([-math.inf, *cuts, math.inf])]
    for file in run.files:
        for part in parts[bisect_right(cuts, file.start - REACH) : bisect_left(cuts, file.end + REACH) + 1]:
            part.files.append(file)
    return parts
