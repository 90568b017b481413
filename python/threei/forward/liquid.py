"""Microwave absorption by cloud droplets, which are too small to scatter (Rayleigh)."""

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array

# Two Debye relaxations: strength, its fall per K, time in ns, and activation temperature in K.
_RELAXATIONS = ((81.11, 4.434e-3, 1.302e-4, 662.7), (2.025, 1.073e-2, 1.012e-5, 608.9))
_STATIC = (-1.32802e-6, 9.58726e-4, -0.404399, 87.9144)  # permittivity, as a polynomial in degrees Celsius
_WAVELENGTH = 0.299792458  # m at 1 GHz
_DENSITY = 1000.0  # kg m-3


def liquid_absorption(frequency: ArrayLike, temperature: ArrayLike) -> Array:
    """Optical depth per kg m-2 of liquid water, at GHz and K, which broadcast. It holds to 500 GHz.

    The permittivity is that of Turner, Kneifel and Cadeddu (2016), which was fitted to supercooled clouds too.
    Temperatures are held within its range, -40 to 50 degrees Celsius.
    """
    celsius, gigahertz = np.clip(np.subtract(temperature, 273.15), -40, 50), np.asarray(frequency)
    permittivity = np.polyval(_STATIC, celsius)
    for strength, fall, time, activation in _RELAXATIONS:
        phase = 2j * np.pi * gigahertz * time * np.exp(activation / (celsius + 134.2))
        permittivity = permittivity + strength * np.exp(-fall * celsius) * phase / (1 - phase)
    return 6 * np.pi * gigahertz / (_WAVELENGTH * _DENSITY) * ((permittivity - 1) / (permittivity + 2)).imag
