"""Find what is wrong with brightness temperatures (line, spot, channel), and measure their noise."""

import numpy as np

from threei.core.arrays import Array
from threei.forward.planck import radiance_slope
from threei.instruments.instrument import Instrument, instruments
from threei.instruments.platforms import Platform
from threei.quality.robust import SIGMA_PER_MAD, quantile

_STEP_SIGMAS = 8  # of the pass's own steps, for instruments noisier than their table allows for
_LONGEST_FAULT = 520.0  # s; two HIRS calibration cycles
_NEAR = 4.5  # scan periods; it reaches across the HIRS/2 calibration gap
_CHANNELS_OF_A_BAD_LINE = 3  # with that many wrong, the others are too, though clouds may hide it
_ROUNDS = 4  # of taking out faulty runs; a fault within a fault shows in the next
_LEAST_LINES = 16  # of an infrared sounder: a shorter file may have no calm scene in which to judge its noise
_NOISE_SAMPLES = 12_000
_CALM_SHARE = 0.15  # of them, from which the noise is taken
_NOISY = 3  # times the specified noise


def impossible_values(instrument: str, temperature: Array) -> Array:
    """Values that no scene on Earth gives: zero, negative, infinite and fill values among them."""
    lowest, highest = instruments()[instrument].channels.column("limits").T.astype(temperature.dtype)
    return (temperature < lowest) | (temperature > highest)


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
    """Where (line, channel) lines in order of time stand apart from those around them across the whole scan.

    A faulty run begins with a step that no scene makes. It ends with a step back, or at a gap or the end of the file.
    """
    scanner = instruments()[instrument]
    sampled = temperature[:, 1::4] if scanner.spots > 40 else temperature
    wrong = _offset_runs(scanner, time, sampled)
    whole = wrong.sum(axis=1) >= _CHANNELS_OF_A_BAD_LINE
    if whole.any():  # clouds blur such a line's steps in some channels, which then blame its neighbours
        wrong[whole] = True
        wrong[~whole] = _offset_runs(scanner, time[~whole], sampled[~whole])
    return wrong


def _offset_runs(scanner: Instrument, time: Array, temperature: Array) -> Array:
    period = scanner.period
    wrong = np.zeros((len(time), temperature.shape[2]), dtype=bool)
    for channel, scans in enumerate(np.ascontiguousarray(temperature.transpose(2, 0, 1))):
        lines = np.flatnonzero(2 * np.isfinite(scans).sum(axis=1) > scans.shape[1])
        for _ in range(_ROUNDS):
            step, sharp = _steps(time[lines], scans[lines], period, scanner.channels.rows[channel].step)
            if not sharp.any():
                break
            faulty = _out_and_back(step, sharp, int(_LONGEST_FAULT / period))
            if not faulty.any():
                wrong[lines[_open_ended(step, sharp, int(_LONGEST_FAULT / 2 / period))], channel] = True
                break
            wrong[lines[faulty], channel] = True
            lines = lines[~faulty]
    return wrong


def _steps(time: Array, scans: Array, period: float, least_step: float) -> tuple[Array, Array]:
    """The median change from each scan to the next, NaN across a gap, and whether no scene could have made it."""
    change, periods = np.diff(scans, axis=0), np.diff(time) / period
    step = np.where(periods < _NEAR, quantile(change), np.nan)
    scatter = SIGMA_PER_MAD * quantile(np.abs(step))
    limit = np.fmax(least_step, _STEP_SIGMAS * scatter) * np.sqrt(np.maximum(periods, 1))
    sharp = np.abs(step) > limit
    if sharp.any():  # a calibration moves the whole scan, and weather only part of it
        sharp[sharp] = quantile(change[sharp] * np.sign(step[sharp, None]), 0.15) > limit[sharp] / 2
    return step, sharp


def _out_and_back(step: Array, sharp: Array, longest: int) -> Array:
    """The lines between a sharp step and one back of at least half its size. The shortest runs claim theirs first."""
    faulty = np.zeros(len(step) + 1, dtype=bool)
    stretch = np.cumsum(np.isnan(step))
    free = np.ones(len(step), dtype=bool)
    for length in range(1, min(longest + 1, len(step))):
        out, back = step[:-length], step[length:]
        undone = sharp[:-length] & (-2 * out * back > out**2) | sharp[length:] & (-2 * out * back > back**2)
        for start in np.flatnonzero(undone & (stretch[:-length] == stretch[length:]) & free[:-length] & free[length:]):
            if free[start : start + length + 1].all():
                free[start : start + length + 1] = False
                faulty[start + 1 : start + length + 1] = True
        if not (sharp & free).any():
            break
    return faulty


