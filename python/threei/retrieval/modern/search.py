"""The pattern recognition: the library members closest to each box give its first guess and that guess's errors."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.library.atmospheres import Library
from threei.retrieval.modern.basis import Basis
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.settings import ModernSettings


@dataclass(frozen=True)
class Circles:
    """NaN for a box that could not be searched."""

    mean: Array  # (box, mode)
    precision: Array  # (box, mode, mode): the inverse covariance
    nearest: Array  # (box,) K, to the closest member
    members: Array  # (box,) in the circle


def search_library(
    library: Library, basis: Basis, modes: Array, conditions: Conditions, inflation: float, settings: ModernSettings
) -> Circles:
    """Around the atmospheres `modes`, (box, mode), and their places. `inflation` multiplies the covariance."""
    members = np.array([np.abs(library.latitude), library.surface_pressure, library.water_fraction])
    boxes = np.column_stack([np.abs(conditions.latitude), conditions.surface_pressure, conditions.water_fraction])
    weights = np.array([settings.latitude_weight, settings.elevation_weight, settings.water_weight])
    weights *= np.isfinite(members).all(axis=1)
    mean, precision, nearest, inside = fortran.threei_priors.find_priors(
        np.vstack([basis.features, np.nan_to_num(members) * weights[:, None]], dtype=np.float32).T,
        to_fortran(basis.members, np.float32),
        to_fortran(np.hstack([modes @ basis.feature_map.T, boxes * weights]), np.float32),
        max(min(settings.neighbours, len(library) // 4), min(len(library), 10)),
        inflation,
        settings.prior_floor**2,
    )
    return Circles(mean.T, precision.T, nearest, inside)
