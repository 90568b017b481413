"""What else than δ parts an observed brightness temperature from the one computed for an assumed state.

Each source has a random part, which averages out over matchups, and a systematic part, which does not. The sizes
are our own round values.
"""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.forward.model import ForwardModel, Jacobians, States
from threei.instruments.channels import ChannelSet

MODEL_ERROR = 0.15  # K, of the forward model from one atmosphere to the next
SEA_ABOVE_AIR = 0.8  # K: the open sea is that much warmer than the air just over it
NIGHT = 90.0  # degree of solar zenith angle

# Kinds of surface, and the (random, systematic) error of the skin temperature in K and of the emissivities.
ANALYSED_SEA, SEA, OTHER = 0, 1, 2
_SKIN = np.array([(0.6, 0.25), (1.5, 0.6), (8.0, 3.0)])
_INFRARED_EMISSIVITY = np.array([(0.005, 0.003), (0.005, 0.003), (0.015, 0.005)])
_MICROWAVE_EMISSIVITY = np.array([(0.03, 0.02), (0.03, 0.02), (0.2, 0.05)])
_SPECTRAL_EMISSIVITY = 0.02
_HIGH_FREQUENCY, _HIGH_EMISSIVITY = 2.5, (0.05, 0.05)  # cm-1: above 75 GHz the window at 50 GHz tells little of it
_OZONE = (0.15, 0.1)  # in ln


@dataclass(frozen=True)
class Budget:
    """Errors as brightness temperatures."""

    covariance: Array  # (n, channel, channel) K2, of the random parts
    systematic: Array  # (n, source, channel) K: the effect of one standard deviation of each source

    def __add__(self, other: "Budget") -> "Budget":
        return Budget(self.covariance + other.covariance, np.concatenate([self.systematic, other.systematic], axis=1))


def one_pattern(effect: Array, sizes: Array | tuple[float, float]) -> Budget:
    """A source whose effect on the channels, (n, channel), has a fixed shape."""
    random, systematic = np.moveaxis(np.asarray(sizes), -1, 0)[..., None]
    scaled = effect * random
    return Budget(scaled[:, :, None] * scaled[:, None, :], (effect * systematic)[:, None])


def profile_budget(jacobian: Array, random: Array, systematic: Array, depth: float) -> Budget:
    """Errors by level, (n, level): random ones that are correlated over `depth` in ln p, and one common to all."""
    correlation = np.exp(-np.abs(np.subtract.outer(np.log(PRESSURE), np.log(PRESSURE))) / depth)
    scaled = jacobian * random[:, None, :]
    return Budget(
        scaled @ correlation @ scaled.transpose(0, 2, 1), (jacobian @ systematic[..., None]).transpose(0, 2, 1)
    )


def surface_budget(channels: ChannelSet, jacobians: Jacobians, kind: Array, sunlight: Array) -> Budget:
    """Skin temperature, emissivity, reflected sunlight, ozone and the forward model. `kind` is (n,)."""
    shortwave = channels.having("sunlit")
    budget = one_pattern(jacobians.log_ozone.sum(axis=-1), _OZONE) + one_pattern(sunlight, (1.0, 0.5))
    for on_sea in (True, False):  # the errors made over sea and over land have nothing in common
        here = ((kind != OTHER) == on_sea)[:, None]
        budget += one_pattern(here * jacobians.skin_temperature, _SKIN[kind])
        for band, sizes in (
            (channels.infrared & ~shortwave, _INFRARED_EMISSIVITY),
            (shortwave, _INFRARED_EMISSIVITY),
            (channels.microwave, _MICROWAVE_EMISSIVITY),
        ):
            budget += one_pattern(here * band * jacobians.emissivity, sizes[kind])
    high = channels.microwave & (channels.column("wavenumber") > _HIGH_FREQUENCY)
    budget += one_pattern(high * jacobians.emissivity, _HIGH_EMISSIVITY)
    # Wind, polarisation and cloud water change each microwave frequency in its own way.
    own = MODEL_ERROR**2 + (_SPECTRAL_EMISSIVITY * jacobians.emissivity * channels.microwave) ** 2
    return Budget(budget.covariance + own[:, :, None] * np.eye(len(channels)), budget.systematic)


def with_sunlight(model: ForwardModel, states: States, solar_zenith_angle: Array) -> tuple[Array, Array]:
    """Clear brightness temperatures with the sunlight that a matt surface reflects, and that light's share in K."""
    ground = np.asarray(states.surface_pressure)[:, None]
    transmittance, up, down = (term[:, 0] for term in model.surface_terms(states, ground))
    emissivity = np.asarray(states.emissivity)
    skin = model.radiance(np.broadcast_to(np.asarray(states.skin_temperature)[:, None], up.shape))
    thermal = up + transmittance * (emissivity * skin + (1 - emissivity) * down)
    sun = np.maximum(np.cos(np.radians(solar_zenith_angle)), 1e-3)[:, None]
    both_ways = transmittance.clip(0, 1) ** (1 + np.cos(np.radians(states.zenith_angle))[:, None] / sun)
    lit = (solar_zenith_angle < NIGHT)[:, None] & model.platform.channels.having("sunlit")
    reflected = np.where(lit, model.solar_irradiance * sun * both_ways * (1 - emissivity) / np.pi, 0)
    total = model.brightness_temperature(thermal + reflected)
    return total, total - model.brightness_temperature(thermal)
