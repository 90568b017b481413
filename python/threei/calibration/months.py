"""What one month's samples say of the biases of every platform that flew in it.

Each sample speaks of its own platform, and `ties` adds what the platforms say of each other.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from threei.calibration.ties import Points, all_ties, tie_points
from threei.core.arrays import Array
from threei.core.deltas import SCAN_POSITIONS, Deltas
from threei.forward.model import forward_model
from threei.instruments.platforms import Platform, find_platform
from threei.library.atmospheres import Library
from threei.retrieval.modern.algebra.information import block_diagonal
from threei.retrieval.modern.basis import library_basis
from threei.retrieval.modern.biases.evidence import Departures, block, departures, marginalised, summed
from threei.retrieval.modern.biases.posterior import independent_part
from threei.retrieval.modern.biases.references import Kind, Reference
from threei.retrieval.modern.biases.sample import Sample
from threei.retrieval.modern.biases.terms import Terms, usual_offset
from threei.retrieval.modern.problem import Method

if TYPE_CHECKING:
    from threei.retrieval.config import Config

_SICK = 3.0  # a pass whose median misfit is greater counts for less
_SEASONAL = 0.03  # K, times a channel's `model_error`: by which the forward model errs anew in each month
_FREE = 30.0  # K: stands for no prior at all, where a month does not see a layer
_AT_FIRST = 200  # boxes of each sample in the first round, which only brings the second near enough to be linear
_UNSETTLED = 0.07  # of `usual_offset`: the least that the last round's deltas are taken to be off


@dataclass(frozen=True, eq=False)
class Estimator:
    """What is the same for every month."""

    config: "Config"
    library: Library
    kind: Kind = "climatology"
    air_mass: bool = False
    gamma: Array | float = 1.0  # by channel, of the one platform that there then is
    _methods: dict[Platform, Method] = field(default_factory=dict)

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.kind, library_basis(self.library), self.config.modern)

    def method(self, name: str, month: str | None = None) -> Method:
        """With all the platform's instruments, so that every month has the same terms."""
        platform = find_platform(name).with_supplements(month=month)
        if platform not in self._methods:
            model = forward_model(platform).with_gamma(self.gamma)
            settings = replace(self.config.modern, first_guess="forecast" if self.kind == "analysis" else "library")
            self._methods[platform] = Method(model, self.library, settings)
        return self._methods[platform]

    def terms(self, platform: str) -> Terms:
        return Terms.of(self.method(platform).model, self.air_mass)


@dataclass(frozen=True)
class Tally:
    """What went into one platform's evidence. That of several months adds."""

    predictors: Array  # (predictor, channel), summed over the boxes in which the channel was seen
    count: Array  # (channel,) of those boxes, or of the sondes
    passes: int
    start: float  # seconds since 1970
    end: float

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            predictors=self.predictors + other.predictors,
            count=self.count + other.count,
            passes=self.passes + other.passes,
            start=min(self.start, other.start),
            end=max(self.end, other.end),
        )


@dataclass(frozen=True)
class Evidence:
    """On the unknowns u: the terms of each platform in turn, and then the errors of the reference that last."""

    month: str
    tallies: dict[str, Tally]  # by platform
    information: Array  # as in `biases.evidence`: of each platform by itself
    ties: Array  # likewise, of the differences between them
    anomaly: Array  # (k, u + 1): times [-u 1], the month's free anomaly, as in `mean_anomaly`; else no rows
    anomaly_covariance: Array

    def arrays(self) -> dict[str, Array]:
        """For `np.savez`."""
        named = {f"{name}.{key}": value for name, tally in self.tallies.items() for key, value in vars(tally).items()}
        named |= vars(self) | {"tallies": list(self.tallies)}
        return {name: np.asarray(values) for name, values in named.items()}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Array]) -> "Evidence":
        def tally(name: str) -> Tally:
            parts: dict[str, Any] = {key: stored[f"{name}.{key}"][()] for key in Tally.__dataclass_fields__}
            return Tally(**parts)

        tallies = {str(name): tally(name) for name in stored["tallies"]}
        arrays = {name: stored[name] for name in ("information", "ties", "anomaly", "anomaly_covariance")}
        return cls(month=str(stored["month"]), tallies=tallies, **arrays)


