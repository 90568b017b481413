"""The calibration of an archive, in the steps that `batch` and `calibrate` take: sample each pass, gather each month's
evidence, and solve for the deltas; then the last two again, for `ROUNDS` in all.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING

import numpy as np

from threei import __version__
from threei.calibration.history import Solution, solve_record
from threei.calibration.months import Estimator, Evidence, evidence_of
from threei.calibration.record import Life, Record
from threei.calibration.sampling import samples_of
from threei.core.arrays import Array
from threei.core.deltas import (
    GAIN_RANGE,
    LARGEST_DELTA,
    SCAN_POSITIONS,
    UNKNOWN_DELTA,
    Bias,
    ChannelDelta,
    Correlations,
    Deltas,
)
from threei.core.errors import InputError
from threei.core.swath import Swath
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.retrieval.modern.biases.evidence import Departures
from threei.retrieval.modern.biases.sample import Sample
from threei.retrieval.modern.biases.terms import GAIN_UNIT, ORBIT, PREDICTORS, SCAN, scan_terms, widening_of

if TYPE_CHECKING:
    from threei.retrieval.config import Config


METHOD = "archive"  # of deltas that had no reference
ROUNDS = 3
_SAMPLED_DAYS = (8, 23)  # of each month: all platforms are sampled around these, so that they meet
_SAMPLED = 86400.0  # s of each platform in a month. More would hardly help, as the month's own errors then prevail
_SETTLED = 90 * 86400.0  # s: earlier deltas of a longer period are extended, and not found afresh
_HELD = 0.003  # K: how closely the extension then keeps to them


@dataclass(frozen=True)
class Options:
    """What deltas hold, and when a channel counts as determined."""

    scan: bool = True
    min_count: int = 10
    max_error: float = 2 * UNKNOWN_DELTA  # K

    def __post_init__(self) -> None:
        if self.min_count < 3 or not self.max_error > 0:
            raise InputError("--min-count must be at least 3, and --max-error above 0")

    def objection(self, bias: Bias, kind: str) -> str | None:
        """Why this δ is not to be used, if so. `kind` names what is counted."""
        if (bias.count or 0) < self.min_count:
            return f"too few {kind}: {bias.count or 0} of the {self.min_count} needed"
        if (bias.standard_error or 0) > self.max_error:
            return f"too uncertain: {bias.delta:+.2f} K with a standard error above {self.max_error:g} K"
        return None


def worth_sampling(spans: Sequence[tuple[str, float, float]]) -> list[int]:
    """The indices of the passes to sample, given the platform, start and end of each."""
    middle = np.array([(start + end) / 2 for _, start, end in spans]).astype("M8[s]")
    months = middle.astype("M8[M]")
    days = (middle - months) / np.timedelta64(1, "D")
    taken: dict[tuple, float] = {}
    chosen = []
    for index in np.argsort(np.abs(days[:, None] - np.array(_SAMPLED_DAYS) + 0.5).min(axis=1), kind="stable").tolist():
        platform, start, end = spans[index]
        if (seconds := taken.get((platform, months[index]), 0.0)) < _SAMPLED:
            taken[platform, months[index]] = seconds + end - start
            chosen.append(index)
    return sorted(chosen)


def sample_swath(swath: Swath, config: "Config", library: Library) -> list[Sample]:
    return list(samples_of(swath, Estimator(config, library)))


def month_evidence(
    samples: Sequence[Sample], deltas: Mapping[str, Deltas], config: "Config", library: Library
) -> Evidence:
    return evidence_of(Estimator(config, library), samples, deltas)


def solve(
    evidence: Iterable[Evidence], earlier: Mapping[str, Deltas], config: "Config", library: Library
) -> dict[str, Deltas]:
    return deltas_of(Estimator(config, library), evidence, earlier, Options())


def fit(
    estimator: Estimator, samples: Iterable[Sample], options: Options, watch: Callable[[Departures], None] | None = None
) -> dict[str, Deltas]:
    """All the rounds at once, for samples that are in memory. `watch` is shown each of them in the last round."""
    months: dict[str, list[Sample]] = {}
    for sample in samples:
        months.setdefault(sample.month, []).append(sample)
    found: dict[str, Deltas] = {}
    for last in [False] * (ROUNDS - 1) + [True]:
        evidence = (evidence_of(estimator, own, found, watch if last else None) for own in months.values())
        found = deltas_of(estimator, evidence, {}, options if last else Options(min_count=3))
    return found


def deltas_of(
    estimator: Estimator, evidence: Iterable[Evidence], earlier: Mapping[str, Deltas], options: Options
) -> dict[str, Deltas]:
    """By platform, for those that have any evidence. `earlier` deltas keep all their months but the last."""
    record = Record(estimator, evidence)
    if not record.lives:
        return {}
    solution = solve_record(record)
    settled = {
        name: deltas
        for name, deltas in earlier.items()
        if name in record.lives and (deltas.end or 0) - (deltas.start or 0) > _SETTLED
    }
    if settled:
        solution = _held(estimator, record, solution, settled)
    found = {name: _deltas(estimator, life, record, solution, options) for name, life in record.lives.items()}
    return found | {name: _extended(deltas, found[name]) for name, deltas in settled.items()}


def _offset_rows(life: Life, record: Record, solution: Solution) -> tuple[Array, Array]:
    """The unknowns that bear on a platform, and the way (month, channel, unknown) from those to its offsets."""
    shapes = solution.shapes[:, life.changes.ravel()]
    own = np.flatnonzero(np.diff(shapes.indptr))
    changes = life.terms.basis[0, :, : life.terms.offsets] @ shapes[own].toarray().T.reshape(*life.changes.shape, -1)
    constant = np.broadcast_to(life.terms.basis[0], (len(life.months), *life.terms.basis.shape[1:]))
    return np.r_[life.constants, record.size + own], np.dstack([constant, changes])


def _held(estimator: Estimator, record: Record, solution: Solution, earlier: Mapping[str, Deltas]) -> Solution:
    """The solution, given that its gains and its mean offsets over the earlier months are the earlier ones.

    So the record keeps its constant, and new products join the finished ones without a step. The errors stay.
    """
    rows, values = [], []
    for name, deltas in earlier.items():
        life = record.lives[name]
        unknowns, offsets = _offset_rows(life, record, solution)
        for channel, entry in enumerate(map(deltas.channels.get, estimator.method(name).channels)):
            if entry and entry.corrected and (months := [month for month in life.months if month in entry.monthly]):
                pair = np.zeros((2, len(solution.mean)))
                pair[0, unknowns] = offsets[np.isin(life.months, months), channel].mean(axis=0)
                pair[1, life.constants] = life.terms.basis[PREDICTORS.index("gain"), channel]
                rows.append(pair)
                values += [np.mean([entry.monthly[month].delta for month in months]), GAIN_UNIT * (entry.gain or 0)]
    if not rows:
        return solution
    held = np.vstack(rows)
    along = solution.covariance @ held.T
    weights = np.linalg.solve(held @ along + _HELD**2 * np.eye(len(held)), np.array(values) - held @ solution.mean)
    return replace(solution, mean=solution.mean + along @ weights)


def _extended(earlier: Deltas, later: Deltas) -> Deltas:
    def entry(name: str, new: ChannelDelta) -> ChannelDelta:
        old = earlier.channels.get(name)
        if old is None or not (old.corrected and new.corrected):
            return new
        finished = dict(sorted(old.monthly.items())[:-1])
        return replace(old, bias=new.bias, drift_error=new.drift_error, monthly=old.monthly | new.monthly | finished)

    return replace(later, channels={name: entry(name, new) for name, new in later.channels.items()})


def _rounded(values: Array, decimals: int = 3) -> tuple[float, ...]:
    return tuple((np.round(values.clip(-LARGEST_DELTA, LARGEST_DELTA), decimals) + 0.0).tolist())


def _correlation(covariance: Array, chosen: Array) -> tuple[tuple[float, ...], ...]:
    errors = np.sqrt(np.diag(covariance)) + 1e-9
    return tuple(_rounded(row, 4) for row in (covariance / np.outer(errors, errors))[np.ix_(chosen, chosen)])


def _deltas(estimator: Estimator, life: Life, record: Record, solution: Solution, options: Options) -> Deltas:
    method, tally = estimator.method(life.name), reduce(add, life.tallies)
    unknowns, offsets = _offset_rows(life, record, solution)
    mean, covariance = solution.mean[unknowns], solution.covariance[np.ix_(unknowns, unknowns)]
    coefficients = life.terms.basis @ mean[: len(life.constants)]
    named = dict(zip(PREDICTORS, coefficients, strict=False))
    # The errors are those of the whole bias at the boxes' mean, and δ is the mean over the air masses that were met.
    usual = tally.predictors / tally.count.clip(1e-9)
    at_mean = offsets.copy()
    at_mean[..., : len(life.constants)] += np.einsum("pc,pct->ct", usual[1:], life.terms.basis[1:])
    if estimator.kind == "climatology":
        at_mean *= widening_of(coefficients[0], method.channels, tally.count > 0)
    by_air_mass = coefficients[len(PREDICTORS) :]
    met = (usual[len(PREDICTORS) :] * by_air_mass).sum(axis=0)
    monthly, monthly_errors = offsets @ mean + met, np.sqrt(np.einsum("mcu,mcu->mc", at_mean @ covariance, at_mean))
    years = life.years - life.years.mean()
    trend = np.tensordot(10 * years / max(years @ years, 1e-9), offsets, 1)
    whole, drift = (rows @ covariance @ rows.T for rows in (at_mean.mean(axis=0), trend))
    scan = scan_terms(np.linspace(-1, 1, SCAN_POSITIONS)) @ np.array([named[name] for name in SCAN])
    pivot, counted = method.pivot, "sondes" if estimator.kind == "sondes" else "boxes"

    def bias(delta: float, count: float, error: float) -> Bias:
        return Bias(_rounded(np.array([delta]))[0], count=round(float(count)), standard_error=round(float(error), 3))

    def entry(at: int) -> ChannelDelta:
        overall = bias(monthly[:, at].mean(), tally.count[at], np.sqrt(whole[at, at]))
        if note := options.objection(overall, counted):
            return ChannelDelta(
                replace(overall, delta=0.0) if overall.count else Bias(count=0), corrected=False, note=note
            )
        by_month = zip(life.months, monthly[:, at], life.tallies, monthly_errors[:, at], strict=True)
        events = [
            what for name, offset, what in solution.events if name == life.name and life.terms.basis[0, at, offset]
        ]
        return ChannelDelta(
            bias=overall,
            note="; ".join(events) or None,
            monthly={month: bias(delta, it.count[at], error) for month, delta, it, error in by_month if len(years) > 1},
            gain=round(float(np.clip(named["gain"][at] / GAIN_UNIT, *GAIN_RANGE)), 4),
            pivot=float(pivot[at]),
            daylight=round(float(named["daylight"][at]), 3),
            orbit=_rounded(np.array([named[name][at] for name in ORBIT])),
            drift_error=round(float(np.sqrt(drift[at, at])), 3) or None,
            scan=_rounded(scan[:, at]) if options.scan else None,
            air_mass=_rounded(by_air_mass[:, at] - met[at]) or None,
        )

    gammas = np.broadcast_to(estimator.gamma, len(method.channels)).tolist()
    entries = {name: replace(entry(at), gamma=gammas[at]) for at, name in enumerate(method.channels)}
    corrected = np.array([item.corrected for item in entries.values()])
    listed = tuple(name for name, item in entries.items() if item.corrected)
    counts = {"passes": int(tally.passes), counted: round(float(tally.count.max()))}
    return Deltas(
        platform=life.name,
        channels={
            name: it for name, it in entries.items() if it.bias.count or name in find_platform(life.name).channels
        },
        method=METHOD if estimator.kind == "climatology" else estimator.kind,
        start=float(tally.start),
        end=float(tally.end),
        provenance={"threei_version": __version__, "library": estimator.library.name} | counts,
        antenna_corrected=True,
        correlation=Correlations(listed, _correlation(whole, corrected), _correlation(drift, corrected))
        if listed
        else None,
    )
