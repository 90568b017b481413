"""What its neighbours say of each box. How much the air changes from box to box decides how far evidence travels."""

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.boxes import Boxes
from threei.core.kernels import fortran
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors
from threei.retrieval.modern.algebra.information import vector_of
from threei.retrieval.modern.basis import Basis

_LONGEST_PAUSE = 60.0  # s between neighbours
_LONGEST_STEP = 400.0  # km
_LEAST_STEP = 0.15  # K per 100 km: the least that the air is taken to vary
_EDGE = 1.0  # times the usual variance of a step
_REACH = 2  # boxes to each side over which the variation is averaged


def _window_sums(values: Array, segment: Array) -> Array:
    """Over the boxes within `_REACH` rows and columns, but not across a break in the pass."""
    total = values.copy()
    for shift in range(1, _REACH + 1):
        joined = (segment[shift:] == segment[:-shift])[:, None]
        total[shift:] += joined * values[:-shift]
        total[:-shift] += joined * values[shift:]
    running = np.pad(total, ((0, 0), (_REACH + 1, _REACH))).cumsum(axis=1)
    return running[:, 2 * _REACH + 1 :] - running[:, : -2 * _REACH - 1]


def step_variances(time: Array, latitude: Array, longitude: Array, features: Array) -> tuple[Array, Array]:
    """The variance, in the modes' units, of the step to the next column and to the next row; NaN for none.

    Places are (row, column). `features` is (row, column, layer): thick-layer temperatures from each box alone, K.
    """
    place = EARTH_RADIUS * unit_vectors(latitude, longitude)
    broken = ~(np.abs(np.diff(time[:, 0], append=np.nan)) <= _LONGEST_PAUSE)
    lengths, changes = [], []
    for axis in (1, 0):
        length = np.linalg.norm(np.diff(place, axis=axis, append=np.nan), axis=-1)
        usable = (length <= _LONGEST_STEP) & ~(broken[:, None] & (axis == 0))
        lengths.append(np.where(usable, np.maximum(length, 10) / 100, np.nan))
        changes.append(np.mean(np.diff(features, axis=axis, append=np.nan) ** 2, axis=-1) / lengths[-1])
    segment: Array = np.cumsum(broken) - broken
    seen = _window_sums(np.isfinite(changes).sum(axis=0).astype(float), segment)
    variation = (_window_sums(np.nansum(changes, axis=0), segment) + 1) / (seen + 1)  # 1 K where nothing is seen
    variance = _LEAST_STEP**2 + variation
    across, along = ((variance + np.roll(variance, -1, axis)) / 2 for axis in (1, 0))
    # A step far beyond those around it is no noise but an edge, as of a front or a storm's core.
    across, along = (
        np.fmax(usual, change - _EDGE * usual) for usual, change in zip((across, along), changes, strict=True)
    )
    return across * lengths[0], along * lengths[1]


def share_evidence(
    evidence: Array, found: Array, expected: Array, boxes: Boxes, basis: Basis, trust: float, weight: float
) -> None:
    """Turn each box's own `evidence` into its neighbours'. `found` are its modes when alone, or NaN; it is their
    departure from `expected` that is alike from box to box.
    """
    if boxes.scattered:
        evidence[:] = 0
        return
    by_box = boxes.time, boxes.latitude, boxes.longitude, (found - expected) @ basis.feature_map[1:5].T
    time, latitude, longitude, layers = (values.reshape(-1, boxes.columns, *values.shape[1:]) for values in by_box)
    across, along = step_variances(time, latitude, longitude, layers)
    expected, vector = np.nan_to_num(expected), evidence[:, -expected.shape[1] :]
    if expected.any():
        vector -= vector_of(evidence, expected)
    steps = to_fortran(across, np.float32), to_fortran(along, np.float32)
    fortran.threei_sharing.share_evidence(*steps, trust, weight, evidence.T)
    if expected.any():
        vector += vector_of(evidence, expected)
