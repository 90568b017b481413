"""How far to trust each channel of a pass: its noise, and the errors of its calibration and of the model."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array
from threei.forward.model import ForwardModel
from threei.instruments.noise import specified_noise
from threei.instruments.platforms import HIRS_CHANNELS
from threei.retrieval.modern.groups import GROUPS, Conditions, Groups

# Their model error in units of the temperature channels': the ozone channel is fitted by two modes only.
_HARDER = {"hirs1": 4, "hirs9": 8, "hirs11": 3, "hirs12": 4, "hirs17": 2, "msu1": 4, "amsua3": 4, "amsua4": 1.5}
# Their surface emissivity is not that of 50 GHz, or the model is not to be trusted for them.
UNUSED = ("amsua1", "amsua2", "amsua12", "amsua13", "amsua14", "amsua15")
_MAPPED_NOISE = 0.7  # of a box's microwave channels, over that of one spot


@dataclass(frozen=True)
class Health:
    noisiness: Array  # (channel,) noise over the specified, at least 1
    bias: Array  # (channel,) K, one standard deviation; 0 for a calibrated pass

    @classmethod
    def sound(cls, model: ForwardModel) -> "Health":
        return cls(np.ones(len(model.wavenumber)), np.zeros(len(model.wavenumber)))

    @property
    def typical_bias(self) -> float:
        """As the networks know it."""
        return float(np.clip(np.median(self.bias[:HIRS_CHANNELS]), 0.1, 1.5))

    @property
    def typical_noisiness(self) -> float:
        return float(min(np.exp(np.log(self.noisiness[:HIRS_CHANNELS]).mean()), 20))


def observations(model: ForwardModel, groups: Groups, health: Health) -> tuple[Array, Array]:
    """Radiances (box, group, channel), and the noise of a group's mean (box, channel)."""
    infrared_noise, microwave_noise = specified_noise(model.platform)
    count, channels = len(groups.spots), model.platform.channels
    bright = np.full((count, len(channels)), np.nan)
    bright[:, HIRS_CHANNELS:] = groups.microwave
    bright[:, [name in UNUSED for name in channels]] = np.nan
    radiance = np.repeat(model.radiance(bright)[:, None].astype(np.float32), GROUPS, axis=1)
    radiance[..., :HIRS_CHANNELS] = groups.radiance
    noise = np.empty((count, len(channels)))
    noise[:, :HIRS_CHANNELS] = infrared_noise * np.sqrt(GROUPS / np.maximum(groups.spots, 1))[:, None]
    per_kelvin = model.radiance_slope(np.full(len(channels), 250.0))[HIRS_CHANNELS:]
    noise[:, HIRS_CHANNELS:] = _MAPPED_NOISE * microwave_noise * per_kelvin
    return radiance, noise * health.noisiness


def daytime_glow(model: ForwardModel, sun: Array) -> Array:
    """(box, channel) K: the size of what the model leaves out, sunlit CO2 out of equilibrium at 4.3 µm."""
    return np.interp(model.wavenumber, [2230, 2275, 2340, 2380, 2400], [0, 0.3, 2, 2, 0]) * np.sqrt(sun)[:, None]


def channel_errors(model: ForwardModel, conditions: Conditions, health: Health, model_error: float) -> Array:
    """(box, channel) K: errors that all groups of a box share."""
    own = model_error * np.array([_HARDER.get(name, 1) for name in model.platform.channels])
    return np.sqrt(own**2 + health.bias**2 + daytime_glow(model, conditions.sun) ** 2)
