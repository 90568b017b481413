"""What one month's samples say of the biases of every platform that flew in it.

Each sample speaks of its own platform. Where two platforms pass over one place within hours, they speak of each other.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise, permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from threei.core.arrays import Array
from threei.core.deltas import SCAN_POSITIONS, Deltas
from threei.forward.model import forward_model
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import Library
from threei.retrieval.modern.algebra.information import block_diagonal
from threei.retrieval.modern.basis import library_basis
from threei.retrieval.modern.biases.evidence import Departures, block, departures, marginalised, summed
from threei.retrieval.modern.biases.posterior import independent_part
from threei.retrieval.modern.biases.references import ZONE_EDGES, Kind, Reference, weather
from threei.retrieval.modern.biases.sample import Sample, nearest_nodes
from threei.retrieval.modern.biases.terms import Terms, usual_offset
from threei.retrieval.modern.problem import Method

if TYPE_CHECKING:
    from threei.retrieval.config import Config

_SICK = 3.0  # a pass whose median misfit is greater counts for less
_SEASONAL = 0.03  # K, times a channel's `model_error`: by which the forward model errs anew in each month
_FREE = 30.0  # K: stands for no prior at all, where a month does not see a layer
_UNSETTLED = 0.07  # of `usual_offset`: the least that the last round's deltas are taken to be off

# Platforms are tied in the seven thick layers, the sea, and ln q in two layers.
_TIE_HOURS = 12.0
_LOWLAND = 930.0  # hPa
_WEATHER_CHANGE = 0.25  # of the weather's variety: between two boxes at one node, and again in each six hours
_VAPOUR_CHANGE = 0.25  # of ln q
_DAILY_OVER_LAND = np.array([10, 1, 0, 0, 0, 0, 0, 0, 0.5, 0])  # of the day's own cycle, which is no bias
_TIDES = np.array([0.15, 0.08, 0.08, 0.08, 0.1, 0.12, 0.4, 0.15, 0.03, 0.04])  # the like, shared by a zone's pairs
_NO_SEA = 30.0  # K


@dataclass(frozen=True, eq=False)
class Estimator:
    """What is the same for every month."""

    config: "Config"
    library: Library
    kind: Kind = "climatology"
    air_mass: bool = False
    gamma: Array | float = 1.0  # by channel, of the one platform that there then is
    _methods: dict[str, Method] = field(default_factory=dict)

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.kind, library_basis(self.library), self.config.modern)

    def method(self, platform: str) -> Method:
        if platform not in self._methods:
            model = forward_model(find_platform(platform)).with_gamma(self.gamma)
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
    anomaly: Array  # (k, u + 1): times [-u 1], the month's free global anomaly; no rows if the reference fixes it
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
    method, sites, bright = estimator.method(sample.platform), sample.sites, sample.groups.brightness_temperature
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


def _tie_points(found: Departures, reference: Reference) -> dict[str, Array]:
    """Of each box on low ground: its quantities that tie platforms, their covariance, and their response to biases."""
    rows = reference.features
    sites, conditions = found.sample.sites, found.sample.conditions
    open_sea = found.problem.own.open_water[found.sound] > 0.97
    daily = np.outer(~open_sea, _DAILY_OVER_LAND)
    daily[:, len(reference.layers) - 1] = _NO_SEA * ~open_sea
    points = {
        "node": nearest_nodes(sites.latitude, sites.longitude)[0],
        "time": sites.time,
        "latitude": sites.latitude,
        "weight": found.weight,
        "value": found.air @ rows.T,
        "covariance": rows @ found.covariance @ rows.T + daily[:, None] ** 2 * np.eye(len(rows)),
        "response": (rows @ found.response).astype(np.float32),
        "predictors": found.predictors,
    }
    return {name: values[conditions.surface_pressure > _LOWLAND] for name, values in points.items()}


def _ties(first: dict[str, Array], second: dict[str, Array], bases: tuple[Array, Array]) -> Array:
    """The information on two platforms' terms from the boxes of the second that follow one of the first at its node.

    A pair's difference is G₁ b₁ - G₂ b₂ and noise. A zone's pairs are averaged, since the tides err alike in them all.
    """
    keys = [points["node"] * 1e10 + points["time"] for points in (first, second)]
    order = np.argsort(keys[0])
    before = order[np.searchsorted(keys[0], keys[1], sorter=order) - 1]
    hours = (keys[1] - keys[0][before]) / 3600
    later = np.flatnonzero((hours > 0) & (hours < _TIE_HOURS))
    later = later[np.argsort(hours[later], kind="stable")]
    later = later[np.unique(before[later], return_index=True)[1]]  # no box serves twice
    one, other = (
        {name: it[index] for name, it in points.items()} for points, index in ((first, before[later]), (second, later))
    )

    change = np.pad(_WEATHER_CHANGE**2 * weather(one["latitude"]), ((0, 0), (0, 2), (0, 2)))
    change[:, [-2, -1], [-2, -1]] = _VAPOUR_CHANGE**2
    weights = np.linalg.inv(one["covariance"] + other["covariance"] + (1 + hours[later, None, None] / 6) * change)
    weights *= np.minimum(one["weight"], other["weight"])[:, None, None]
    size = sum(basis.shape[-1] for basis in bases)
    information, zones = np.zeros((size, size + 1)), np.digitize(one["latitude"], ZONE_EDGES)
    for zone in np.unique(zones):
        pairs, sums = zones == zone, []
        for sign, points, basis in zip((1, -1), (one, other), bases, strict=True):
            weighted = weights[pairs] @ points["response"][pairs]
            by_predictor = weighted.transpose(2, 1, 0) @ points["predictors"][pairs].transpose(2, 0, 1)
            sums.append(sign * np.tensordot(by_predictor, basis, ((2, 0), (0, 1))))
        sums.append(np.einsum("bij,bj->i", weights[pairs], (one["value"] - other["value"])[pairs])[:, None])
        covariance = np.linalg.inv(weights[pairs].sum(axis=0))
        mean = covariance @ np.hstack(sums)
        information += mean[:, :-1].T @ np.linalg.solve(covariance + np.diag(_TIDES**2), mean)
    return information


def _tally(found: Departures, by_sondes: bool) -> Tally:
    seen, time = found.sample.seen, found.sample.sites.time
    counted = seen * found.sample.weight[:, None] if by_sondes else seen  # a sonde's boxes have a weight of 1 in all
    return Tally(
        np.einsum("bpc,bc->pc", found.predictors, 1.0 * counted), counted.sum(axis=0), 1, time.min(), time.max()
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
    information, ties = np.zeros((2, edges[-1], edges[-1] + 1))

    tallies: dict[str, Tally] = {}
    like_air: dict[str, list[Array]] = {}
    points: dict[str, list[dict[str, Array]]] = {}
    for sample in samples:
        name = sample.platform
        with np.errstate(all="ignore"):
            found = _retrieved(estimator, sample, deltas.get(name))
        if not len(found.sound):
            continue
        if watch:
            watch(found)
        health = 1 / max(np.median(found.misfit) / _SICK, 1) ** 2
        found = replace(found, sample=replace(found.sample, weight=health * found.sample.weight))
        information[block(places[name], shared)] += summed(found, terms[name])
        like_air.setdefault(name, []).append(found.like_air(reference))
        tally = _tally(found, estimator.kind == "sondes")
        tallies[name] = tallies[name] + tally if name in tallies else tally
        if len(platforms) > 1:
            points.setdefault(name, []).append(_tie_points(found, reference))
    joined = {
        name: {key: np.concatenate([it[key] for it in parts]) for key in parts[0]} for name, parts in points.items()
    }
    for first, second in permutations((name for name in joined if len(joined[name]["node"])), 2):
        bases = terms[first].basis, terms[second].basis
        ties[block(places[first], places[second])] += _ties(joined[first], joined[second], bases)

    # What belongs to this month alone is integrated out: each zone's anomaly, the model's errors, the globe's anomaly.
    unit, seasonal = (
        np.eye(len(information)),
        [_SEASONAL * estimator.method(name).channels.column("model_error") for name in platforms],
    )
    offsets = np.concatenate([places[name][: len(error)] for name, error in zip(platforms, seasonal, strict=True)])
    covariance = block_diagonal([np.diag(np.concatenate(seasonal) ** 2), *reference.zone_month])
    information = marginalised(information, unit[:, np.r_[offsets, shared]], np.linalg.inv(covariance))[0]
    free, time = estimator.kind == "climatology", samples[0].sites.time[0]
    globe = _FREE**2 * np.eye(len(reference.rows)) if free else reference.global_month(time)
    information, anomaly, covariance = marginalised(
        information, unit[:, shared] @ reference.everywhere, np.linalg.inv(globe)
    )
    if free:
        directions = np.zeros((len(information), len(reference.features)))
        for name, parts in like_air.items():
            directions[places[name][: len(parts[0])]] = np.mean(parts, axis=0)
        information = marginalised(information, directions, np.eye(directions.shape[1]) / _FREE**2)[0]
    used = np.concatenate([*(places[name] for name in platforms if name in tallies), shared])
    return Evidence(
        month=samples[0].month,
        tallies=dict(sorted(tallies.items())),
        information=information[block(used)],
        ties=ties[block(used)],
        anomaly=anomaly[: len(anomaly) * free, [*used, -1]],
        anomaly_covariance=covariance,
    )
