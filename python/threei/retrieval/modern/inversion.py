"""The optimal estimation of all boxes of a pass: each one alone, then again with what its neighbours have seen."""

from dataclasses import dataclass

import numpy as np

from threei.core.arrays import Array, joined
from threei.core.boxes import Boxes
from threei.core.kernels import even_blocks, in_threads
from threei.retrieval.modern import results
from threei.retrieval.modern.algebra.information import covariance_of, mean_of, triangle_of
from threei.retrieval.modern.biases.lone import Calibration
from threei.retrieval.modern.biases.sample import Sample
from threei.retrieval.modern.diagnostics import BACKGROUND_LIMIT, chi_square, layer_kernel, quality_bits
from threei.retrieval.modern.forecast import forecast_information
from threei.retrieval.modern.groups import curvature
from threei.retrieval.modern.problem import Method, Problem
from threei.retrieval.modern.results import Named, Solution
from threei.retrieval.modern.sharing import share_evidence

_BLOCK = 640  # boxes whose Jacobians are held at once
_FEW = 7  # values: fewer than the thick layers
_CLEAR = 0.025  # a tercile with less effective cloud is clear


@dataclass(frozen=True)
class _Begun:
    problem: Problem
    prior: Array  # information on the modes, from the library and any forecast
    state: Array


def _finish(begun: _Begun, of_neighbours: Array, small: Array, calibration: Calibration, systematic: Array) -> Named:
    """The last step of a block, and its results. `small` is (box, mode): how each differs from those around it.
    `systematic` is the triangle of the calibration's effect.
    """
    problem, prior, errors = begun.problem, begun.prior, begun.problem.method.errors
    settings, near = problem.method.settings, problem.tangent(begun.state)
    step = problem.step(near, prior + of_neighbours, evidence=True, covariance=True)
    misfit, reported = chi_square(problem, near, step, calibration.allowance), problem.layout.reported.size
    covariance = step.covariance[:, : reported * (reported + 1) // 2].copy()
    of_modes = covariance[:, : len(systematic)]
    kernel = layer_kernel(problem, covariance, prior, calibration.mean_response @ calibration.absorbed)
    alone = covariance_of(prior + step.evidence)
    count = np.isfinite(near.departure).sum(axis=(1, 2))[:, None]
    # What a few channels cannot see in one box they miss in its neighbours too.
    common = np.where(count < _FEW, 1, errors.neighbours.common_share)
    of_modes += common * (alone - of_modes)
    missed = errors.tails.shortfall * small
    of_modes += triangle_of(missed[:, None] * missed[..., None])
    covariance *= (errors.tails.usual_values + count * misfit[:, None]) / (errors.tails.usual_values + count)
    of_modes += systematic

    solution = Solution(problem, near, step.state, covariance)
    found = results.temperatures(solution) | results.humidities(solution) | results.clouds(solution)
    found |= (
        results.surface(solution, found["temperature_error"]) | results.radiances(solution) | results.ozone(solution)
    )

    channels, value, observed = problem.method.channels, problem.guess.value, np.isfinite(problem.observed[:, 0])
    chance = np.where(observed[:, channels.resolving_cloud].any(axis=1), value["clear"], np.nan)
    cloudy = ~(chance >= settings.clear_chance)
    hidden = (found.pop("least_cover") > settings.humidity_cloud_limit) | np.isnan(chance)
    found["skin_temperature"][hidden] = np.nan
    # The microwave sees water through cloud: with its 183 GHz line anywhere, and with its windows over open sea.
    line = observed[:, channels.microwave & channels.having("humidity")].sum(axis=1) >= 2
    windows = observed[:, channels.microwave & channels.having("surface")].sum(axis=1) >= 3
    found["water_vapour"][hidden & ~line & ~(windows & (problem.own.open_water > 0.9))] = np.nan
    found |= {
        "clear_probability": chance,
        "radiance_misfit": misfit,
        "proximity_distance": problem.library.nearest,
        "degrees_of_freedom": np.trace(kernel, axis1=1, axis2=2),
        **({"layer_averaging_kernel": kernel} if settings.kernels else {}),
    }
    unsolved = np.isnan(step.misfit)
    for name, values in found.items():
        found[name] = values.astype(np.float32)
        found[name][unsolved & (name not in ("observed_brightness_temperature", "mean_brightness_temperature"))] = (
            np.nan
        )
    terciles = value["cloud_amount"].reshape(len(cloudy), problem.layout.decks, -1).clip(0).sum(axis=1)
    clear_terciles = np.maximum((terciles < _CLEAR).sum(axis=1), 1) * ~cloudy
    return found | {
        "cloudy": cloudy,
        "clear_spots": np.ceil(problem.groups.spots * clear_terciles / terciles.shape[1]).astype(np.int32),
        "frozen": value["sea_ice"] >= 0.5,
        "snowy": value["snow"] >= 0.5,
        "circle_size": problem.library.members,
        "quality": quality_bits(solution, misfit, cloudy),
    }


def invert(method: Method, boxes: Boxes, seen: Sample, usable: Array, calibration: Calibration) -> Named:
    """`seen` holds every box, calibrated. Only the `usable` ones inform their neighbours."""
    settings, modes = method.settings, len(method.basis.shapes)
    blocks, profiles = even_blocks(len(boxes), _BLOCK), seen.sites.profiles
    evidence = np.empty((len(boxes), modes * (modes + 3) // 2), np.float32)
    found, expected = np.zeros((2, len(boxes), modes), np.float32)
    systematic = triangle_of(calibration.effect(calibration.left)).astype(np.float32)

    def alone(block: slice) -> _Begun:
        part = seen.part(block)
        problem = Problem.pose(method, part.groups, part.conditions, part.health)
        prior, near = problem.library.information, problem.tangent(problem.first_state)
        if profiles.size:
            prior = prior + forecast_information(profiles[block], method.basis, settings)
            expected[block] = mean_of(prior)
        step = problem.step(near, prior, evidence=True)
        credible = (step.misfit <= settings.misfit_limit) & (problem.background_cost(step.state) <= BACKGROUND_LIMIT)
        credible &= usable[block]
        evidence[block] = step.evidence * credible[:, None]
        found[block] = np.where(credible[:, None], step.state[:, problem.layout.modes], np.nan)
        return _Begun(problem, prior, step.state)

    def together(block: slice) -> Named:
        # Each block is let go, so that its memory serves the results.
        return _finish(begun.pop(block.start), evidence[block], small[block], calibration, systematic)

    begun = dict(zip((block.start for block in blocks), in_threads(alone, blocks), strict=True))
    small = curvature(found - expected, boxes.time.reshape(-1, boxes.columns)) * (not boxes.scattered)
    share_evidence(
        evidence, found, expected, boxes, method.basis, settings.neighbour_trust, method.errors.neighbours.weight
    )
    return joined(in_threads(together, blocks))
