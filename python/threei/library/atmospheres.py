"""The atmospheres among which 3I looks for its first guess."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from threei.core.arrays import Array

TROPICAL, MIDLATITUDE, POLAR = 0, 1, 2
AIR_MASSES = ("tropical", "midlatitude", "polar")


@dataclass(frozen=True)
class Library:
    """Atmospheres on `levels.PRESSURE`, finite at every level: below its own ground a profile is extrapolated."""

    name: str
    temperature: Array  # (atmosphere, level) K
    water_vapour: Array  # (atmosphere, level) mass mixing ratio, kg/kg
    ozone: Array  # (atmosphere, level) ppmv
    air_mass: Array  # (atmosphere,) TROPICAL, MIDLATITUDE or POLAR
    latitude: Array  # (atmosphere,) degree; NaN if unknown
    day_of_year: Array  # (atmosphere,) 1 to 366; NaN if unknown
    surface_pressure: Array  # (atmosphere,) hPa, where the profile had its ground
    water_fraction: Array  # (atmosphere,) 0 to 1 where the profile was taken; NaN if unknown

    def __len__(self) -> int:
        return len(self.temperature)

    @cached_property
    def digest(self) -> str:
        """Identifies the contents, in products and in cache keys."""
        state = hashlib.sha256()
        for name, values in vars(self).items():
            if name not in ("name", "digest"):
                state.update(np.ascontiguousarray(values, dtype=np.float64).data)
        return state.hexdigest()[:16]
