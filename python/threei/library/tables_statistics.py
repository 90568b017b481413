"""Means and covariances of each subset of the library, from which any regression follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.library.tables_grid import CO2, SECANTS, SURFACE_PRESSURES

# K. Added to the noise of every predictor, so that no regression leans on more than the forward model can give.
MODEL_ERROR = 0.25


def moments(values: Array) -> tuple[Array, Array]:
    """Mean (..., variable) and covariance (..., variable, variable) of values (n, ..., variable)."""
    mean = values.mean(axis=0)
    anomaly = np.moveaxis(values - mean, 0, -2)
    return mean, np.matmul(anomaly.swapaxes(-1, -2), anomaly) / len(values)


@dataclass(frozen=True)
class Place:
    """Where observations fall in the tables."""

    subset: Array  # (n,) flat index over air mass, angle, pressure and surface; -1 if the conditions are unknown
    shift: Array  # (n, variable): the mean in the exact angle, pressure and CO2, less the subset's


@dataclass(frozen=True)
class Statistics:
    """Arrays are (air mass, angle, pressure, surface, variable)."""

    mean: Array
    covariance: Array  # (..., variable, variable), free of noise
    noise: Array  # variance of one spot
    co2_slope: Array  # of the mean, per unit of ln CO2

    def locate(self, air_mass: Array, angle: Array, pressure: Array, surface: ArrayLike, co2: ArrayLike = CO2) -> Place:
        """The subset nearest to each observation, (n,)."""
        count = len(air_mass)
        if not count:
            return Place(np.empty(0, np.int32), np.empty((0, self.mean.shape[-1])))
        with np.errstate(invalid="ignore", divide="ignore"):
            secant, log_co2 = 1 / np.cos(np.radians(angle)), np.log(np.divide(co2, CO2))
        classes = np.stack([air_mass, np.broadcast_to(surface, count)], dtype=np.int32).T + 1
        subset, shift = fortran.threei_subsets.locate(
            mean=self.mean.T,
            co2_slope=self.co2_slope.T,
            pressures=SURFACE_PRESSURES,
            secants=SECANTS,
            classes=classes,
            secant=secant,
            pressure=pressure,
            log_co2=np.broadcast_to(log_co2, count),
        )
        return Place(subset - 1, shift.T)

    def by_subset(self, values: Array) -> Array:
        """One of the arrays, with the subsets along one axis."""
        return values.reshape(-1, *values.shape[4:])

    def pooled(self) -> "Statistics":
        """With the air masses taken as one, in equal shares."""
        mean, between = moments(self.mean)
        within, noise, co2_slope = (part.mean(axis=0) for part in (self.covariance, self.noise, self.co2_slope))
        return Statistics(mean[None], (within + between)[None], noise[None], co2_slope[None])

    def regress(
        self, subset: Array, values: Array, given: Sequence[int], wanted: Sequence[int], spots: ArrayLike = 1
    ) -> Array:
        """The variables `wanted`, (n, wanted), from the finite ones among `given` in values (n, variable).

        The values are means over so many spots (one number, or one for each variable), in the subsets' own
        conditions. NaN where none is finite.
        """
        if max(given) >= values.shape[1] or max(*given, *wanted) >= self.mean.shape[-1]:
            raise ValueError(f"variables {given} and {wanted} do not fit values {values.shape}")
        if not len(subset):
            return np.empty((0, len(wanted)))
        shares = np.divide(np.ones(self.mean.shape[-1]), spots)
        return fortran.threei_regression.regress(
            self.by_subset(self.mean).T,
            self.by_subset(self.covariance).T,
            self.by_subset(self.noise).T,
            shares,
            MODEL_ERROR**2,
            np.add(given, 1),
            np.add(wanted, 1),
            subset + 1,
            to_fortran(values),
        ).T
