"""Join scan lines into one run in order of time, each line once."""

from collections.abc import Sequence

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.formats.observations.reading import fields_of, select_lines
from threei.instruments.geometry import solar_zenith_angle
from threei.instruments.instrument import instruments


def concatenate(parts: Sequence[Scans]) -> Scans:
    """All lines of several files. An optional field that only some have is computed, or NaN, in the others."""
    if len(parts) == 1:
        return parts[0]
    names = {name for part in parts for name in fields_of(part)}
    return Scans(**{name: np.concatenate([_field(part, name) for part in parts]) for name in names})


def _field(scans: Scans, name: str) -> Array:
    if (present := getattr(scans, name)) is not None:
        return present
    if name == "solar_zenith_angle":
        return solar_zenith_angle(scans.time[:, None], scans.latitude, scans.longitude).astype(np.float32)
    if name in ("is_antenna_temperature", "antenna_uncertain"):
        return np.zeros(len(scans.time), bool)
    return np.full_like(scans.latitude, np.nan)


def each_line_once(instrument: str, scans: Scans) -> Scans:
    """Sort by time, and keep the fullest of the copies of a line, with its missing spots taken from the others.

    Copies are lines less than half a scan period apart. Their content alone decides, never their order.
    """
    order = np.argsort(scans.time, kind="stable")
    is_first = np.diff(scans.time[order], prepend=-np.inf) >= instruments()[instrument].period / 2
    if is_first.all():
        return select_lines(scans, order)
    line = np.empty(len(order), dtype=np.int64)
    line[order] = np.cumsum(is_first) - 1
    valid = np.isfinite(scans.brightness_temperature)
    sums = [np.nansum(field.reshape(len(line), -1), axis=1, dtype=np.float64) for field in fields_of(scans).values()]
    ranked = np.lexsort((*sums, -valid.sum(axis=(1, 2)), line))
    merged = select_lines(scans, ranked[is_first])

    has_values = valid.sum(axis=2) > 0
    spare = ranked[~is_first]
    copy, spot = np.nonzero(has_values[spare] & ~has_values[ranked[is_first]][line[spare]])
    _, best = np.unique(line[spare[copy]] * has_values.shape[1] + spot, return_index=True)
    source, spot = spare[copy[best]], spot[best]
    for name, field in fields_of(merged).items():
        if field.ndim > 1:
            field[line[source], spot] = getattr(scans, name)[source, spot]
    return merged
