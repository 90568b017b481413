"""Typical surface emissivities, for where nothing better is known."""

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.forward.model import forward_model
from threei.instruments.platforms import Platform

# Wavenumber (cm-1) and emissivity: round values for sea water at nadir and for mixed soil and vegetation.
_INFRARED_SEA = ([700, 900, 1250, 2200, 2700], [0.975, 0.99, 0.983, 0.978, 0.974])
_INFRARED_LAND = ([700, 900, 1250, 2200, 2700], [0.975, 0.975, 0.96, 0.955, 0.95])
_MICROWAVE_SEA = ([0.79, 1.05, 1.68, 1.93, 2.97], [0.43, 0.46, 0.54, 0.56, 0.63])
_MICROWAVE_LAND = 0.93
_GRAZING_LOSS = 0.025  # the fall of the sea's infrared emissivity from nadir to 60 degrees


def typical_emissivity(platform: Platform, water_fraction: ArrayLike, zenith_angle: ArrayLike) -> Array:
    """Emissivity, (..., channel), of a mixture of open water and snow-free land."""
    wavenumber = forward_model(platform).wavenumber
    infrared = wavenumber > 100
    water = np.asarray(water_fraction, dtype=float)[..., None]
    grazing = (1 / np.cos(np.radians(np.minimum(zenith_angle, 60.0))) - 1)[..., None] ** 2
    sea = np.where(
        infrared,
        np.interp(wavenumber, *_INFRARED_SEA) - _GRAZING_LOSS * grazing,
        np.interp(wavenumber, *_MICROWAVE_SEA),
    )
    land = np.where(infrared, np.interp(wavenumber, *_INFRARED_LAND), _MICROWAVE_LAND)
    return land + water * (sea - land)
