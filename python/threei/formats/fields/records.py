"""What the readers of forecasts deliver: a list of horizontal fields, and the units that they may come in."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array
from threei.core.thermodynamics import GRAVITY
from threei.formats.fields.interpolation import Stencil

MAX_POINTS = 30_000_000  # of one plane: a twentieth of a degree

Locate = Callable[[Array, Array], Stencil]  # from the latitudes and longitudes of a grid's points

_TEMPERATURE = {
    **dict.fromkeys(("k", "kelvin", "degk", "degreek", "degreesk", "degreeskelvin"), (1.0, 0.0)),
    **dict.fromkeys(("c", "°c", "degc", "degreec", "degreesc"), (1.0, 273.15)),
    **dict.fromkeys(("celsius", "degreecelsius", "degreescelsius"), (1.0, 273.15)),
}
PRESSURE_UNITS = {
    **dict.fromkeys(("hpa", "hectopascal", "hectopascals", "mb", "mbar", "millibar", "millibars"), (1.0, 0.0)),
    **dict.fromkeys(("pa", "pascal", "pascals"), (0.01, 0.0)),
    "kpa": (10.0, 0.0),
}
_HEIGHT = {
    **dict.fromkeys(("m", "gpm", "metre", "metres", "meter", "meters"), (1.0, 0.0)),
    **dict.fromkeys(("m2s-2", "m2/s2"), (1 / GRAVITY, 0.0)),
}
_SPECIFIC = {"kgkg-1": (1.0, 0.0), "kg/kg": (1.0, 0.0), "1": (1.0, 0.0), "gkg-1": (1e-3, 0.0), "g/kg": (1e-3, 0.0)}
_FRACTION = {"1": (1.0, 0.0), "%": (0.01, 0.0), "percent": (0.01, 0.0)}


@dataclass(frozen=True)
class Quantity:
    units: dict[str, tuple[float, float]]  # scale and offset to ours, by `plain_units`
    limits: tuple[float, float]  # of a possible value, in our units
    on_levels: bool = False


QUANTITIES = {
    "temperature": Quantity(_TEMPERATURE, (120, 350), on_levels=True),  # K
    "specific_humidity": Quantity(_SPECIFIC, (-1e-3, 0.06), on_levels=True),  # kg/kg
    "relative_humidity": Quantity(_FRACTION, (-0.2, 2), on_levels=True),  # 0 to 1
    "sea_surface_temperature": Quantity(_TEMPERATURE, (200, 315)),
    "skin_temperature": Quantity(_TEMPERATURE, (160, 360)),
    "sea_level_pressure": Quantity(PRESSURE_UNITS, (850, 1120)),  # hPa
    "surface_pressure": Quantity(PRESSURE_UNITS, (300, 1120)),
    "surface_altitude": Quantity(_HEIGHT, (-500, 9000)),  # m
}


@dataclass(frozen=True)
class Plane:
    """One quantity at one time and level, and where its file keeps it."""

    quantity: str
    time: float  # valid time in seconds since 1970; 0 for the altitude, which has none
    pressure: float  # hPa; 0 at the surface
    units: str
    address: tuple  # the reader's own

    def converted(self, content: Array) -> Array:
        """In our units. An impossible value, such as a sea temperature of 0 K ashore, is missing."""
        quantity = QUANTITIES[self.quantity]
        scale, offset = quantity.units[plain_units(self.units)]
        content = content * scale + offset
        return np.where((content >= quantity.limits[0]) & (content <= quantity.limits[1]), content, np.nan)


def plain_units(units: object) -> str:
    """One spelling for "kg kg**-1", "kg kg^-1" and "KG KG-1"."""
    return re.sub(r"[\s_*^.]", "", str(units).lower())
