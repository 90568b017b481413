"""Where two platforms pass over one place within hours, their differences tell the difference of their biases.

Unlike instruments also differ where the library and the climate are wrong, since the coarser one leans on those more.
That lasts, so without a term of its own it would pass for a bias of both, and for a drift of the whole record.
"""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from threei.core.arrays import Array, joined
from threei.retrieval.modern.algebra.information import block_diagonal
from threei.retrieval.modern.biases.evidence import Departures, block, marginalised
from threei.retrieval.modern.biases.references import ZONE_EDGES, ZONES, Reference, weather
from threei.retrieval.modern.biases.sample import nearest_nodes
from threei.retrieval.modern.biases.terms import Terms

Points = dict[str, Array]  # by box

# Platforms are tied in the eight thick layers, the sea, and ln q in two layers.
_TIE_HOURS = 12.0
# Independent pairs in a month; about those of one orbit. The differences also hold lasting errors that no term follows,
# which more would only measure better: thirty times as many gave a false trend of 0.1 K a decade.
_MOST_PAIRS = 100.0
_LOWLAND = 930.0  # hPa
_WEATHER_CHANGE = 0.25  # of the weather's variety: between two boxes at one node, and again in each six hours
_VAPOUR_CHANGE = 0.25  # of ln q
_DAILY_OVER_LAND = np.array([10, 1, 0, 0, 0, 0, 0, 0, 0, 0.5, 0])  # of the day's own cycle, which is no bias
_TIDES = np.array([0.15, 0.08, 0.08, 0.08, 0.1, 0.12, 0.4, 0.6, 0.15, 0.03, 0.04])  # the like, shared by a zone's pairs
_BY_SUN = np.array([0.4, 0.2, 0.2, 0.2, 0.2, 0.3, 0.5, 1.5, 0.5, 0.1, 0.1])  # from night to noon, in truth or in error
_CLEAR_SEA, _NO_SEA = 0.3, 100.0  # K


def tie_points(found: Departures, reference: Reference) -> Points:
    """Of each box on low ground: its features with no bias removed, their covariance, and their response to biases."""
    rows, sea, clear = reference.features.copy(), len(reference.layers) - 1, np.isfinite(found.sea)
    sites, conditions = found.sample.sites, found.sample.conditions
    value, (response, leaning) = found.air @ rows.T, np.split(rows @ found.response, [-reference.shared], axis=2)
    # The boxes share the sea's anomaly, so they follow a bias of all the infrared in full, as one alone cannot.
    by_channel = response[clear, sea].sum(axis=0) * found.problem.method.channels.infrared
    response[:, sea] = by_channel / (by_channel.sum() or 1)
    value[:, sea] = np.nan_to_num(found.sea) + np.einsum("bc,bc->b", response[:, sea], found.bias)
    rows[sea] = leaning[:, sea] = 0
    unshared = np.outer(found.problem.own.open_water[found.sound] < 0.97, _DAILY_OVER_LAND)
    # By day the sea warms and glints by the hour, so drifting orbits would add up to a trend along a chain of ties.
    unshared[:, sea] = np.where(clear & (conditions.sun <= 0), _CLEAR_SEA, _NO_SEA)
    points = {
        "node": nearest_nodes(sites.latitude, sites.longitude)[0],
        "time": sites.time,
        "latitude": sites.latitude,
        "sun": np.sqrt(conditions.sun),
        "weight": found.weight,
        "value": value,
        "covariance": rows @ found.covariance @ rows.T + unshared[:, None] ** 2 * np.eye(len(rows)),
        "response": response.astype(np.float32),
        "leaning": leaning.astype(np.float32),  # the response to the errors that a zone shares
        "predictors": found.predictors,
    }
    return {name: values[conditions.surface_pressure > _LOWLAND] for name, values in points.items()}


def _pairs(first: Points, second: Points) -> tuple[Points, Points]:
    """The boxes of the second that follow one of the first at its node within hours, and those of the first."""
    keys = [points["node"] * 1e10 + points["time"] for points in (first, second)]
    order = np.argsort(keys[0])
    before = order[np.searchsorted(keys[0], keys[1], sorter=order) - 1]
    hours = (keys[1] - keys[0][before]) / 3600
    later = np.flatnonzero((hours > 0) & (hours < _TIE_HOURS))
    later = later[np.argsort(hours[later], kind="stable")]
    later = later[np.unique(before[later], return_index=True)[1]]  # no box serves twice
    return _taken(first, before[later]), _taken(second, later)


