"""Statistics that a few wrong or missing values do not move."""

from collections.abc import Iterator

import numpy as np

from threei.core.arrays import Array

SIGMA_PER_MAD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation
_MOST_SAMPLES = 1500
_FREEDOM = 4  # degrees of freedom: clouds and coasts give heavy tails
_LEAST_SPREAD = 0.03  # K


def quantile(values: Array, share: float = 0.5) -> Array:
    """The nearest-rank quantile along the last axis, NaN aside. Far faster than NumPy's, and silent on all NaN."""
    if values.shape[-1] == 0:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values, axis=-1)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    return np.take_along_axis(ordered, np.rint(share * last).astype(int), axis=-1)[..., 0]


def precision(samples: Array) -> Array:
    """The inverse scatter matrix of samples (n, channel) about zero, as of Student's t, for outliers."""
    samples = samples[:: 1 + len(samples) // _MOST_SAMPLES]
    samples = samples[np.isfinite(samples).all(axis=1)].astype(np.float64)
    count, channels = samples.shape
    inverse = np.diag(1 / np.fmax(SIGMA_PER_MAD * quantile(np.abs(samples.T)), _LEAST_SPREAD) ** 2)
    for _ in range(3 if count > 3 * channels else 0):  # fewer samples tell nothing of the correlations
        weight = (channels + _FREEDOM) / (_FREEDOM + np.einsum("ij,ij->i", samples @ inverse, samples))
        inverse = np.linalg.inv(samples.T * weight @ samples / count + _LEAST_SPREAD**2 * np.eye(channels))
    return inverse


def estimators(inverse: Array) -> Array:
    """(channel + 1, channel): the weights that best estimate an error in each channel alone and, last, in all alike.

    For one channel they give its value less its regression on the others.
    """
    return np.vstack([inverse / np.diag(inverse)[:, None], inverse.sum(axis=0) / inverse.sum()])


def patterns(present: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct row of a mask (n, channel) that is not empty, and the mask (n,) of the rows like it."""
    left = present.any(axis=1)
    while left.any():
        pattern = present[left.argmax()]
        alike = (present == pattern).all(axis=1)
        left &= ~alike
        yield pattern, alike


def runs(marked: Array) -> Array:
    """(run, 2): the start and the stop of each run of True."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def some_spots(temperature: Array, most: int) -> Array:
    """A view (line, spot, channel) of at most so many evenly spaced spots."""
    return temperature[:, :: -(-temperature.shape[1] // most)]


def present_channels(temperature: Array) -> Array:
    """(line, channel): where most of a scan has values."""
    sampled = np.isfinite(some_spots(temperature, 12).transpose(1, 0, 2), order="C")
    return 2 * sampled.sum(axis=0, dtype=np.uint8) > len(sampled)
