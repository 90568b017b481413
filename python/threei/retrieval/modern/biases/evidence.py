"""What a sample says of its platform's biases, once every box's own state is marginalised.

Information is held as a matrix (n, n + 1): the precision J, and beside it the information vector h, of the density
exp(-u' J u / 2 + h' u). That of independent samples adds.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from threei.core.arrays import Array, joined
from threei.core.kernels import even_blocks, in_threads
from threei.core.levels import PRESSURE
from threei.retrieval.modern.algebra.information import (
    block_diagonal,
    covariance_of,
    packed,
    projected,
    unpacked,
    whole,
)
from threei.retrieval.modern.algebra.solver import solve
from threei.retrieval.modern.biases.references import ZONE_EDGES, ZONES, Reference, climate_brightness
from threei.retrieval.modern.biases.sample import Sample
from threei.retrieval.modern.biases.terms import Terms, predictors
from threei.retrieval.modern.forecast import forecast_information
from threei.retrieval.modern.problem import COOL_SKIN, ERROR_KINDS, Method, Problem, Tangent
from threei.retrieval.modern.sea import with_sea_anomaly

_CLOUD_REPEATS = 4  # the errors of the clouds' optics repeat from box to box, so they count for more than their size
_GROSS = 3.0  # times the median cost of a sample's profiles
# K, in a temperature channel. The forward model errs by what the air mass makes of it, which no term follows. Such
# errors, of a whole zone and of each kind of scene in it, must not pass for a gain or for a bias of all channels.
_AIR_MASS, _SCENE = 0.1, 0.12
_SKIN_EXCESS = 5.0  # K on its prior: the usual step from air to skin is no measure of a window's bias
_GROUND = np.searchsorted(PRESSURE, 1000)
_FOLLOWING = 0.7  # of a change in the first guess's features, about the share that the prior takes over
_STRETCH_SECONDS = 240.0  # of a pass, which are 1600 km: about the size of a weather system
_FORECAST_SEA = 0.3  # K: the anomaly that is left to a sea that a forecast gives
_ANY_AIR = 1e-3  # the precision of a mode of which nothing else is known
_BLOCK = 64  # boxes whose matrices stay in the cache


def block(*indices: Array) -> tuple[Array, ...]:
    """The index of the information on some of the unknowns."""
    rows = np.concatenate(indices)
    return np.ix_(rows, np.append(rows, -1))


def _model_size(problem: Problem) -> Array:
    return np.sqrt(problem.method.channels.column("model_error"))


def marginalised(information: Array, directions: Array, precision: Array) -> tuple[Array, Array, Array]:
    """Let u be u + D w, for `directions` D and an unknown w of mean 0 and this prior precision, and integrate over w.

    With C = (D' J D + precision)⁻¹ and G = C D' [J h], it gives [J h] - J D G; G, from which w = G [-u 1]; and C.
    """
    rows = directions.T @ information
    covariance = np.linalg.inv(rows[:, : len(directions)] @ directions + precision)
    gain = covariance @ rows
    return information - rows[:, : len(directions)].T @ gain, gain, covariance


@dataclass(frozen=True)
class Departures:
    """The sound boxes of a sample, each near its solution. z is a box's air: its modes and its sea's anomaly."""

    sample: Sample
    problem: Problem  # of all boxes, of which these are the `sound` ones
    near: Tangent  # likewise
    sound: Array
    bias: Array  # (box, channel) K that was taken from the warmest tercile
    misfit: Array  # (box,)
    air: Array  # (box, z) if no bias were removed, with no more prior on the thick layers than the reference
    covariance: Array  # (box, z, z) of that
    response: Array  # (box, z, channel + shared): how it follows each K of bias, and the errors that a zone shares
    sea: Array  # (box,) K: the anomaly of the sea as it was retrieved, where that is open and clear; else NaN
    radiances: Array  # packed information on z and the bias: what the radiances alone say
    fine: Array  # (box, mode, mode), as `fine_structure` gives it
    information: Array  # (box, channel + shared, the same + 1), on the whole bias and on the errors that a zone shares
    predictors: Array  # (box, predictor, channel)

    @property
    def retrieval_response(self) -> Array:
        """(box, mode, channel): how the product follows each K of bias. Its prior's features follow too, in part."""
        method, modes = self.problem.method, self.fine.shape[1]
        prior, profiles = self.problem.library.information[self.sound], self.sample.sites.profiles

        def response(boxes: slice) -> Array:
            seen = unpacked(self.radiances[boxes])[0][:, :modes]
            precision = seen[..., :modes] + _FOLLOWING * self.fine[boxes] + (1 - _FOLLOWING) * unpacked(prior[boxes])[0]
            if profiles.size:
                precision += unpacked(forecast_information(profiles[boxes], method.basis, method.settings))[0]
            return np.linalg.solve(precision, seen[..., modes + 1 :])

        return joined(in_threads(response, even_blocks(len(prior), _BLOCK)))

    def like_air(self, reference: Reference) -> Array:
        """(channel, feature): the offsets that look like a unit of each of the reference's `features`.

        Boxes differ in how they see the air, and so seem to tell such offsets from the air itself. But that rests on
        details that the model does not have right, so it must be marginalised.
        """
        problem, layout = self.problem, self.problem.layout
        jacobian = np.nan_to_num(self.near.jacobian[self.sound, :, 0] / self.near.per_kelvin[self.sound, None, 0])
        jacobian = (jacobian * self.sample.seen[:, None]).sum(axis=0) / self.sample.seen.sum(axis=0).clip(1)
        by_skin, ground = jacobian[layout["skin_excess"].start], problem.method.basis.synthesis[:, 0, _GROUND]
        return np.vstack([jacobian[layout.modes] - np.outer(ground, by_skin), by_skin]).T @ reference.shapes

    @property
    def weight(self) -> Array:
        """(box,): less for a box that fits far worse than most."""
        typical = np.median(self.misfit) if len(self.misfit) else 1
        return self.sample.weight / np.maximum(self.misfit / typical / 1.5, 1) ** 2


def _radiance_information(problem: Problem, near: Tangent) -> Array:
    """Packed, and NaN if unsolved: on the modes, and on the sea and the bias beyond what was allowed for."""
    exact = replace(problem, health=replace(problem.health, bias=_SCENE * _model_size(problem)))
    linear, layout = exact.linearised(near), problem.layout
    linear.errors[:, ERROR_KINDS["cloud"]] *= _CLOUD_REPEATS
    extra = 1 + near.jacobian.shape[-1]
    by_bias = np.nan_to_num(near.per_kelvin)[:, None] * np.eye(extra, extra - 1, -1, np.float32)[:, None]
    by_sea = np.zeros((*near.direct.shape[:2], extra), np.float32)
    by_sea[:, 0, 0] = -near.direct[:, 0, layout["skin_excess"].start]
    widened = replace(
        linear,
        jacobian=np.concatenate([near.jacobian, by_bias], axis=1),
        patterns=np.pad(linear.patterns, ((0, 0), (0, extra))),
        direct=np.dstack([near.direct[..., :-1], by_sea, near.direct[..., -1:]]),
    )
    state = np.pad(near.state, ((0, 0), (0, extra)))
    solved = state[:, layout.own.stop :]
    any_prior = packed(np.eye(solved.shape[1]), solved)  # the evidence is without it
    own_prior = problem.own_prior.copy()
    own_prior[:, 1, layout["skin_excess"]] += _SKIN_EXCESS
    step = solve(widened, state, own_prior, any_prior, evidence=True)
    step.evidence[np.isnan(step.misfit)] = np.nan
    return step.evidence


def fine_structure(problem: Problem) -> Array:
    """(box, mode, mode): the library's precision P given the features F x, which is P - F' (F P⁻¹ F')⁻¹ F.

    The members were chosen by the features that the radiances show, so they are no evidence of those.
    """
    features, information = problem.method.basis.feature_map.astype(float), problem.library.information
    spread = whole(projected(np.nan_to_num(covariance_of(information)), features)) + 1e-4 * np.eye(len(features))
    return unpacked(information)[0] - features.T @ np.linalg.inv(spread) @ features


def departures(method: Method, sample: Sample, bias: Array, reference: Reference, air_mass: bool = False) -> Departures:
    """Retrieve the boxes less `bias`, (box, tercile, channel) K, which is good to `sample.health.bias`."""
    groups, sites, expected = sample.groups.less(bias), sample.sites, sample.conditions.sea_temperature
    conditions = with_sea_anomaly(method, groups, sample.conditions, sample.health, sites.place)
    problem = Problem.pose(method, groups, conditions, sample.health)
    prior = problem.library.information
    if reference.has_profiles:
        prior = prior + forecast_information(sites.profiles, method.basis, method.settings)
    step = problem.step(problem.tangent(problem.first_state), prior)
    near = problem.tangent(step.state)
    seen, fine = _radiance_information(problem, near), fine_structure(problem)
    dry = problem.guess.value["rain"] < method.settings.rain_chance
    sound = np.flatnonzero(dry & np.isfinite(step.misfit + seen.sum(axis=1) + fine.sum(axis=(1, 2))))

    air = np.pad(step.state[sound, problem.layout.modes], ((0, 0), (0, 1)))
    sample, seen, fine, size = sample.part(sound), seen[sound], fine[sound], air.shape[1]
    # So far both the sea's anomaly and the bias are counted from what was allowed for.
    removed = np.nan_to_num(bias[sound, 0])
    allowed = np.column_stack([(conditions.sea_temperature - expected)[sound], removed])
    structure, rows = np.pad(reference.structure, ((0, 1), (0, 0))), reference.rows
    precision, vector = reference.of_boxes(sample.sites, sample.conditions.surface_pressure)
    if reference.has_profiles:  # one that disagrees with the radiances far more than most counts for less
        gradient = vector - np.einsum("bij,bj->bi", precision, air)
        cost = np.einsum(
            "bi,bi->b", gradient, np.linalg.solve(precision + _ANY_AIR * np.eye(size), gradient[..., None])[..., 0]
        )
        typical = np.median(cost) if len(cost) else 1
        sample = replace(sample, weight=sample.weight / np.maximum(cost / typical / _GROSS, 1) ** 2)
    library_mean, first, second = problem.library.mean[sound], removed.shape[1], removed.shape[1] + structure.shape[1]
    of_sea = sample.conditions.sea_is_forecast * reference.has_profiles / _FORECAST_SEA**2
    of_boxes = np.empty((len(sound), second + len(rows), second + len(rows) + 1))  # single precision would not do

    def without_air(boxes: slice) -> dict[str, Array]:
        """The prior's cost is (x - S s - m)' P (x - S s - m) + (R z - r - v)' W (R z - r - v), with s and r shared."""
        said, said_vector = unpacked(seen[boxes])
        said_vector = said_vector + np.einsum("bij,bj->bi", said[..., size - 1 :], allowed[boxes])
        library = np.pad(fine[boxes], ((0, 0), (0, 1), (0, 1)))
        by_structure, by_rows = library @ structure, rows.T @ precision[boxes]
        of_library = np.einsum("bij,bj->bi", library[..., :-1], library_mean[boxes])
        of_air = said[:, :size, :size] + library + by_rows @ rows + _ANY_AIR * np.eye(size)
        of_air[:, -1, -1] += of_sea[boxes]
        air_vector = said_vector[:, :size] + of_library + vector[boxes] @ rows + _ANY_AIR * air[boxes]
        coupling = np.dstack([said[:, :size, size:], -by_structure, -by_rows, air_vector])
        covariance = np.linalg.inv(of_air)
        gain = covariance @ coupling
        information = np.matmul(-coupling[..., :-1].mT, gain, out=of_boxes[boxes])
        information[:, :first, :first] += said[:, size:, size:]
        information[:, first:second, first:second] += structure.T @ by_structure
        information[:, second:, second:-1] += precision[boxes]
        information[..., -1] += np.hstack([said_vector[:, size:], -of_library @ structure, -vector[boxes]])
        return {"air": gain[..., -1], "covariance": covariance, "response": gain[..., :-1]}

    # Against its own observation, a gain would be found that merely flattens the weather. So it goes by the climate's.
    usual = climate_brightness(method, sample)
    usual += np.nansum(sample.groups.brightness_temperature[:, 0] - usual, axis=0) / sample.seen.sum(axis=0).clip(1)
    values = predictors(
        gain=usual - method.pivot,
        sun=sample.conditions.sun,
        position=sample.sites.scan_position,
        orbit=sample.sites.orbit,
        air_mass=sample.sites.air_mass if air_mass else None,
    )
    clear_sea = (problem.own.open_water > 0.97) & (problem.guess.value["clear"] > 0.5)
    clear_sea &= np.isfinite(groups.brightness_temperature[:, 0, method.channels.resolving_cloud]).any(axis=1)
    skin = problem.skin_temperature(step.state, problem.profiles(step.state)[:, 0])
    return Departures(
        sample=sample,
        problem=problem,
        near=near,
        sound=sound,
        bias=removed,
        misfit=step.misfit[sound],
        sea=np.where(clear_sea, skin + COOL_SKIN - expected, np.nan)[sound],
        radiances=seen,
        fine=fine,
        information=of_boxes,
        predictors=values,
        **joined(in_threads(without_air, even_blocks(len(sound), _BLOCK))),
    )


def _of_zone(found: Departures, boxes: Array, weight: Array, terms: Terms, reference: Reference) -> tuple[Array, Array]:
    """The rows of these boxes' information that belong to all but the terms, and the prior precision of the first ones.

    Those are nuisances: the weather that each stretch of track has in common, and the model's error in the zone. Then
    come the errors that the zone shares. The columns go on with the terms and the vector.
    """
    sites, information, channels = found.sample.sites, found.information[boxes], found.bias.shape[1]
    values = (found.predictors[boxes] * weight[:, None, None]).T  # (channel, predictor, box)

    def rows(share: Array, last: int) -> Array:
        """(n, last, column): those of the `last` unknowns, over each `share` of the boxes, (n, box)."""
        by_term = (share[:, None, None] * values) @ information[:, :channels, -last - 1 : -1].swapaxes(0, 1)
        by_term = terms.summed(by_term.transpose(2, 1, 0, 3)).transpose(1, 2, 0)
        own = np.tensordot(share * weight, information[:, -last:], 1)
        return np.dstack([own[..., :-1], by_term, own[..., -1]])

    size, unknowns = len(reference.rows), information.shape[1]
    zonal = rows(np.ones((1, len(weight))), unknowns)[0]
    of_model = np.diag((_AIR_MASS * _model_size(found.problem)) ** -2)
    if reference.has_profiles:
        return zonal, of_model
    stretch = np.unique(sites.time[boxes] // _STRETCH_SECONDS, return_inverse=True)[1]
    members = np.eye(stretch.max() + 1)[:, stretch]
    each = list(rows(members, size))
    own, along = block_diagonal([part[:, unknowns - size : unknowns] for part in each]), np.vstack(each)
    weather = reference.of_stretches(members @ (weight * sites.latitude[boxes]) / (members @ weight))
    return np.block([[own, along], [along[:, :unknowns].T, zonal]]), block_diagonal([*np.linalg.inv(weather), of_model])


def _of_terms(found: Departures, weight: Array, terms: Terms) -> Array:
    """Σ w X' [J X, h] over the boxes, where X leads from the terms to a box's biases through its predictors."""
    information, values, channels = found.information, found.predictors, found.bias.shape[1]
    weighted = np.ascontiguousarray((values * weight[:, None, None]).T)  # (channel, predictor, box)
    square = np.zeros((*terms.basis.shape[:2], *terms.basis.shape[:2]))
    for channel in np.flatnonzero(found.sample.seen.any(axis=0)):
        rest = slice(channel, channels)  # it is symmetric
        products = information[:, channel, None, rest] * values[..., rest]
        square[:, channel, :, rest] = np.tensordot(weighted[channel], products, 1)
        square[:, rest, :, channel] = square[:, channel, :, rest].transpose(1, 2, 0)
    vector = terms.summed(np.einsum("cpb,bc->pc", weighted, information[:, :channels, -1]))
    return np.column_stack([terms.summed(terms.summed(square).transpose(1, 2, 0)), vector])


def summed(found: Departures, terms: Terms, reference: Reference) -> Array:
    """The information of all the boxes on the `terms`, and then on the errors that each zone shares."""
    count, shared, weight = len(terms.size), reference.shared, found.weight
    zones = np.digitize(found.sample.sites.latitude, ZONE_EDGES)
    total = np.zeros((count + ZONES * shared, count + ZONES * shared + 1))

    def part(zone: int | None) -> Array:
        """What the zone adds to the terms' information, once its nuisances are integrated out as in `marginalised`."""
        if zone is None:
            return _of_terms(found, weight, terms)
        rows, prior = _of_zone(found, zones == zone, weight[zones == zone], terms, reference)
        n, own = len(prior), slice(count + zone * shared, count + (zone + 1) * shared)
        left = -rows[:n, n:-1].T @ (np.linalg.inv(rows[:n, :n] + prior) @ rows[:n, n:])
        left[:shared] += rows[n:, n:]
        total[own, own], total[own, -1] = left[:shared, :shared], left[:shared, -1]
        total[own, :count], total[:count, own] = left[:shared, shared:-1], left[:shared, shared:-1].T
        return left[shared:, shared:]

    of_terms = reduce(np.add, in_threads(part, [None, *np.unique(zones)]))
    total[:count, :count], total[:count, -1] = of_terms[:, :-1], of_terms[:, -1]
    return total
