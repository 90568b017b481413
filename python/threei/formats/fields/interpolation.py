"""Bilinear interpolation on grids whose points lie on parallels: regular or Gaussian, reduced or not."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array

_ROW_STRIDE = 1000.0  # more than 360, so that (row, longitude) sorts as one number


@dataclass(frozen=True)
class Stencil:
    """The four grid points around each place, (place, 4). The weights are zero where the grid does not reach."""

    index: Array
    weight: Array


Locate = Callable[[Array, Array], Stencil]  # from the latitudes and longitudes of a grid's points


def stencil(grid_latitude: Array, grid_longitude: Array, latitude: Array, longitude: Array) -> Stencil:
    """The grid's points come flat, in any order and either longitude convention. It needs two parallels."""
    parallels, row = np.unique(grid_latitude, return_inverse=True)
    keys, order = np.unique(row * _ROW_STRIDE + np.round(grid_longitude, 5) % 360, return_index=True)
    edges = np.searchsorted(keys, np.arange(len(parallels) + 1) * _ROW_STRIDE)
    following = np.arange(1, len(keys) + 1)
    following[edges[1:] - 1] = edges[:-1]
    gap = 360 - (keys - keys[following]) % 360
    outside = (gap > 2.5 * gap[following]) | (gap > 120)  # the way round the globe from a regional grid's last point

    located = np.isfinite(latitude + longitude)
    north, east = np.where(located, latitude, 0), np.where(located, longitude, 0) % 360
    south = np.clip(np.searchsorted(parallels, north) - 1, 0, len(parallels) - 2)
    spacing = np.diff(parallels)[south]
    share = (north - parallels[south]) / spacing
    polar_cap = 90 - np.abs(parallels[south + (share > 0.5)]) <= spacing  # beyond a global grid's last parallel
    covered = located & ((np.abs(share - 0.5) <= 0.5) | polar_cap)
    share = np.clip(share, 0, 1)

    index, weight = [], []
    for parallel, row_weight in ((south, 1 - share), (south + 1, share)):
        key = parallel * _ROW_STRIDE + east
        west = np.searchsorted(keys, key, side="right") - 1
        west = np.where(west < edges[parallel], edges[parallel + 1] - 1, west)
        eastward = (key - keys[west]) % 360 / gap[west]
        covered &= ~outside[west] | (eastward == 0)
        index += [order[west], order[following[west]]]
        weight += [row_weight * (1 - eastward), row_weight * eastward]
    return Stencil(np.column_stack(index), np.column_stack(weight) * covered[:, None])
