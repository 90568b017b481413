"""The evidence of all months as one linear system.

Its unknowns are the constants u, which are each platform's terms and the reference's lasting errors, and the changes
d of each offset in each month. Its information is a sum of sparse parts, plus A' A of the anchor and less S' S of the
saturation. The changes are far too many to solve for, so they enter only through some shapes in time.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from threei.calibration.months import Estimator, Evidence, Tally
from threei.core.arrays import Array
from threei.core.deltas import middle_of
from threei.retrieval.modern.biases.evidence import block
from threei.retrieval.modern.biases.references import Reference
from threei.retrieval.modern.biases.terms import Terms

YEAR = 365.2425 * 86400  # s
_ORBIT = 800  # sampled boxes
# The forward model's own errors are the same in every orbit. So however long a platform flies, its constants are known
# from its own radiances no better than from this many orbits. Its changes, and its differences from others, are.
_SATURATION = 2.0


@dataclass(frozen=True)
class Life:
    """One platform's place among the unknowns."""

    name: str
    terms: Terms
    constants: Array  # (term,): among u
    months: list[str]
    tallies: list[Tally]
    changes: Array  # (month, offset): among d

    @property
    def years(self) -> Array:
        return np.array([middle_of(month) for month in self.months]) / YEAR

    def flown(self, months: list[str]) -> Array:
        """(instrument, month) bool: whether it was seen in each of the record's `months`."""
        counts = np.array([tally.count for tally in self.tallies])
        instruments = self.terms.basis[0, :, counts.shape[1] : self.terms.offsets]
        return (np.equal.outer(months, self.months) @ counts @ instruments).T > 0


def _lives(months: list[Evidence], terms: dict[str, Terms]) -> dict[str, Life]:
    lives, constants, changes = {}, 0, 0
    for name, own in sorted(terms.items()):
        flown = [item for item in months if name in item.tallies]
        lives[name] = Life(
            name=name,
            terms=own,
            constants=constants + np.arange(len(own.size)),
            months=[item.month for item in flown],
            tallies=[item.tallies[name] for item in flown],
            changes=changes + np.arange(len(flown) * own.offsets).reshape(len(flown), -1),
        )
        constants, changes = constants + len(own.size), changes + len(flown) * own.offsets
    return lives


def _offsets(terms: Iterable[Terms]) -> Array:
    """Their places among the unknowns of a month's evidence."""
    return np.flatnonzero(np.concatenate([np.arange(len(item.size)) < item.offsets for item in terms]))


class Record:
    """Of each month it keeps only the offsets' rows, so that it does not grow with the number of passes."""

    def __init__(self, estimator: Estimator, evidence: Iterable[Evidence]) -> None:
        sums: dict[tuple[str, ...], Array] = {}  # of information and of ties, by the platforms that flew together
        terms: dict[str, Terms] = {}
        months = []
        for item in (item for item in evidence if item.tallies):
            names = tuple(item.tallies)
            terms |= {name: estimator.terms(name) for name in names if name not in terms}
            sums[names] = sums.get(names, 0) + np.array([item.information, item.ties])
            rows = _offsets(terms[name] for name in names)
            months.append(replace(item, information=item.information[rows], ties=item.ties[rows]))
        months.sort(key=lambda item: item.month)
        self.lives, self.reference = _lives(months, terms), estimator.reference
        if not months:
            return
        self.terms = sum(len(item.size) for item in terms.values())
        self.size = self.terms + len(self.reference.lasting)
        self.width = sum(life.changes.size for life in self.lives.values())

        own, ties = np.zeros((2, self.size, self.size + 1))
        for names, (information, tied) in sums.items():
            own[block(self._constants(names))] += information
            ties[block(self._constants(names))] += tied
        self.constant = own + ties  # (u, u + 1)
        spreads = [self._spread(item) for item in months]
        order = np.argsort(np.concatenate([self._changes(item) for item in months]))

        def stacked(blocks: Iterable[Array]) -> sparse.csr_array:
            return sparse.vstack([sparse.csr_array(it) @ to for it, to in zip(blocks, spreads, strict=True)], "csr")[
                order
            ]

        self.monthly = stacked(item.information + item.ties for item in months)  # (d, u + d + 1)
        self._own = stacked(item.information for item in months)[:, : self.terms]  # (d, term)

        flown = np.vstack([life.flown([item.month for item in months]) for life in self.lives.values()])
        count, stretch = connected_components(flown.T @ flown)
        anchors = (_anchor(months, spreads, stretch == k, self.reference) for k in range(count))
        self._anchor = np.vstack(list(anchors))
        self._root = self._saturation(own[: self.terms, : self.terms])
        anchor = np.delete(self._anchor, np.s_[self.size : -1], axis=1)
        self.signs = np.repeat([1.0, -1.0], [len(anchor), self.terms])[:, None]
        self.constant_rows = np.vstack([anchor, self._root @ own[: self.terms]])  # of A and S, over u and 1

    def _constants(self, platforms: Iterable[str]) -> Array:
        return np.concatenate([*(self.lives[name].constants for name in platforms), np.arange(self.terms, self.size)])

    def _changes(self, item: Evidence) -> Array:
        lives = [self.lives[name] for name in item.tallies]
        return np.concatenate([life.changes[life.months.index(item.month)] for life in lives])

    def _spread(self, item: Evidence) -> sparse.csr_array:
        """From the columns of a month's evidence to u, d and 1. A change acts just as its offset does."""
        count = item.information.shape[1]
        source = np.r_[:count, _offsets(self.lives[name].terms for name in item.tallies)]
        target = np.r_[self._constants(item.tallies), self.size + self.width, self.size + self._changes(item)]
        return sparse.csr_array((np.ones(len(source)), (source, target)))

    def _saturation(self, precision: Array) -> Array:
        """L⁻¹, where L L' = J + P. It marginalises a lasting error of each platform's terms, whose precision P is a
        share of that platform's own.
        """
        # Within a month, more orbits say less and less.
        orbits = [sum((it.count.max() / _ORBIT) ** 0.5 for it in life.tallies) for life in self.lives.values()]
        share = _SATURATION / np.maximum(np.array(orbits) - _SATURATION, 1e-3)
        total = precision + 1e-3 * np.eye(self.terms)
        for life, own in zip(self.lives.values(), share, strict=True):
            total[np.ix_(life.constants, life.constants)] *= 1 + own
        return np.linalg.inv(np.linalg.cholesky(total))

    def rows(self, shapes: sparse.csr_array) -> Array:
        """Those of A and S, over unknowns that are `shapes` (n, d) of the changes."""
        return np.vstack([self._anchor[:, self.size : -1] @ shapes.T, self._root @ (shapes @ self._own).toarray().T])


def _anchor(months: list[Evidence], spreads: list[sparse.csr_array], stretch: Array, reference: Reference) -> Array:
    """A and its values, (k, u + d + 1): the climatology says only that the months' anomalies have a mean of 0.

    It says so of each `stretch` of months that instruments join, since nothing else holds one to the next.
    """
    if not len(months[0].anomaly):
        return np.zeros((0, spreads[0].shape[1]))
    months, spreads = list(compress(months, stretch)), list(compress(spreads, stretch))
    covariance = reference.mean_anomaly((middle_of(months[-1].month) - middle_of(months[0].month)) / YEAR)
    weights = [np.linalg.inv(item.anomaly_covariance + len(months) * covariance) for item in months]
    rows = sum(weight @ item.anomaly @ spread for weight, item, spread in zip(weights, months, spreads, strict=True))
    return np.linalg.solve(np.linalg.cholesky(sum(weights)), rows)
