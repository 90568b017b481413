"""The sums of each cell, and the statistics that a grid holds of them.

With the weight w of a box's platform, which is 1 unless the grid is a daily mean, a cell's mean is Σ w y / Σ w. So are
its errors that boxes share. The boxes of one day in one cell share their random error r too, which gives

    random error = sqrt(Σ_days (Σ_boxes w r)²) / Σ w
"""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from threei.core.arrays import Array
from threei.core.grids import Fields
from threei.products.grid_fields import Values, described
from threei.retrieval.product_variables import CALIBRATED

TALLIES: Fields = {
    "box_count": (None, described("1", "number of accepted boxes")),
    "rejected_box_count": (None, described("1", "number of rejected boxes that give clouds, upper layers or OLR")),
    "days_sampled": (None, described("1", "number of days with a box")),
}
_OF_STATED_ERRORS = {
    "_error": "standard error of the mean {}: the random, systematic and any adjustment's, in quadrature",
    "_random_error": "error of the mean {} that is independent between days",
    "_systematic_error": "error of the mean {} that a platform's boxes share",
    "_drift_error": "error of the trend of {} in a decade",
}
_OF_ADJUSTED = {
    "_adjustment_error": "error of the mean {} from its adjustment to the daily mean",
    "_drift_error": _OF_STATED_ERRORS["_drift_error"],
}


def platform_suffix(platform: str) -> str:
    return "_of_" + re.sub(r"\W", "_", platform, flags=re.ASCII)


def with_statistics(fields: Fields, adjusted: Collection[str] = (), platforms: Collection[str] = ()) -> Fields:
    """All that the file holds of these fields. NAME_error among them stands for the boxes' stated errors."""
    stored = dict(TALLIES)
    for name, (axis, attributes) in fields.items():
        if name.endswith("_error"):
            continue
        meaning, units = attributes["long_name"], attributes["units"]
        more: dict[str, dict[str, Any]] = {
            "_std": described(units, f"standard deviation of {meaning}")
            | {"cell_methods": "area: time: standard_deviation"},
            "_count": described("1", f"number of boxes with {meaning}", "number_of_observations"),
        }
        texts = (_OF_STATED_ERRORS if f"{name}_error" in fields else {}) | (_OF_ADJUSTED if name in adjusted else {})
        more |= {suffix: described(units, text.format(meaning)) for suffix, text in texts.items()}
        links = " ".join(name + suffix for suffix in more)
        stored[name] = axis, attributes | {"cell_methods": "area: time: mean", "ancillary_variables": links}
        if name in adjusted and name in CALIBRATED:
            more["_adjustment"] = described(units, f"what was added to {meaning} for the hour and the platform")
            for platform in platforms:
                more[platform_suffix(platform)] = described(units, f"{meaning}, one platform's") | {
                    "platform": platform
                }
        stored |= {name + suffix: (axis, item) for suffix, item in more.items()}
    return stored


def adder(group: Array, groups: int) -> csr_array:
    """`adder @ values` sums the rows of each group."""
    return csr_array((np.ones(len(group), np.float32), (group, np.arange(len(group)))), shape=(groups, len(group)))


class Piece(NamedTuple):
    """Boxes of one product and day."""

    place: Array  # (box,): flat indices, such as of overpass and cell
    accepted: Array  # (box,)
    values: Values
    weights: Mapping[str, Array]  # (layer,), of the fields whose weight is not 1


class Sums:
    """At the `places`, which are in order: (place, layer) for each variable and kind of sum. Sums of days add up."""

    def __init__(self, places: Array) -> None:
        self.places = places
        self._parts: dict[tuple[str, str], Array] = {}

    @classmethod
    def of_day(cls, pieces: Collection[Piece]) -> "Sums":
        sums = cls(np.unique(np.concatenate([np.empty(0, np.intp), *(piece.place for piece in pieces)])))
        for piece in pieces:
            sums._add_boxes(piece)
        for (name, kind), part in sums._parts.items():
            if name.endswith("_random_error") and kind == "sum":
                part **= 2
        sums._parts["days_sampled", "count"] = np.ones((len(sums.places), 1), np.float32)
        return sums

    def _add(self, key: tuple[str, str], rows: Array, values: Array) -> None:
        if key not in self._parts:
            self._parts[key] = np.zeros((len(self.places), values.shape[1]), values.dtype)
        self._parts[key][rows] += values

    def _add_boxes(self, piece: Piece) -> None:
        distinct, group = np.unique(piece.place, return_inverse=True)
        rows, summed = np.searchsorted(self.places, distinct), adder(group, len(distinct))
        self._add(("box_count", "count"), rows, summed @ piece.accepted[:, None])
        self._add(("rejected_box_count", "count"), rows, summed @ ~piece.accepted[:, None])
        for (field, suffix), values in piece.values.items():
            name, known = field + suffix, np.isfinite(values)
            precision = np.float32 if suffix.endswith("_error") else np.float64
            values, count = np.where(known, values, 0).astype(precision), summed @ known
            weight = np.asarray(piece.weights.get(field, 1), precision)
            self._add((name, "count"), rows, count)
            self._add((name, "sum"), rows, summed @ values * weight)
            if field in piece.weights:
                self._add((name, "weight"), rows, count * weight)
            if not suffix:
                self._add((name, "square"), rows, summed @ values**2 * weight)

    def add(self, other: "Sums") -> None:
        rows = np.searchsorted(self.places, other.places)
        for key, values in other._parts.items():
            self._add(key, rows, values)

    def filled(self) -> Array:
        """The indices of the places that hold a box."""
        return np.flatnonzero(self._parts.get(("days_sampled", "count"), ()))

    def read(self, name: str, rows: Array, layers: int) -> Array:
        """A variable of `with_statistics`, (row, layer)."""
        if name in TALLIES or name.endswith("_count"):
            count = self._parts.get((name if name in TALLIES else name.removesuffix("_count"), "count"))
            return np.zeros((len(rows), layers)) if count is None else count[rows]
        if name.endswith("_error") and (field := name.removesuffix("_error"), "square") in self._parts:
            random, systematic, adjustment = (
                self.read(f"{field}_{part}_error", rows, layers) for part in ("random", "systematic", "adjustment")
            )
            return np.sqrt(random**2 + systematic**2 + np.nan_to_num(adjustment) ** 2)
        if (field := name.removesuffix("_std"), "sum") not in self._parts:
            return np.full((len(rows), layers), np.nan)
        count, total = self._parts[field, "count"][rows], self._parts[field, "sum"][rows]
        weight = self._parts[field, "weight"][rows] if (field, "weight") in self._parts else count
        with np.errstate(divide="ignore", invalid="ignore"):
            if name.endswith("_std"):
                variance = np.maximum(self._parts[field, "square"][rows] - total**2 / weight, 0) / weight
                return np.where(count > 1, np.sqrt(variance * count / (count - 1)), np.nan)
            return (np.sqrt(total) if name.endswith("_random_error") else total) / weight
