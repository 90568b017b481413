"""Self-calibration: the biases that one pass shows by itself, and what may be left of them."""

from dataclasses import dataclass, replace

import numpy as np

from threei.core.arrays import Array
from threei.core.deltas import Deltas
from threei.retrieval.modern.algebra.information import block_diagonal
from threei.retrieval.modern.biases.damage import gross_offsets, largest_bias, report, rough_offsets
from threei.retrieval.modern.biases.evidence import Departures, departures, marginalised, summed
from threei.retrieval.modern.biases.posterior import independent_part, posterior
from threei.retrieval.modern.biases.references import AS_OFFSETS, VAPOUR_ANOMALY, Reference
from threei.retrieval.modern.biases.sample import Sample
from threei.retrieval.modern.biases.terms import (
    GAIN_UNIT,
    ORBIT,
    PREDICTORS,
    SCAN,
    Terms,
    predictors,
    usual_offset,
    widening_of,
)
from threei.retrieval.modern.health import usual_bias
from threei.retrieval.modern.problem import Method

_ROUNDS = (100, 500)  # boxes in each; the first guess follows what the last round left of the biases
_CHECK = (200,)  # where deltas cover every channel
_SETTLED = 1.0  # K: a last round that moves an offset by more is repeated, once
_SINCE = 0.1  # of a term's usual size: what may have changed since deltas that hold that term were found
_DRIFT = 0.15  # K a decade, of each channel where the deltas do not say


@dataclass(frozen=True)
class Calibration:
    """Of one pass, beyond its deltas."""

    coefficients: Array  # (predictor, channel) K that are removed; NaN for a channel that is left out
    pivot: Array  # (channel,) K
    left: Array  # (channel, channel) K2: the covariance of the bias that remains
    independent: Array  # (channel,) K: the part of that which does not look like an atmosphere
    allowance: Array  # (channel,) K: the part of that in turn which the pass does not show, and only allows for
    drift: Array  # (channel, channel): the covariance of its change in a decade
    response: Array  # (box, mode, channel): how some boxes follow each K of bias
    absorbed: Array  # (channel, mode): K that a change of all the air would add to what is removed

    def bias(self, sample: Sample) -> Array:
        """(box, tercile, channel) K."""
        return bias_of(self.coefficients, self.pivot, sample)

    @property
    def mean_response(self) -> Array:
        return self.response.sum(axis=0) / max(len(self.response), 1)

    def effect(self, covariance: Array) -> Array:
        """(mode, mode): what biases of this covariance do to a box."""
        return np.tensordot(self.response @ covariance, self.response, ((0, 2), (0, 2))) / max(len(self.response), 1)


def bias_of(coefficients: Array, pivot: Array, sample: Sample) -> Array:
    sites, bright = sample.sites, sample.groups.brightness_temperature
    plain = predictors(np.zeros((len(sample), 1)), sample.conditions.sun, sites.scan_position, sites.orbit)[..., 0]
    gain = (coefficients[PREDICTORS.index("gain")] / GAIN_UNIT).astype(np.float32)
    return (plain @ coefficients.astype(np.float32))[:, None] + gain * (bright - pivot.astype(np.float32))


def _terms(method: Method, noisiness: Array, deltas: Deltas | None) -> Terms:
    """A noisy channel is a sick one, whose offset may be anything. Terms that the deltas hold are all but known."""
    terms = Terms.of(method.model)
    sick = np.pad(usual_offset(method.channels) * (noisiness.clip(1, 4) - 1), (0, len(terms.size) - len(noisiness)))
    terms = replace(terms, least=np.hypot(terms.least, sick))
    if deltas is None:
        return terms
    fields = {"offset": "bias"} | dict.fromkeys(SCAN, "scan") | dict.fromkeys(ORBIT, "orbit")
    held = np.array([deltas.holds(method.channels, fields.get(name, name)) for name in PREDICTORS])
    share = np.where(np.einsum("pc,pct->t", held, terms.basis) > 0, _SINCE, 1)
    return replace(terms, size=share * terms.size, least=share * terms.least)


def _information(found: Departures, terms: Terms, reference: Reference) -> tuple[Array, Array]:
    """That on the terms; and what a change of all the air would add to its vector, (term, mode)."""
    count, joint, everywhere = len(terms.size), summed(found, terms, reference), reference.everywhere
    globe = reference.global_month(found.sample.sites.time.sum() / max(len(found.sound), 1))
    share = 0 if reference.has_profiles else AS_OFFSETS
    shared = reference.lasting + block_diagonal(reference.zone_month) + (1 - share) * everywhere @ globe @ everywhere.T
    # The errors that the zones share are integrated out, as in `marginalised`.
    kept, coupling = np.delete(joint, np.s_[count:-1], axis=1), joint[:, count:-1]
    kept = np.hstack([kept, coupling @ reference.as_errors])
    gain = np.linalg.solve(coupling[count:] + np.linalg.inv(shared), coupling[:count].T)
    information = kept[:count] - gain.T @ kept[count:]
    if share:
        like_air = found.like_air(reference)
        anomaly = np.linalg.inv(block_diagonal([share * globe, VAPOUR_ANOMALY**2 * np.eye(2)]))
        information = marginalised(information, np.pad(like_air, ((0, count - len(like_air)), (0, 0))), anomaly)[0]
    return information[:, : count + 1], information[:, count + 1 :]


