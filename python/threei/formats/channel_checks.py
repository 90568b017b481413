"""Find what is wrong with brightness temperatures (line, spot, channel), and measure their noise."""

from itertools import pairwise

import numpy as np

from threei.arrays import Array
from threei.formats.reading import quantile
from threei.instruments.geometry import SCANNERS

# K. The upper limits leave room for sudden warmings, hot deserts and, in HIRS 18 and 19, sun glint.
_LIMITS = {
    "hirs": (130, [320, 300, 300, 300, 300, 310, 320, 350, 325, 345, 315, 305, 335, 320, 310, 310, 345, 370, 370]),
    "msu": (100, [330, 300, 300, 300]),
    "amsua": (70, [340, 340, 330, 320, 300, 300, 300, 300, 300, 300, 310, 320, 325, 325, 340]),
}
# K. The least step between lines, over nearly the whole scan, that clouds, coasts and weather cannot make.
_STEPS = {
    "hirs": [4, 2, 2, 2.5, 4, 6, 9, 15, 9, 15, 8, 8, 10, 7, 5, 5, 12, 15, 15],
    "msu": [30, 6, 5, 5],
    "amsua": [50, 50, 25, 8, 4, 2.5, 2.5, 2.5, 2.5, 3, 4, 5, 6, 7, 40],
}
_STEP_SIGMAS = 8  # of the pass's own steps, for instruments noisier than that
_LONGEST_FAULT = 520.0  # s; two HIRS calibration cycles
_NEAR = 4.5  # scan periods; it reaches across the HIRS/2 calibration gap
_CHANNELS_OF_A_BAD_LINE = 3  # with that many wrong, the others are too, though clouds may hide it
_NOISE_SAMPLES = 6000
_SIGMA_PER_MAD = 1.4826


def impossible_values(instrument: str, temperature: Array) -> Array:
    """Values that no scene on Earth gives: zero, negative, infinite and fill values among them."""
    lowest, highest = _LIMITS[instrument]
    return (temperature < lowest) | (temperature > np.array(highest, dtype=temperature.dtype))


