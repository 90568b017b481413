"""The first guess: a neural network estimates each box's air, surface and clouds, and the inversion begins there.

One network serves all platforms. It was trained on several suites of channels, each whitened to look alike. A
platform's channels take the places of the trained ones that behave most like them; the rest are left to the inversion.
tools/train/first_guess.py trains it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from threei.core.arrays import Array
from threei.core.network import Network
from threei.core.shipped import shipped
from threei.forward.model import ForwardModel, States
from threei.forward.surface import INFRARED_NODES, MICROWAVE_NODES, sun_glint
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.groups import TERCILES, Groups

# The levels of `levels.PRESSURE` at which it gives T, ln q and ln O3.
NODES = (
    np.array([2, 6, 8, 10, 12, 14, *range(15, 26), 27, 29, *range(31, 43)]),
    np.array([23, 25, 27, 29, 31, 33, 35, 37, 38, 40, 42]),
    np.array([15, 20, 24]),
)
DECK_DIVIDE = 0.58  # the upper cloud lies above this share of the surface pressure, and the lower one below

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
    **dict.fromkeys(("skin", "skin_excess", "subsurface_excess", "glint", "liquid_water", "ice_scattering"), 1),
    **dict.fromkeys(("cloud_top", "cloud_depth", "cloud_size", "cloud_sunlight"), 2),  # tops over the surface's
    "cloud_reflectance": 1,
    "cloud_amount": 2 * TERCILES,
    "total_amount": 1,  # over the whole box
    "main_top": 1,  # of the upper deck, unless the lower shows far more: ln of its pressure over the surface's
}
# That a tercile is clear; that water is frozen; that land is under snow; that it rains.
CHANCES = dict.fromkeys(("clear", "sea_ice", "snow", "rain"), 1)

UNKNOWN_SEA = 3.0  # K: given this error of the expected sea temperature, the network goes by the radiances
_TYPICAL_WIND = 6.0  # m/s
_ALIKE = 12.0  # K between the signatures of two channels, beyond which one cannot stand for the other


@dataclass(frozen=True)
class FirstGuess:
    """Arrays are (box,) or (box, size), in the units of the unknowns."""

    value: dict[str, Array]
    error: dict[str, Array]


@dataclass(frozen=True)
class Suite:
    """One of the sets of channels on which the network was trained. Arrays are (channel,) unless they say otherwise."""

    slots: Array  # their places among the network's inputs
    infrared: Array
    unwhitened: Array  # (slot,) bool: also given as they are
    contrasted: Array  # the window channel, and then those that are also given as differences from it
    mean: Array  # (term, channel) K, on the terms of `limb_terms`
    whitening: Array  # (channel, channel), of the warmest tercile
    step_whitening: Array  # (other tercile, infrared channel, infrared channel), of the differences from that one
    traits: Array  # what tells the network this suite from the others


def signatures(model: ForwardModel, probes: Array) -> Array:
    """(channel, n) K: what a channel is, whatever its name. It holds its clear brightness temperatures over some
    atmospheres, (atmosphere, T or q or O3, level), and terms for its frequency and polarisation.
    """
    channels = model.platform.channels
    states = States(
        temperature=probes[:, 0],
        water_vapour=probes[:, 1],
        ozone=probes[:, 2],
        surface_pressure=1000.0,
        skin_temperature=probes[:, 0, -3],
        zenith_angle=30.0,
        co2=380.0,
        emissivity=np.where(channels.infrared, 0.98, 0.7),
    )
    horizontal = channels.column("polarisation") == "H"
    return np.column_stack([model.clear(states).T, 300 * np.log(model.wavenumber), 10 * horizontal])


def limb_terms(conditions: Conditions) -> Array:
    """(box, term): what a channel's mean is taken to depend on."""
    slant = np.log(conditions.secant)
    return np.column_stack([np.ones(len(slant)), slant, slant**2])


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
    suite: Suite, bright: Array, groups: Groups, conditions: Conditions, bias: ArrayLike, noisiness: ArrayLike
) -> Array:
    """`bright` is the groups' brightness temperatures on the suite's channels. `bias` is the channels' bias over the
    usual one, and `noisiness` the infrared's noise over the specified.
    """
    white = np.zeros((len(bright), len(suite.unwhitened)), np.float32)
    departure = white + np.nan
    departure[:, suite.slots] = bright[:, 0] - limb_terms(conditions) @ suite.mean
    white[:, suite.slots] = whitened(departure[:, suite.slots], suite.whitening)
    infrared = bright[..., suite.infrared]
    steps = [
        np.arcsinh(2 * whitened(infrared[:, tercile] - infrared[:, 0], whitening))
        for tercile, whitening in enumerate(suite.step_whitening, 1)
    ]
    window = bright[:, 0, suite.contrasted[0]]
    contrasts = bright[:, 0, suite.contrasted[1:]] - window[:, None]

    sun, wet = conditions.sun, conditions.water_fraction > 0
    reflectance = groups.albedo / 100 / np.maximum(sun, 0.08)[:, None]
    lit = (sun > 0.04) & np.isfinite(reflectance).all(axis=1)
    glint = sun_glint(conditions.secant, sun, conditions.forward, _TYPICAL_WIND) * conditions.water_fraction
    single = [
        np.abs(conditions.latitude),
        conditions.secant,
        sun,
        np.sqrt(sun),
        conditions.surface_pressure,
        conditions.forward * np.sqrt(1 - conditions.secant**-2) * (sun > 0),
        np.sqrt(glint),
        np.where(np.isfinite(infrared[:, 0]).any(axis=1), conditions.co2, 380),  # the microwave knows no date
        conditions.water_fraction,
        conditions.microwave_water_fraction,
        lit,
        1 / np.maximum(groups.spots, 1),
        wet * (conditions.sea_temperature - 288),
        wet * np.log(conditions.sea_temperature_error),
        wet * np.nan_to_num(np.arcsinh((conditions.sea_temperature - window) / 3)),
        wet * conditions.ice_chance,
        (conditions.water_fraction < 1) * conditions.snow_chance,
        np.sqrt(bias),
        np.log(noisiness),
        *suite.traits,
    ]
    columns = [
        white,
        *steps,
        np.isnan(departure),
        np.nan_to_num(np.arcsinh(contrasts)),
        np.nan_to_num(departure[:, suite.unwhitened]),
        np.sqrt(np.where(lit[:, None], np.clip(reflectance, 0, 1.2), 0)),
        np.log(np.nan_to_num(groups.spread) + 0.1),
        np.nan_to_num(groups.secant[:, [0, 2]] - conditions.secant[:, None]),
        np.stack(np.broadcast_arrays(*single), axis=1),
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def interpret(outputs: Array) -> FirstGuess:
    def named(sizes: Mapping[str, int], first: int) -> tuple[dict[str, Array], int]:
        parts = np.split(outputs, first + np.cumsum([0, *sizes.values()]), axis=1)[1:-1]
        found = {name: part[:, 0] if part.shape[1] == 1 else part for name, part in zip(sizes, parts, strict=True)}
        return found, first + sum(sizes.values())

    values, used = named(VALUES | UNCERTAIN, 0)
    odds, used = named(CHANCES, used)
    chances = {name: 0.5 + 0.5 * np.tanh(part / 2) for name, part in odds.items()}
    errors = {name: np.exp(part.clip(-9, 4)) for name, part in named(UNCERTAIN, used)[0].items()}
    return FirstGuess(values | chances, errors)


@dataclass(frozen=True)
class Guesser:
    """The network, as one platform's channels feed it."""

    network: Network
    suite: Suite
    source: Array  # (suite's channel,): the platform's channel that stands for it
    offset: Array  # K by which that one is warmer; NaN where there is none

    @classmethod
    def of(cls, model: ForwardModel, stored: Mapping[str, Array]) -> "Guesser":
        """From the arrays of the network's file, with the suite that is most like the model's channels."""
        probes = stored["probes"]
        differences = signatures(model, probes)[:, None, None] - stored["signatures"]  # (own, suite, its channel, n)
        distances = np.nan_to_num(np.sqrt(np.mean(differences**2, axis=-1)), nan=np.inf)
        best = np.minimum(distances.min(axis=2), _ALIKE).sum(axis=0).argmin()
        suite = Suite(**{name: stored[f"suite{best}.{name}"] for name in Suite.__dataclass_fields__})
        its, distance = np.arange(len(suite.slots)), distances[:, best]
        source = distance[:, its].argmin(axis=0)
        paired = (distance.argmin(axis=1)[source] == its) & (distance[source, its] < _ALIKE)
        offset = np.where(paired, differences[source, best, its, : len(probes)].mean(axis=1), np.nan)
        return cls(Network.from_arrays(stored, "network."), suite, source, offset.astype(np.float32))

    def departures(self, groups: Groups, conditions: Conditions) -> tuple[Array, Array]:
        """The warmest tercile less the training's mean, (box, channel) K, and the training's covariance of that. They
        are on the platform's channels, with NaN for a departure that the network does not know.
        """
        paired = np.flatnonzero(np.isfinite(self.offset))
        pick = np.eye(groups.brightness_temperature.shape[-1])[self.source[paired]]
        mean = (limb_terms(conditions) @ self.suite.mean + self.offset)[:, paired] @ pick
        covariance = np.linalg.inv(self.suite.whitening.astype(float) @ self.suite.whitening)[np.ix_(paired, paired)]
        return groups.brightness_temperature[:, 0] - np.where(
            pick.any(axis=0), mean, np.nan
        ), pick.T @ covariance @ pick

    def __call__(self, groups: Groups, conditions: Conditions, bias: float, noisiness: float) -> FirstGuess:
        bright = groups.brightness_temperature[..., self.source] - self.offset
        return interpret(self.network(network_inputs(self.suite, bright, groups, conditions, bias, noisiness)))


@lru_cache(8)
def shipped_guesser(model: ForwardModel) -> Guesser:
    with np.load(shipped("first_guess.npz")) as stored:
        return Guesser.of(model, stored)
