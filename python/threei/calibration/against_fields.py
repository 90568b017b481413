"""δ against an analysis or the climate, from the modern edition's evidence, which adds over passes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from threei.calibration.fitting import SCAN_BASIS, Fitted, Options, rounded
from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.deltas import AIR_MASSES, GAIN_RANGE, SCAN_POSITIONS, Bias
from threei.core.quality import Quality
from threei.quality.robust import quantile
from threei.retrieval.config import Config
from threei.retrieval.modern.algebra.information import mean_of
from threei.retrieval.modern.bias import GAIN_UNIT, own_predictors, own_sizes, posterior
from threei.retrieval.modern.calibration import PREDICTORS, Sample
from threei.retrieval.modern.conditions import find_conditions
from threei.retrieval.modern.health import Health, usual_bias
from threei.retrieval.modern.problem import Problem, Setting
from threei.retrieval.screening.screen import screen

SAMPLE = 600  # boxes of a pass
LASTING = 0.25  # the correlation between two passes' errors: the reference's own bias does not average out
AIR_MASS_SIZE = 0.3  # K: the usual size of a term by air mass
FINE_SCAN = 0.3  # the size of the cubic and quartic terms across the scan, over that of the tilt
UNKNOWN_OFFSET = 2.0  # K
SCAN_BINS, TIME_BINS = 14, 60  # a bin across the scan is as wide as the widest box
_ROUNDS = 2  # the first one's start has seen the biases
_OWN = len(PREDICTORS)
_FINE, _BY_AIR_MASS = slice(_OWN, _OWN + 2), slice(_OWN + 2, None)
_ACROSS = np.linspace(-1, 1, SCAN_POSITIONS)


class Departures:
    """Observed less background in K, as (count, sum, sum of squares) by scan position, and by time."""

    def __init__(self, channels: tuple[str, ...], start: float, end: float) -> None:
        self.channels, self.edges = channels, np.linspace(start, max(end, start + 1), TIME_BINS + 1)
        self.by_position, self.by_time = (np.zeros((bins, 3, len(channels))) for bins in (SCAN_BINS, TIME_BINS))

    def add(self, departure: Array, across: Array, time: Array) -> None:
        """`departure` is (box, channel), and `across` from -1 to 1."""
        sums = np.nan_to_num(np.stack([np.isfinite(departure), departure, departure**2], axis=1))
        np.add.at(self.by_position, np.digitize(across, np.linspace(-1, 1, SCAN_BINS + 1)[1:-1]), sums)
        np.add.at(self.by_time, np.digitize(time, self.edges[1:-1]), sums)

    @property
    def spread(self) -> Array:
        count, total, squares = self.by_time.sum(axis=0)
        return np.sqrt(np.maximum(squares - total**2 / np.maximum(count, 1), 0) / np.maximum(count, 1))


@dataclass(frozen=True)
class _Sum:
    """The evidence of some passes, and their sampled boxes in each channel and air mass."""

    precision: Array
    pull: Array
    count: Array
    air_masses: Array
    passes: int = 1

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(*(own + its for own, its in zip(vars(self).values(), vars(other).values(), strict=True)))


def _sizes(setting: Setting, options: Options, by_analysis: bool) -> tuple[Array, Array]:
    """As `own_sizes`, with the finer terms across the scan and those by air mass."""
    usual, least = own_sizes(setting)
    if by_analysis:  # it is to be believed even where all channels lie alike from it, which is an unlikely bias
        least[0] = np.hypot(least[0], UNKNOWN_OFFSET)
    tilt = usual[PREDICTORS.index("tilt")]
    added = [FINE_SCAN * tilt * options.scan] * 2 + [0 * tilt + AIR_MASS_SIZE * options.air_mass] * len(AIR_MASSES)
    return np.vstack([usual, 0 * np.array(added)]), np.vstack([least, added]) + 1e-4


def _across_scan(across: Array) -> Array:
    """(n, 2): the cubic and the quartic."""
    return np.column_stack([np.interp(across, _ACROSS, term) for term in SCAN_BASIS.T[2:]])


def _departures(sample: Sample, bias: Array, health: Health) -> Array:
    """(box, channel) K: the clearest third less the analysis's air, with the box's retrieved surface and clouds."""
    less = sample.groups.brightness_temperature - bias[:, None].astype(np.float32)
    problem = Problem(sample.setting, replace(sample.groups, brightness_temperature=less), sample.conditions, health)
    assert sample.forecast is not None
    sound = problem.step(problem.prior + sample.forecast, 2).misfit <= sample.setting.settings.misfit_limit
    problem.state[:, problem.layout.modes] = mean_of(sample.forecast + 0.01 * problem.prior)
    return np.where(sound[:, None], problem.linearise().departure[:, 0] / problem.per_kelvin[:, 0] + bias, np.nan)


def fit_deltas(
    passes: Iterable[tuple[Boxes, Array]], setting: Setting, config: Config, options: Options, seen: Departures | None
) -> Fitted | None:
    """From the boxes of each pass and its channels' noisiness. With `seen` the reference is the boxes' background.

    Daylight, and whatever term is not asked for, are estimated too, so that they stay out of δ.
    """
    channels, (sizes, least) = setting.model.platform.channels, _sizes(setting, options, seen is not None)
    months: dict[str, _Sum] = {}
    usual = np.full(len(channels), np.nan)
    for boxes, noisiness in passes:
        screening = screen(boxes, setting.model, setting.library, config)
        usable = screening.quality & ~Quality.RAIN == 0
        if seen is not None and boxes.background is not None:
            usable &= np.isfinite(boxes.background.temperature).sum(axis=1) > 1
        if not usable.any():
            continue
        sample = Sample.of(setting, boxes, usable, find_conditions(boxes, setting.settings), SAMPLE)
        bright, across = sample.groups.brightness_temperature.mean(axis=1), boxes.scan_position[sample.chosen]
        usual = np.where(np.isnan(usual), quantile(bright.T), usual)
        air_mass = screening.air_mass[sample.chosen, None] == np.arange(len(AIR_MASSES))
        added = np.column_stack([_across_scan(across), air_mass])[..., None] + np.zeros(len(channels))
        predictors = np.hstack([own_predictors(bright, across, sample.conditions.sun, np.nan_to_num(usual)), added])
        coefficients, health = np.zeros(sizes.shape), Health(channels, noisiness, usual_bias(channels))
        for _ in range(_ROUNDS):
            found = sample.evidence(predictors, coefficients, health, climate=True)
            mean, covariance = posterior(found.precision, found.pull, sizes, least)
            coefficients = mean.reshape(sizes.shape)
            health = replace(health, bias=np.diag(np.linalg.inv(covariance[: len(channels), : len(channels)])) ** -0.5)
        if seen is not None:
            bias = np.einsum("bpc,pc->bc", predictors, coefficients)
            seen.add(_departures(sample, bias, health), across, boxes.time[sample.chosen])
        month = str(np.datetime64(int(np.median(boxes.time)), "s").astype("M8[M]"))
        one = _Sum(found.precision, found.pull, np.isfinite(bright).sum(axis=0), air_mass.sum(axis=0))
        months[month] = months[month] + one if month in months else one
    if not months:
        return None
    whole = reduce(add, months.values())
    shares = whole.air_masses / max(whole.air_masses.sum(), 1)

    def estimate(part: _Sum) -> tuple[list[Bias], Array]:
        """δ is the mean over the air masses as they were met."""
        weight = 1 / (1 + LASTING * (part.passes - 1))
        mean, covariance = posterior(weight * part.precision, weight * part.pull, sizes, least)
        summed = np.kron(np.concatenate([np.eye(_FINE.stop)[0], shares]), np.eye(len(channels)))
        errors = np.sqrt(np.diag(summed @ covariance @ summed.T))
        return [*map(rounded, summed @ mean, part.count, [None] * len(errors), errors)], mean.reshape(sizes.shape)

    biases, coefficients = estimate(whole)
    monthly = {month: estimate(part)[0] for month, part in months.items()} if len(months) > 1 else {}
    own = own_predictors(np.zeros((SCAN_POSITIONS, 1)), _ACROSS, 0 * _ACROSS, np.zeros(1))[:, 1:, 0]
    by_scan = own @ coefficients[1:_OWN] + _across_scan(_ACROSS) @ coefficients[_FINE]
    by_air_mass = coefficients[_BY_AIR_MASS] - shares @ coefficients[_BY_AIR_MASS]
    gains, entries = (coefficients[PREDICTORS.index("gain")] / GAIN_UNIT).clip(*GAIN_RANGE), []
    for channel, bias in enumerate(biases):
        bias = bias if seen is None else replace(bias, spread=round(float(seen.spread[channel]), 3))
        by_month = {month: found[channel] for month, found in monthly.items()}
        entry = options.entry(bias, "boxes", by_month, by_scan[:, channel], by_air_mass[:, channel])
        gain, pivot = round(float(gains[channel]), 4), round(float(usual[channel]), 1)
        entries.append(replace(entry, gain=gain, pivot=pivot) if entry.corrected else entry)
    return entries, {"passes": whole.passes, "boxes": int(whole.air_masses.sum())}
