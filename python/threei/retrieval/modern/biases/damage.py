"""A bias that no working instrument has is damage: its channel is left out, and the likely cause is named."""

import logging

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.forward.model import ForwardModel, forward_model
from threei.instruments.channels import ChannelSet
from threei.instruments.platforms import platforms
from threei.retrieval.modern.biases.sample import Sample
from threei.retrieval.modern.biases.terms import Terms
from threei.retrieval.modern.first_guess import shipped_guesser
from threei.retrieval.modern.health import usual_bias
from threei.retrieval.modern.problem import Method

log = logging.getLogger(__name__)

_SURE = 3.5  # standard errors
_LIKELIER = 2.0  # in χ²: by which another platform must explain all channels better than this one does the rest
_FEWEST_LEFT = 0.5  # of the channels: if more are implausible, the rest are not to be trusted either


def largest_bias(channels: ChannelSet) -> Array:
    """(channel,) K. The largest on record, in HIRS/2's 15 µm channels, are under 5 K."""
    return np.maximum(7.0, 6 * usual_bias(channels))


def _mean_departure(model: ForwardModel, sample: Sample) -> tuple[Array, Array, Array]:
    """From the mean of all skies, in the boxes with the most channels; its covariance, with the usual biases; and the
    channels that each offset moves, (channel, offset).
    """
    count, terms = sample.seen.sum(axis=1), Terms.of(model)
    fullest, moved = sample.part(count >= np.quantile(count, 0.8)), terms.basis[0, :, : terms.offsets]
    departure, covariance = shipped_guesser(model).departures(fullest.groups, fullest.conditions)
    return departure.mean(axis=0), covariance + moved * terms.size[: terms.offsets] ** 2 @ moved.T, moved


def _distance(model: ForwardModel, sample: Sample) -> float:
    """Mahalanobis's, squared."""
    mean, covariance, _ = _mean_departure(model, sample)
    seen = np.isfinite(mean)
    return float(mean[seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], mean[seen]))


def rough_offsets(model: ForwardModel, sample: Sample) -> Array:
    """(channel,) K: the part of the pass's mean that is likelier a bias than a sky. Self-calibration starts from it."""
    (mean, covariance, moved), terms = _mean_departure(model, sample), Terms.of(model)
    seen, of_biases = np.isfinite(mean), moved * terms.size[: terms.offsets] ** 2 @ moved.T
    return of_biases[:, seen] @ np.linalg.solve(covariance[np.ix_(seen, seen)], mean[seen])


def gross_offsets(method: Method, sample: Sample) -> Array:
    """(channel,) K from what the other channels predict to the pass's mean, where that is implausible; else 0.

    It needs no retrieval, which such a channel would wreck. The prediction is by the covariance of all skies, on which
    the network was trained. The surest channel or whole instrument goes first, and the rest are judged again.
    """
    damage = np.zeros(len(method.channels))
    if not len(sample):
        return damage
    mean, covariance, moved = _mean_departure(method.model, sample)
    limit = largest_bias(method.channels) @ moved / moved.sum(axis=0)
    while (left := np.isfinite(mean) & (damage == 0)).any():
        weights = np.linalg.solve(covariance[np.ix_(left, left)], moved[left])
        precision = np.maximum((weights * moved[left]).sum(axis=0), 1e-9)
        size = mean[left] @ weights / precision
        sureness = np.abs(size) * np.sqrt(precision)
        if not ((np.abs(size) > limit) & (sureness > _SURE)).any():
            break
        damage += size[sureness.argmax()] * moved[:, sureness.argmax()] * left
    return damage


def report(method: Method, damage: Array, sample: Sample) -> None:
    """Warn of the channels that are left out, or refuse the pass. `damage` is (channel,) K, and 0 where sound."""
    index = np.flatnonzero(damage)
    if not len(index):
        return
    listed = ", ".join(f"{method.channels[at]} ({damage[at]:+.0f} K)" for at in index[:6]) + ", ..." * (len(index) > 6)
    rest = _distance(method.model, sample.without(damage != 0))
    others = (other.with_supplements(method.model.platform.instruments) for other in platforms())
    alike = [other for other in others if other.channels == method.channels]
    if likelier := [other.name for other in alike if _distance(forward_model(other), sample) < rest - _LIKELIER]:
        raise InputError(f"no calibration explains {listed}: the values look like those of {' or '.join(likelier)}")
    swapped = len(index) == 2 and index[1] == index[0] + 1 and damage[index].prod() < 0
    cause = "they may be in each other's place" if swapped else f"the values may be faulty, or not {sample.platform}'s"
    if len(index) > (1 - _FEWEST_LEFT) * sample.seen.any(axis=0).sum():
        raise InputError(f"no atmosphere and no calibration explains {listed}: {cause}")
    log.warning("left out, since no atmosphere and no calibration explains them: %s; %s", listed, cause)