def _open_ended(step: Array, sharp: Array, longest: int) -> Array:
    """The lines between a sharp step and the nearer end of its stretch, if those are few."""
    faulty = np.zeros(len(step) + 1, dtype=bool)
    edges = np.concatenate([[0], np.flatnonzero(np.isnan(step)) + 1, [len(faulty)]])
    for cut in np.flatnonzero(sharp) + 1:
        following = np.searchsorted(edges, cut)
        before, after = cut - edges[following - 1], edges[following] - cut
        if min(before, after) <= longest:  # of two equal halves either may be wrong, so both go
            faulty[cut - before * (before <= after) : cut + after * (after <= before)] = True
    return faulty


def _witnesses(scanner: Instrument) -> list[tuple[Array, Array]]:
    """Groups of channels, and the channels that tell where their scene is calm. None is its own witness."""
    if scanner.witnesses:
        return [(np.arange(first - 1, last), np.array(others) - 1) for (first, last), others in scanner.witnesses]
    order = np.argsort(-scanner.channels.column("scene_noise"), kind="stable")
    return [(order[:1], order[1:2]), (order[1:], order[:1])] if len(order) > 1 else [(order, order)]


def estimate_noise(temperature: Array, instrument: str = "") -> Array:
    """The noise of one spot in each channel, in K; NaN where there are too few values.

    It is the robust spread of second differences where window channels show the scene to be calmest. In the infrared
    they run along the track, since the noise of a worn instrument is correlated along the scan. What is left of the
    scene makes it an upper bound, and a loose one for microwave window channels.
    """
    lines, spots, channels = temperature.shape
    scanner = instruments()[instrument or {19: "hirs", 4: "msu", 15: "amsua"}[channels]]
    stride = max(1, lines * spots // _NOISE_SAMPLES)
    if scanner.kind == "infrared":
        curvature = (temperature[:-2:stride] - 2 * temperature[1:-1:stride] + temperature[2::stride]).transpose(2, 0, 1)
    else:
        curvature = np.diff(temperature[::stride], n=2, axis=1).transpose(2, 0, 1)
        curvature = curvature - quantile(curvature.transpose(0, 2, 1))[:, None]  # the limb effect
    size = np.abs(curvature, order="C") * (SIGMA_PER_MAD / 6**0.5)
    noise = np.full(channels, np.nan)
    for group, witnesses in _witnesses(scanner):
        seen = size[witnesses]
        unrest = np.where(np.isnan(seen).all(axis=0), np.inf, np.nansum(seen, axis=0))
        unrest = (unrest[:, :-2] + unrest[:, 1:-1] + unrest[:, 2:]).ravel()
        samples = size[group, :, 1:-1].reshape(len(group), -1)
        calm = unrest <= quantile(unrest, min(1, max(_CALM_SHARE, 150 / max(len(unrest), 1))))
        enough = np.isfinite(samples[:, calm]).sum(axis=1) >= 40
        noise[group] = np.where(enough, quantile(samples[:, calm]), np.nan)
    return noise


def specified_noise(instrument: str, temperature: Array) -> Array:
    """The specified noise of each channel in K, in a cold scene of this pass, where an infrared channel's is worst."""
    channels = instruments()[instrument].channels
    if not channels.infrared.any():
        return channels.column("noise")
    cold = quantile(temperature[:, ::9].reshape(-1, len(channels))[:: 1 + len(temperature) // 100].T, 0.25)
    return channels.column("noise") / radiance_slope(cold, channels.column("wavenumber"))


def noise_limit(platform: Platform, instrument: str, temperature: Array) -> Array:
    """The noise in K above which each channel counts as very noisy, at this pass's temperatures."""
    scanner = instruments()[instrument]
    if scanner.kind == "infrared" and len(temperature) < _LEAST_LINES:
        return np.full(len(scanner.channels), np.inf)
    return np.fmax(_NOISY * specified_noise(instrument, temperature), scanner.channels.column("scene_noise"))
