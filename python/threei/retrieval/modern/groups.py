"""What the modern edition observes of each box: the warmest, middle and coldest third of its spots."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.forward.model import ForwardModel

GROUPS = 3


@dataclass(frozen=True)
class Groups:
    """Arrays are (box, group) unless they say otherwise, the warmest group first. NaN is missing."""

    radiance: Array  # (box, group, HIRS channel) mW m-2 sr-1 (cm-1)-1
    microwave: Array  # (box, microwave channel) K, over the whole box
    secant: Array  # of the satellite zenith angle
    albedo: Array  # percent, not divided by the cosine of the solar zenith angle
    spread: Array  # K, of the window channel among the group's spots
    spots: Array  # (box,) how many went into the three groups


@dataclass(frozen=True)
class Conditions:
    """What is known of each box beforehand, (box,)."""

    latitude: Array  # degree
    secant: Array  # of the satellite zenith angle
    sun: Array  # cosine of the solar zenith angle; 0 at night
    surface_pressure: Array  # hPa
    water_fraction: Array
    microwave_water_fraction: Array
    co2: Array  # ppmv


def group_spots(
    model: ForwardModel, brightness_temperature: Array, zenith_angle: Array, albedo: Array, members: Array
) -> Groups:
    """From spots of any shape, (..., channel) K and (...), and each box's `members` among them."""
    radiance, microwave, traits, spots = fortran.threei_spot_groups.group_spots(
        model.table,
        to_fortran(brightness_temperature.reshape(-1, len(model.wavenumber))),
        to_fortran(1 / np.cos(np.radians(zenith_angle.ravel()))),
        to_fortran(albedo.ravel()),
        to_fortran(members, np.int32),
    )
    secant, mean_albedo, spread = traits.transpose(0, 2, 1)
    return Groups(radiance.T, microwave.T, secant, mean_albedo, spread, spots)
