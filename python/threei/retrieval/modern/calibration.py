"""Find a pass's biases, take them from its radiances, and say what may be left."""

from dataclasses import dataclass, replace

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.quality.robust import quantile
from threei.retrieval.modern.bias import Evidence, own_predictors, own_sizes, pass_evidence, posterior
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.forecast import forecast_information
from threei.retrieval.modern.groups import Groups, group_spots, take
from threei.retrieval.modern.health import Health, usual_bias
from threei.retrieval.modern.problem import Problem, Setting

PREDICTORS = ("offset", "tilt", "bow", "gain", "daylight")  # of `own_predictors`
_SAMPLE = 240  # boxes
_ROUNDS = 2  # the first one's start has seen the biases


@dataclass(frozen=True)
class Calibration:
    coefficients: Array  # (predictor, channel) K; 0 where nothing is removed
    usual: Array  # (channel,) K: the brightness temperature at which the gain adds nothing
    error: Array  # (channel,) K: the standard deviation of the bias that is left
    independent: Array  # (channel,) K: the part of that which does not look like an atmosphere
    systematic: Array  # (mode, mode): the covariance of what it does to every box of the pass

    def removed(self, groups: Groups, scan_position: Array, sun: Array) -> Groups:
        terms = own_predictors(groups.brightness_temperature, scan_position, sun, self.usual)
        bias = np.einsum("btpc,pc->btc", terms, self.coefficients.astype(np.float32))
        return replace(groups, brightness_temperature=groups.brightness_temperature - bias)


class Sample:
    """Boxes spread evenly over the usable part of a pass."""

    def __init__(
        self, setting: Setting, boxes: Boxes, usable: Array, conditions: Conditions, size: int = _SAMPLE
    ) -> None:
        self.setting, self.boxes, self.count = setting, boxes, int(usable.sum())
        # Golden steps visit all columns, which even ones might not.
        self.chosen = np.flatnonzero(usable)[np.unique((np.arange(size) * 0.6180339887 % 1 * self.count).astype(int))]
        self.conditions, self.groups = take(conditions, self.chosen), box_groups(setting, boxes, self.chosen)
        self.forecast = None
        if setting.settings.first_guess == "forecast" and boxes.background is not None:
            self.forecast = forecast_information(boxes.background, self.chosen, setting.basis, setting.settings)

    def evidence(self, predictors: Array, coefficients: Array, health: Health) -> Evidence:
        """Of the whole coefficients, linearised about these, (predictor, channel), which are good to `health.bias`."""
        bias = np.einsum("bpc,pc->bc", predictors, coefficients)[:, None].astype(np.float32)
        groups = replace(self.groups, brightness_temperature=self.groups.brightness_temperature - bias)
        problem = Problem(self.setting, groups, self.conditions, health)
        problem.step(problem.prior if self.forecast is None else problem.prior + self.forecast, 1)
        problem.health = replace(health, bias=0 * health.bias)
        found = pass_evidence(problem, predictors, self.boxes.time[self.chosen], self.forecast, self.count)
        return replace(found, pull=found.pull + found.precision @ coefficients.ravel())


def box_groups(setting: Setting, boxes: Boxes, chosen: Array | slice) -> Groups:
    spots = boxes.spots
    return group_spots(
        setting.model, spots.brightness_temperature, spots.satellite_zenith_angle, spots.albedo, boxes.members[chosen]
    )


def calibrate(setting: Setting, boxes: Boxes, usable: Array, conditions: Conditions, health: Health) -> Calibration:
    """`health.bias` is the error of each channel's δ, and NaN for a channel that has none.

    Without self-calibration the biases are still sought, but not against the climate, and only to widen the errors.
    """
    channels, settings, modes = health.channels, setting.settings, len(setting.basis.shapes)
    free = np.isnan(health.bias) & settings.detect_bias
    stated, coefficients = np.nan_to_num(health.bias), np.zeros((len(PREDICTORS), len(channels)))
    if not usable.any() or not (free.any() or stated.any()):
        return Calibration(coefficients, 0 * stated, stated, stated, np.zeros((modes, modes)))

    sample = Sample(setting, boxes, usable, conditions)
    bright = sample.groups.brightness_temperature.mean(axis=1)
    usual, free = np.nan_to_num(quantile(bright.T)), free & np.isfinite(bright).any(axis=0)
    predictors = own_predictors(bright, boxes.scan_position[sample.chosen], sample.conditions.sun, usual)
    sizes, least = own_sizes(setting)
    sizes, least = sizes * free, least * free + 1e-4
    least[0] += stated
    independent = np.where(free, usual_bias(channels), stated)
    for _ in range(_ROUNDS if free.any() else 1):
        found = sample.evidence(predictors, coefficients, replace(health, bias=independent))
        mean, covariance = posterior(found.precision, found.pull, sizes, least)
        coefficients = mean.reshape(sizes.shape) * free
        products = np.einsum("bpc,bqd->pcqd", predictors[::4], predictors[::4]) / len(predictors[::4])
        left = (covariance.reshape(products.shape) * products).sum(axis=(0, 2)) * np.outer(free, free)
        left += np.diag(stated**2)
        independent = np.where(free, np.diag(np.linalg.inv(left + 1e-4 * np.eye(len(left)))) ** -0.5, 0.5 * stated)
    if not settings.self_calibration:
        kept = np.einsum("bpc,pc->bc", predictors, coefficients)
        kept = kept.T @ kept / len(kept)
        independent, left, coefficients = np.sqrt(independent**2 + np.diag(kept)), left + kept, 0 * coefficients
    systematic = (found.response @ left @ found.response.swapaxes(1, 2)).sum(axis=0) / max(len(found.response), 1)
    return Calibration(coefficients, usual, np.sqrt(np.diag(left)), independent, systematic)
