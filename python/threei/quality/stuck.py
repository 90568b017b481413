"""Find channels that have stopped following the scene. Masks are (line, channel), of lines in order of time."""

from collections.abc import Iterator

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.instruments.instrument import Instrument
from threei.quality.channels import specified_noise
from threei.quality.robust import quantile, runs, some_spots

_LEAST_VALUES = 8  # of a scan; fewer may be equal by chance
_WINDOW = 50  # values, of consecutive lines, in which nothing but noise is looked for
_WHITE = 1.5  # variance over half the mean squared step from spot to spot; 1 for pure noise
_LOUDEST = (0.6, 2.0)  # K, and times the specified noise; broken cloud can look like louder noise
_BAND = 2.0  # standard deviations: the rms about the stuck value within which a line belongs to the run
_ABRUPT = (0.8, 3.5)  # K, and standard deviations: the median change at the line that ends a run
_LEAST_STRUCTURE = ((230.0, 0.15), (600.0, 0.6))  # s and K: in so long, weather and limb move every channel by more
_LONGEST_UNIFORM = 600.0  # s
_SHORTEST_ORBIT = 5400.0  # s
_SCRAMBLER = 0x9E3779B97F4A7C15  # odd, and its powers have no pattern in their bits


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


def repeated_scans(scanner: Instrument, scans: Scans) -> tuple[Array, Array]:
    """Where a scan is the exact copy of an earlier one, as when a buffer is sent again; and, apart from those,
    where it is an earlier orbit's with its place too, so that only its time is in doubt.
    """
    temperature, latitude = scans.brightness_temperature, scans.latitude[:, scans.latitude.shape[1] // 2]
    # Each value's bits, weighted by its place and summed with overflow, make the scan's fingerprint.
    weights = np.full(temperature.shape[1], _SCRAMBLER, np.uint64).cumprod()
    bits = temperature.view(f"u{temperature.itemsize}")
    prints = np.einsum("lsc,s->lc", bits, weights, dtype=np.uint64, casting="safe")
    order = np.argsort(prints, axis=0, kind="stable")
    rank, channel = np.nonzero(np.diff(np.take_along_axis(prints, order, 0), axis=0) == 0)
    original, line = order[rank, channel], order[rank + 1, channel]
    replayed = scans.time[line] - scans.time[original] > _SHORTEST_ORBIT
    replayed &= latitude[line] == latitude[original]
    copied, again = np.zeros((2, *prints.shape), dtype=bool)
    again[line, channel] = replayed
    # One atmosphere, simulated without noise, is all copies; and coarse counts of a flat scene may recur.
    if len(line) < prints[1:].size or len(prints) * scanner.period >= _LONGEST_UNIFORM:
        line, channel = line[~replayed], channel[~replayed]
        copied[line, channel] = (np.abs(np.diff(temperature[line, :, channel])) > 0).sum(axis=1) >= _LEAST_VALUES - 1
    return copied, again


def noise_only(scanner: Instrument, time: Array, temperature: Array) -> Array:
    """Where a channel gives one value and noise, for long or with an abrupt beginning or end."""
    sampled = some_spots(temperature, 15)
    width = -(-_WINDOW // sampled.shape[1])
    stuck = np.zeros((len(time), temperature.shape[2]), dtype=bool)
    if len(time) < width:
        return stuck
    scans = np.ascontiguousarray(sampled.transpose(1, 0, 2))
    mean, rough = _mean(scans), _mean(np.diff(scans, axis=0) ** 2) / 2
    moments = np.array([mean.T, _mean((scans - mean) ** 2).T, rough.T], dtype=np.float64)
    windows = np.array([moments[0], moments[1] + moments[0] ** 2, moments[2]])
    level, power, noise = sum(windows[..., i : len(time) + 1 - width + i] for i in range(width)) / width
    loudest = np.fmax(_LOUDEST[0], _LOUDEST[1] * specified_noise(scanner.name, temperature))
    flat = (power - level**2 < _WHITE * noise) & (noise < loudest[:, None] ** 2)
    adjacent = (np.diff(time, prepend=-np.inf, append=np.inf) < 4.5 * scanner.period).tolist()
    for channel in np.flatnonzero(flat.any(axis=1)).tolist():
        means, variances, roughness = moments[:, channel]
        for lines, sigma, off in _level_runs(flat[channel], level[channel], noise[channel], means, variances):
            limit = max(_ABRUPT[0], _ABRUPT[1] * sigma)
            ends = [(lines[0], -1)] * adjacent[lines[0]] + [(lines[-1], 1)] * adjacent[lines[-1] + 1]
            abrupt = any(
                off[end + way] > limit and _ends_abruptly(sampled[end], sampled[end + way], channel, limit)
                for end, way in ends
            )
            spans = [kelvin for span, kelvin in _LEAST_STRUCTURE if len(lines) * scanner.period > span]
            if abrupt or spans:
                # What varies beyond noise, and how much of that the run is too short to show, in K squared.
                structure = (variances - roughness)[lines].mean() + means[lines].var()
                unseen = 4 * roughness[lines].mean() / np.sqrt(len(lines) * sampled.shape[1])
                stuck[lines, channel] = structure < unseen and (abrupt or unseen < max(spans) ** 2)
    return stuck


def _level_runs(
    flat: Array, level: Array, noise: Array, means: Array, variances: Array
) -> Iterator[tuple[Array, float, Array]]:
    """Each run of flat windows, widened to the lines that share its value; its noise; every line's rms about it."""
    width, seen = len(means) + 1 - len(flat), 0
    for start, stop in runs(flat).tolist():
        if stop > seen:
            middle = (start + stop) // 2
            value, sigma = level[middle], (noise[start:stop].sum() / (stop - start)) ** 0.5
            off = np.sqrt(variances + (means - value) ** 2)
            outside = np.concatenate([[-1], np.flatnonzero(off > _BAND * sigma), [len(means)]])
            place = np.searchsorted(outside, middle + width // 2)
            first, seen = outside[place - 1] + 1, outside[place]
            if len(lines := first + np.flatnonzero(np.isfinite(off[first:seen]))) >= width:
                yield lines, sigma, off


def _ends_abruptly(last: Array, beyond: Array, channel: int, limit: float) -> bool:
    """Whether the scan (spot, channel) beyond a run is quite unlike its last, and not by an offset in all channels."""
    change = beyond - last
    sizes, own = quantile(np.abs(change).T), change[:, channel]
    uneven = quantile(np.abs(own - quantile(own))) > limit
    return bool(uneven or sizes[channel] > max(limit, 2 * float(quantile(sizes))))


def _mean(values: Array) -> Array:
    """Over the first axis, NaN aside."""
    known = np.isfinite(values)
    if known.all():
        return values.mean(axis=0)
    return np.where(known, values, 0).sum(axis=0) / known.sum(axis=0, dtype=values.dtype)
