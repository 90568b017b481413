"""Gaussians as information, (box, n (n + 3) / 2) in single precision, which adds.

It is the triangle of the precision, and then the information vector: the precision times the mean. A symmetric
matrix is held as its lower triangle, row by row, so that of its leading variables comes first.
"""

from collections.abc import Sequence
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


@cache
def places(size: int) -> Array:
    """(n, n): where a triangle holds each element."""
    place = np.zeros((size, size), int)
    place[_triangle(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(place, place.T)


def triangle_of(matrix: Array) -> Array:
    rows, columns = _triangle(matrix.shape[-1])
    return matrix.reshape(*matrix.shape[:-2], matrix.shape[-1] ** 2).take(rows * matrix.shape[-1] + columns, axis=-1)


def whole(triangle: Array) -> Array:
    return triangle.take(places(isqrt(2 * triangle.shape[-1])), axis=-1)


def packed(precision: Array, vector: Array) -> Array:
    """From the precision, (box, n, n) or one for all, and the vector, (box, n)."""
    triangle = triangle_of(precision)
    triangle = np.broadcast_to(triangle, (*vector.shape[:-1], triangle.shape[-1]))
    return np.concatenate([triangle, vector], axis=-1, dtype=np.float32)


def unpacked(information: Array) -> tuple[Array, Array]:
    """The precision and the vector."""
    size = _variables(information)
    return information.take(places(size), axis=-1), information[..., -size:]


def vector_of(information: Array, mean: Array) -> Array:
    """The precision times `mean`, (box, n)."""
    given = to_fortran(information, np.float32), to_fortran(mean, np.float32)
    return checked(fortran.threei_gaussians.vectors(*given))[0].T


def inverse(triangle: Array, size: int) -> Array:
    """Of its leading `size` rows, as a triangle; NaN for a box where they are not positive definite."""
    return checked(fortran.threei_gaussians.inverses(size, to_fortran(triangle, np.float32)))[0].T


def covariance_of(information: Array) -> Array:
    """As a triangle."""
    return inverse(information, _variables(information))


def mean_of(information: Array) -> Array:
    return vector_of(covariance_of(information), information[:, -_variables(information) :])


def quadratic_forms(triangle: Array, rows: Array) -> Array:
    """(box, k): x' M x, for each box's own x, (box, k, n)."""
    given = to_fortran(triangle, np.float32), to_fortran(rows, np.float32)
    return checked(fortran.threei_gaussians.quadratic_forms(*given))[0].T


def _bilinear_forms(triangle: Array, left: Array, right: Array) -> Array:
    rows, columns = _triangle(left.shape[1])
    weights = left[:, rows] * right[:, columns] + left[:, columns] * right[:, rows] * (rows != columns)
    return triangle[..., : len(rows)] @ weights.T


def variances(covariance: Array, rows: Array) -> Array:
    """(..., k), of sums of the leading n variables, with weights (k, n) that all boxes share."""
    return _bilinear_forms(covariance, rows, rows)


def projected(covariance: Array, rows: Array) -> Array:
    """Likewise their covariance, as a triangle."""
    return _bilinear_forms(covariance, *(rows[index] for index in _triangle(len(rows))))


def block_diagonal(blocks: Sequence[Array]) -> Array:
    edges = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0)
    matrix = np.zeros(edges[-1])
    for block, (top, left), (bottom, right) in zip(blocks, edges, edges[1:], strict=False):
        matrix[top:bottom, left:right] = block
    return matrix


def trace_of_product(first: Array, second: Array) -> Array:
    """(box,), of the leading n rows of two triangles. n is that of the second, which is information."""
    rows, columns = _triangle(_variables(second))
    return (first[:, : len(rows)] * second[:, : len(rows)]) @ np.where(rows == columns, 1, 2).astype(np.float32)