def _estimate(
    method: Method, sample: Sample, deltas: Deltas | None, stated: Array, reference: Reference
) -> tuple[Calibration, Departures]:
    """With all that is found taken as removed. `stated` is the covariance of the offsets' errors as far as known."""
    channels, pivot = method.channels, method.pivot
    terms = _terms(method, sample.health.noisiness, deltas)
    covered = np.zeros(len(channels), bool) if deltas is None else deltas.covers(channels)
    rounds = _CHECK if covered[sample.seen.any(axis=0)].all() else _ROUNDS
    coefficients = np.zeros((len(PREDICTORS), len(channels)))
    if rounds is _ROUNDS:
        coefficients[0] = rough_offsets(method.model, sample) * ~covered
    independent = np.where(covered, independent_part(stated), usual_offset(channels))
    for number, size in enumerate([*rounds, rounds[-1]], 1):
        part = replace(sample.thinned(size), health=replace(sample.health, bias=independent))
        found = departures(method, part, bias_of(coefficients, pivot, part), reference)
        information, by_air = _information(found, terms, reference)
        mean, covariance = posterior(information, [terms], np.pad(stated, (0, len(terms.size) - len(stated))))
        before, coefficients = coefficients, terms.basis @ mean
        # The mean over the boxes of X C X', where X leads from the terms to a box's biases.
        products = np.tensordot(found.predictors, found.predictors, (0, 0)) / max(len(found.sound), 1)
        left = (products * (terms.flat @ covariance @ terms.flat.T).reshape(products.shape)).sum(axis=(0, 2))
        independent = independent_part(left)
        if number >= len(rounds) and (rounds is _CHECK or np.abs(coefficients - before)[0].max() < _SETTLED):
            break
    calibration = Calibration(
        coefficients=coefficients,
        pivot=pivot,
        left=left,
        independent=independent,
        allowance=independent,
        drift=np.zeros(left.shape),
        response=found.retrieval_response,
        absorbed=terms.basis[0] @ covariance @ by_air,
    )
    return calibration, found


def self_calibrate(method: Method, sample: Sample, deltas: Deltas | None, antenna: Array) -> Calibration:
    """`sample` is less the deltas. `antenna` is (channel,) K, of an antenna correction that may or may not be made.

    A bias that is not to be removed, in a channel with a δ or without self-calibration, only widens the errors.
    """
    channels, settings = method.channels, method.settings
    covered = np.zeros(len(channels), bool) if deltas is None else deltas.covers(channels)
    # The antenna's uncertainty only widens the errors: it looks like a warm year, which would be removed in its name.
    of_antenna = np.outer(antenna * ~covered, antenna * ~covered)
    of_deltas = 0 * of_antenna
    if deltas is not None:
        of_deltas += deltas.covariance(channels, float(np.mean(sample.sites.time)) if len(sample) else deltas.end or 0)
    stated = of_deltas + of_antenna
    drift = None if deltas is None else deltas.drift_covariance(channels)
    nothing = Calibration(
        coefficients=np.zeros((len(PREDICTORS), len(channels))),
        pivot=method.pivot,
        left=stated,
        independent=np.sqrt(np.diag(stated)),
        allowance=np.zeros(len(channels)),
        drift=0 * stated,
        response=np.zeros((0, len(method.basis.shapes), len(channels))),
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
        return replace(nothing, independent=independent_part(stated), response=found.retrieval_response)
    seen, damage = sample.seen.any(axis=0), gross_offsets(method, sample)
    while True:
        calibration, found = _estimate(method, sample.without(damage != 0), deltas, of_deltas, reference)
        offset = calibration.coefficients[0] * seen * (damage == 0)
        if not (implausible := np.abs(offset) > largest_bias(channels)).any():
            break
        damage += offset * implausible
    report(method, damage, sample)

    faulty = damage != 0
    removed = seen & ~covered & settings.self_calibration
    kept = np.einsum("bpc,pc->bc", found.predictors, calibration.coefficients * (seen & ~removed & ~faulty))
    kept = kept.T @ kept / max(len(kept), 1)
    widening = np.where(covered, 1, widening_of(calibration.coefficients[0], channels, seen & ~faulty))
    if deltas is not None and deltas.method == "archive":  # this pass and the climate have already had their say
        widening = np.maximum(widening, np.sqrt(np.diag(of_deltas) / np.diag(calibration.left)))
    # A biased instrument also errs in ways that no term follows, so the differences between its channels count less.
    independent = np.minimum(calibration.independent * widening**2, np.sqrt(np.diag(calibration.left) + 1e-4))
    left = calibration.left * np.outer(widening, widening)
    if drift is None:  # as it is now, the pass finds the part that does not look like an atmosphere
        drift = calibration.left * _DRIFT**2 / np.mean(usual_bias(channels) ** 2)
    return replace(
        calibration,
        coefficients=np.where(faulty, np.nan, calibration.coefficients * removed),
        left=left + kept + of_antenna,
        independent=np.sqrt(independent**2 + np.diag(kept)),
        allowance=independent,
        drift=drift,
        absorbed=calibration.absorbed * removed[:, None],
    )
