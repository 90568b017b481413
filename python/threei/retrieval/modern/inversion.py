"""The modern edition, from boxes to their estimate."""

from typing import TYPE_CHECKING

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.kernels import even_blocks, in_threads
from threei.core.quality import Quality
from threei.forward.model import ForwardModel
from threei.library.atmospheres import Library
from threei.retrieval.estimate import Estimate
from threei.retrieval.modern.algebra.information import mean_of
from threei.retrieval.modern.calibration import Calibration, box_groups, calibrate
from threei.retrieval.modern.conditions import Conditions, find_conditions
from threei.retrieval.modern.estimate import make_estimate
from threei.retrieval.modern.forecast import forecast_information
from threei.retrieval.modern.groups import take
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.problem import Problem, Setting
from threei.retrieval.modern.results import Named, block_results
from threei.retrieval.modern.sharing import share_evidence
from threei.retrieval.screening.screen import Screening

if TYPE_CHECKING:
    from threei.retrieval.config import Config

_BLOCK = 800  # boxes whose Jacobians are held at once


def _retrieve(
    setting: Setting, boxes: Boxes, usable: Array, conditions: Conditions, health: Health, calibration: Calibration
) -> Named:
    """Each box alone, then with what its neighbours have seen."""
    settings, modes = setting.settings, len(setting.basis.shapes)
    blocks = even_blocks(len(boxes), _BLOCK)
    background = boxes.background if settings.first_guess == "forecast" else None
    evidence = np.empty((len(boxes), modes * (modes + 3) // 2), np.float32)
    found, expected = np.zeros((2, len(boxes), modes), np.float32)

    def prior_of(problem: Problem, block: slice) -> Array:
        if background is None:
            return problem.prior
        return problem.prior + forecast_information(background, block, setting.basis, settings)

    def alone(block: slice) -> Problem:
        groups = calibration.removed(
            box_groups(setting, boxes, block), boxes.scan_position[block], conditions.sun[block]
        )
        problem = Problem(setting, groups, take(conditions, block), health)
        prior = prior_of(problem, block)
        if background is not None:
            expected[block] = mean_of(prior)
        step = problem.step(prior, settings.first_steps, evidence=True)
        credible = (
            usable[block] & (step.misfit <= settings.misfit_limit) & (problem.surprise() <= settings.surprise_limit)
        )
        evidence[block] = step.evidence * credible[:, None]
        found[block] = np.where(credible[:, None], problem.state[:, problem.layout.modes], np.nan)
        return problem

    def together(block: slice) -> Named:
        problem = begun.pop(block.start)  # so that its memory serves the results
        prior = prior_of(problem, block)
        step = problem.step(prior + evidence[block], settings.last_steps, evidence=True, covariance=True)
        results = block_results(problem, step, prior, calibration.systematic)
        if background is not None:
            told = background.temperature[block]
            results["first_guess_temperature"][np.isfinite(told)] = told[np.isfinite(told)]
        return results

    with np.errstate(all="ignore"):  # a box without data holds NaN throughout
        begun = dict(zip((block.start for block in blocks), in_threads(alone, blocks), strict=True))
        share_evidence(evidence, found, expected, boxes, setting.basis, settings)
        results = list(in_threads(together, blocks))
    return {name: np.concatenate([part[name] for part in results]) for name in results[0]}


def invert(boxes: Boxes, screening: Screening, model: ForwardModel, library: Library, config: "Config") -> Estimate:
    channels = model.platform.channels
    health = Health(
        channels, *(np.broadcast_to(part, len(channels)) for part in (screening.noisiness, screening.delta_error))
    )
    setting, conditions = Setting(model, library, config.modern), find_conditions(boxes, config.modern)
    usable = screening.quality == 0
    with np.errstate(all="ignore"):
        calibration = calibrate(setting, boxes, usable, conditions, health)
    health = Health(health.channels, health.noisiness, calibration.independent)
    results = _retrieve(setting, boxes, usable, conditions, health, calibration)
    if not config.screening.rain_test:
        results["quality"] &= ~Quality.RAIN
    return make_estimate(results, boxes, screening, health, calibration, config.modern)
