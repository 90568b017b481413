"""What every edition learns of a box before the inversion: air mass, surface, rain and clouds."""

from dataclasses import dataclass

from threei.arrays import Array
from threei.retrieval.screening_settings import ScreeningSettings

__all__ = ["LAND", "SEA", "SEA_ICE", "SNOW", "Screening", "ScreeningSettings"]

SEA, LAND, SEA_ICE, SNOW = 0, 1, 2, 3


@dataclass(frozen=True)
class Screening:
    """Arrays are (box,) unless they say otherwise, with NaN where there is no result."""

    quality: Array  # int32 `Quality` bits: NO_DATA, OUTSIDE_TABLES, and RAIN if that test is on
    air_mass: Array  # int8: TROPICAL, MIDLATITUDE or POLAR
    surface_type: Array  # int8: SEA, LAND, SEA_ICE or SNOW
    rain: Array  # bool, whether or not the edition rejects it
    statistical_emissivity: Array  # at 50.3 GHz and nadir, by the printed regression
    physical_emissivity: Array  # the same, by the printed direct physical formula
    slant_emissivity: Array  # at the box's own angle and surface pressure, by regression on the library
    surface_temperature: Array  # K, by regression, over the retained spots; a cloud's if the box is cloudy
    spot_tests: Array  # (box, SPOTS) int32 `CloudTest` bits, in the order of `Boxes.members`
    cloud_tests: Array  # int32: the tests that fired on any spot
    clear_spots: Array  # int32: how many passed
    cloudy: Array  # bool: the box flag A3
    retained: Array  # (box, SPOTS) bool: the spots that A3 averages
    brightness_temperature: Array  # (box, channel) K, their mean
    satellite_zenith_angle: Array  # degree: the angle of their mean secant