def stuck_channels(temperature: Array) -> Array:
    """Where (line, channel) a whole scan has one value, which noise and the limb effect never allow."""
    stuck = np.zeros((len(temperature), temperature.shape[2]), dtype=bool)
    # Nearly every scan shows that it is alive in three spots, which spares a pass over the rest.
    edge, side, middle = (temperature[:, temperature.shape[1] * sixths // 6] for sixths in (0, 1, 3))
    line, channel = np.nonzero(~((np.abs(edge - middle) > 0) | (np.abs(side - middle) > 0)))
    scans = temperature[line, :, channel]
    enough = np.isfinite(scans).sum(axis=1) >= 8
    stuck[line, channel] = enough & (np.fmax.reduce(scans, axis=1) == np.fmin.reduce(scans, axis=1))
    return stuck


def miscalibrated(instrument: str, time: Array, temperature: Array) -> Array:
    """Where (line, channel) lines in order of time stand apart from those around them across the whole scan."""
    sampled = temperature[:, 1::4] if instrument == "hirs" else temperature
    wrong = np.zeros((len(time), temperature.shape[2]), dtype=bool)
    for channel, scans in enumerate(np.ascontiguousarray(sampled.transpose(2, 0, 1))):
        lines = np.flatnonzero(2 * np.isfinite(scans).sum(axis=1) > scans.shape[1])
        period, least_step = SCANNERS[instrument].period, _STEPS[instrument][channel]
        wrong[lines, channel] = _offset_lines(time[lines], scans[lines], period, least_step)
    wrong[wrong.sum(axis=1) >= _CHANNELS_OF_A_BAD_LINE] = True
    return wrong


def _offset_lines(time: Array, scans: Array, period: float, least_step: float) -> Array:
    """Cut one channel's scans at every gap and impossible step, and mark the short pieces that stand apart."""
    wrong = np.zeros(len(time), dtype=bool)
    change, periods = np.diff(scans, axis=0), np.diff(time) / period
    near = periods < _NEAR
    step = quantile(change)
    scatter = _SIGMA_PER_MAD * quantile(np.abs(step[near]))
    limit = np.fmax(least_step, _STEP_SIGMAS * scatter) * np.sqrt(np.maximum(periods, 1))
    steps = np.flatnonzero(near & (np.abs(step) > limit))
    # A calibration moves the whole scan, and weather only part of it.
    steps = steps[quantile(change[steps] * np.sign(step[steps, None]), 0.15) > limit[steps] / 2]
    if len(steps) == 0:
        return wrong
    edges = np.concatenate([[0], np.union1d(steps, np.flatnonzero(~near)) + 1, [len(time)]])
    # What each piece rose by at its start; NaN after a gap and at the ends, where nothing is known.
    rises = np.concatenate([[np.nan], np.where(near, step, np.nan)[edges[1:-1] - 1], [np.nan]])
    lengths = np.pad(np.diff(edges), 1)
    for piece, (start, end) in enumerate(pairwise(edges)):
        before, after = rises[piece], rises[piece + 1]
        outnumbered = lengths[piece + 1] < np.where(np.isnan([before, after]), 0, lengths[[piece, piece + 2]]).sum()
        # A long piece must step out and back; at an end, only the length of one cycle is given up.
        longest = _LONGEST_FAULT if before * after < 0 else _LONGEST_FAULT / 2
        wrong[start:end] = outnumbered and time[end - 1] - time[start] < longest
    return _spare_the_sound(wrong, edges, rises, float(np.min(limit[steps])))


def _spare_the_sound(wrong: Array, edges: Array, rises: Array, limit: float) -> Array:
    """Clear the pieces that only lie between faults: those on the level that most lines of their stretch share."""
    lengths = np.diff(edges)
    stretch = np.cumsum(np.isnan(rises[:-1]))
    level = np.cumsum(np.nan_to_num(rises[:-1]))
    bounds = np.append(np.flatnonzero(np.diff(stretch, prepend=0)), len(stretch))
    for first, last in pairwise(bounds):
        levels = np.repeat(level[first:last], lengths[first:last])
        wrong[edges[first] : edges[last]] &= np.abs(levels - quantile(levels)) > limit
    return wrong


def estimate_noise(temperature: Array) -> Array:
    """The noise of one spot in each channel, in K at the pass's typical scene; NaN where there are too few values.

    It is what remains of the second differences along the scan once the other channels have explained what they
    can: clouds and coasts show in many channels at once, noise in one. Scene structure that no other channel sees
    stays in, so this is an upper bound, and a loose one for window channels.
    """
    lines, spots, channels = temperature.shape
    sample = temperature[:: max(1, lines * spots // _NOISE_SAMPLES)].astype(np.float64)
    curvature = np.diff(sample, n=2, axis=1).T / np.sqrt(6)  # (channel, spot, line)
    if curvature.shape[2] >= 8:
        curvature = curvature - quantile(curvature)[..., None]  # the limb effect
    curvature = curvature.reshape(channels, -1)
    known = np.isfinite(curvature)
    noise = np.where(known.sum(axis=1) >= 50, _SIGMA_PER_MAD * quantile(np.abs(curvature)), np.nan)
    shared = (noise > 0) & (known.sum(axis=1) >= 0.8 * known.sum(axis=1).max())
    complete = curvature[shared][:, known[shared].all(axis=0)] / noise[shared, None]
    if shared.sum() > 1 and complete.shape[1] >= 20 * channels:
        weighted = complete / np.sqrt(1 + (complete**2).mean(axis=0))  # so that sharp cloud edges do not rule the fit
        precision = np.linalg.inv(weighted @ weighted.T + 1e-6 * np.eye(len(weighted)))
        unexplained = precision @ complete / np.diag(precision)[:, None]
        noise[shared] *= np.minimum(_SIGMA_PER_MAD * quantile(np.abs(unexplained)), 1)
    return noise
