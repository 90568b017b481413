"""Zonal mean temperature for any latitude and day, from NRLMSISE-00 by way of pymsis."""

from functools import cache

import numpy as np
import pymsis
from scipy.interpolate import RegularGridInterpolator

from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.core.thermodynamics import DRY_GAS_CONSTANT

LATITUDES = np.arange(-90.0, 91, 5)
DAYS = np.linspace(1, 367, 25)
ALTITUDES = np.arange(0.0, 100)  # km
LONGITUDES = (0, 90, 180, 270)  # their mean removes the tides
SOLAR_FLUX, MAGNETIC_INDEX = 150, 4


@cache
def _table() -> RegularGridInterpolator:
    table = []
    for day in DAYS:
        date = np.datetime64("1999-12-31") + np.timedelta64(round(day), "D")
        activity = [SOLAR_FLUX], [SOLAR_FLUX], [[MAGNETIC_INDEX] * 7]  # given, so that pymsis fetches nothing
        state = pymsis.calculate(date, LONGITUDES, LATITUDES, ALTITUDES, *activity, version=0)[0].mean(axis=0)
        temperature = state[:, ::-1, pymsis.Variable.TEMPERATURE]
        log_pressure = np.log(state[:, ::-1, pymsis.Variable.MASS_DENSITY] * DRY_GAS_CONSTANT * temperature / 100)
        table.append([np.interp(np.log(PRESSURE), *column) for column in zip(log_pressure, temperature, strict=True)])
    return RegularGridInterpolator((DAYS, LATITUDES), np.array(table))


def climate(latitude: Array, day: Array) -> Array:
    """K, (atmosphere, level)."""
    return _table()(np.column_stack([day, latitude]))
