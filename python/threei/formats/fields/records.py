"""What the readers of forecasts deliver: a list of horizontal fields, and the units that they may come in."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from threei.core import units
from threei.core.arrays import Array
from threei.formats.fields.interpolation import Stencil
from threei.library.profiles import within
from threei.retrieval.forecast import Plane

MAX_POINTS = 30_000_000  # of one plane: a twentieth of a degree

Locate = Callable[[Array, Array], Stencil]  # from the latitudes and longitudes of a grid's points


@dataclass(frozen=True)
class Quantity:
    known: units.Units
    limits: tuple[float, float]  # of a possible value, in our units
    on_levels: bool = False


QUANTITIES = {
    "temperature": Quantity(units.TEMPERATURE, (120, 350), on_levels=True),  # K
    "specific_humidity": Quantity(units.MASS_RATIO, (-1e-3, 0.06), on_levels=True),  # kg/kg
    "relative_humidity": Quantity(units.FRACTION, (-0.2, 2), on_levels=True),  # 0 to 1
    "sea_surface_temperature": Quantity(units.TEMPERATURE, (200, 315)),
    "skin_temperature": Quantity(units.TEMPERATURE, (160, 360)),
    "sea_level_pressure": Quantity(units.PRESSURE, (850, 1120)),  # hPa
    "surface_pressure": Quantity(units.PRESSURE, (300, 1120)),
    "surface_altitude": Quantity(units.HEIGHT, (-500, 9000)),  # m
}


def in_our_units(plane: Plane, content: Array) -> Array:
    """An impossible value, such as a sea temperature of 0 K ashore, is missing."""
    quantity = QUANTITIES[plane.quantity]
    scale, offset = units.scaling(plane.units, quantity.known) or (np.nan, 0)
    return within(content * scale + offset, quantity.limits)
