"""The statistics of each cell over one period.

A box's stated error s has a systematic part f s, which all boxes share, and a random part sqrt(1 - f²) s, which the
boxes of one day in one cell share. So the mean of n boxes has the errors

    systematic = f Σ s / n        random = sqrt((1 - f²) Σ_days (Σ_boxes s)²) / n
"""

from typing import Any, NamedTuple

import numpy as np

from threei.core.arrays import Array
from threei.core.grids import Fields
from threei.products.grid_fields import depth, described

SYSTEMATIC_SHARE = 0.5  # f; an assumption of ours
_ERRORS = {
    "error": ("standard error", "the random and systematic parts in quadrature"),
    "random_error": ("random error", "shared by a cell's boxes of one day, and independent between days"),
    "systematic_error": ("systematic error", f"taken as {SYSTEMATIC_SHARE} of the boxes' mean stated error"),
}


class Piece(NamedTuple):
    """Boxes of one day."""

    place: Array  # (box,): the flat index of overpass and cell
    accepted: Array  # (box,)
    values: Array  # (value, box): every layer of every field in turn; NaN where there is none


def with_statistics(fields: Fields) -> Fields:
    """All that the file holds of these fields. NAME_error among them stands for the boxes' stated errors."""
    stored: Fields = {
        "box_count": (None, described("1", "number of accepted boxes")),
        "rejected_box_count": (None, described("1", "number of rejected boxes that give clouds, upper layers or OLR")),
        "days_sampled": (None, described("1", "number of days with a box")),
    }
    for name, (axis, attributes) in fields.items():
        if name.endswith("_error"):
            continue
        meaning, units = attributes["long_name"], attributes["units"]
        more: dict[str, dict[str, Any]] = {
            "std": described(units, f"standard deviation of {meaning}")
            | {"cell_methods": "area: time: standard_deviation"},
            "count": described("1", f"number of boxes with {meaning}", "number_of_observations"),
        }
        for suffix, (kind, comment) in _ERRORS.items() if f"{name}_error" in fields else ():
            more[suffix] = described(units, f"{kind} of the mean {meaning}") | {"comment": comment}
        links = " ".join(f"{name}_{suffix}" for suffix in more)
        stored[name] = axis, attributes | {"cell_methods": "area: time: mean", "ancillary_variables": links}
        stored |= {f"{name}_{suffix}": (axis, item) for suffix, item in more.items()}
    return stored


class Sums:
    """Counts, sums and sums of squares, as (value, place). Errors are summed over each day before they are squared."""

    def __init__(self, fields: Fields, places: int) -> None:
        depths = [depth(axis) for axis, _ in fields.values()]
        ends = np.cumsum([0, *depths])
        self._rows = {name: slice(*ends[index : index + 2]) for index, name in enumerate(fields)}
        self._is_error = np.repeat([name.endswith("_error") for name in fields], depths)
        self._tallies = {name: np.zeros(places, np.int32) for name in with_statistics({})}
        self._counts = np.zeros((ends[-1], places), np.int32)
        self._sums, self._squares = np.zeros((2, ends[-1], places))
        self._errors_today = np.zeros((self._is_error.sum(), places), np.float32)
        self._seen_today = np.zeros(places, bool)

    def add(self, piece: Piece) -> None:
        order = np.argsort(piece.place, kind="stable")
        distinct, first = np.unique(piece.place[order], return_index=True)
        values, accepted = piece.values[:, order], piece.accepted[order]
        known = np.isfinite(values)
        values[~known] = 0
        self._tallies["box_count"][distinct] += np.add.reduceat(accepted, first, dtype=np.int32)
        self._tallies["rejected_box_count"][distinct] += np.add.reduceat(~accepted, first, dtype=np.int32)
        self._counts[:, distinct] += np.add.reduceat(known, first, axis=1, dtype=np.int32)
        sums = np.add.reduceat(values, first, axis=1)
        self._sums[:, distinct] += sums
        self._squares[np.ix_(~self._is_error, distinct)] += np.add.reduceat(values[~self._is_error] ** 2, first, axis=1)
        self._errors_today[:, distinct] += sums[self._is_error]
        self._seen_today[distinct] = True

    def end_day(self) -> None:
        seen = np.flatnonzero(self._seen_today)
        self._tallies["days_sampled"][seen] += 1
        self._squares[np.ix_(self._is_error, seen)] += self._errors_today[:, seen] ** 2
        self._errors_today[:, seen], self._seen_today[seen] = 0, False

    def read(self, name: str) -> Array:
        """A field of `with_statistics`, (layer, place)."""
        if name in self._tallies:
            return self._tallies[name][None]
        statistic = next((it for it in (*list(_ERRORS)[::-1], "std", "count") if name.endswith(f"_{it}")), "")
        rows = self._rows[name.removesuffix(f"_{statistic}") + "_error" * (statistic in _ERRORS)]
        if statistic == "count":
            return self._counts[rows]
        filled = np.flatnonzero(self._tallies["days_sampled"])
        count, total, squares = (it[rows, filled] for it in (self._counts, self._sums, self._squares))
        result = np.full(self._counts[rows].shape, np.nan, np.float32)
        with np.errstate(divide="ignore", invalid="ignore"):
            if statistic in _ERRORS:
                systematic, random = (SYSTEMATIC_SHARE * total) ** 2, (1 - SYSTEMATIC_SHARE**2) * squares
                variance = {"systematic_error": systematic, "random_error": random}.get(statistic, systematic + random)
                result[:, filled] = np.sqrt(variance) / count
            elif statistic == "std":
                spread = np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1))
                result[:, filled] = np.where(count > 1, spread, np.nan)
            else:
                result[:, filled] = total / count
        return result
