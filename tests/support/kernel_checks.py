"""What is asked of every kernel besides the right answer."""

from dataclasses import is_dataclass

import numpy as np

from threei.core.kernels import using_threads


def _parts(result):
    return list(vars(result).values()) if is_dataclass(result) else result if isinstance(result, tuple) else [result]


def assert_independent_of_threads(call):
    with using_threads(1):
        alone = _parts(call())
    with using_threads(2):
        for shared, expected in zip(_parts(call()), alone, strict=True):
            np.testing.assert_array_equal(shared, expected)


def damaged(values, seed=0):
    """A copy with NaN, infinite and extreme values scattered over its odd rows."""
    random, copy = np.random.default_rng(seed), np.array(values)
    extreme = np.finfo(copy.dtype).max
    hit = random.random(copy.shape) < random.choice([0.03, 0.3, 1], (len(copy), *[1] * (copy.ndim - 1)))
    hit[::2] = False
    copy[hit] = random.choice([np.nan, np.inf, -np.inf, extreme, -extreme, 0, 1e-40, -1, 1e6], hit.sum())
    return copy


def assert_even_rows_unharmed(result, intact):
    for found, expected in zip(_parts(result), _parts(intact), strict=True):
        np.testing.assert_array_equal(found[::2], expected[::2])
