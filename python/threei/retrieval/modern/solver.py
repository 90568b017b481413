"""One Gauss-Newton step on linearised observations. Nothing here knows what an unknown means."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.forward.model import checked


@dataclass(frozen=True)
class Linearised:
    """Boxes' observations near a state; fortran/modern/solver.f90 says more of each part."""

    jacobian: Array  # (box, unknown, group, channel)
    departure: Array  # (box, group, channel): observed less computed; NaN where there is no observation
    errors: Array  # (box, kind, group, channel): each group's own, then those that a channel's groups share
    patterns: Array  # (term, unknown)
    contrasts: Array  # (box, term, group)
    direct: Array  # (box, row, unknown + 1): Jacobians and departures over their errors; a NaN departure is none


@dataclass(frozen=True)
class Step:
    state: Array  # (box, unknown)
    misfit: Array  # (box,): the cost, but for that of the modes, over the number of observations; NaN if unsolved
    evidence: Array  # as the modes' prior: what the observations alone say of them; no boxes unless asked for
    covariance: Array  # (box, unknown, unknown); likewise


def information(mean: Array, precision: Array) -> Array:
    """A Gaussian as (..., mode, mode + 1): its precision, and beside it the precision times the mean. These add."""
    return np.concatenate([precision, precision @ mean[..., None]], axis=-1, dtype=np.float32)


def mean_and_covariance(information: Array) -> tuple[Array, Array]:
    """The inverse of `information`; NaN for a box whose precision is not positive definite."""
    mean, covariance = fortran.threei_priors.moments(to_fortran(information, np.float32))
    return mean.T, covariance.T


def solve(
    near: Linearised, state: Array, own_prior: Array, prior: Array, *, evidence: bool = False, covariance: bool = False
) -> Step:
    """`own_prior` is (box, mean or standard deviation, own unknown), and `prior` the `information` of the modes."""
    count, size = state.shape
    step = Step(
        np.array(state, np.float32, order="C"),
        np.empty(count, np.float32),
        np.empty((count * evidence, *prior.shape[1:]), np.float32),
        np.empty((count * covariance, size, size), np.float32),
    )
    given = (to_fortran(part, np.float32) for part in (*vars(near).values(), own_prior, prior))
    checked((fortran.threei_solver.solve(*given, step.state.T, step.evidence.T, step.covariance.T, step.misfit),))
    return step
