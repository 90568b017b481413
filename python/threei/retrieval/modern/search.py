"""The pattern recognition: the library members closest to each box give its first guess and that guess's errors."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.library.atmospheres import Library
from threei.retrieval.modern.basis import Basis
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.settings import ModernSettings

_SHELF = 32  # members, as in fortran/modern/neighbours.f90
_OUT_OF_REACH = 1e6  # K


@dataclass(frozen=True)
class Circles:
    """NaN for a box that could not be searched."""

    mean: Array  # (box, mode)
    centre: Array  # (box, mode): of the prior, which lies between that mean and the start
    prior: Array  # its information
    nearest: Array  # (box,) K, to the closest member
    members: Array  # (box,) in the circle


class Search:
    """The library's features, turned to their principal axes, and sorted along the longest of them."""

    def __init__(self, library: Library, basis: Basis, settings: ModernSettings) -> None:
        self.settings, self.wanted = settings, max(min(settings.neighbours, len(library) // 4), min(len(library), 10))
        places = _places(library)
        weights = np.array([settings.latitude_weight, settings.elevation_weight, settings.water_weight])
        weights *= np.isfinite(places).all(axis=0)
        features = np.vstack([basis.features, (np.nan_to_num(places) * weights).T])
        about_mean = features - features.mean(axis=1, keepdims=True)
        axes = np.linalg.eigh(np.einsum("in,jn->ij", about_mean, about_mean))[1][:, ::-1]
        self.of_modes, self.of_places = basis.feature_map.T @ axes[:-3], weights[:, None] * axes[-3:]
        features = features.T @ axes
        order = np.argsort(features[:, 0], kind="stable")
        features = np.pad(features[order], ((0, -len(order) % _SHELF), (0, 0)), constant_values=_OUT_OF_REACH)
        self.shelves = to_fortran(features.reshape(-1, _SHELF, len(axes)).swapaxes(1, 2), np.float32)
        self.members = to_fortran(basis.members[order], np.float32)

    def around(self, modes: Array, conditions: Conditions, inflation: float) -> Circles:
        """The atmospheres `modes`, (box, mode), at their places. `inflation` multiplies the covariance."""
        points = modes @ self.of_modes + _places(conditions) @ self.of_places
        found = fortran.threei_priors.find_priors(
            *(self.shelves, self.members, to_fortran(points, np.float32), to_fortran(modes, np.float32), self.wanted),
            *([inflation, self.settings.prior_floor**2], self.settings.start_share),
        )
        return Circles(*(part.T for part in found))


def _places(of: Library | Conditions) -> Array:
    return np.column_stack([np.abs(of.latitude), of.surface_pressure, of.water_fraction])
