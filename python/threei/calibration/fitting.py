"""The robust fit of one channel's δ, with its terms by scan position and air mass, and its running mean."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.deltas import LARGEST_DELTA, SCAN_POSITIONS, UNKNOWN_DELTA, Bias, ChannelDelta
from threei.core.errors import InputError

SCAN_DEGREE = 4  # of the polynomial across the scan
TERM_SIZE = 0.7  # K: terms by scan position and air mass shrink to 0 where the matchups do not resolve this much
TUKEY = 4.685  # robust standard deviations beyond which a matchup has no weight

_POLYNOMIALS = np.polynomial.legendre.legvander(np.linspace(-1, 1, SCAN_POSITIONS), SCAN_DEGREE)[:, 1:]
SCAN_BASIS = _POLYNOMIALS - _POLYNOMIALS.mean(axis=0)  # (position, term)
Fitted = tuple[list[ChannelDelta], dict[str, Any]]  # each channel's entry, and a record of what went into them


@dataclass(frozen=True)
class Options:
    """What to resolve, and when a channel counts as determined."""

    scan: bool = False
    air_mass: bool = False
    min_count: int = 10
    max_error: float = UNKNOWN_DELTA  # K: a correction more doubtful than the bias itself does harm

    def __post_init__(self) -> None:
        if self.min_count < 3 or not self.max_error > 0:
            raise InputError("--min-count must be at least 3, and --max-error above 0")

    def objection(self, bias: Bias, kind: str) -> str | None:
        """Why this δ is not to be used, if so. `kind` names what is counted."""
        if (bias.count or 0) < self.min_count:
            return f"too few {kind}: {bias.count or 0} of the {self.min_count} needed"
        if (bias.standard_error or 0) > self.max_error:
            return f"too uncertain: {bias.delta:+.2f} K with a standard error above {self.max_error:g} K"
        if not abs(bias.delta) <= LARGEST_DELTA / 2:
            return f"{bias.delta:+.1f} K is a fault of the channel, not a bias"
        return None

    def entry(
        self, bias: Bias, kind: str, monthly: dict[str, Bias], scan: Array, air_mass: Array | None = None
    ) -> ChannelDelta:
        """With the months that hold and the terms that were asked for; or uncorrected, and saying why."""
        if note := self.objection(bias, kind):
            return ChannelDelta(replace(bias, delta=0.0) if bias.count else Bias(count=0), corrected=False, note=note)
        return ChannelDelta(
            bias,
            scan=tuple(np.round(scan, 3).tolist()) if self.scan else None,
            air_mass=tuple(np.round(air_mass, 3).tolist()) if self.air_mass and air_mass is not None else None,
            monthly={month: found for month, found in monthly.items() if not self.objection(found, kind)},
        )


@dataclass(frozen=True)
class Fit:
    """Of values that may be missing."""

    mean: float
    terms: Array  # the coefficients of the predictors
    weights: Array  # of each value in the fit, adding up to 1; 0 for the missing and the rejected
    spread: float  # the standard deviation of those kept, about the fit
    error: float  # the standard error of the mean, from their scatter alone

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.weights))


def robust_fit(values: Array, sigma: Array, predictors: Array | None = None) -> Fit | None:
    """Tukey's biweight, from the median. `sigma` gives the values' errors up to a factor. None for under 3 values."""
    given = np.isfinite(values + sigma)
    if given.sum() < 3:
        return None
    design = np.ones((len(values), 1)) if predictors is None else np.column_stack([np.ones(len(values)), predictors])
    design, observed, sigma = design[given], values[given], sigma[given]
    prior = np.diag(np.append(0, np.full(design.shape[1] - 1, TERM_SIZE**-2)))
    residual = observed - np.median(observed)
    for _ in range(12):
        scale = max(1.4826 * float(np.median(np.abs(residual / sigma))), 0.05)
        room = np.maximum(1 - (residual / (TUKEY * scale * sigma)) ** 2, 0)
        weights = (room / (scale * sigma)) ** 2
        inverse = np.linalg.inv(design.T @ (weights[:, None] * design) + prior)
        coefficients = inverse @ (design.T @ (weights * observed))
        residual = observed - design @ coefficients
    # The sandwich estimate, with the biweight's mean slope for the weights' own dependence on the residuals.
    kept = room > 0
    freedom = max(kept.sum() - np.trace(np.eye(len(prior)) - inverse @ prior), 1)
    influence = (design @ inverse[0]) * weights * residual * np.mean(room**2) / max(np.mean(room * (5 * room - 4)), 0.2)
    variance = (influence**2).sum() * kept.sum() / freedom + inverse[0] @ prior @ inverse[0]
    shares = np.zeros(len(values))
    shares[given] = weights / weights.sum()
    spread = np.sqrt((residual[kept] ** 2).sum() / freedom)
    return Fit(float(coefficients[0]), coefficients[1:], shares, float(spread), float(np.sqrt(variance)))


def running_windows(time: Array) -> Iterator[tuple[str, Array, Array]]:
    """For a record of more than three months: each month that has data, which times lie in it, and which in the
    three months around it (Chevallier 2000, 3c)."""
    month = time.astype("datetime64[s]").astype("datetime64[M]")
    if len(time) and np.ptp(time) > 92 * 86400:
        for middle in np.unique(month):
            yield str(middle), month == middle, np.abs((month - middle).astype(int)) <= 1


def rounded(delta: float, count: int, spread: float | None, error: float) -> Bias:
    return Bias(
        round(float(delta), 3), int(count), None if spread is None else round(float(spread), 3), round(float(error), 3)
    )
