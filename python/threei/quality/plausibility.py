"""Which of two levels of calibration is the wrong one, by what the library's atmospheres would show."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from threei.core.arrays import Array
from threei.core.swath import Scans
from threei.core.thermodynamics import at_surface
from threei.forward.model import States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import Platform
from threei.library.atmospheres import built_in_library
from threei.quality.places import nearest_lines
from threei.quality.robust import quantile

_BIAS = (1.0, 0.6)  # K: a sound infrared and microwave channel's offset, over the root of its `model_error`
_SUNLIGHT = 3.0  # K: what the sun adds to that in a shortwave sounding channel
_DECISIVE = (3.0, 1.5)  # log of the odds, for a channel and for a whole instrument, which is dearer to lose
_IMPLAUSIBLE, _PLAUSIBLE = 4.0, 2.0  # standard deviations of a level
_POOLED = 9  # samples, of which the median is taken
_BLOCK = 60.0  # s
_NEAR = 15.0  # s between two instruments' lines that see the same air


def _zones(latitude: Array) -> Array:
    """Terms in which the climate is nearly linear, in units that make their own error negligible."""
    return 100 * np.cos(np.radians(latitude)[:, None] * [2, 4])


@cache
def _climate(platform: Platform) -> tuple[Array, Array]:
    """The mean and covariance of all channels at nadir and of `_zones`, under low clouds and surfaces."""
    library, model, channels = built_in_library(), forward_model(platform), platform.channels
    rows = np.flatnonzero(np.isfinite(library.latitude))[::6]
    random, ground, air = np.random.default_rng(0), library.surface_pressure[rows], library.temperature[rows]
    skin = at_surface(air, ground) + random.normal(0, 4, len(rows))
    emissivity = typical_emissivity(platform, random.random(len(rows)).round(), np.zeros(len(rows)))
    states = States(air, library.water_vapour[rows], library.ozone[rows], ground, skin, 0.0, 370.0, emissivity)
    clear, overcast = model.overcast(states, ground[:, None] * random.uniform(0.65, 0.95, (len(rows), 1)))
    amount = np.clip(random.uniform(-0.5, 1.3, (len(rows), 1)), 0, 1) * channels.infrared
    seen = model.brightness_temperature(clear + amount * (overcast[:, 0] - clear))
    samples = np.column_stack([seen, _zones(library.latitude[rows])])
    samples = samples[np.isfinite(samples).all(axis=1)]
    sunlight = np.where(channels.having("surface"), 10, 1) * _SUNLIGHT * channels.having("sunlit")
    bias = np.hypot(np.where(channels.infrared, *_BIAS) * np.sqrt(channels.column("model_error")), sunlight)
    return samples.mean(axis=0), np.cov(samples.T) + np.diag(np.append(bias**2, [1, 1]))


def _at_nadir(platform: Platform, scans: Mapping[str, Scans], name: str, lines: slice) -> tuple[Array, Array]:
    """Some of these lines of one instrument, and (line, channel + 2) every instrument beneath them and `_zones`."""
    time, middle = scans[name].time[lines], scans[name].latitude.shape[1] // 2
    seen = np.full((len(time), len(platform.channels)), np.nan)
    for other, own in scans.items():
        nearest = nearest_lines(time, own.time)
        values = own.brightness_temperature[nearest, own.latitude.shape[1] // 2]
        seen[:, platform.channels.of(other)] = np.where(
            np.abs(own.time[nearest] - time)[:, None] < _NEAR, values, np.nan
        )
    # Of every few lines the one with the warmest infrared window is kept, as the least likely to have high cloud.
    warmth = np.nan_to_num(seen[:, platform.channels.infrared & platform.channels.having("surface")]).sum(axis=1)
    block = np.maximum.accumulate(np.where(np.diff(time, prepend=-np.inf) > _BLOCK, time, 0))
    block += (time - block) // _BLOCK * _BLOCK
    order = np.lexsort((-warmth, block))
    kept = order[np.diff(block[order], prepend=-1) > 0]
    return kept, np.column_stack([seen, _zones(scans[name].latitude[lines, middle])])[kept]


def wrong_side(platform: Platform, scans: Mapping[str, Scans], name: str, step: Array, *sides: slice) -> int:
    """1 if an instrument's lines after a step (channel,) are wrong, -1 if those before it, 0 if either may be.

    With C the covariance, a spot y holds the step s about s' C^-1 (y - mean) / s' C^-1 s times, with a variance of
    1 / s' C^-1 s. Halfway between the sides that is 1/2 if the later is wrong, and -1/2 if the earlier.
    """
    mean, covariance = _climate(platform)
    seen = [_at_nadir(platform, scans, name, lines)[1] for lines in sides]
    used = np.all([np.isfinite(side).mean(axis=0) > 0.7 for side in seen], axis=0)
    pattern = np.zeros(len(mean))
    pattern[platform.channels.of(name)] = step
    weights = np.linalg.solve(covariance[np.ix_(used, used)], pattern[used])
    information = weights @ pattern[used]
    log_odds = np.mean([quantile((side - mean)[:, used] @ weights) for side in seen])
    fits = abs(abs(log_odds) - information / 2) < 4 * np.sqrt(information)  # else neither side is right
    return int(np.sign(log_odds)) if fits and abs(log_odds) > _DECISIVE[bool(np.count_nonzero(step) > 2)] else 0


def implausible_stretches(platform: Platform, scans: Mapping[str, Scans], name: str, stretch: Array) -> Array:
    """(line, channel): stretches, numbered by line, whose level no atmosphere gives, in a pass where others fit.

    This finds a gross change of calibration within a gap, where no step can be seen.
    """
    (mean, covariance), channels = _climate(platform), platform.instruments[name].channels
    lines, seen = _at_nadir(platform, scans, name, slice(None))
    used = np.isfinite(seen).mean(axis=0) > 0.7
    wrong = np.zeros((len(stretch), len(channels)), dtype=bool)
    # The causes are an error in all channels, or in one of those whose surface and sunlight cannot mislead.
    sounding = channels.having("temperature") & ~channels.having("surface") & ~channels.having("sunlit")
    causes = np.column_stack(
        [np.ones(len(channels)), np.eye(len(channels))[:, sounding & (channels.column("model_error") < 2)]]
    )
    patterns = np.zeros((len(mean), causes.shape[1]))
    patterns[platform.channels.of(name)] = causes
    weights = np.linalg.solve(covariance[np.ix_(used, used)], patterns[used])
    sigmas = (seen - mean)[:, used] @ weights / np.sqrt((weights * patterns[used]).sum(axis=0))
    if len(lines) >= 2 * _POOLED:
        padded = np.pad(sigmas, ((_POOLED // 2, _POOLED // 2), (0, 0)), mode="reflect")
        pooled = quantile(np.lib.stride_tricks.sliding_window_view(padded, _POOLED, axis=0))
        fits = (np.abs(pooled) < _PLAUSIBLE).sum(axis=0) >= _POOLED
        for number in np.unique(stretch[lines]):
            level = np.nan_to_num(np.abs(quantile(pooled[stretch[lines] == number].T)))
            if level.max() > _IMPLAUSIBLE and fits[level.argmax()]:
                wrong[stretch == number] = causes[:, level.argmax()]
    return wrong
