"""The forward model at the first guess, which both inversions take as linear."""

import numpy as np

from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.core.levels import LEVELS, PRESSURE
from threei.forward.model import ForwardModel, States
from threei.retrieval.classic.state import HUMIDITY_LAYERS


def weighted_sums(by_level: Array, change: Array) -> Array:
    """(n, channel), from derivatives (n, level, channel) and changes (n, level)."""
    return (change.astype(np.float32)[:, None] @ by_level)[:, 0]


def state_kernel(by_temperature: Array, by_layer: Array, channels: Array, surface: Array, pressure: Array) -> Array:
    """X', (n, seen state, observation), for observations in `channels`, or -1 for one of the surface alone.

    From derivatives (n, level or humidity layer, channel), and by skin and emissivity, (n, 2, observation).
    """
    ground = np.interp(np.log(pressure), np.log(PRESSURE), np.arange(1, LEVELS + 1))
    derivatives = (to_fortran(values, np.float32) for values in (by_temperature, by_layer))
    return fortran.threei_linearisation.state_kernel(channels + 1, *derivatives, to_fortran(surface), ground).T


class Linearisation:
    """Brightness temperatures (n, channel) in K, and their derivatives with the channel last."""

    def __init__(self, model: ForwardModel, guess: States) -> None:
        jacobians = model.jacobians(guess)
        self.guess = guess
        self.brightness_temperature = jacobians.brightness_temperature
        self.by_skin, self.by_emissivity = jacobians.skin_temperature, jacobians.emissivity
        self.by_temperature, self.by_log_water = jacobians.temperature.mT, jacobians.log_water_vapour.mT
        self.by_humidity_layer = HUMIDITY_LAYERS.astype(np.float32) @ self.by_log_water

    def at(self, atmosphere: States) -> Array:
        """The brightness temperatures of an atmosphere near the first guess."""
        guess = self.guess
        moistening = np.log((atmosphere.water_vapour / guess.water_vapour).astype(np.float32))
        return (
            self.brightness_temperature
            + weighted_sums(self.by_temperature, atmosphere.temperature - guess.temperature)
            + weighted_sums(self.by_log_water, moistening)
            + self.by_skin * np.subtract(atmosphere.skin_temperature, guess.skin_temperature)[:, None]
        )
