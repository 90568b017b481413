"""The one test, a value less what the rest predicts, in statistics that a few wrong or missing values do not move."""

from itertools import combinations

import numpy as np

from threei.core.arrays import Array
from threei.instruments.channels import ChannelSet

REACH = 100.0  # s; lines further apart are not compared
_FREEDOM = 4  # degrees of freedom: clouds and coasts give heavy tails
LEAST_SPREAD = 0.03  # K


def quantile(values: Array, share: float = 0.5) -> Array:
    """The nearest-rank quantile along the last axis, NaN aside. Far faster than NumPy's, and silent on all NaN."""
    if values.shape[-1] == 0:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values, axis=-1)
    if not np.isnan(ordered[..., -1]).any():
        return ordered[..., round(share * (values.shape[-1] - 1))]
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    return np.take_along_axis(ordered, np.rint(share * last).astype(int), axis=-1)[..., 0]


def spread(values: Array) -> Array:
    """The standard deviation about zero along the last axis, from the median."""
    return 1.4826 * quantile(np.abs(values))


@np.errstate(invalid="ignore")
def mean(values: Array) -> Array:
    """Over the first axis, NaN aside."""
    if (known := np.isfinite(values)).all():
        return values.mean(axis=0)
    return np.where(known, values, 0).sum(axis=0) / known.sum(axis=0, dtype=values.dtype)


def precision(samples: Array) -> Array:
    """The inverse scatter matrix of samples (n, channel) about zero, as of Student's t, for outliers."""
    samples = samples[:: 1 + len(samples) // 1000].astype(np.float64)
    inverse = np.diag(1 / np.fmax(spread(samples.T), LEAST_SPREAD) ** 2)
    samples = samples[np.isfinite(samples).all(axis=1)]
    count, channels = samples.shape
    for _ in range(3 if count > 3 * channels else 0):  # fewer samples tell nothing of the correlations
        weight = (channels + _FREEDOM) / (_FREEDOM + np.einsum("ij,ij->i", samples @ inverse, samples))
        inverse = np.linalg.inv(samples.T * weight @ samples / count + LEAST_SPREAD**2 * np.eye(channels))
    return inverse


def poorly_predicted(channels: ChannelSet) -> Array:
    """The channels that see much that no other does: humidity, ozone, the top, the sun, or the surface alone."""
    window = channels.having("surface") & ~channels.having("temperature")
    return window | channels.having("sunlit") | (channels.column("model_error") >= 2)


def causes_among(count: int) -> Array:
    """(channel, cause): an error in each channel alone and, last, in all alike."""
    return np.column_stack([np.eye(count), np.ones(count)])


def estimators(inverse: Array, causes: Array) -> Array:
    """(channel, cause): the weights that best estimate each. For one channel, its value less its regression."""
    return inverse @ causes / (inverse @ causes * causes).sum(axis=0)


def across(values: Array, weights: Array) -> tuple[Array, Array]:
    """(line, cause): the middle of the estimates in the 11 zones of (line, zone, channel), and its standard error."""
    ordered = np.sort(weights.T.astype(np.float32) @ values.transpose(0, 2, 1))
    return (ordered[..., 4] + ordered[..., 5] + ordered[..., 6]) / 3, (ordered[..., 8] - ordered[..., 2]) / 4


def fewest_causes(residual: Array, inverse: Array, error: Array, tolerance: Array) -> Array:
    """(channel,) the offset, of one or two causes if that will do, that gives these estimates of each cause."""
    causes = causes_among(len(inverse))
    effects, wanted = causes.T @ estimators(inverse, causes) / error, residual / error
    for number in range(1, min(2, len(inverse)) + 1):
        sets = np.array(list(combinations(range(len(residual)), number)))
        chosen = effects[sets]  # (set, cause, residual)
        normal = chosen @ chosen.transpose(0, 2, 1) + 1e-9 * np.eye(number)
        sizes = np.linalg.solve(normal, (chosen @ wanted)[..., None])
        explained = (sizes * chosen).sum(axis=1)
        best = ((wanted - explained) ** 2).sum(axis=1).argmin()
        if (np.abs(wanted - explained[best]) < tolerance / error + 0.15 * np.abs(explained[best])).all():
            size = sizes[best, :, 0]
            size[np.abs(size) < np.minimum(tolerance[sets[best]], np.abs(size).max())] = 0
            return causes[:, sets[best]] @ size
    return np.linalg.lstsq(effects[:-1].T, wanted)[0]


def completed(values: Array, inverse: Array) -> Array:
    """(..., channel) with each missing value replaced by what the others predict, so that it shows no fault."""
    missing = np.isnan(values).reshape(-1, len(inverse))
    if not missing.any():
        return values
    flat, count = np.where(missing, 0, values.reshape(missing.shape)), np.count_nonzero(missing, axis=1)
    for number in np.unique(count[(count > 0) & (count < len(inverse))]):
        rows = np.flatnonzero(count == number)
        lost = np.nonzero(missing[rows])[1].reshape(-1, number)
        new = np.append(True, (lost[1:] != lost[:-1]).any(axis=1))  # neighbours mostly lack the same channels
        spread = np.linalg.inv(inverse[lost[new, :, None], lost[new, None, :]])[np.cumsum(new) - 1]
        flat[rows[:, None], lost] = -np.einsum("nij,nj->ni", spread, np.take_along_axis(flat[rows] @ inverse, lost, 1))
    return flat.reshape(values.shape)


def best_run(gain: Array) -> tuple[float, int, int]:
    """The largest sum of consecutive gains, and its start and stop."""
    total = np.append(0, np.cumsum(np.nan_to_num(gain)))
    stop = int((total - np.minimum.accumulate(total)).argmax())
    start = int(total[: stop + 1].argmin())
    return float(total[stop] - total[start]), start, stop
