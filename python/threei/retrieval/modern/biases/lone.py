"""Self-calibration: the biases that one pass shows by itself, and what may be left of them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from threei.core.arrays import Array
from threei.core.deltas import Deltas
from threei.core.errors import InputError
from threei.retrieval.modern.algebra.information import block_diagonal
from threei.retrieval.modern.biases.evidence import Departures, departures, marginalised, summed
from threei.retrieval.modern.biases.posterior import independent_part, posterior
from threei.retrieval.modern.biases.references import Reference
from threei.retrieval.modern.biases.sample import Sample
from threei.retrieval.modern.biases.terms import GAIN_UNIT, ORBIT, PREDICTORS, SCAN, Terms, pivots, predictors
from threei.retrieval.modern.health import usual_bias
from threei.retrieval.modern.problem import Method

log = logging.getLogger(__name__)

_ROUNDS = (100, 360)  # boxes in each; the network of the first has seen the whole biases
_CHECK = (200,)  # where deltas cover every channel
_SETTLED = 0.7  # K: a last round that moves an offset by more is repeated, once
_IMPLAUSIBLE = (7.0, 6.0)  # K, and times `usual_bias`: no working instrument has shown more than 5 K
_SINCE = 0.1  # of a term's usual size: what may have changed since deltas that hold that term were found
_DRIFT = 0.15  # K a decade, of each channel where the deltas do not say


@dataclass(frozen=True)
class Calibration:
    """Of one pass, beyond its deltas."""

    coefficients: Array  # (predictor, channel) K that are removed; NaN for a channel that is left out
    pivot: Array  # (channel,) K
    left: Array  # (channel, channel) K2: the covariance of the bias that remains
    independent: Array  # (channel,) K: the part of that which does not look like an atmosphere
    drift: Array  # (channel, channel): the covariance of its change in a decade
    response: Array  # (box, mode and sea, channel): how some boxes follow each K of bias
    absorbed: Array  # (channel, mode): K that a change of all the air would add to what is removed

    def bias(self, sample: Sample) -> Array:
        """(box, tercile, channel) K."""
        return bias_of(self.coefficients, self.pivot, sample)

    def effect(self, covariance: Array) -> Array:
        """(mode and sea, the same): what biases of this covariance do to a box."""
        return np.tensordot(self.response @ covariance, self.response, ((0, 2), (0, 2))) / max(len(self.response), 1)


def bias_of(coefficients: Array, pivot: Array, sample: Sample) -> Array:
    sites, bright = sample.sites, sample.groups.brightness_temperature
    plain = predictors(np.zeros((len(sample), 1)), sample.conditions.sun, sites.scan_position, sites.orbit)[..., 0]
    gain = (coefficients[PREDICTORS.index("gain")] / GAIN_UNIT).astype(np.float32)
    return (plain @ coefficients.astype(np.float32))[:, None] + gain * (bright - pivot.astype(np.float32))


def _terms(method: Method, deltas: Deltas | None) -> Terms:
    """Those that the deltas hold are all but known."""
    terms = Terms.of(method.model)
    if deltas is None:
        return terms
    fields = {"offset": "bias"} | dict.fromkeys(SCAN, "scan") | dict.fromkeys(ORBIT, "orbit")
    held = np.array([deltas.holds(method.channels, fields.get(name, name)) for name in PREDICTORS])
    share = np.where(np.einsum("pc,pct->t", held, terms.basis) > 0, _SINCE, 1)
    return replace(terms, size=share * terms.size, least=share * terms.least)


def _solve(found: Departures, terms: Terms, stated: Array, reference: Reference) -> tuple[Array, Array, Array]:
    """The terms' mean and covariance, and their response (term, k) to an anomaly of all the air in R z."""
    count, information = len(terms.size), summed(found, terms)
    everywhere = reference.everywhere
    month = everywhere @ reference.global_month(np.median(found.sample.sites.time)) @ everywhere.T
    shared = np.linalg.inv(reference.lasting + block_diagonal(reference.zone_month) + month)
    # Such an anomaly would add J times itself to the information vector.
    information = np.hstack([information, information[:, count:-1] @ everywhere])
    information = marginalised(information, np.eye(len(information))[:, count:], shared)[0][:count]
    anomaly = information[:, -everywhere.shape[1] :]
    own = np.column_stack([information[:, :count], information[:, -everywhere.shape[1] - 1]])
    mean, covariance = posterior(own, [terms], np.pad(stated, (0, count - len(stated))))
    return mean, covariance, covariance @ anomaly


def _estimate(
    method: Method, sample: Sample, deltas: Deltas | None, stated: Array, reference: Reference, rounds: Sequence[int]
) -> tuple[Calibration, Departures]:
    """With all that is found taken as removed. `stated` is the covariance of the offsets' errors as far as known."""
    channels, terms, pivot = method.channels, _terms(method, deltas), pivots(method.model, method.library)
    covered = np.zeros(len(channels), bool) if deltas is None else deltas.covers(channels)
    coefficients = np.zeros((len(PREDICTORS), len(channels)))
    independent = np.where(covered, independent_part(stated), 1.3 * usual_bias(channels))
    for number, size in enumerate([*rounds, rounds[-1]], 1):
        part = replace(sample.thinned(size), health=replace(sample.health, bias=independent))
        found = departures(method, part, bias_of(coefficients, pivot, part), reference)
        mean, covariance, absorbed = _solve(found, terms, stated, reference)
        before, coefficients = coefficients, terms.basis @ mean
        # The mean over the boxes of X C X', where X leads from the terms to a box's biases.
        products = np.tensordot(found.predictors, found.predictors, (0, 0)) / max(len(found.sound), 1)
        left = (products * (terms.flat @ covariance @ terms.flat.T).reshape(products.shape)).sum(axis=(0, 2))
        independent = independent_part(left)
        if number >= len(rounds) and (len(rounds) == 1 or np.abs(coefficients - before)[0].max() < _SETTLED):
            break
    calibration = Calibration(
        coefficients=coefficients,
        pivot=pivot,
        left=left,
        independent=independent,
        drift=np.zeros(left.shape),
        response=found.response,
        absorbed=terms.basis[0] @ absorbed @ reference.rows[:, :-1],
    )
    return calibration, found


