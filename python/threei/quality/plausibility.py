"""Which of two levels of calibration is the wrong one, by what the library's atmospheres would show."""

from functools import cache

import numpy as np

from threei.core.arrays import Array
from threei.core.thermodynamics import at_surface
from threei.forward.model import States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import Platform
from threei.library.atmospheres import built_in_library
from threei.quality.cells import MAP, Cells
from threei.quality.robust import quantile

_BIAS = (1.0, 0.6)  # K: a sound infrared and microwave channel's offset, over the root of its `model_error`
_SUNLIGHT = 3.0  # K: what the sun adds to that in a shortwave sounding channel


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


def later_is_wrong(platform: Platform, cells: Cells, name: str, step: Array, row: int) -> float:
    """The log of the odds that an instrument's rows from this one on, and not those before, are wrong by a step.

    With C the covariance, a cell y holds the step s about s' C^-1 (y - mean) / s' C^-1 s times, with a variance of
    1 / s' C^-1 s. Halfway between the sides that is 1/2 if the later is wrong, and -1/2 if the earlier.
    """
    (mean, covariance), columns, channels = _climate(platform), cells.owner != MAP, platform.channels
    used = np.array([channels.of(owner).start for owner in cells.owner[columns]]) + cells.channel[columns]
    window, used = (channels.infrared & channels.having("surface"))[used], np.append(used, [-2, -1])
    pattern = np.zeros(len(mean))
    pattern[channels.of(name)] = step
    weights = np.linalg.solve(covariance[np.ix_(used, used)], pattern[used])
    # Of the cells near nadir the one with the warmest infrared window is the least likely to have high cloud.
    near = (cells.values + cells.usual)[:, 4:7, columns]
    seen = near[np.arange(len(near)), near[..., window].sum(axis=2).argmax(axis=1)]
    held = np.where(cells.whole, (np.column_stack([seen, _zones(cells.latitude)]) - mean[used]) @ weights, np.nan)
    log_odds, information = (quantile(held[:row]) + quantile(held[row:])) / 2, weights @ pattern[used]
    return (
        float(log_odds) if abs(abs(log_odds) - information / 2) < 4 * np.sqrt(information) else 0.0
    )  # else neither fits
