"""Find channels that have stopped following the scene. Masks are (line, channel), of lines in order of time."""

import numpy as np

from threei.core.arrays import Array
from threei.instruments.instrument import Instrument
from threei.quality.channels import specified_noise
from threei.quality.robust import quantile, runs, some_spots

_LEAST_VALUES = 8  # of a scan; fewer may be equal by chance
_WINDOW = 50  # values, of consecutive lines, in which nothing but noise is looked for
_WHITE = 1.5  # variance over half the mean squared step from spot to spot; 1 for pure noise
_LOUDEST = (0.6, 2.0)  # K, and times the specified noise; broken cloud can look like louder noise
_BAND = 2.0  # standard deviations: the rms about the stuck value within which a line belongs to the run
_ABRUPT = (0.8, 3.5)  # K, and standard deviations: the median change at the line that ends a run
_LONG, _LEAST_STRUCTURE = 600.0, 0.6  # s and K: in so long, weather and limb effect move every channel by more


def constant_scans(temperature: Array) -> Array:
    """Where a whole scan has one value, which noise and the limb effect never allow."""
    stuck = np.zeros((len(temperature), temperature.shape[2]), dtype=bool)
    # Nearly every scan shows that it is alive in three spots, which spares a pass over the rest.
    edge, side, middle = (temperature[:, temperature.shape[1] * sixths // 6] for sixths in (0, 1, 3))
    line, channel = np.nonzero(~((np.abs(edge - middle) > 0) | (np.abs(side - middle) > 0)))
    scans = temperature[line, :, channel]
    enough = np.isfinite(scans).sum(axis=1) >= _LEAST_VALUES
    stuck[line, channel] = enough & (np.fmax.reduce(scans, axis=1) == np.fmin.reduce(scans, axis=1))
    return stuck


def repeated_scans(scanner: Instrument, temperature: Array) -> Array:
    """Where a scan is the exact copy of an earlier one, as when a buffer is sent again."""
    # Each value's bits, weighted by its place and summed with overflow, make the scan's fingerprint.
    weights = np.random.default_rng(0).integers(2**63, size=temperature.shape[1], dtype=np.uint64) | 1
    bits = temperature.view(f"u{temperature.itemsize}")
    prints = np.einsum("lsc,s->lc", bits, weights, dtype=np.uint64, casting="safe")
    order = np.argsort(prints, axis=0, kind="stable")
    repeated = np.zeros(prints.shape, dtype=bool)
    np.put_along_axis(repeated, order[1:], np.diff(np.take_along_axis(prints, order, 0), axis=0) == 0, 0)
    line, channel = np.nonzero(repeated)
    scans = temperature[line, :, channel]
    varied = (np.abs(np.diff(scans)) > 0).sum(axis=1) >= _LEAST_VALUES - 1  # coarse counts of a flat scene may recur
    if repeated[1:].all() and len(temperature) * scanner.period < _LONG:  # one atmosphere, simulated without noise
        varied[:] = False
    repeated[line, channel] = varied
    return repeated


def noise_only(scanner: Instrument, time: Array, temperature: Array) -> Array:
    """Where a channel gives one value and noise, for long or with an abrupt beginning or end."""
    sampled = some_spots(temperature, 15)
    scans = np.ascontiguousarray(sampled.transpose(1, 0, 2))
    mean, rough = _mean(scans), _mean(np.diff(scans, axis=0) ** 2) / 2
    variance, mean = _mean((scans - mean) ** 2), mean.astype(np.float64)
    square = variance + mean**2
    width = -(-_WINDOW // sampled.shape[1])
    stuck = np.zeros(mean.shape, dtype=bool)
    if len(time) < width:
        return stuck
    level, power, noise = (
        sum(x[i : len(x) + 1 - width + i] for i in range(width)) / width for x in (mean, square, rough)
    )
    loudest = np.fmax(_LOUDEST[0], _LOUDEST[1] * specified_noise(scanner.name, temperature))
    flat = (power - level**2 < _WHITE * noise) & (noise < loudest**2)
    adjacent = (np.diff(time, prepend=-np.inf, append=np.inf) < 4.5 * scanner.period).tolist()
    for channel in np.flatnonzero(flat.any(axis=0)).tolist():
        seen = 0
        for start, stop in runs(flat[:, channel]):
            if stop <= seen:
                continue
            value, sigma = level[start:stop, channel].mean(), np.sqrt(noise[start:stop, channel].mean())
            off = np.sqrt(variance[:, channel] + (mean[:, channel] - value) ** 2)
            outside = np.concatenate([[-1], np.flatnonzero(off > _BAND * sigma), [len(time)]])
            before, seen = outside[np.searchsorted(outside, (start + stop + width - 1) // 2) + np.array([-1, 0])]
            lines = before + 1 + np.flatnonzero(np.isfinite(off[before + 1 : seen]))
            if len(lines) < width:
                continue
            ends = [(lines[0], -1)] * adjacent[lines[0]] + [(lines[-1], 1)] * adjacent[lines[-1] + 1]
            abrupt = any(_ends_abruptly(sampled[end], sampled[end + way], channel, sigma) for end, way in ends)
            # What varies beyond noise, and how much of that the run is too short to show, in K squared.
            noise_variance = rough[lines, channel].mean()
            structure = variance[lines, channel].mean() + mean[lines, channel].var() - noise_variance
            unseen = 4 * noise_variance / np.sqrt(len(lines) * sampled.shape[1])
            long = len(lines) * scanner.period > _LONG and unseen < _LEAST_STRUCTURE**2
            stuck[lines, channel] = structure < unseen and (abrupt or long)
    return stuck


def _ends_abruptly(last: Array, beyond: Array, channel: int, sigma: float) -> bool:
    """Whether the scan (spot, channel) beyond a run is quite unlike its last, and not by an offset in all channels."""
    change = beyond - last
    sizes, own = quantile(np.abs(change).T), change[:, channel]
    limit = max(_ABRUPT[0], _ABRUPT[1] * sigma)
    uneven = quantile(np.abs(own - quantile(own))) > limit
    return bool(uneven or sizes[channel] > max(limit, 2 * float(quantile(sizes))))


def _mean(values: Array) -> Array:
    """Over the first axis, NaN aside."""
    known = np.isfinite(values)
    if known.all():
        return values.mean(axis=0)
    return np.where(known, values, 0).sum(axis=0) / known.sum(axis=0, dtype=values.dtype)
