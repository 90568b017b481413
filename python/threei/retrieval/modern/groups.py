"""What the modern edition observes of each box: the warmest, middle and coldest tercile of its spots.

Radiance is linear in cloud amount, so a mean of spots is one field of view with their mean cloud.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.forward import planck
from threei.forward.model import ForwardModel

TERCILES = 3
Record = TypeVar("Record")


@dataclass(frozen=True)
class Groups:
    """Arrays are (box, tercile) unless they say otherwise, the warmest tercile first. NaN is missing."""

    brightness_temperature: Array  # (box, tercile, channel) K; in the microwave, the whole box's in each tercile
    secant: Array  # of the satellite zenith angle
    albedo: Array  # percent, not divided by the cosine of the solar zenith angle
    spread: Array  # K, of the window channel among the tercile's spots
    spots: Array  # (box,) how many went into the terciles, or else into the microwave's mean

    def less(self, bias: Array) -> "Groups":
        """With K taken from the brightness temperatures. NaN leaves a value out."""
        return replace(self, brightness_temperature=(self.brightness_temperature - bias).astype(np.float32))


def take(record: Record, index: Array | slice) -> Record:
    """Some boxes of a record of arrays."""
    plain: Any = record
    return replace(plain, **{item.name: getattr(record, item.name)[index] for item in fields(plain)})


def tercile_shares(key: Array) -> Array:
    """(box, tercile, spot): each spot's share in each tercile's mean, by falling `key`. A spot can straddle two."""
    return fortran.threei_terciles.share_out(to_fortran(key, np.float32)).T


def group_spots(
    model: ForwardModel, brightness_temperature: Array, zenith_angle: Array, albedo: Array, members: Array
) -> Groups:
    """From spots of any shape, (..., channel) K and (...), and each box's `members` among them; -1 is none."""
    channels = model.platform.channels
    thermal = np.flatnonzero(channels.infrared & ~channels.having("sunlit") & ~channels.having("ozone"))
    clearest_first = thermal[np.lexsort((-channels.column("step")[thermal], ~channels.having("window")[thermal]))]
    means, traits, spots = fortran.threei_terciles.group_spots(
        planck.band_constants(model.wavenumber, model.band_offset, model.band_slope).T,
        channels.infrared,
        clearest_first + 1,
        to_fortran(brightness_temperature.reshape(-1, len(channels))),
        zenith_angle.ravel(),
        albedo.ravel(),
        to_fortran(members, np.int32),
    )
    secant, mean_albedo, spread = traits.T
    return Groups(means.T, secant, mean_albedo, spread, spots)
