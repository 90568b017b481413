"""Self-calibration: one Bayesian estimate of a pass's biases from a sample of its boxes. docs/modern.md derives it.

A channel's bias is a sum of coefficients times predictors. With every box's own state marginalised, what remains is
a Gaussian in those coefficients and in the errors that the whole pass's references share.
"""

from dataclasses import dataclass, replace

import numpy as np

from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.climatology import zonal_temperature
from threei.core.kernels import in_threads
from threei.core.levels import LAYER_BOUNDS
from threei.retrieval.modern.algebra.information import covariance_of, packed, unpacked, whole
from threei.retrieval.modern.algebra.solver import solve
from threei.retrieval.modern.health import daytime_glow, usual_bias
from threei.retrieval.modern.problem import Problem, Setting

# The climate as a reference, by layer from 850 hPa up: K by which one box, and a whole pass, lie from the zonal mean.
_BOX_CLIMATE = np.array([1.5, 1.1, 1.1, 1.1, 1.2, 1.2, 2, 2, 2, 2])
_PASS_CLIMATE = np.array([0.7, 0.5, 0.5, 0.6, 0.7, 0.7, 1.5, 1.5, 1.3, 1.3])
_TROPICS = ([15, 32], [1, 0])  # by degree of latitude, the weight of that reference
_PASS_SEA = 0.35  # K by which a whole pass's seas differ from what is expected
_PASS_LIBRARY = 0.25  # the share of the library's variance in fine structure that a whole pass has in common
_PASS_FORECAST = 0.05  # likewise of a forecast's
_INDEPENDENT_BOXES = 150  # in an orbit: its errors are alike over hundreds of km
_ORBIT = 5800  # boxes
_CLOUD_DOUBT = 4  # the errors of the clouds' optics do not average out over a pass, so they count for more
GAIN_UNIT = 20.0  # K of brightness temperature over which the gain is counted
_PARTS = 4  # of a sample, for the threads
_TAILS = 4  # Student's degrees of freedom: now and then one channel is far off


@dataclass(frozen=True)
class Evidence:
    """What a pass says of the coefficients, (predictor, channel) flattened, in K: exp(-c' precision c / 2 + pull' c).

    That of several passes adds.
    """

    precision: Array
    pull: Array
    response: Array  # (box, mode, channel): how a sampled box's modes follow each K of bias


def _by_channel(problem: Problem) -> tuple[Array, Array]:
    """Each box's precision, with its pull beside it, on its modes, its biases in K and its sea's error; its misfit."""
    near, layout = problem.linearise(), problem.layout
    near.errors[:, -1] *= _CLOUD_DOUBT
    channels = near.jacobian.shape[-1]
    extra = channels + 1
    by_bias = np.nan_to_num(problem.per_kelvin)[:, None] * np.eye(extra, channels, dtype=np.float32)[:, None]
    by_sea = np.zeros((*near.direct.shape[:2], extra), np.float32)
    by_sea[:, 0, -1] = near.direct[:, 0, layout["skin_excess"].start]
    widened = replace(
        near,
        jacobian=np.concatenate([near.jacobian, by_bias], axis=1),
        patterns=np.pad(near.patterns, ((0, 0), (0, extra))),
        direct=np.dstack([near.direct[..., :-1], by_sea, near.direct[..., -1:]]),
    )
    state = np.pad(problem.state, ((0, 0), (0, extra)))
    modes = state[:, layout.own.stop :]
    loose = packed(np.eye(modes.shape[1]), modes)  # any prior serves: the evidence is without it
    step = solve(widened, state, problem.own_prior, loose, evidence=True)
    return np.dstack(unpacked(step.evidence)), step.misfit


