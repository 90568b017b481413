"""Radiance, in mW m-2 sr-1 (cm-1)-1, and brightness temperature, in K.

Radiance is B(wavenumber, offset + slope T). Values are (..., channel), the band constants (channel,). A value
that is not positive and finite gives NaN.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran


def _convert(kernel: Callable[..., Array], values: ArrayLike, *band: ArrayLike) -> Array:
    constants = np.broadcast_arrays(*(np.atleast_1d(constant) for constant in band))
    array = np.asarray(values)
    if array.shape[-1:] != constants[0].shape:
        raise ValueError(f"values {array.shape} do not end in the {len(constants[0])} channels")
    if array.size == 0:
        return np.empty(array.shape)
    return kernel(*map(to_fortran, constants), to_fortran(array.reshape(-1, array.shape[-1]))).T.reshape(array.shape)


def radiance(temperature: ArrayLike, wavenumber: ArrayLike, offset: ArrayLike = 0, slope: ArrayLike = 1) -> Array:
    return _convert(fortran.threei_planck.radiances, temperature, wavenumber, offset, slope)


def radiance_slope(temperature: ArrayLike, wavenumber: ArrayLike, offset: ArrayLike = 0, slope: ArrayLike = 1) -> Array:
    """The derivative of radiance by brightness temperature."""
    return _convert(fortran.threei_planck.radiance_slopes, temperature, wavenumber, offset, slope)


def brightness_temperature(
    radiance: ArrayLike, wavenumber: ArrayLike, offset: ArrayLike = 0, slope: ArrayLike = 1
) -> Array:
    return _convert(fortran.threei_planck.brightness_temperatures, radiance, wavenumber, offset, slope)
