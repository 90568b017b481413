"""Where the inversion starts: a network proposes an atmosphere, its surface and its clouds from the radiances.

It serves all platforms, whose channels are first whitened to look alike, and does without any that are missing or
that it does not know. tools/train/start.py trains it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.core.network import Network
from threei.core.shipped import shipped
from threei.forward.surface import INFRARED_NODES, MICROWAVE_NODES, sun_glint
from threei.instruments.platforms import Platform, platforms
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.groups import THIRDS, Groups

# The levels of `levels.PRESSURE` at which it gives T, ln q and ln O3.
NODES = (
    np.array([2, 6, 8, 10, 12, 14, *range(15, 26), 27, 29, *range(31, 43)]),
    np.array([23, 25, 27, 29, 31, 33, 35, 37, 38, 40, 42]),
    np.array([15, 20, 24]),
)
LAYER_DIVIDE = 0.58  # the upper cloud lies above this share of the surface pressure, and the lower one below

# Its outputs and their sizes: plain values; values, each with the logarithm of its error; and log odds.
VALUES = {
    "nodes": sum(map(len, NODES)),
    "wind_speed": 1,  # m/s
    "solid_share": 1,  # of the microwave's footprint that is not open water
    "solid_emissivity": len(INFRARED_NODES) + len(MICROWAVE_NODES),  # 1 less that at the nodes, times the share
    "liquid_level": 1,  # its pressure over the surface's
    "cloud_ice": 2,
}
UNCERTAIN = {
    **dict.fromkeys(("skin", "skin_excess", "buried_warmth", "glint", "liquid_water", "ice_scattering"), 1),
    **dict.fromkeys(("cloud_top", "cloud_depth", "cloud_size", "cloud_sunlight"), 2),  # tops over the surface's
    "cloud_dullness": 1,
    "cloud_amount": 2 * THIRDS,
    "total_amount": 1,  # over the whole box
    "main_top": 1,  # of the upper layer, unless the lower shows far more: ln of its pressure over the surface's
}
# That a third is clear; that water is frozen; that land is white; that it rains.
CHANCES = dict.fromkeys(("clear", "sea_ice", "snow", "rain"), 1)

_SLOTS = [f"{name}{number + 1}" for name, size in (("hirs", 19), ("msu", 4), ("amsua", 15), ("mhs", 5))
          for number in range(size)]  # fmt: skip
_TWINS = {f"amsub{number}": f"mhs{number}" for number in range(1, 6)}
_RAW = ("hirs3", "hirs6", "hirs8", "hirs19", "msu2", "amsua5")  # given as they are, too
_SPLIT = ("hirs19", "hirs18", "hirs10")  # and as differences from the window
_TYPICAL_WIND = 6.0  # m/s


@dataclass(frozen=True)
class Start:
    """Arrays are (box,) or (box, size), in the units of the unknowns."""

    value: dict[str, Array]
    error: dict[str, Array]


def trends(conditions: Conditions) -> Array:
    """(box, term): what a channel's mean is taken to depend on."""
    slant = np.log(conditions.secant)
    return np.column_stack([np.ones(len(slant)), slant, slant**2])


def channel_blocks(groups: Groups, infrared: Array) -> list[Array]:
    """In K: the warmest third, and how the other two differ from it."""
    bright = groups.brightness_temperature
    return [bright[:, 0], *(bright[:, third, infrared] - bright[:, 0, infrared] for third in range(1, THIRDS))]


def whitened(values: Array, whitening: Array) -> Array:
    """A missing value takes the likeliest one given the others, which is the one that makes the result shortest."""
    absent = np.isnan(values)
    white = np.where(absent, 0, values).astype(np.float32) @ whitening
    gapped = np.flatnonzero(absent.any(axis=1))
    _, first, kind = np.unique(absent[gapped] @ 2 ** np.arange(values.shape[1]), return_index=True, return_inverse=True)
    for number, example in enumerate(gapped[first]):
        free, chosen = np.linalg.qr(whitening[absent[example]].T)[0], gapped[kind == number]
        white[chosen] -= white[chosen] @ free @ free.T
    return white


