"""Radiance, in mW m-2 sr-1 (cm-1)-1, and brightness temperature, in K, to about 0.0001 K.

Radiance is B(wavenumber, offset + slope T). Values are (..., channel), the band constants (channel,). A value
that is not positive and finite gives NaN. Results are in single precision if the values are.
"""

from collections.abc import Callable
from math import gcd

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran

C1 = 1.191042972e-5  # mW m-2 sr-1 cm4
C2 = 1.438776877  # K cm


def band_constants(wavenumber: ArrayLike, offset: ArrayLike, slope: ArrayLike) -> Array:
    """(4, channel), as the kernels take them."""
    centre = np.atleast_1d(np.asarray(wavenumber, float))
    return np.array(np.broadcast_arrays(C1 * centre**3, C2 * centre, offset, slope), np.float32)


def _convert(kernel: Callable[[Array, Array], Array], values: ArrayLike, band: Array) -> Array:
    array = np.asarray(values)
    if array.shape[-1:] != band.shape[1:]:
        raise ValueError(f"values {array.shape} do not end in the {band.shape[1]} channels")
    if array.size == 0:
        return np.empty(array.shape)
    band = np.tile(band, gcd(array.size // band.shape[1], 32))  # long rows fill the vector registers
    with np.errstate(over="ignore"):
        result = kernel(band.T, to_fortran(array.reshape(-1, band.shape[1]), np.float32)).T.reshape(array.shape)
    return result if array.dtype == np.float32 else result.astype(float)


def radiance(temperature: ArrayLike, wavenumber: ArrayLike, offset: ArrayLike = 0, slope: ArrayLike = 1) -> Array:
    band = band_constants(wavenumber, offset, slope)
    return _convert(lambda *given: fortran.threei_planck.emit(*given)[0], temperature, band)


def radiance_slope(temperature: ArrayLike, wavenumber: ArrayLike, offset: ArrayLike = 0, slope: ArrayLike = 1) -> Array:
    """The derivative of radiance by brightness temperature."""
    band = band_constants(wavenumber, offset, slope)
    return _convert(lambda *given: fortran.threei_planck.emit(*given)[1], temperature, band)


def brightness_temperature(
    radiance: ArrayLike, wavenumber: ArrayLike, offset: ArrayLike = 0, slope: ArrayLike = 1
) -> Array:
    return _convert(fortran.threei_planck.brightness, radiance, band_constants(wavenumber, offset, slope))
