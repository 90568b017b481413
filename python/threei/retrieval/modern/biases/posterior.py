"""The biases, given the evidence. Their prior has long tails, and scales that the evidence itself helps to tell."""

from collections.abc import Sequence

import numpy as np

from threei.core.arrays import Array
from threei.retrieval.modern.biases.terms import Terms

# A platform's scale is about 1, a group's is about its platform's, and a term's about its group's. Each belief is
# worth so many terms that were measured well: the degrees of freedom of Student's t.
_PLATFORM, _GROUP, _TERM = 1, 4, 4
_ITERATIONS = 5


def _variances(terms: Terms, squares: Array, freedom: Array, scales: Array) -> Array:
    """The terms' squared scales, from their squares in units of their sizes and how well each was measured.

    It is MacKay's (1992) update of the evidence approximation, at three levels. `scales` are the last ones.
    """
    usual = np.exp(np.bincount(terms.group, np.log(scales)) / np.bincount(terms.group).clip(1))[terms.group]
    tamed = squares * np.minimum(usual / scales, 1)  # one channel that is far off says little of the others
    kind = terms.group % 2  # a clean scan is no sign of small offsets
    platform = (_PLATFORM + np.bincount(kind, tamed)) / (_PLATFORM + np.bincount(kind, freedom))
    by_group = np.bincount(terms.group, tamed)
    group = (_GROUP * np.resize(platform, len(by_group)) + by_group) / (_GROUP + np.bincount(terms.group, freedom))
    return (_TERM * group[terms.group] + squares) / (_TERM + freedom)


def posterior(information: Array, platforms: Sequence[Terms], fixed: Array) -> tuple[Array, Array]:
    """The mean and covariance of the unknowns, of which the first are the terms of each platform in turn.

    Their prior covariance B is `fixed` plus the terms' variances. With Q = (I + J B)⁻¹ J and a = (I + J B)⁻¹ h, the
    mean is B a and the covariance B - B Q B; a term of variance v has the mean v a, and is measured to the share v Q.
    """
    size, least = (np.concatenate([getattr(terms, name) for terms in platforms]) for name in ("size", "least"))
    own, edges, scales = np.arange(len(size)), np.cumsum([len(terms.size) for terms in platforms])[:-1], 1 + 0 * size
    of_fixed = information[:, :-1] @ fixed + np.eye(len(fixed))
    for _ in range(_ITERATIONS):
        variances = np.pad(least**2 + scales * size**2, (0, len(fixed) - len(size)))
        solved = np.linalg.solve(of_fixed + information[:, :-1] * variances, information)
        squares, freedom = (scales * size * solved[own, -1]) ** 2, (scales * size**2 * solved[own, own]).clip(0, 1)
        parts = (np.split(values, edges) for values in (squares, freedom, scales))
        scales = np.concatenate(list(map(_variances, platforms, *parts)))
    prior = fixed + np.diag(variances)
    covariance = prior - prior @ solved[:, :-1] @ prior
    return prior @ solved[:, -1], (covariance + covariance.T) / 2


def independent_part(covariance: Array) -> Array:
    """(channel,) K: of errors with this covariance, the part that the other channels' do not tell."""
    return np.diag(np.linalg.inv(covariance + 1e-4 * np.eye(len(covariance)))) ** -0.5