def _references(problem: Problem, time: Array | None, forecast: Array | None) -> tuple[Array, Array, Array, Array]:
    """What is known of the modes x apart from the radiances: rows (box, k, mode) and values (box, k) with
    rows x = values + shared + noise, the noise's precision (box, k, k), and the covariance (k, k) of what is shared.
    """
    basis, precision, mean = problem.setting.basis, unpacked(problem.prior)[0].astype(float), problem.circles.mean
    count, modes = mean.shape
    # The circle was drawn around the radiances' own atmosphere, so it says nothing of the features that found it.
    covariance = np.linalg.inv(precision.mean(axis=0))
    along = precision @ (covariance @ basis.feature_map.T)
    precision = precision - along @ np.linalg.solve(basis.feature_map @ covariance @ along, along.swapaxes(1, 2))
    rows, values, precisions, shared = [np.eye(modes)], [mean], [precision], [_PASS_LIBRARY * covariance]
    if forecast is not None:
        told, pull = unpacked(forecast)
        told = told + 1e-4 * np.eye(modes)
        rows.append(np.eye(modes))
        values.append(np.linalg.solve(told, pull[..., None])[..., 0])
        precisions.append(told)
        shared.append(_PASS_FORECAST * np.linalg.inv(told.mean(axis=0)))
    elif time is not None:
        latitude = problem.conditions.latitude
        climate, layers = zonal_temperature(latitude, time), thermodynamics.layer_weights(LAYER_BOUNDS[1:])
        weight = np.interp(np.abs(latitude), *_TROPICS) * (problem.conditions.surface_pressure > 900)
        years = np.average(np.nan_to_num(climate.deviation) @ layers.T, 0, weight + 1e-9) * ~climate.own_month.all()
        apart = np.abs(np.subtract.outer(*[np.log(LAYER_BOUNDS[1:-1] * LAYER_BOUNDS[2:]) / 2] * 2))
        alike, common = np.exp(-apart / 0.7), np.hypot(_PASS_CLIMATE, years)
        rows.append(layers @ basis.synthesis[:, 0].T)
        values.append(np.nan_to_num(climate.temperature - basis.profiles[0]) @ layers.T)
        precisions.append(weight[:, None, None] * np.linalg.inv(alike * np.outer(_BOX_CLIMATE, _BOX_CLIMATE)))
        shared.append(alike * np.outer(common, common))
    size = sum(map(len, rows))
    precision, covariance = np.zeros((count, size, size)), np.zeros((size, size))
    for part, of_box, of_pass in zip((slice(modes), slice(modes, None)), precisions, shared, strict=False):
        precision[:, part, part], covariance[part, part] = of_box, of_pass
    return np.vstack(rows), np.hstack(values), precision, covariance


def _without_modes(
    rows: Array, values: Array, precision: Array, seen: Array, weight: Array, state: Array, predictors: Array
) -> tuple[Array, Array, Array]:
    """The boxes' summed cost, with their modes marginalised: its terms in the coefficients alone, in those and the
    rest, and in the rest alone. The rest is the sea's error, the references' shared errors, and 1.
    """
    seen, weight, channels = seen.astype(float), weight[:, None, None], predictors.shape[-1]
    modes, pulled, weighted = rows.shape[1], precision @ values[..., None], rows.T @ precision
    of_modes = seen[:, :modes, :modes] + weighted @ rows + 1e-3 * np.eye(modes)
    pull = seen[:, :modes, -1:] + rows.T @ pulled + 1e-3 * state[..., None]
    coupling = np.dstack([seen[:, :modes, modes:-1], -weighted, pull])
    # Each box's rows for its biases and sea, and the sum of the other rows.
    eased = -weight * (np.linalg.inv(of_modes) @ coupling)
    form = coupling[..., : channels + 1].swapaxes(1, 2) @ eased
    form[..., np.r_[: channels + 1, -1]] += weight * seen[:, modes:, modes:]
    others = np.tensordot(-weighted, eased[..., channels:], ((0, 1), (0, 1)))
    others[:, 1:] += (weight * np.dstack([precision, -pulled])).sum(axis=0)
    shared = np.vstack([form[:, channels, channels:].sum(axis=0), others])

    by_channel, form = np.nan_to_num(predictors).transpose(2, 1, 0), form[:, :channels].swapaxes(0, 1)
    size = predictors.shape[1] * channels
    crossed = (by_channel @ form[..., channels:]).swapaxes(0, 1).reshape(size, -1)
    square = np.stack([by_channel * form[..., other, None].mT @ by_channel[other].T for other in range(channels)], -1)
    return square.swapaxes(0, 1).reshape(size, size), crossed, shared


