"""Signs in a pass itself that its channels are noisy."""

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Spots
from threei.core.swath import Swath
from threei.forward.model import ForwardModel
from threei.quality.cells import zone_means
from threei.quality.channels import estimate_noise, estimate_stripes, specified_noise, spot_noise
from threei.quality.robust import quantile

_HEALTHY = 1.3  # times the specified noise
_CORRELATED = 1.7  # a worn instrument's noise is shared along the scan, so a mean of three spots keeps it all
_QUIETEST = 0.3  # times the specified noise
_COLD_SCENES = 1.15  # on an estimate from calm scenes, which are warm: a radiance is worth more K in cold ones
_CALM_SOMEWHERE = 100  # lines; in fewer, clouds may leave their mark on a window channel's estimate


def channel_noisiness(model: ForwardModel, spots: Spots) -> Array:
    """(channel,) the factor on the specified noise of the infrared channels; 1 for the others."""
    channels, observed = model.platform.channels, spots.brightness_temperature
    cold = quantile(observed[:: 1 + len(observed) // 50].reshape(-1, len(channels)).T, 0.25)
    specified = model.noise(np.where(channels.infrared, cold, 250.0))
    noisiness = np.ones(len(channels))
    for name, instrument in model.platform.instruments.items():
        if instrument.kind == "infrared":
            own, scene = channels.of(name), instrument.channels.column("calm_noise")
            ratio = np.sqrt(np.maximum(estimate_noise(observed[..., own], name) ** 2 - scene**2, 0)) / specified[own]
            noisiness[own] = np.where(ratio > _HEALTHY, _CORRELATED * ratio, 1)
    return noisiness


def noisiness(swath: Swath, model: ForwardModel) -> Array:
    """(channel,) on the model's platform: the factor on the specified noise; 1 for an absent channel."""
    factor = np.ones(len(model.platform.channels))
    for name, instrument in model.platform.instruments.items():
        if (scans := swath.scans.get(name)) is None or not len(scans.time):
            continue
        channels, observed = instrument.channels, scans.brightness_temperature
        noise = spot_noise(instrument, scans)
        ratio = np.sqrt(np.maximum(noise**2 - channels.column("calm_noise") ** 2, 0)) / specified_noise(name, observed)
        # Coasts, ice and rain leave their mark on a microwave estimate, unless the channel sees only the air.
        hidden = channels.microwave & (channels.having("surface") | channels.having("humidity"))
        hidden |= (channels.having("surface") | channels.having("sunlit")) & (len(observed) < _CALM_SOMEWHERE)
        noisy = (ratio > _HEALTHY) & ~(hidden & (noise < channels.column("scene_noise")))
        shared = np.where(channels.infrared & (not scans.scattered), _CORRELATED, 1)
        # Most instruments are quieter than specified. Warm scenes at 4 µm and scattered spots cannot show that.
        bound = np.where(channels.infrared, _COLD_SCENES, 1) * noise / specified_noise(name, observed)
        quiet = np.where(channels.having("sunlit") | scans.scattered, 1, np.fmin(bound.clip(_QUIETEST), 1))
        factor[model.platform.channels.of(name)] = np.where(noisy, shared * ratio, quiet)
    return factor


def line_noise(swath: Swath, model: ForwardModel) -> Array:
    """(channel,) on the model's platform: one standard deviation in K of what a whole line shares; 0 where sound."""
    noise = np.zeros(len(model.platform.channels))
    for name, scans in swath.scans.items():
        if name in model.platform.instruments and not scans.scattered:
            zoned = zone_means(model.platform.instruments[name], scans.brightness_temperature)
            noise[model.platform.channels.of(name)] = estimate_stripes(scans.time, zoned)
    return noise
