"""The rejection tests: three classes (Chedin 1988, 2.9), and the upper and lower profile (Scott 1988, 8.2)."""

import numpy as np

from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.core.quality import Quality
from threei.retrieval.classic.settings import ClassicSettings

_TOP = 10.0  # hPa: the channels say little of what lies higher


def rejection_bits(
    air_mass: Array,
    distance: Array,
    circle_size: Array,
    departure: Array,
    step: Array,
    surface_pressure: Array,
    settings: ClassicSettings,
) -> Array:
    """`Quality` bits, (n,) int32.

    `departure` (n, channel) is observed less first guess, in standard deviations of the library's subset; `step`
    (n, level) is the retrieved temperature less the first guess.
    """

    def rms(levels: Array) -> Array:
        return np.sqrt((step**2 * levels).sum(axis=1) / np.maximum(levels.sum(axis=1), 1))

    sounded = (PRESSURE >= _TOP) & (surface_pressure[:, None] >= PRESSURE)
    upper = settings.upper_lower_boundary > PRESSURE
    share = distance / np.take(settings.distance_limit, air_mass).clip(1e-9)
    fired = {
        Quality.PROXIMITY_DISTANCE: share > 1,
        Quality.CHANNEL_DEPARTURE: (np.abs(departure) > np.take(settings.channel_limit, air_mass)[:, None]).any(axis=1),
        Quality.PROFILE_DEPARTURE: rms(sounded) > settings.profile_limit,
        Quality.SMALL_CIRCLE: (circle_size < settings.smallest_circle) & (share > settings.marginal_share),
        Quality.UPPER_LOWER: np.abs(rms(sounded & upper) - rms(sounded & ~upper)) > settings.upper_lower_limit,
        Quality.INVERSION_FAILED: ~np.isfinite(step).all(axis=1),
    }
    return np.column_stack(list(fired.values())) @ np.array(list(fired), np.int32)