def pass_evidence(
    problem: Problem, predictors: Array, time: Array | None, forecast: Array | None, boxes: int
) -> Evidence:
    """From a `problem` near its solution, whose boxes are an even sample of the `boxes` of a pass.

    `predictors` is (box, predictor, channel). The reference is the `forecast`, as `forecast_information`, or else the
    climate at the boxes' `time`, or else none.
    """
    seen, misfit = _by_channel(problem)
    rows, values, precision, covariance = _references(problem, time, forecast)
    count = len(predictors)
    sound = np.isfinite(misfit + seen.sum(axis=(1, 2), dtype=float) + precision.sum(axis=(1, 2)) + values.sum(axis=1))
    typical = np.median(misfit[sound]) if sound.any() else 1
    independent = min(count, _INDEPENDENT_BOXES * np.sqrt(boxes / _ORBIT))
    weight = independent / count / np.maximum(misfit / typical / 1.5, 1) ** 2
    modes, prior = problem.state[:, problem.layout.modes], problem.prior + (0 if forecast is None else forecast)

    def summed(block: Array) -> tuple[Array, ...]:
        return _without_modes(rows, *(part[block] for part in (values, precision, seen, weight, modes, predictors)))

    parts = in_threads(summed, np.array_split(np.flatnonzero(sound), _PARTS))
    square, crossed, shared = (np.sum(terms, axis=0) for terms in zip(*parts, strict=True))
    shared[0, 0] += _PASS_SEA**-2
    shared[1:, 1:-1] += np.linalg.inv(covariance)
    taken = crossed[:, :-1] @ np.linalg.solve(shared[:, :-1], np.column_stack([crossed[:, :-1].T, shared[:, -1]]))
    size = modes.shape[1]
    of_modes, by_bias, pull = seen[sound, :size, :size], seen[sound, :size, size:-2], seen[sound, :size, -1]
    response = whole(covariance_of(packed(of_modes, pull) + prior[sound])) @ by_bias
    return Evidence(square - taken[:, :-1], crossed[:, -1] - taken[:, -1], response)


def own_terms(bright: Array, scan_position: Array, sun: Array, usual: Array) -> list[Array]:
    """What broadcasts to (box, ..., channel), at such K: offset, tilt and bow across the scan, gain, daylight."""
    across, day = (values.reshape(-1, *[1] * (bright.ndim - 1)) for values in (scan_position, np.sqrt(sun)))
    gain = (bright - usual.astype(bright.dtype)) / GAIN_UNIT
    terms = 1, across, across**2 - 1 / 3, np.where(np.isnan(gain), 0, gain), day
    return [np.asarray(term, np.float32) for term in terms]


def own_predictors(bright: Array, scan_position: Array, sun: Array, usual: Array) -> Array:
    """`own_terms` as (box, ..., predictor, channel)."""
    return np.stack(np.broadcast_arrays(*own_terms(bright, scan_position, sun, usual)), axis=-2)


def own_sizes(setting: Setting) -> tuple[Array, Array]:
    """(predictor, channel) K: the usual size of each coefficient, and the part that the model alone would give."""
    channels = setting.model.platform.channels
    across = np.where(channels.infrared, 0.2, 0.45)
    model = setting.settings.model_error * channels.column("model_error")
    # A shifted filter moves a channel up or down, and so by more where the air is warm and cools fast with height.
    gain = np.where(channels.infrared & channels.having("temperature"), 0.2, 0.1)
    usual = np.array([usual_bias(channels), across, across, gain, 0 * across])
    return usual, np.array([model, 0.2 * model, 0.5 * model, 0.2 * model, daytime_glow(setting.model) + 1e-3])


def posterior(precision: Array, pull: Array, usual: Array, least: Array) -> tuple[Array, Array]:
    """The coefficients and their covariance. Their prior has long tails, and a scale that the pass itself helps to
    tell: each has the variance least² + (scale × usual)², and the scale is about 1.
    """
    usual, least = usual.ravel(), least.ravel()
    scales = np.array([0.05, 0.2, 0.45, 1, 2])
    odds = np.log([0.1, 0.1, 0.2, 0.45, 0.15])

    def given(variance: Array) -> tuple[Array, Array, float]:
        root = np.sqrt(variance)
        system = precision * np.outer(root, root) + np.eye(len(root))
        mean = root * np.linalg.solve(system, root * pull)
        return mean, system, 0.5 * (pull @ mean - np.linalg.slogdet(system)[1])

    odds += [given(least**2 + (scale * usual) ** 2)[2] for scale in scales]
    variance = plain = least**2 + usual**2 * np.average(scales**2, weights=np.exp(odds - odds.max()))
    for _ in range(2):
        mean, system, _ = given(variance)
        covariance = np.linalg.inv(system) * np.sqrt(np.outer(variance, variance))
        variance = (_TAILS * plain + mean**2 + np.diag(covariance)) / (_TAILS + 1)
    return mean, covariance
