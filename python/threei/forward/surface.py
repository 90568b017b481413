"""Emissivities of the ground: typical ones, spectra through a few nodes, and the sun's glint on the sea."""

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.forward.model import forward_model
from threei.instruments.channels import GHZ_PER_WAVENUMBER, ChannelSet
from threei.instruments.platforms import Platform

# Wavenumber (cm-1) and emissivity: round values for sea water at nadir and for mixed soil and vegetation.
_INFRARED_SEA = ([700, 900, 1250, 2200, 2700], [0.975, 0.99, 0.983, 0.978, 0.974])
_INFRARED_LAND = ([700, 900, 1250, 2200, 2700], [0.975, 0.975, 0.96, 0.955, 0.95])
_MICROWAVE_SEA = ([0.79, 1.05, 1.68, 1.93, 2.97], [0.43, 0.46, 0.54, 0.56, 0.63])
_MICROWAVE_LAND = 0.93
_GRAZING_LOSS = 0.025  # the fall of the sea's infrared emissivity from nadir to 60 degrees

# The spectrum of land, snow or ice runs through these nodes: in cm-1, and in GHz.
INFRARED_NODES, MICROWAVE_NODES = (700.0, 900, 1030, 1220, 2200, 2700), (23.8, 31.4, 50.3, 89, 170)
# The ways in which a spectrum may differ from that expected, by their values at the nodes.
EMISSIVITY_TERMS = {
    "infrared": (1, 1, 1, 1, 1, 1, 0, 0, 0, 0, 0),
    "longwave": (1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0),  # beyond 11 µm, as with the size of snow's grains
    "carbonate": (0.2, 1, 0.2, 0, 0, 0, 0, 0, 0, 0, 0),
    "quartz": (0, 0.1, 0.7, 1, 0.3, 0.3, 0, 0, 0, 0, 0),
    "shortwave": (0, 0, 0, 0, 0.4, 1, 0, 0, 0, 0, 0),
    "microwave": (0, 0, 0, 0, 0, 0, 1, 1, 1, 0.9, 0.7),
    "slope": (0, 0, 0, 0, 0, 0, -1, -0.7, 0, 0.7, 1),
    "bend": (0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0.5),
    "high": (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1),
    "polarisation": (),  # more in the channels that are horizontal at nadir
}
_FRESNEL = 0.025  # water's reflectance of sunlight at 4 µm


def typical_emissivity(platform: Platform, water_fraction: ArrayLike, zenith_angle: ArrayLike) -> Array:
    """Emissivity, (..., channel), of a mixture of open water and snow-free land."""
    wavenumber = forward_model(platform).wavenumber
    infrared = wavenumber > 100
    water = np.asarray(water_fraction, dtype=float)[..., None]
    grazing = (1 / np.cos(np.radians(np.minimum(zenith_angle, 60.0))) - 1)[..., None] ** 2
    sea = np.where(
        infrared,
        np.interp(wavenumber, *_INFRARED_SEA) - _GRAZING_LOSS * grazing,
        np.interp(wavenumber, *_MICROWAVE_SEA),
    )
    land = np.where(infrared, np.interp(wavenumber, *_INFRARED_LAND), _MICROWAVE_LAND)
    return land + water * (sea - land)


def node_weights(channels: ChannelSet) -> Array:
    """(node, channel): from values at the infrared and then the microwave nodes to the channels."""
    nodes = np.log([*INFRARED_NODES, *np.divide(MICROWAVE_NODES, GHZ_PER_WAVENUMBER)])
    place, split = np.log(channels.column("wavenumber")), len(INFRARED_NODES)
    infrared, microwave = (
        np.array([np.interp(place, part, unit) for unit in np.eye(len(part))]) for part in np.split(nodes, [split])
    )
    return np.vstack([infrared * channels.infrared, microwave * channels.microwave])


def emissivity_terms(channels: ChannelSet) -> Array:
    """(term, channel)."""
    weights, horizontal = node_weights(channels), channels.column("polarisation") == "H"
    return np.array([np.dot(values, weights) if values else horizontal for values in EMISSIVITY_TERMS.values()])


def penetration(channels: ChannelSet) -> Array:
    """(channel,) how deep in snow, ice or dry sand a channel's radiance arises, over that at 50 GHz."""
    return channels.microwave * (channels.column("wavenumber") * GHZ_PER_WAVENUMBER / 50) ** -0.25


def sun_glint(secant: Array, sun: Array, forward: Array, wind_speed: ArrayLike) -> Array:
    """The sea's reflectance of sunlight, over that of a white surface, by Cox and Munk's slopes.

    `sun` is the vertical component of the sun's direction, and `forward` the one that points away from the satellite.
    """
    view, high = 1 / secant, np.maximum(sun, 0.05)
    between = view * high - np.sqrt(np.maximum(1 - view**2, 0)) * forward  # the cosine from sun to satellite
    upright = np.minimum((view + high) ** 2 / (2 + 2 * between), 1)  # the squared cosine of the mirroring facet's tilt
    slopes = 0.003 + 0.00512 * np.asarray(wind_speed)
    return _FRESNEL * np.exp((1 - 1 / upright) / slopes) / (4 * slopes * view * high * upright**2) * (sun > 0)
