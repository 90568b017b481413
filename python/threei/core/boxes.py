"""The boxes of about 100 km for which 3I retrieves, with their spots and what is known of them beforehand."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran

COLUMNS = 20  # boxes across the scan
SPOTS = 12  # the most spots in a box: 3 lines of 4


@dataclass(frozen=True)
class Spots:
    """Every HIRS spot of a pass, or its stand-in, (line, spot), with the other instruments mapped onto it.

    NaN is missing. Scattered spots are (spot, 1).
    """

    line_time: Array  # (line,) seconds since 1970
    latitude: Array  # degree
    longitude: Array  # degree
    satellite_zenith_angle: Array  # degree
    solar_zenith_angle: Array  # degree; computed where the file has none
    albedo: Array  # percent, not divided by the cosine of the solar zenith angle
    surface_altitude: Array  # m
    water_fraction: Array  # 0 to 1
    surface_pressure: Array  # hPa: from the forecast if there is one, else from the altitude
    brightness_temperature: Array  # (line, spot, channel) K, on `Boxes.channels`, less δ; dead channels are NaN
    microwave_water_fraction: Array  # 0 to 1, over the footprints of `Platform.microwave` mapped onto the spot


@dataclass(frozen=True)
class Background:
    """A forecast at the box centres, (box,). NaN where it does not have the field or does not reach."""

    temperature_1000: Array  # K at 1000 hPa
    surface_temperature: Array  # K: sea surface temperature over sea, skin temperature over land
    surface_pressure: Array  # hPa, at the box's own altitude
    temperature: Array  # (box, level) K on `levels.PRESSURE`, NaN outside the forecast's levels
    water_vapour: Array | None = None  # (box, level) mass mixing ratio, kg/kg; likewise
    sea_ice_fraction: Array | None = None  # 0 to 1, of the water
    snow_fraction: Array | None = None  # 0 to 1, of the land
    wind_speed: Array | None = None  # m/s at 10 m


@dataclass(frozen=True)
class Boxes:
    """Boxes in one flat list, row after row. Arrays are (box,) unless they say otherwise."""

    platform: str
    spots: Spots
    members: Array  # (box, SPOTS) int32 indices into the flattened spots, those that exist first, then -1
    time: Array  # seconds since 1970
    latitude: Array  # degree; NaN if no spot is located
    longitude: Array  # degree
    satellite_zenith_angle: Array  # degree: the angle whose secant is the mean of the spots'
    solar_zenith_angle: Array  # degree
    surface_altitude: Array  # m
    water_fraction: Array  # 0 to 1
    surface_pressure: Array  # hPa
    channels: tuple[str, ...]  # the names of the spots' channels
    scan_position: Array  # -1 to 1, from the first to the last spot of a HIRS line
    columns: int = COLUMNS  # boxes in a row; 1 for scattered spots
    background: Background | None = None

    @property
    def scattered(self) -> bool:
        """Whether each box is a single spot, and the next box no neighbour."""
        return self.columns == 1

    def __len__(self) -> int:
        return len(self.members)


def average_rows(values: Array, rows: Array) -> Array:
    """(n, variable): the mean of the finite values (row, variable) in the rows (n, k). A row of -1 is skipped."""
    if not (values.size and rows.size):
        return np.full((len(rows), values.shape[1]), np.nan)
    return fortran.threei_subsets.average_rows(to_fortran(values), to_fortran(rows, np.int32)).T
