"""The optics of water and ice clouds, as tools/build/cloud_optics.py defines and fits them."""

from functools import cache

import numpy as np

from threei.core.arrays import Array
from threei.core.shipped import shipped
from threei.instruments.channels import GHZ_PER_WAVENUMBER, ChannelSet

REFERENCE = 900.0  # cm-1: where a cloud's effective amount and depth are counted
RADII = {"water": (5.0, 20.0), "ice": (12.0, 80.0)}  # µm: effective radii at sizes -1 and 1, even in the logarithm
_SCATTERING_POWER = 2.3  # of frequency: between the 4 of small particles and the 0 of large ones


def size_terms(size: Array, secant: Array) -> Array:
    """(..., term), as in fortran/modern/clouds.f90."""
    return np.stack([np.ones_like(size), size, size**2, np.log(secant)], axis=-1)


@cache
def _table() -> tuple[Array, Array]:
    with np.load(shipped("cloud_optics.npz")) as stored:
        return stored["wavenumber"], np.array([stored[phase] for phase in RADII])


def cloud_optics(wavenumber: Array) -> Array:
    """(water or ice, β γ r, term, channel). Beyond the table its ends hold."""
    nodes, table = _table()
    weights = np.array([np.interp(wavenumber, nodes, unit) for unit in np.eye(len(nodes))])
    return np.einsum("pwqt,wc->pqtc", table, weights)


def falling_ice(channels: ChannelSet) -> Array:
    """(channel,) how much snow and graupel scatter, over how much they do at 183 GHz."""
    return np.where(
        channels.infrared, 0, (channels.column("wavenumber") * GHZ_PER_WAVENUMBER / 183) ** _SCATTERING_POWER
    )


def near_4_3_microns(channels: ChannelSet) -> Array:
    """(channel,) where a cloud's reflectance may differ from Mie's unseen by the windows: 1 in the 4.3 µm band."""
    return np.interp(channels.column("wavenumber"), [1600, 2150, 2300, 2660], [0, 1, 1, 0])
