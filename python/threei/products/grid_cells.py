"""Where and when a box falls in a grid: its 1 degree cell, its overpass and its period."""

import numpy as np

from threei.core.arrays import Array

LATITUDES = np.arange(-89.5, 90)
LONGITUDES = np.arange(-179.5, 180)
CELLS = len(LATITUDES) * len(LONGITUDES)
OVERPASSES = ("morning", "evening")
PERIODS = ("daily", "pentad", "monthly")
_DAY = 86400  # s
_LEAP_DAY = 59  # days from 1 January to 29 February


def cell_of(latitude: Array, longitude: Array) -> Array:
    """The flat index into (latitude, longitude). A cell holds its southern and western edges."""
    row = np.clip(np.floor(latitude).astype(np.intp) + 90, 0, len(LATITUDES) - 1)
    return row * len(LONGITUDES) + (np.floor(longitude).astype(np.intp) + 180) % len(LONGITUDES)


def overpass_of(time: Array, longitude: Array) -> Array:
    """0 before noon and 1 after it, in local mean solar time."""
    return ((time + longitude * (_DAY / 360)) % _DAY >= _DAY / 2).astype(np.intp)


def period_start(time: Array, period: str) -> Array:
    """The first second since 1970 of the UTC day, pentad or month that holds each time.

    Every year has 73 pentads on the same dates, so the one that holds 29 February has six days.
    """
    day = np.floor(np.asarray(time) / _DAY).astype(np.int64).astype("datetime64[D]")
    if period == "monthly":
        day = day.astype("datetime64[M]").astype("datetime64[D]")
    elif period == "pentad":
        year = day.astype("datetime64[Y]")
        new_year = year.astype("datetime64[D]")
        leap = ((year + 1).astype("datetime64[D]") - new_year).astype(int) == 366
        elapsed = (day - new_year).astype(int)
        first = (elapsed - (leap & (elapsed >= _LEAP_DAY))) // 5 * 5
        day = new_year + first + (leap & (first >= _LEAP_DAY))
    return day.astype(np.int64) * _DAY


def period_end(start: int, period: str) -> int:
    """The start of the next period."""
    return int(period_start(np.array(start + {"daily": 1, "pentad": 6, "monthly": 31}[period] * _DAY), period))
