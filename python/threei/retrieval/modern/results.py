"""From a solved block of boxes to its quantities and their errors, by the names that the product gives them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.levels import PRESSURE, UPPER_BOUNDS
from threei.retrieval.derived import HUMIDITY_BOUNDS, WATER_TOPS
from threei.retrieval.modern.algebra.information import (
    places,
    projected,
    quadratic_forms,
    triangle_of,
    variances,
    whole,
)
from threei.retrieval.modern.first_guess import DECK_DIVIDE
from threei.retrieval.modern.problem import MERGING, Problem, Tangent, level_weights

Named = dict[str, Array]
LAYERS = air.layer_weights().astype(np.float32)
UPPER_LAYERS = air.layer_weights(UPPER_BOUNDS).astype(np.float32)
_DOBSON = 0.7891  # DU in a hPa of air with 1 ppmv
_OZONE_SHAPE = 0.025  # of the column: the error from the profile's shape, on those of RFMIP
_OZONE_SEEN = 0.012  # K for each DU: the least at which it is reported. A warm surface gives about 0.05
_LEAST_CLOUD = 0.05  # less effective cloud has no top worth reporting
_UNSEEN = 0.1  # effective cloud above a level, beyond which the infrared says too little of it
_EDGES = np.concatenate([[0], np.sqrt(PRESSURE[1:] * PRESSURE[:-1]), [np.inf]])  # of the air that each level stands for
_UNRESOLVED_VAPOUR = 0.15  # of ln q at a level, which its modes leave out in the library
_MISPLACED_VAPOUR = 0.1  # likewise, over the two or three levels of a moist layer
_PATCHY_LIQUID = 0.3  # the share by which the liquid water in the footprints differs from that in the box
_SCREEN_EXCESS = 4.0  # K: air at screen height is seldom warmer than the ground by more, however strong the inversion
_OVERRULING = 3.0  # errors of the network, at which a move of the inversion counts for half
_SHARES = np.array([1 / 3, 2 / 3], np.float32)  # of a box, in each group


@dataclass(frozen=True)
class Solution:
    problem: Problem
    near: Tangent  # from which the last step was taken
    state: Array
    covariance: Array  # a triangle, as `Layout.reported` has it: with all that the product states

    def __getitem__(self, name: str) -> Array:
        """An unknown, (box, size)."""
        return self.state[:, self.problem.layout[name]]

    @cached_property
    def profiles(self) -> Array:
        return self.problem.profiles(self.state)

    def part(self, name: str) -> Array:
        """The triangle of the covariance of one unknown."""
        layout = self.problem.layout.reported
        return self.covariance.take(triangle_of(places(layout.size)[layout[name], layout[name]]), axis=1)

    def deviations(self, rows: Array) -> Array:
        """(box, k), of rows (box, k, reported unknown) times the state."""
        return np.sqrt(np.maximum(quadratic_forms(self.covariance, rows), 0))


def temperatures(solution: Solution) -> Named:
    problem, covariance = solution.problem, solution.covariance
    basis, layout = problem.method.basis, problem.layout.reported
    warmth, ground = layout["temperature"], places(layout.size)[layout["ground_layer"].start]
    shapes, near_ground = basis.shapes[warmth].T, problem.ground_shape
    # The ground layer adds g c' + c g' to the covariance of the levels, where g is its shape.
    coupled = covariance[:, ground[warmth]] @ shapes.T + solution.part("ground_layer") / 2 * near_ground
    variance = variances(covariance, shapes) + 2 * near_ground * coupled
    layered = (near_ground @ LAYERS.T)[..., None] * (coupled @ LAYERS.T)[:, None]
    layered = layered + layered.swapaxes(1, 2) + whole(projected(covariance, LAYERS @ shapes))
    return {
        "temperature": solution.profiles[:, 0],
        "first_guess_temperature": basis.atmospheres(problem.library.mean)[:, 0],
        "temperature_error": np.sqrt(np.maximum(variance, 0) + basis.unresolved),
        "layer_covariance": layered,
        "upper_layer_temperature": solution.profiles[:, 0] @ UPPER_LAYERS.T,
        "upper_layer_temperature_error": np.sqrt(variances(covariance, UPPER_LAYERS @ shapes).clip(0)),
    }


def water_rows(solution: Solution, vapour: Array) -> Array:
    """(box, layer and then the whole column, mode of water vapour): the derivatives of precipitable water."""
    problem = solution.problem
    shapes = problem.method.basis.shapes[problem.layout.reported["water_vapour"]]
    depths = _within(np.append(np.inf, WATER_TOPS), problem.conditions.surface_pressure)
    rows = depths * (vapour * np.float32(100 / air.GRAVITY))[:, None] @ shapes.T
    return np.concatenate([rows, rows.sum(axis=1, keepdims=True)], axis=1)


def _within(bounds: Array, surface_pressure: Array) -> Array:
    """(box, layer, level): the hPa of each level that lie in each layer."""
    bounds, edges = np.minimum(bounds, surface_pressure[:, None]).astype(np.float32)[..., None], _EDGES.astype("f4")
    return np.maximum(np.minimum(bounds[:, :-1], edges[1:]) - np.maximum(bounds[:, 1:], edges[:-1]), 0)


def within_saturation(vapour: Array, saturated: Array, surface_pressure: Array, column_error: Array) -> Array:
    """What a level cannot hold is an error of the column, whose own is in kg m-2, or of the profile's shape. They
    share it by their variances, and the shape's part goes to the levels with room, so a measured column stays whole.
    """
    held, depths = np.minimum(vapour, saturated), _within(np.array([np.inf, 0]), surface_pressure)[:, 0]
    room = held * (1 - held / saturated) * (HUMIDITY_BOUNDS[-1] < PRESSURE)
    column, excess, free = ((depths * part).sum(axis=1) * 100 / air.GRAVITY for part in (held, vapour - held, room))
    kept = excess / (1 + (column_error / (_MISPLACED_VAPOUR * column)) ** 2)
    return held + room * np.minimum(kept / free.clip(1e-9), 1)[:, None]


def humidities(solution: Solution) -> Named:
    problem, profiles = solution.problem, solution.profiles
    layout = problem.layout.reported
    surface, moist = problem.conditions.surface_pressure, layout["water_vapour"]
    saturated = air.saturation_mixing_ratio(profiles[:, 0], PRESSURE.astype(np.float32))
    shapes, of_vapour = problem.method.basis.shapes[moist], solution.part("water_vapour")
    spread = np.sqrt(np.maximum(variances(of_vapour, shapes.T), 0) + _UNRESOLVED_VAPOUR**2)
    vapour = np.exp(profiles[:, 1])
    by_mode = water_rows(solution, np.minimum(vapour, saturated))
    water = np.sqrt(np.maximum(quadratic_forms(of_vapour, by_mode), 0))
    vapour = within_saturation(vapour, saturated, surface, water[:, -1])
    # Relative humidity also falls by about 7 % for each K.
    humid = _within(HUMIDITY_BOUNDS, surface)
    humid *= (vapour / saturated)[:, None] / humid.sum(axis=2, keepdims=True).clip(1e-3)
    rows = problem.temperature_map(-0.07 * humid, layout)
    rows[..., moist] = humid @ shapes.T
    return {
        "water_vapour": vapour,
        "water_by_mode": by_mode[:, -1],
        "specific_humidity_error": vapour * spread,
        "surface_specific_humidity_error": air.at_surface(vapour * spread, surface),
        "layer_precipitable_water_error": water[:, :-1],
        "total_precipitable_water_error": water[:, -1],
        "layer_relative_humidity_error": solution.deviations(rows),
    }


def ozone(solution: Solution) -> Named:
    """Its band sees it against what lies beneath. So a cloud or a surface that is nearly as cold hides it."""
    problem, near = solution.problem, solution.near
    depths = _within(np.array([np.inf, 0]), problem.conditions.surface_pressure)[:, 0]
    amounts = _DOBSON * depths * np.exp(solution.profiles[:, 2])
    by_mode = amounts @ problem.method.basis.shapes[-1]
    cooling = -near.jacobian[:, problem.layout["ozone"].start, 0] / near.per_kelvin[:, 0] / by_mode[:, None]
    seen = (cooling > _OZONE_SEEN) & np.isfinite(near.departure[:, 0]) & problem.method.channels.having("ozone")
    total = np.where(seen.any(axis=1), amounts.sum(axis=1), np.nan)
    return {
        "total_ozone": total,
        "total_ozone_error": np.hypot(by_mode * np.sqrt(solution.part("ozone")[:, 0]), _OZONE_SHAPE * total),
        "ozone_by_mode": by_mode,
    }


def surface(solution: Solution, temperature_error: Array) -> Named:
    problem, temperature = solution.problem, solution.profiles[:, 0]
    layout, guess = problem.layout.reported, problem.guess
    channels, pressure = problem.method.channels, problem.conditions.surface_pressure
    rows = problem.temperature_map(level_weights(solution["surface_pressure"]), layout)
    rows[..., layout["skin_excess"]] = 1
    skin = problem.skin_temperature(solution.state, temperature)
    # One linearisation cannot see the other solution, in which cloud and ground have changed places; the network can.
    skin_error = np.hypot(solution.deviations(rows)[:, 0], (1 - guess.value["clear"]) * guess.error["skin"])

    # Over a much colder ground lies an inversion that is too shallow for the levels. It counts as far as it is sure.
    above, above_error = air.at_surface(temperature, pressure), air.at_surface(temperature_error, pressure)
    excess = np.maximum(above - skin, 0)
    hidden = excess - _SCREEN_EXCESS * np.tanh(excess / _SCREEN_EXCESS)
    sure = hidden**2 / (hidden**2 + skin_error**2)
    screen_error = np.sqrt((1 - sure) * above_error**2 + sure * (skin_error**2 + (_SCREEN_EXCESS / 2) ** 2))

    window = channels.having("msu1")
    terms = problem.method.operator.spectra[-solution["emissivity"].shape[1] :, window].sum(axis=1)
    emissivity = np.minimum(problem.givens.emissivity[:, window].sum(axis=1) + solution["emissivity"] @ terms, 1)
    seen, liquid = np.isfinite(problem.observed[:, 0, window]).any(axis=1), solution["liquid_water"][:, 0]
    liquid_error = np.hypot(np.sqrt(solution.part("liquid_water")[:, 0]), _PATCHY_LIQUID * liquid)
    return {
        "skin_temperature": skin,
        "skin_temperature_error": skin_error,
        "surface_air_temperature": above - sure * hidden,
        "surface_air_temperature_error": screen_error,
        "microwave_emissivity": np.where(seen, emissivity, np.nan),
        "microwave_emissivity_error": np.sqrt(variances(solution.part("emissivity"), terms[None])[:, 0]),
        "cloud_liquid_water_path": np.where(seen & (problem.own.open_water > 0.9), liquid, np.nan),
        "cloud_liquid_water_path_error": liquid_error,
    }


def _cover(amounts: Array) -> Array:
    """(box, group): the effective amount of all decks together, from `cloud_amount`."""
    return 1 - np.prod(1 - amounts.reshape(len(amounts), -1, len(MERGING)).clip(0, 1), axis=1)


def _overruled(prior: Array, error: Array, move: Array) -> Array:
    """A prior with long tails: a move well within its error counts for little, and one far beyond it counts in full."""
    return prior + move**3 / (move**2 + (_OVERRULING * error) ** 2)


def clouds(solution: Solution) -> Named:
    """The network has learnt what the many layers of a real sky add up to, which two decks cannot tell. Its amount and
    top are the prior, which the inversion overrules if it moves its decks far. The two disagree most in
    skies that the network has not met, so the move adds to the error.
    """
    problem = solution.problem
    value, error = problem.guess.value, problem.guess.error
    ground, prior, layout = problem.conditions.surface_pressure, problem.own.mean, problem.layout
    cover = _cover(solution["cloud_amount"])
    gained = (cover - _cover(prior[:, layout["cloud_amount"]])) @ _SHARES
    amount = _overruled(value["total_amount"], error["total_amount"], gained).clip(0, 1)
    amount[~np.isfinite(problem.observed[:, 0, problem.method.channels.resolving_cloud]).any(axis=1)] = np.nan
    moved = solution["cloud_top"] - prior[:, layout["cloud_top"]]
    sunk = np.where(value["main_top"] < np.log(DECK_DIVIDE), *moved.T)
    height = _overruled(value["main_top"], error["main_top"], sunk)
    top = np.where(amount >= _LEAST_CLOUD, ground * np.exp(height.clip(-2.8, -0.01)), np.nan)
    top_error = np.hypot(error["main_top"], sunk)
    around = np.minimum(top[:, None] * np.exp(top_error[:, None] * [0, -1, 1]), ground[:, None])
    temperature = air.at_pressures(solution.profiles[:, 0], around)
    clearest = solution["cloud_amount"][:, :: len(MERGING)].clip(0, 1)  # (box, deck), in the warmest tercile
    above, hiding = 1 - np.cumprod(1 - clearest, axis=1), np.exp(solution["cloud_top"] - 2 * error["cloud_top"])
    return {
        "effective_cloud_amount": amount,
        "effective_cloud_amount_error": np.hypot(error["total_amount"], gained),
        "cloud_top_pressure": top,
        "cloud_top_pressure_error": top * top_error,
        "cloud_top_temperature": temperature[:, 0],
        "cloud_top_temperature_error": np.hypot(np.abs(temperature[:, 1:] - temperature[:, :1]).mean(axis=1), 1),
        "least_cover": cover.min(axis=1),
        "usable_down_to": np.where(above > _UNSEEN, hiding, 0.75 * ground[:, None]).min(axis=1),
    }


def radiances(solution: Solution) -> Named:
    """Of the warmest tercile, but for the mean. The clear sky has no sunlight either."""
    problem = solution.problem
    model, bright = problem.method.model, problem.groups.brightness_temperature
    computed, clear = problem.method.operator.with_clear_sky(solution.profiles, solution.state, problem.givens)
    observed, computed, clear = map(model.brightness_temperature, (solution.near.observed[:, 0], computed[:, 0], clear))
    return {
        "observed_brightness_temperature": bright[:, 0],
        "mean_brightness_temperature": model.brightness_temperature(model.radiance(bright).mean(axis=1)),
        "radiance_residual": observed - computed,
        "cleared_brightness_temperature": clear + observed - computed,
    }
