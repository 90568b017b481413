"""Statistics that a few wrong or missing values do not move."""

import numpy as np

from threei.core.arrays import Array

SIGMA_PER_MAD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation


def quantile(values: Array, share: float = 0.5) -> Array:
    """The nearest-rank quantile along the last axis, NaN aside. Far faster than NumPy's, and silent on all NaN."""
    if values.shape[-1] == 0:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values, axis=-1)
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True) - 1, 0)
    return np.take_along_axis(ordered, np.rint(share * last).astype(int), axis=-1)[..., 0]
