"""What the library's atmospheres show in a platform's channels, where a pass cannot be its own measure."""

from functools import cache

import numpy as np

from threei.core.arrays import Array
from threei.core.shipped import shipped
from threei.instruments.platforms import Platform
from threei.quality.cells import Cells
from threei.quality.robust import quantile

_BIAS = (1.0, 0.6)  # K: a sound infrared and microwave channel's offset, over the root of its `model_error`
_VARYING = 0.03  # the share of that offset's variance that differs within a pass
_WEIGHT = 0.1  # of the library's covariance, beside the pass's own


def latitude_terms(latitude: Array) -> Array:
    """Terms in which the climate is nearly linear, in units that make their own error negligible."""
    return 100 * np.cos(np.radians(latitude)[:, None] * [2, 4])


@cache
def _table(platform: str, count: int) -> Array:
    with np.load(shipped("channel_climate.npz")) as stored:
        table = stored.get(platform, np.zeros((0, 0)))
    return table if len(table) == count + 1 else np.eye(count + 1, count, -1)  # a user's platform tells nothing


def _climate(platform: Platform, cells: Cells, biased: float) -> tuple[Array, Array]:
    """The mean and covariance of the cells' channels, with this share of their biases, and of `latitude_terms`."""
    channels, table = platform.channels, _table(platform.name, len(platform.channels) + 2)
    bias = np.where(channels.infrared, *_BIAS) ** 2 * channels.column("model_error")
    used = np.append([channels.of(owner).start for owner in cells.owner[:-2]] + cells.channel[:-2], [-2, -1])
    return table[0, used], (table[1:] + np.diag(np.append(biased * bias, [0, 0])))[np.ix_(used, used)]


def prior_covariance(platform: Platform, cells: Cells) -> Array:
    """To add to the cells' own, lest a fault where the air is unlike the rest of the pass be learnt as weather."""
    own = cells.covariance[:-2]
    to_columns = np.linalg.solve(own[:, :-2], own)  # the map goes with the channels as it does in the pass
    return _WEIGHT * to_columns.T @ _climate(platform, cells, _VARYING)[1][:-2, :-2] @ to_columns


def later_is_wrong(platform: Platform, cells: Cells, name: str, step: Array, row: int) -> float:
    """The log of the odds that an instrument's rows from this one on, and not those before, are wrong by a step.

    With C the covariance, a cell y holds the step s about s' C^-1 (y - mean) / s' C^-1 s times, with a variance of
    1 / s' C^-1 s. Halfway between the sides that is 1/2 if the later is wrong, and -1/2 if the earlier.
    """
    (mean, covariance), pattern = _climate(platform, cells, 1), np.zeros(len(cells.owner))
    pattern[cells.owner == name] = step[cells.channel[cells.owner == name]]
    weights, near = np.linalg.solve(covariance, pattern), (cells.values + cells.usual)[:, 4:7, :-2]
    # Of the cells near nadir the warmest is the least likely to have high cloud.
    seen = np.column_stack(
        [near[np.arange(len(near)), near.sum(axis=2).argmax(axis=1)], latitude_terms(cells.latitude)]
    )
    held = np.where(cells.whole, (seen - mean) @ weights, np.nan)
    odds, information = (quantile(held[:row]) + quantile(held[row:])) / 2, weights @ pattern
    return float(odds) if abs(abs(odds) - information / 2) < 4 * np.sqrt(information) else 0.0  # else neither fits
