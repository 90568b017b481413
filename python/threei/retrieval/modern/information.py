"""Gaussians as information, (box, n (n + 3) / 2) in single precision, which adds.

It is the lower triangle of the precision, row by row, and then the pull: the precision times the mean.
"""

from functools import cache
from math import isqrt

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.forward.model import checked


def _variables(information: Array) -> int:
    return isqrt(2 * information.shape[-1] + 1) - 1


@cache
def _triangle(size: int) -> tuple[Array, ...]:
    return np.tril_indices(size)


def packed(precision: Array, pull: Array) -> Array:
    """From the precision, (box, n, n) or one for all, and the pull, (box or none, n)."""
    rows, columns = _triangle(pull.shape[-1])
    triangle = np.broadcast_to(precision[..., rows, columns], (*pull.shape[:-1], len(rows)))
    return np.concatenate([triangle, pull], axis=-1, dtype=np.float32)


def unpacked(information: Array) -> tuple[Array, Array]:
    """The precision and the pull."""
    size = _variables(information)
    place = np.zeros((size, size), int)
    place[_triangle(size)] = np.arange(information.shape[-1] - size)
    return information.take(np.maximum(place, place.T), axis=-1), information[..., -size:]


def pull_of(information: Array, mean: Array) -> Array:
    """The precision times `mean`, (box, n)."""
    given = to_fortran(information, np.float32), to_fortran(mean, np.float32)
    return checked(fortran.threei_gaussians.pulls(*given))[0].T


def covariance_of(information: Array) -> Array:
    """(box, n, n); NaN for a box whose precision is not positive definite."""
    size = _variables(information)
    (covariance,) = checked(fortran.threei_gaussians.covariances(size, to_fortran(information, np.float32)))
    return covariance.T.reshape(-1, size, size)


def mean_of(information: Array) -> Array:
    return np.einsum("bij,bj->bi", covariance_of(information), information[:, -_variables(information) :])
