"""Find single values that neither the lines around them nor the other channels bear out."""

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments.geometry import solar_zenith_angle
from threei.instruments.instrument import Instrument
from threei.quality.robust import estimators, patterns, precision, present_channels
from threei.quality.steps import REACH

_SIGMAS = 8.0  # of the residual, widened where the other channels show a rough scene
_LEAST = 3.0  # times a channel's `step`
_LEAST_IF_PATCHY = 8.0  # the same where a fire or an island can fill one spot
_COLD = 240.0  # K. Below it the noise of a shortwave channel, and by day its glint, can look like any spike
_BLOCK = 64  # lines at a time


def spikes(scanner: Instrument, scans: Scans) -> Array:
    """(3, spike): the line, the spot and the channel of each."""
    time, temperature = scans.time, scans.brightness_temperature
    none = np.zeros((3, 0), dtype=int)
    present = present_channels(temperature)
    lines = np.flatnonzero(present.any(axis=1))
    if len(lines) < 3:
        return none
    # Each line has two others to go by: one on either side, or at the end of a stretch the next two.
    place, apart = np.arange(len(lines)), np.diff(time[lines], prepend=-np.inf, append=np.inf) >= REACH
    sides = np.where(apart[:-1], place + 2, place - 1), np.where(apart[1:], place - 2, place + 1)
    trio = lines[np.clip([place, *sides], 0, len(lines) - 1)]
    trio = trio[:, (np.ptp(time[trio], axis=0) < 2 * REACH) & (trio[1:] != trio[0]).all(axis=0)]
    channels = np.flatnonzero(present[lines].mean(axis=0) > 0.3)
    if not trio.size or not len(channels):
        return none
    own, one, other = temperature[trio[:, :: 1 + trio.shape[1] * temperature.shape[1] // 1400]][..., channels]
    inverse = precision((own - (one + other) / 2).reshape(-1, len(channels)))
    covariance = np.linalg.inv(inverse)
    table = scanner.channels
    patchy = table.having("sunlit") | table.microwave & table.having("surface") & ~table.having("temperature")
    least = (np.where(patchy, _LEAST_IF_PATCHY, _LEAST) * table.column("step"))[channels]
    least = np.maximum(least, _SIGMAS / np.sqrt(np.diag(inverse)))
    least = np.append(least, least.min())
    screen = (estimators(inverse).T / (0.8 * least)).astype(temperature.dtype)  # spares all but a few spots the test
    suspects = []
    for block in np.array_split(trio, 1 + trio.shape[1] // _BLOCK, axis=1):
        own, one, other = (temperature[lines] for lines in block)
        own -= 0.5 * (one + other)
        anomaly = own.reshape(-1, own.shape[2])
        anomaly = anomaly if len(channels) == own.shape[2] else anomaly[:, channels]
        anomaly[np.isnan(anomaly)] = 0
        line, spot = np.divmod(np.flatnonzero(np.abs(anomaly @ screen) > 1) // len(least), own.shape[1])
        suspects.append(np.vstack([block[:, line], spot]))
    *three, spot = np.unique(np.hstack(suspects), axis=1)
    own, one, other = (temperature[line, spot][:, channels] for line in three)
    apart_by = own - np.clip(own, np.minimum(one, other), np.maximum(one, other))  # from the nearer of the two
    which, channel = np.nonzero(_unexplained(own - (one + other) / 2, covariance, least, apart_by))
    line, spot, warm, channel = three[0][which], spot[which], one[which, channel] > _COLD, channels[channel]
    night = solar_zenith_angle(time[line], scans.latitude[line, spot], scans.longitude[line, spot]) > 90
    return np.array([line, spot, channel])[:, night & warm | ~table.having("sunlit")[channel]]


def _unexplained(anomaly: Array, covariance: Array, least: Array, apart_by: Array) -> Array:
    """Of anomalies (spot, channel), those in one channel alone or in all alike."""
    marked = np.zeros(anomaly.shape, dtype=bool)
    for used, alike in patterns(np.isfinite(anomaly)):
        rows, count = np.flatnonzero(alike), used.sum()
        values, inverse = anomaly[np.ix_(rows, used)], np.linalg.inv(covariance[np.ix_(used, used)])
        causes = np.column_stack([np.eye(count), np.ones(count)])
        information = np.einsum("ik,ij,jk->k", causes, inverse, causes)
        size = values @ inverse @ causes / information
        best = (size**2 * information).argmax(axis=1)
        size = size[np.arange(len(rows)), best]
        explained = size**2 * information[best]
        roughness = np.maximum((np.einsum("ij,ij->i", values @ inverse, values) - explained) / max(count - 1, 1), 1)
        hit = (explained > _SIGMAS**2 * roughness) & (np.abs(size) > least[np.append(used, True)][best])
        chosen = causes.T[best] > 0
        share = apart_by[np.ix_(rows, used)] / size[:, None]
        # It must stand out from both neighbours. Of a spike in all channels, clouds let that show in the calmest.
        spread = np.diag(covariance)[used]
        asked = chosen & ((best < count)[:, None] | (spread <= np.quantile(spread, 0.3)))
        hit &= ((share > 0.5) & (share < 1.5) | ~asked).all(axis=1)
        marked[np.ix_(rows, used)] = chosen & hit[:, None]
    return marked