def _report(method: Method, offset: Array, seen: int) -> None:
    """Name the channels that are left out and the likely cause. Refuse a pass of which too little would remain."""
    index = np.flatnonzero(offset)
    listed = ", ".join(f"{method.channels[channel]} ({offset[channel]:+.0f} K)" for channel in index)
    swapped = len(index) == 2 and abs(offset[index].sum()) < 0.4 * np.abs(offset[index]).max()
    platform = method.model.platform.name
    cause = "they may be in each other's place" if swapped else f"they may be faulty, or not {platform}'s"
    if 2 * len(index) > seen:
        raise InputError(f"no atmosphere and no calibration explains {listed}: {cause}")
    log.warning("left out, since no atmosphere and no calibration explains them: %s; %s", listed, cause)


def _without_implausible(
    method: Method, sample: Sample, deltas: Deltas | None, stated: Array, reference: Reference, rounds: Sequence[int]
) -> tuple[Calibration, Departures, Array]:
    """An implausible bias is damage: estimate again without the channels that have one, and give their mask too."""
    limit = np.maximum(_IMPLAUSIBLE[0], _IMPLAUSIBLE[1] * usual_bias(method.channels))
    seen, damage = sample.seen.any(axis=0), np.zeros(len(limit))
    while True:
        calibration, found = _estimate(method, sample.without(damage != 0), deltas, stated, reference, rounds)
        offset = calibration.coefficients[0] * seen * (damage == 0)
        excess = np.abs(offset) / limit
        if not excess.max() > 1:
            break
        damage += offset * (excess > max(1, 0.7 * excess.max()))
    if damage.any():
        _report(method, damage, int(seen.sum()))
    return calibration, found, damage != 0


def implausible_channels(method: Method, sample: Sample) -> Array:
    """(channel,) bool, from a first look at a sample as it was observed."""
    count, reference = len(method.channels), Reference("climatology", method.basis, method.settings)
    if not len(sample):
        return np.zeros(count, bool)
    return _without_implausible(method, sample, None, np.zeros((count, count)), reference, _ROUNDS[:1])[2]


def self_calibrate(method: Method, sample: Sample, deltas: Deltas | None, antenna: Array) -> Calibration:
    """`sample` is less the deltas. `antenna` is (channel,) K, of an antenna correction that may or may not be made.

    A bias that is not to be removed, in a channel with a δ or without self-calibration, only widens the errors.
    """
    channels, settings = method.channels, method.settings
    covered = np.zeros(len(channels), bool) if deltas is None else deltas.covers(channels)
    stated = np.outer(antenna * ~covered, antenna * ~covered)
    if deltas is not None:
        stated += deltas.covariance(channels, float(np.mean(sample.sites.time)) if len(sample) else deltas.end or 0)
    drift = None if deltas is None else deltas.drift_covariance(channels)
    nothing = Calibration(
        coefficients=np.zeros((len(PREDICTORS), len(channels))),
        pivot=pivots(method.model, method.library),
        left=stated,
        independent=np.sqrt(np.diag(stated)),
        drift=0 * stated,
        response=np.zeros((0, len(method.basis.shapes) + 1, len(channels))),
        absorbed=np.zeros((len(channels), len(method.basis.shapes))),
    )
    if not len(sample) or not (settings.detect_bias or stated.any()):
        return nothing

    reference = Reference("climate" if settings.against_climate else "climatology", method.basis, settings)
    if np.isfinite(sample.sites.profiles).any():
        reference = replace(reference, kind="analysis")
    if not settings.detect_bias:
        part = sample.thinned(_ROUNDS[0])
        found = departures(method, part, nothing.bias(part), reference)
        return replace(nothing, independent=independent_part(stated), response=found.response)
    seen = sample.seen.any(axis=0)
    rounds = _CHECK if covered[seen].all() else _ROUNDS
    calibration, found, faulty = _without_implausible(method, sample, deltas, stated, reference, rounds)

    removed = seen & ~covered & settings.self_calibration
    kept = np.einsum("bpc,pc->bc", found.predictors, calibration.coefficients * (seen & ~removed & ~faulty))
    kept = kept.T @ kept / max(len(kept), 1)
    if drift is None:  # as it is now, the pass finds the part that does not look like an atmosphere
        drift = calibration.left * _DRIFT**2 / np.mean(usual_bias(channels) ** 2)
    return replace(
        calibration,
        coefficients=np.where(faulty, np.nan, calibration.coefficients * removed),
        left=calibration.left + kept,
        independent=np.sqrt(calibration.independent**2 + np.diag(kept)),
        drift=drift,
        absorbed=calibration.absorbed * removed[:, None],
    )