def network_inputs(
    scaling: Mapping[str, Array],
    platform: Platform,
    groups: Groups,
    conditions: Conditions,
    bias: ArrayLike,
    noisiness: ArrayLike,
) -> Array:
    """`bias` is the channels' bias over the usual one; `noisiness` the infrared's noise over the specified."""
    names, count = scaling["channels"].tolist(), len(groups.spots)
    bright = np.full((count, THIRDS, len(names)), np.nan, np.float32)
    for own, name in enumerate(platform.channels):
        if name in names:
            bright[..., names.index(name)] = groups.brightness_temperature[..., own]
    slots = np.array([_SLOTS.index(_TWINS.get(name, name)) for name in names])
    blocks = channel_blocks(
        Groups(**vars(groups) | {"brightness_temperature": bright}),
        np.array([name.startswith("hirs") for name in names]),
    )
    blocks[0] = blocks[0] - trends(conditions) @ scaling["mean"]
    white, departure = np.zeros((count, len(_SLOTS)), np.float32), np.full((count, len(_SLOTS)), np.nan, np.float32)
    white[:, slots], departure[:, slots] = whitened(blocks[0], scaling["whitening0"]), blocks[0]
    steps = [np.arcsinh(2 * whitened(blocks[third], scaling[f"whitening{third}"])) for third in range(1, THIRDS)]
    window = bright[:, 0, names.index("hirs8")]
    splits = np.column_stack([bright[:, 0, names.index(name)] - window for name in _SPLIT])

    sun, wet = conditions.sun, conditions.water_fraction > 0
    reflectance = groups.albedo / 100 / np.maximum(sun, 0.08)[:, None]
    lit = (sun > 0.04) & np.isfinite(reflectance).all(axis=1)
    glint = sun_glint(conditions.secant, sun, conditions.forward, _TYPICAL_WIND) * conditions.water_fraction
    single = [
        *(np.abs(conditions.latitude), conditions.secant, sun, np.sqrt(sun), conditions.surface_pressure),
        *(conditions.forward * np.sqrt(1 - conditions.secant**-2) * (sun > 0), np.sqrt(glint), conditions.co2),
        *(conditions.water_fraction, conditions.microwave_water_fraction, lit, 1 / np.maximum(groups.spots, 1)),
        *(wet * (conditions.sea_temperature - 288), wet * np.log(conditions.sea_temperature_error)),
        wet * np.nan_to_num(np.arcsinh((conditions.sea_temperature - window) / 3)),
        *(wet * conditions.ice_chance, (conditions.water_fraction < 1) * conditions.snow_chance),
        *(np.sqrt(bias), np.log(noisiness), *scaling["traits"]),
    ]
    columns = [
        *(white, *steps, np.isnan(departure), np.nan_to_num(np.arcsinh(splits))),
        np.nan_to_num(departure[:, [_SLOTS.index(name) for name in _RAW]]),
        np.sqrt(np.where(lit[:, None], np.clip(reflectance, 0, 1.2), 0)),
        np.log(np.nan_to_num(groups.spread) + 0.1),
        np.nan_to_num(groups.secant[:, [0, 2]] - conditions.secant[:, None]),
        np.stack(np.broadcast_arrays(*single), axis=1),
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def interpret(outputs: Array) -> Start:
    def named(sizes: Mapping[str, int], first: int) -> tuple[dict[str, Array], int]:
        parts = np.split(outputs, first + np.cumsum([0, *sizes.values()]), axis=1)[1:-1]
        found = {name: part[:, 0] if part.shape[1] == 1 else part for name, part in zip(sizes, parts, strict=True)}
        return found, first + sum(sizes.values())

    values, used = named(VALUES | UNCERTAIN, 0)
    odds, used = named(CHANCES, used)
    chances = {name: 0.5 + 0.5 * np.tanh(part / 2) for name, part in odds.items()}
    return Start(values | chances, {name: np.exp(part.clip(-9, 4)) for name, part in named(UNCERTAIN, used)[0].items()})


@cache
def _trained(platform: Platform) -> tuple[Mapping[str, Array], Network]:
    """A platform that it has not met borrows the scaling of the one with most of its coefficients."""
    with np.load(shipped("start_network.npz")) as stored:
        met = [other for other in platforms() if f"{other.name}.mean" in stored]
        like = max(met[::-1], key=lambda other: len(set(other.coefficients) & set(platform.coefficients)))
        scaling = {name.partition(".")[2]: stored[name] for name in stored if name.startswith(f"{like.name}.")}
        return scaling, Network.from_arrays(stored, "network.")


def propose(platform: Platform, groups: Groups, conditions: Conditions, bias: float, noisiness: float) -> Start:
    scaling, network = _trained(platform)
    return interpret(network(network_inputs(scaling, platform, groups, conditions, bias, noisiness)))
