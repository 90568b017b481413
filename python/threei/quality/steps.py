"""Find the sudden changes of calibration between one line and the next.

Weather moves a sounder's channels together, and differently at each spot. So each channel's change from line to line,
less its regression on the others', has a median over the scan of a few tenths of a kelvin. A step moves it whole.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from threei.core.arrays import Array
from threei.instruments.instrument import Instrument
from threei.quality.robust import SIGMA_PER_MAD, estimators, patterns, precision, present_channels, quantile, some_spots

REACH = 100.0  # s; lines further apart are not compared
_SIGMAS = 7.0  # of a step
_WEAK_SIGMAS = 4.5  # of one that undoes another
_MARGIN = (1.1, 1.25)  # on both limits, for a step that none undoes, by its cost: a channel, or the instrument
_MOST_SINGLE = 2  # with more channels wrong the others are too, though clouds may hide it
_BLOCK = 64  # lines at a time


@dataclass(frozen=True)
class Step:
    before: int  # the last line at the old level
    after: int  # the first line at the new one
    size: Array  # (channel,) K; zero in the channels that kept their level
    response: Array  # (channel,) its residuals, in standard deviations of the pass
    certain: bool
    lasts: bool  # it also shows between the three lines before and the three after, so it is no noise


def find_steps(scanner: Instrument, time: Array, temperature: Array) -> list[Step]:
    """The steps in brightness temperatures (line, spot, channel), in order of time."""
    sampled = some_spots(temperature, 60)
    present = present_channels(temperature)
    lines = np.flatnonzero(present.any(axis=1))
    near = np.diff(time[lines]) < REACH
    first, second = lines[:-1][near], lines[1:][near]
    shared = present[first] & present[second]
    steps: list[Step] = []
    for channels, own in patterns(shared):
        # Pairs of lines with the same channels are judged together. Others that have these give the background.
        taken = np.convolve(own, np.ones(5))[2:-2] > 0
        taken[:: 1 + len(taken) // 100] = True
        taken &= shared[:, channels].all(axis=1)
        steps += _steps_among(scanner, time, sampled, np.flatnonzero(channels), first[taken], second[taken], own[taken])
    return sorted(steps, key=lambda step: step.after)


def _changes(temperature: Array, channels: Array, first: Array, second: Array) -> Array:
    change = temperature[second] - temperature[first]
    return (change if len(channels) == change.shape[2] else change[..., channels]).transpose(0, 2, 1)


def _steps_among(
    scanner: Instrument, time: Array, temperature: Array, channels: Array, first: Array, second: Array, judged: Array
) -> Iterator[Step]:
    few = slice(None, None, 1 + len(first) * temperature.shape[1] // 1400)
    lesson = _changes(temperature, channels, first[few], second[few])
    lesson -= quantile(lesson)[..., None]  # a step then leaves no trace in it
    weights = estimators(precision(lesson.transpose(0, 2, 1).reshape(-1, len(channels))))
    parts = [
        _centre_and_error(
            weights.astype(temperature.dtype) @ _changes(temperature, channels, first[block], second[block])
        )
        for block in (slice(start, start + _BLOCK) for start in range(0, len(first), _BLOCK))
    ]
    residual, error = np.concatenate(parts, axis=1)
    periods = np.maximum((time[second] - time[first]) / scanner.period, 1)[:, None]
    usual_error = np.fmax(quantile(error.T), 0.01)
    residual -= periods * _trend(residual / periods, _scatter(residual, usual_error))
    scatter = _scatter(residual, usual_error)
    error = np.fmax(error, scatter * periods**0.25)
    least = scanner.channels.column("step")[channels]
    least = np.append(least, least.min()) * periods**0.25
    strength = np.abs(residual) / np.maximum(_SIGMAS * error, least)
    for pair in np.flatnonzero(judged & (strength.max(axis=1) > _WEAK_SIGMAS / _SIGMAS)):
        tolerance = np.maximum(_WEAK_SIGMAS * error[pair], least[pair] / 2)
        size, response = np.zeros((2, temperature.shape[2]))
        size[channels] = _explain(residual[pair], weights, error[pair], tolerance)
        response[channels] = (weights @ size[channels] / scatter)[:-1]
        moved = size[channels] != 0
        own = strength[pair].max() if moved.all() else strength[pair, :-1][moved].max()
        if own > _WEAK_SIGMAS / _SIGMAS:
            around = np.flatnonzero(np.abs(first - first[pair]) < 3)
            wide = (1 - np.abs(around - pair) / 3) @ residual[around] / error[pair]
            narrow = residual[pair] / error[pair]
            lasting = own * min(1, wide @ narrow / (narrow @ narrow))
            lasts = lasting > _MARGIN[bool(moved.sum() > _MOST_SINGLE)]
            yield Step(first[pair], second[pair], size, response, bool(own > 1), bool(lasts))


def _centre_and_error(values: Array) -> Array:
    """The mean of five central quantiles along the last axis, NaN aside, and its standard error."""
    values.sort(axis=-1)
    count = np.maximum(np.count_nonzero(~np.isnan(values[:, :1]), axis=-1, keepdims=True), 1)
    places = np.rint((count - 1) * np.linspace(0.25, 0.75, 5)).astype(int)
    central = np.take_along_axis(values, places, axis=-1).astype(np.float64)
    return np.array([central.mean(axis=-1), 0.85 * (central[..., -1] - central[..., 0]) / np.sqrt(count[..., 0])])


def _scatter(residual: Array, usual_error: Array) -> Array:
    """The spread over the pass. The bound keeps the faults of a short file from setting it."""
    return np.clip(SIGMA_PER_MAD * quantile(np.abs(residual.T)), usual_error, 5 * usual_error)


def _trend(rate: Array, scatter: Array) -> Array:
    """What the two pairs of lines on either side let expect, as in a steady gradient along the track."""
    padded = np.pad(np.clip(np.nan_to_num(rate), -4 * scatter, 4 * scatter), ((2, 2), (0, 0)))
    around = padded[:-4], padded[1:-3], padded[3:-1], padded[4:]
    return (sum(around) - np.maximum.reduce(around) - np.minimum.reduce(around)) / 2


def _explain(residual: Array, weights: Array, error: Array, tolerance: Array) -> Array:
    """The step (channel,) in the fewest channels that gives these residuals."""
    count = weights.shape[1]
    effects = np.column_stack([weights, weights.sum(axis=1)]) / error[:, None]  # of each cause, on each residual
    wanted = residual / error
    for number in range(1, min(_MOST_SINGLE, count) + 1):
        sets = np.array(list(combinations(range(count + 1), number)))
        chosen = effects.T[sets]  # (set, cause, residual)
        normal = chosen @ chosen.transpose(0, 2, 1) + 1e-9 * np.eye(number)
        sizes = np.linalg.solve(normal, (chosen @ wanted)[..., None])
        explained = (sizes * chosen).sum(axis=1)
        best = ((wanted - explained) ** 2).sum(axis=1).argmin()
        if (np.abs(wanted - explained[best]) < tolerance / error + 0.15 * np.abs(explained[best])).all():
            causes, size = sets[best], sizes[best, :, 0]
            size[(np.abs(size) < tolerance[causes]) & (np.abs(size) < np.abs(size).max())] = 0
            return np.column_stack([np.eye(count), np.ones(count)])[:, causes] @ size
    return np.linalg.lstsq(effects[:, :count], wanted)[0]
