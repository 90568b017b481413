"""What the modern edition observes of each box: the warmest, middle and coldest third of its spots.

Radiance is linear in cloud amount, so a mean of spots is one field of view with their mean cloud.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from threei.core.arrays import Array
from threei.forward import planck
from threei.forward.model import ForwardModel

THIRDS = 3
Record = TypeVar("Record")


@dataclass(frozen=True)
class Groups:
    """Arrays are (box, third) unless they say otherwise, the warmest third first. NaN is missing."""

    brightness_temperature: Array  # (box, third, channel) K; in the microwave, the whole box's in each third
    secant: Array  # of the satellite zenith angle
    albedo: Array  # percent, not divided by the cosine of the solar zenith angle
    spread: Array  # K, of the window channel among the third's spots
    spots: Array  # (box,) how many went into the thirds, or else into the microwave's mean


def take(record: Record, index: Array | slice) -> Record:
    """Some boxes of a record of arrays."""
    plain: Any = record
    return replace(plain, **{item.name: getattr(record, item.name)[index] for item in fields(plain)})


def third_shares(key: Array) -> Array:
    """(box, third, spot): each spot's share in each third's mean, by falling `key`. A spot can straddle two thirds."""
    count = np.isfinite(key).sum(axis=1, dtype=np.float32)[:, None, None]
    rank = np.argsort(np.argsort(-key, axis=1, kind="stable"), axis=1).astype(np.float32)[:, None]
    third = np.arange(THIRDS, dtype=np.float32)[:, None]
    overlap = np.minimum(THIRDS * (rank + 1), count * (third + 1)) - np.maximum(THIRDS * rank, count * third)
    return np.maximum(overlap, 0) / np.maximum(count, 1)


def _means(shares: Array, values: Array) -> Array:
    """(box, third, column) from (box, spot, column). A third lacks a value if one of its spots does."""
    absent = np.isnan(values)
    means = shares @ np.where(absent, 0, values)
    means[(shares @ absent.astype(np.float32) > 0) | ~shares.any(axis=2, keepdims=True)] = np.nan
    return means


def _ranking(bright: Array, model: ForwardModel) -> Array:
    """(box, spot) K in the most transparent thermal channel that at least half of the box's sound spots have."""
    channels = model.platform.channels
    thermal = np.flatnonzero(channels.infrared & ~channels.having("sunlit") & ~channels.having("ozone"))
    if not len(thermal):
        return np.full(bright.shape[:2], np.nan, np.float32)
    thermal = thermal[np.lexsort((-channels.column("step")[thermal], ~channels.having("window")[thermal]))]
    available = np.isfinite(bright[..., thermal]).sum(axis=1)
    best = thermal[np.argmax(2 * available >= available.max(axis=1, keepdims=True), axis=1)]
    return np.take_along_axis(bright, best[:, None, None], axis=2)[..., 0]


def group_spots(
    model: ForwardModel, brightness_temperature: Array, zenith_angle: Array, albedo: Array, members: Array
) -> Groups:
    """From spots of any shape, (..., channel) K and (...), and each box's `members` among them; -1 is none."""
    infrared = model.platform.channels.infrared
    bright = brightness_temperature.reshape(-1, len(infrared))[members].astype(np.float32)
    bright[members < 0] = np.nan
    key = _ranking(bright, model)
    shares = third_shares(key)
    relative = key - np.fmax.reduce(key, axis=1, keepdims=True)
    traits = [1 / np.cos(np.radians(zenith_angle.ravel()[members])), albedo.ravel()[members], relative, relative**2]
    secant, mean_albedo, first, second = np.moveaxis(_means(shares, np.stack(traits, -1, dtype=np.float32)), -1, 0)

    means = np.empty((len(members), THIRDS, len(infrared)), np.float32)
    bands = [band[infrared] for band in (model.wavenumber, model.band_offset, model.band_slope)]
    radiance = _means(shares, planck.radiance(bright[..., infrared], *bands))
    means[..., infrared] = planck.brightness_temperature(radiance, *bands)
    microwave = bright[..., ~infrared]
    seen = np.isfinite(microwave).sum(axis=1)
    means[..., ~infrared] = (np.nansum(microwave, axis=1) / np.where(seen > 0, seen, np.nan))[:, None]
    spots = np.isfinite(key).sum(axis=1)
    spots = np.where(spots > 0, spots, seen.max(axis=1, initial=0))
    return Groups(means, secant, mean_albedo, np.sqrt(np.maximum(second - first**2, 0)), spots)