def _taken(points: Points, rows: Array) -> Points:
    """The two largest arrays stay whole, to spare memory."""
    return {name: it if name in ("response", "predictors") else it[rows] for name, it in points.items()} | {"row": rows}


def _zonal_means(one: Points, other: Points, bases: tuple[Array, Array]) -> Iterator[tuple[int, Array]]:
    """Each zone's differences, as rows of unit error. Their columns are both platforms' terms, the zone's shared
    errors, what the sun does to each feature, and the value.

    A pair's difference is G₁ b₁ - G₂ b₂ + (L₁ - L₂) e + s (sun₁ - sun₂) and noise. The pairs of a zone in which the
    same platform has the higher sun are averaged, since the tides err alike in them all.
    """
    change = np.pad(_WEATHER_CHANGE**2 * weather(one["latitude"]), ((0, 0), (0, 2), (0, 2)))
    change[:, [-2, -1], [-2, -1]] = _VAPOUR_CHANGE**2
    hours, sunnier = (other["time"] - one["time"]) / 3600, one["sun"] - other["sun"]
    weights = np.linalg.inv(one["covariance"] + other["covariance"] + (1 + hours[:, None, None] / 6) * change)
    counted = np.minimum(one["weight"], other["weight"])
    weights *= counted[:, None, None] / max(counted.sum() / _MOST_PAIRS, 1)
    groups = 2 * np.digitize(one["latitude"], ZONE_EDGES) + (sunnier > 0)
    for group in np.unique(groups):
        pairs, sums = groups == group, []
        for sign, points, basis in zip((1, -1), (one, other), bases, strict=True):
            weighted = weights[pairs] @ points["response"][points["row"][pairs]]
            by_predictor = weighted.transpose(2, 1, 0) @ points["predictors"][points["row"][pairs]].transpose(2, 0, 1)
            sums.append(sign * np.tensordot(by_predictor, basis, ((2, 0), (0, 1))))
        sums.append(np.tensordot(weights[pairs], one["leaning"][pairs] - other["leaning"][pairs], ((0, 2), (0, 1))))
        sums.append(np.tensordot(sunnier[pairs], weights[pairs], 1))
        sums.append(np.einsum("bij,bj->i", weights[pairs], (one["value"] - other["value"])[pairs])[:, None])
        covariance = np.linalg.inv(weights[pairs].sum(axis=0))
        error = np.linalg.cholesky(covariance + np.diag(_TIDES**2))
        yield group // 2, np.linalg.solve(error, covariance @ np.hstack(sums))


def all_ties(
    points: dict[str, list[Points]], terms: dict[str, Terms], places: dict[str, Array], reference: Reference
) -> Array:
    """The information of a month's `points` on the platforms' terms, at their `places`, and on the lasting errors."""
    every = {name: joined(points.pop(name)) for name in list(points)}
    count = sum(map(len, places.values()))
    size = count + len(reference.lasting)
    shared, by_sun = np.arange(count, size).reshape(ZONES, -1), size + np.arange(len(_BY_SUN))
    information = np.zeros((size + len(by_sun), size + len(by_sun) + 1))
    for first, second in permutations((name for name in every if len(every[name]["node"])), 2):
        pairs = _pairs(every[first], every[second])
        for zone, rows in _zonal_means(*pairs, (terms[first].basis, terms[second].basis)):
            information[block(places[first], places[second], shared[zone], by_sun)] += rows[:, :-1].T @ rows
    # The month's own part of the shared errors, and the sun's effect, are integrated out.
    month = block_diagonal(reference.zone_month) + reference.everywhere @ reference.any_month @ reference.everywhere.T
    precision = np.linalg.inv(block_diagonal([month, np.diag(_BY_SUN**2)]))
    return marginalised(information, np.eye(len(information))[:, count:], precision)[0][block(np.arange(size))]
