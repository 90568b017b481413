"""Find a pass's biases, take them from its radiances, and say what may be left."""

from dataclasses import dataclass, replace

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.quality.robust import quantile
from threei.retrieval.modern.bias import Evidence, own_predictors, own_sizes, own_terms, pass_evidence, posterior
from threei.retrieval.modern.conditions import Conditions
from threei.retrieval.modern.forecast import forecast_information
from threei.retrieval.modern.groups import Groups, group_spots, take
from threei.retrieval.modern.health import Health, usual_bias
from threei.retrieval.modern.problem import Problem, Setting

PREDICTORS = ("offset", "tilt", "bow", "gain", "daylight")  # of `own_predictors`
_SAMPLES = (80, 240)  # boxes in each round; the first one's start has seen the biases
_THROUGH_THE_START = 2.0  # on the variance that a bias leaves: it moves the start, and so the prior, as well


@dataclass(frozen=True)
class Calibration:
    coefficients: Array  # (predictor, channel) K; 0 where nothing is removed
    usual: Array  # (channel,) K: the brightness temperature at which the gain adds nothing
    error: Array  # (channel,) K: the standard deviation of the bias that is left
    independent: Array  # (channel,) K: the part of that which does not look like an atmosphere
    systematic: Array  # (mode, mode): the covariance of what it does to every box of the pass

    def removed(self, groups: Groups, scan_position: Array, sun: Array) -> Groups:
        terms = own_terms(groups.brightness_temperature, scan_position, sun, self.usual)
        bias = sum(term * part for term, part in zip(terms, self.coefficients.astype(np.float32), strict=True))
        return replace(groups, brightness_temperature=groups.brightness_temperature - bias)


@dataclass(frozen=True)
class Sample:
    """Boxes spread evenly over the `count` usable ones of a pass."""

    setting: Setting
    count: int
    chosen: Array
    time: Array
    conditions: Conditions
    groups: Groups
    forecast: Array | None  # as `forecast_information`, if that is the first guess

    @classmethod
    def of(cls, setting: Setting, boxes: Boxes, usable: Array, conditions: Conditions, size: int) -> "Sample":
        count, settings, background = int(usable.sum()), setting.settings, boxes.background
        # Golden steps visit all columns, which even ones might not.
        chosen = np.flatnonzero(usable)[np.unique((np.arange(size) * 0.6180339887 % 1 * count).astype(int))]
        forecast = None
        if settings.first_guess == "forecast" and background is not None:
            forecast = forecast_information(background, chosen, setting.basis, settings)
        groups = box_groups(setting, boxes, chosen)
        return cls(setting, count, chosen, boxes.time[chosen], take(conditions, chosen), groups, forecast)

    def evidence(self, predictors: Array, coefficients: Array, health: Health, *, climate: bool) -> Evidence:
        """Of the whole coefficients, linearised about these, (predictor, channel), which are good to `health.bias`."""
        bias = np.einsum("bpc,pc->bc", predictors, coefficients)[:, None].astype(np.float32)
        groups = replace(self.groups, brightness_temperature=self.groups.brightness_temperature - bias)
        problem = Problem(self.setting, groups, self.conditions, health)
        problem.step(problem.prior if self.forecast is None else problem.prior + self.forecast, 1)
        problem.health = replace(health, bias=0 * health.bias)
        found = pass_evidence(problem, predictors, self.time if climate else None, self.forecast, self.count)
        return replace(found, pull=found.pull + found.precision @ coefficients.ravel())


def box_groups(setting: Setting, boxes: Boxes, chosen: Array | slice) -> Groups:
    spots = boxes.spots
    return group_spots(
        setting.model, spots.brightness_temperature, spots.satellite_zenith_angle, spots.albedo, boxes.members[chosen]
    )


def calibrate(setting: Setting, boxes: Boxes, usable: Array, conditions: Conditions, health: Health) -> Calibration:
    """`health.bias` is the error of each channel's δ, and NaN for a channel that has none.

    A bias that is not to be removed, in a channel with a δ or without self-calibration, only widens the errors.
    """
    channels, settings, modes = health.channels, setting.settings, len(setting.basis.shapes)
    unknown, stated = np.isnan(health.bias) & settings.detect_bias, np.nan_to_num(health.bias)
    coefficients = np.zeros((len(PREDICTORS), len(channels)))
    if not usable.any() or not (unknown.any() or stated.any()):
        return Calibration(coefficients, 0 * stated, stated, stated, np.zeros((modes, modes)))

    samples = [Sample.of(setting, boxes, usable, conditions, size) for size in _SAMPLES]
    bright = samples[-1].groups.brightness_temperature.mean(axis=1)
    usual, sought = np.nan_to_num(quantile(bright.T)), np.isfinite(bright).any(axis=0) & settings.detect_bias
    removed = unknown & sought & settings.self_calibration
    sizes, least = (part * sought for part in own_sizes(setting))
    sizes[0] *= unknown
    least[0] += stated
    independent = np.where(unknown, usual_bias(channels), stated)
    for sample in samples:
        bright = sample.groups.brightness_temperature.mean(axis=1)
        predictors = own_predictors(bright, boxes.scan_position[sample.chosen], sample.conditions.sun, usual)
        found = sample.evidence(predictors, coefficients, replace(health, bias=independent), climate=removed.any())
        products = np.tensordot(predictors, predictors, (0, 0)) / len(predictors)
        mean, covariance = posterior(found.precision, found.pull, sizes, least + 1e-4)
        coefficients = mean.reshape(sizes.shape) * sought
        left = (covariance.reshape(products.shape) * products).sum(axis=(0, 2))
        independent = np.diag(np.linalg.inv(left + 1e-4 * np.eye(len(left)))) ** -0.5
    kept = np.einsum("bpc,pc->bc", predictors, coefficients * ~removed)
    kept = kept.T @ kept / len(kept)
    felt, independent = _THROUGH_THE_START * left + kept, np.sqrt(independent**2 + np.diag(kept))
    systematic = (found.response @ felt @ found.response.swapaxes(1, 2)).sum(axis=0) / max(len(found.response), 1)
    error = np.sqrt(np.diag(left + kept))
    return Calibration(coefficients * removed, usual, error, independent, systematic.astype(np.float32))
