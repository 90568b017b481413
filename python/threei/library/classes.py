"""The air mass of a temperature profile, as TIGR's classes would have it."""

import numpy as np

from threei.core.arrays import Array
from threei.core.thermodynamics import layer_means
from threei.library.atmospheres import MIDLATITUDE, POLAR, TROPICAL

# K, of the mean from 1000 to 300 hPa. These limits best reproduce the classes of TIGR2000.
TROPICAL_ABOVE = 260.5
POLAR_BELOW = 244.0
# Tropical air has a cold tropopause: each K by which 100 to 70 hPa is below the reference counts as this much warmth.
TROPOPAUSE_REFERENCE, TROPOPAUSE_WEIGHT = 210.0, 0.3


def air_mass_of(temperature: Array) -> Array:
    """(atmosphere,) from whole profiles, (atmosphere, level)."""
    troposphere, _, tropopause = layer_means(temperature, [1000.0, 300.0, 100.0, 70.0]).T
    tropical = troposphere + TROPOPAUSE_WEIGHT * (TROPOPAUSE_REFERENCE - tropopause) > TROPICAL_ABOVE
    return np.select([tropical, troposphere < POLAR_BELOW], [TROPICAL, POLAR], MIDLATITUDE)
