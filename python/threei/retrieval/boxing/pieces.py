"""A long pass is retrieved in pieces of about an orbit, so that working memory does not grow with it.

Each piece is seen with a margin, and has the rows that the whole pass would have. What is judged from a whole pass,
such as its noise, is judged from the piece, as it would be if each orbit had come in a file of its own.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from threei.core.arrays import Array
from threei.core.console.process import release_memory
from threei.core.soundings import Variable
from threei.core.swath import Scans, Swath
from threei.instruments.platforms import Platform
from threei.retrieval.boxing.layout import HIRS, LINES, some_lines
from threei.retrieval.boxing.settings import BoxSettings

_LINES = 1000  # HIRS scan periods in a piece; up to one and a half times as many are left whole
_SCATTERED_SPOTS = 7000  # as many as those lines have boxes
_MARGIN = 450.0  # s: 20 rows that share their evidence, and the microwave lines around them


@dataclass(frozen=True)
class Piece:
    whole: Swath
    start: float  # its own rows lie from here to `stop`, in seconds since 1970
    stop: float

    @property
    def swath(self) -> Swath:
        """With its margins, and in double precision."""
        return self.whole.with_scans({name: self._part(name, scans) for name, scans in self.whole.scans.items()})

    def _part(self, name: str, scans: Scans) -> Scans:
        first, last = np.searchsorted(scans.time, [self.start - _MARGIN, self.stop + _MARGIN])
        if name == HIRS.name and first < len(scans.time):  # rows are counted from the last gap
            gaps = np.flatnonzero(np.diff(scans.time[: first + 1], prepend=-np.inf) > 1.5 * HIRS.period)
            first -= (first - gaps[-1]) % LINES
        part = some_lines(scans, slice(first, last))
        narrow = {key: values for key, values in vars(part).items() if getattr(values, "dtype", None) == np.float32}
        return replace(part, **{key: values.astype(float) for key, values in narrow.items()})

    def own_rows(self, variables: dict[str, Variable]) -> dict[str, Variable]:
        """The product of `swath`, less the margins."""
        time = variables["time"].values[:, 0]
        rows = np.arange(*np.searchsorted(time, [self.start, self.stop]))  # copies, so that the margins are freed
        if len(rows) == len(time):
            return variables
        return {name: replace(it, values=it.values[rows]) if it.by_row else it for name, it in variables.items()}


def pieces(swath: Swath, platform: Platform, settings: BoxSettings) -> list[Piece]:
    """Of equal numbers of lines, in order of time."""
    carriers = (HIRS.name, platform.microwave) if settings.microwave_alone else (HIRS.name,)
    time = np.sort(np.concatenate([[], *(swath.scans[name].time for name in carriers if name in swath.scans)]))
    if not swath.scattered:
        time = np.unique(np.rint(time / HIRS.period)) * HIRS.period
    count = round(len(time) / (_SCATTERED_SPOTS if swath.scattered else _LINES))
    cuts = np.unique(time[len(time) * np.arange(1, count) // max(count, 1)])
    return [
        Piece(swath, start, stop) for start, stop in pairwise([-np.inf, *cuts[cuts > time.min(initial=np.inf)], np.inf])
    ]


def joined(products: Iterable[dict[str, Variable]]) -> dict[str, Variable]:
    """The pieces' rows in turn. Of a figure for a whole piece, the mean."""
    parts = list(products)
    if len(parts) == 1:
        return parts[0]
    variables = {}
    for name, first in list(parts[0].items()):
        release_memory()
        values = [part.pop(name).values for part in parts]  # so that no more than one variable is held twice
        variables[name] = replace(first, values=np.concatenate(values) if first.by_row else _mean(values))
    return variables


def _mean(values: list[Array]) -> Array:
    if values[0].dtype.kind != "f" or all(np.array_equal(values[0], other) for other in values):
        return values[0]
    return np.ma.filled(np.ma.masked_invalid(values).mean(axis=0), np.nan).astype(values[0].dtype)
