"""Surface pressure from altitude, by the hypsometric equation with the standard lapse rate."""

import tomllib

import numpy as np

from threei.core.arrays import Array
from threei.core.shipped import shipped
from threei.core.thermodynamics import LAPSE_EXPONENT, LAPSE_RATE

_YEAR = 365.2425 * 86400  # s
_COLDEST_DAY = 20 * 86400  # s into the year, in the north


def pressure_at_altitude(pressure: Array, temperature: Array, rise: Array) -> Array:
    """The pressure `rise` m above a place that has this pressure and temperature."""
    return pressure * np.maximum(1 - LAPSE_RATE * rise / temperature, 0.1) ** (1 / LAPSE_EXPONENT)


def climatological_sea_level_temperature(time: Array, latitude: Array) -> Array:
    """K: a rough virtual temperature, of the air column brought down to sea level at the standard lapse rate."""
    sine = np.sin(np.radians(latitude))
    return 303 - 35 * sine**2 - 11 * sine * np.cos(2 * np.pi * (time - _COLDEST_DAY) / _YEAR)


def climatological_surface_pressure(time: Array, latitude: Array, altitude: Array) -> Array:
    """hPa, for want of a forecast. Time is in seconds since 1970, altitude in m."""
    zonal = tomllib.loads(shipped("sea_level_pressure.toml").read_text(encoding="utf-8"))
    sea_level = np.interp(latitude, zonal["latitude"], zonal["pressure"])
    return pressure_at_altitude(sea_level, climatological_sea_level_temperature(time, latitude), altitude)


def sea_level_pressure_error(latitude: Array, forecast: Array | bool = False) -> Array:
    """hPa: that of a `forecast`, or else the weather's departure from the climate, which grows towards the poles."""
    return np.where(forecast, 3.0, np.interp(np.abs(latitude), [15, 55], [4.0, 13.0]))
