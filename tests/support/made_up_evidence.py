"""Months of evidence on biases, from a linear world in which every platform sees one anomaly of nine layers."""

from functools import cache
from itertools import pairwise

import numpy as np

from threei.calibration.months import Estimator, Evidence, Tally, block
from threei.core.deltas import middle_of
from threei.formats.products.library_file import load_library
from threei.retrieval.config import edition_config
from threei.retrieval.modern.algebra.information import block_diagonal
from threei.retrieval.modern.biases.evidence import marginalised

LAYERS = 9  # as the reference has them, with the sea
NOISE = 0.05  # K, of a channel's monthly mean


@cache
def estimator():
    return Estimator(edition_config(), load_library(None))


def months_from(first, count, step=1):
    return [str(np.datetime64(first) + np.timedelta64(step * index, "M")) for index in range(count)]


def weighting(channels):
    """(channel, layer): each channel sees a few layers, and several channels see each."""
    peaks = np.arange(channels) * 3.1 % LAYERS
    weights = np.exp(-0.5 * (peaks[:, None] - 0.5 - np.arange(LAYERS)) ** 2 / 0.6)
    return weights / weights.sum(axis=1, keepdims=True)


def evidence(month, biases, anomaly=0.0, boxes=800):
    """`biases` gives each platform's offsets in K, (channel,); its other terms are 0. `anomaly` is in K."""
    random, names = np.random.default_rng(int(middle_of(month))), sorted(biases)
    terms = {name: estimator().terms(name) for name in names}
    edges = np.cumsum([0, *(len(it.size) for it in terms.values())])
    size = edges[-1] + len(estimator().reference.lasting)
    information, tallies = np.zeros((size + LAYERS, size + LAYERS + 1)), {}
    layers = []  # of each platform: how its terms move the layers that it retrieves, and where those lie
    for name, (first, last) in zip(names, pairwise(edges), strict=True):
        predictors, channels, _ = terms[name].basis.shape
        weights = np.vstack([weighting(channels), np.zeros(((predictors - 1) * channels, LAYERS))])
        seen = weights.sum(axis=1) * anomaly + NOISE * random.normal(size=len(weights))
        own = len(biases[name])  # the channels beyond, which are SSU's, are not seen
        seen[:own] += biases[name]
        weights[own:channels], unseen = 0, np.arange(len(seen)) % channels >= own
        rows = np.column_stack([terms[name].flat, weights, seen]) / NOISE * ~unseen[:, None]
        information[block(np.arange(first, last), size + np.arange(LAYERS))] += rows[:, :-1].T @ rows
        layers.append(np.zeros((LAYERS, size + 1)))
        layers[-1][:, [*range(first, last), -1]] = np.linalg.pinv(weights) @ np.column_stack([terms[name].flat, seen])
        time = middle_of(month)
        count = boxes * ~unseen[:channels]
        tallies[name] = Tally(np.outer(np.arange(predictors) == 0, count), count, passes=1, start=time, end=time)
    information, gain, covariance = marginalised(information, np.eye(size + LAYERS)[:, size:], np.eye(LAYERS) / 30**2)
    kept, ties = block(np.arange(size)), np.zeros((size, size + 1))
    for one, other in pairwise(layers):
        ties += (one - other)[:, :-1].T @ (one - other) / (2 * NOISE) ** 2
    # Nothing here tells the anomaly from offsets that look like it, and there is no water vapour.
    unseen = 30**2 * block_diagonal([np.kron([[1, -1], [-1, 1]], np.eye(LAYERS)), np.eye(2)])
    gain, covariance = np.pad(gain[:, kept[1][0]], ((0, LAYERS + 2), (0, 0))), np.pad(covariance, (0, LAYERS + 2))
    return Evidence(month, tallies, information[kept], ties, gain, covariance + unseen)
