"""The shipped altitude, water fraction and coastlines."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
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
    row = np.clip((np.where(known, north, 0) + 90) * (rows / 180) - 0.5, 0, rows - 1)
    column = (np.where(known, east, 0) + 180) % 360 * (columns / 360) - 0.5
    south, west = np.minimum(row.astype(np.intp), rows - 2), np.floor(column).astype(np.intp)
    northward, eastward = row - south, column - west
    corners = [(south + up) * columns + (west + right) % columns for up in (0, 1) for right in (0, 1)]

    def bilinear(grid: Array, step: float) -> Array:
        south_west, south_east, north_west, north_east = (grid.take(corner) * step for corner in corners)
        lower = south_west + eastward * (south_east - south_west)
        upper = north_west + eastward * (north_east - north_west)
        return np.where(known, lower + northward * (upper - lower), np.nan)

    return bilinear(altitude, ALTITUDE_STEP), bilinear(water, WATER_STEP)


def coastlines() -> list[Array]:
    """The shores of the sea and of large lakes: lines of (point, 2), longitude then latitude. None crosses 180."""
    with np.load(shipped("coastlines.npz")) as stored:
        return np.split(stored["points"] * COAST_STEP, np.cumsum(stored["lengths"])[:-1])