def _retrieved(estimator: Estimator, sample: Sample, deltas: Deltas | None) -> Departures:
    method = estimator.method(sample.platform, sample.month)
    sites, bright = sample.sites, sample.groups.brightness_temperature
    channels, usual = method.channels, usual_offset(method.channels)
    bias, error = np.zeros(bright.shape), usual
    if deltas is not None:
        spot = (SCAN_POSITIONS - 1) / 2 * (1 + sites.scan_position)
        bias = deltas.delta(channels, sites.time, spot, sites.air_mass)[:, None]
        bias = bias + deltas.by_scene(channels, bright, sample.conditions.sun[:, None], sites.orbit[:, None])
        known = np.hypot(independent_part(deltas.covariance(channels, sites.time.mean())), _UNSETTLED * usual)
        error = np.where(deltas.covers(channels), known, error)
    sample = replace(sample, health=replace(sample.health, bias=error))
    return departures(method, sample, bias, estimator.reference, estimator.air_mass)


def _tally(found: Departures, by_sondes: bool) -> Tally:
    seen, time = found.sample.seen, found.sample.sites.time
    counted = seen * found.sample.weight[:, None] if by_sondes else seen  # a sonde's boxes have a weight of 1 in all
    return Tally(
        predictors=np.einsum("bpc,bc->pc", found.predictors, 1.0 * counted),
        count=counted.sum(axis=0),
        passes=1,
        start=time.min(),
        end=time.max(),
    )


def evidence_of(
    estimator: Estimator,
    samples: Sequence[Sample],
    deltas: Mapping[str, Deltas],
    watch: Callable[[Departures], None] | None = None,
) -> Evidence:
    """Of the samples of one month, linearised about the `deltas` by platform. `watch` is shown each sample."""
    reference, platforms = estimator.reference, sorted({sample.platform for sample in samples})
    terms = {name: estimator.terms(name) for name in platforms}
    edges = np.cumsum([0, *(len(item.size) for item in terms.values()), len(reference.lasting)])
    *own, shared = (np.arange(first, last) for first, last in pairwise(edges))
    places = dict(zip(platforms, own, strict=True))
    information = np.zeros((edges[-1], edges[-1] + 1))

    tallies: dict[str, Tally] = {}
    like_air: dict[str, list[Array]] = {}
    points: dict[str, list[Points]] = {}
    for sample in samples:
        name = sample.platform
        with np.errstate(all="ignore"):
            found = _retrieved(estimator, sample if name in deltas else sample.thinned(_AT_FIRST), deltas.get(name))
        if not len(found.sound):
            continue
        if watch:
            watch(found)
        health = 1 / max(np.median(found.misfit) / _SICK, 1) ** 2
        found = replace(found, sample=replace(found.sample, weight=health * found.sample.weight))
        information[block(places[name], shared)] += summed(found, terms[name], reference)
        like_air.setdefault(name, []).append(found.like_air(reference))
        tally = _tally(found, estimator.kind == "sondes")
        tallies[name] = tallies[name] + tally if name in tallies else tally
        # Under whole biases the retrieval is too far from linear for ties, whose errors later rounds would not undo.
        if len(platforms) > 1 and name in deltas:
            points.setdefault(name, []).append(tie_points(found, reference))
        del found  # the next one needs the room
    ties = all_ties(points, terms, places, reference) if points else np.zeros(information.shape)

    # What belongs to this month alone is integrated out: each zone's anomaly, the model's errors, the globe's anomaly.
    unit, seasonal = (
        np.eye(len(information)),
        [_SEASONAL * estimator.method(name).channels.column("model_error") for name in platforms],
    )
    offsets = np.concatenate([places[name][: len(error)] for name, error in zip(platforms, seasonal, strict=True)])
    covariance = block_diagonal([np.diag(np.concatenate(seasonal) ** 2), *reference.zone_month])
    information = marginalised(information, unit[:, np.r_[offsets, shared]], np.linalg.inv(covariance))[0]
    free, directions = estimator.kind == "climatology", unit[:, shared] @ reference.everywhere
    if free:
        as_offsets = np.zeros((len(information), len(reference.features)))
        for name, parts in like_air.items():
            as_offsets[places[name][: len(parts[0])]] = np.mean(parts, axis=0)
        directions = np.hstack([directions, as_offsets])
        globe = _FREE**2 * np.eye(directions.shape[1])
    else:
        globe = reference.global_month(samples[0].sites.time[0])
    information, anomaly, covariance = marginalised(information, directions, np.linalg.inv(globe))
    used = np.concatenate([*(places[name] for name in platforms if name in tallies), shared])
    return Evidence(
        month=samples[0].month,
        tallies=dict(sorted(tallies.items())),
        information=information[block(used)],
        ties=ties[block(used)],
        anomaly=anomaly[: len(anomaly) * free, [*used, -1]],
        anomaly_covariance=covariance,
    )
