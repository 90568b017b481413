"""The shipped altitude, water fraction and coastlines."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array, bracket, interpolated
from threei.core.shipped import shipped

# The units in which the files hold whole numbers.
ALTITUDE_STEP = 4.0  # m
WATER_STEP = 0.01
COAST_STEP = 0.01  # degree


@cache
def _grids() -> tuple[Array, Array]:
    """Altitude and water, (latitude, longitude), as means over cells that start at 90 S and 180 W."""
    with np.load(shipped("topography.npz")) as stored:
        return stored["altitude"], stored["water"]


def surface_at(latitude: ArrayLike, longitude: ArrayLike) -> tuple[Array, Array]:
    """Altitude in m and water fraction, over about 25 km as a HIRS spot sees them; NaN where the place is missing.

    The sea is at 0 m, a lake at its own level, and ice shelves are land.
    """
    altitude, water = _grids()
    rows, columns = altitude.shape
    north, east = np.broadcast_arrays(np.asarray(latitude, np.float64), np.asarray(longitude, np.float64))
    known = (np.abs(north) <= 90) & np.isfinite(east)
    row = bracket((np.where(known, north, 0) + 90) * (rows / 180) - 0.5, rows)
    column = bracket((np.where(known, east, 0) + 180) % 360 * (columns / 360) - 0.5, columns, cyclic=True)
    return (
        np.where(known, interpolated(altitude, [row, column], ALTITUDE_STEP), np.nan),
        np.where(known, interpolated(water, [row, column], WATER_STEP), np.nan),
    )


def coastlines() -> list[Array]:
    """The shores of the sea and of large lakes: lines of (point, 2), longitude then latitude. None crosses 180."""
    with np.load(shipped("coastlines.npz")) as stored:
        return np.split(stored["points"] * COAST_STEP, np.cumsum(stored["lengths"])[:-1])
