"""The measurements against which passes are calibrated and products validated, as the readers deliver them."""

from dataclasses import dataclass

from threei.core.arrays import Array
from threei.library.profiles import Profiles

HUMIDITY_LAYERS = 5  # the lowest of the 11, from 1000 to 300 hPa (1988, Fig. 6)
GROUND_ALLOWANCE = 15.0  # hPa: a layer counts if it begins no further below the ground


@dataclass(frozen=True)
class Sondes(Profiles):
    """Ascents in order of time, with the layer means of their own levels. NaN where one does not span the layer."""

    layer_temperature: Array  # (sonde, layer) K, between `levels.LAYER_BOUNDS`
    layer_virtual_temperature: Array  # the same; also NaN in warm air whose humidity is missing
    layer_relative_humidity: Array  # (sonde, 5) a fraction over water, in the lowest five of those layers
    total_precipitable_water: Array  # kg m-2


@dataclass(frozen=True)
class Footprints:
    """Flat arrays, all finite."""

    time: Array  # seconds since 1970
    latitude: Array  # degree, at the surface
    longitude: Array
    olr: Array  # W m-2
