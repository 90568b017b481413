"""What the inversion says of itself: how well it fits, how it follows the truth, and which boxes to reject."""

import numpy as np

from threei.core.arrays import Array
from threei.core.quality import Quality
from threei.forward.surface import EMISSIVITY_TERMS
from threei.instruments.channels import GHZ_PER_WAVENUMBER
from threei.retrieval.modern.algebra.information import covariance_of, inverse, projected, trace_of_product, whole
from threei.retrieval.modern.algebra.solver import Step
from threei.retrieval.modern.problem import Problem, Tangent
from threei.retrieval.modern.results import LAYERS, Solution

BACKGROUND_LIMIT = 80.0  # of the background cost: χ² with 32 degrees of freedom passes it once in 200,000
_FARTHEST = 25.0  # K from the closest member of the library
_LOW_SOUNDING = 54.6  # GHz: oxygen's channels below this see the lower troposphere
_RAIN_SCATTERING = 0.15  # the share of 183 GHz that falling ice turns back, above which it rains
_RAIN_EMISSION = 0.06  # likewise, the emissivity that showers seem to add to the open sea


def chi_square(near: Tangent, step: Step, covariance: Array) -> Array:
    """(box,): the cost of the observations over its expected value, m less the degrees of freedom that the modes took
    from them (Rodgers 2000, 2.5). `covariance` is that of the modes after the step.
    """
    count = np.isfinite(near.departure).sum(axis=(1, 2)) + np.isfinite(near.direct[..., -1]).sum(axis=1)
    return step.misfit * count / np.maximum(count - trace_of_product(covariance, step.evidence), 1)


def layer_kernel(problem: Problem, covariance: Array, prior: Array, absorbed: Array) -> Array:
    """(box, layer, other layer): the result's response to the truth, if that changes over the whole pass.

    A change in a layer's mean is given the vertical shape that the prior finds likeliest. `absorbed` is (mode, mode):
    what self-calibration takes of a change.
    """
    shapes = problem.method.basis.synthesis[:, 0].T
    layers = LAYERS @ shapes
    before = covariance_of(prior)
    kernel = np.eye(len(layers), dtype=np.float32) - whole(projected(covariance, layers)) @ whole(
        inverse(projected(before, layers), len(layers))
    )
    return kernel


def quality_bits(solution: Solution, misfit: Array, cloudy: Array) -> Array:
    problem, temperature = solution.problem, solution.profiles[:, 0]
    settings, channels, value = problem.method.settings, problem.method.channels, problem.guess.value
    sounders = channels.microwave & channels.having("temperature")
    low = sounders & (channels.column("wavenumber") * GHZ_PER_WAVENUMBER < _LOW_SOUNDING)
    seen = np.isfinite(problem.observed[:, 0])
    open_ocean = (problem.conditions.microwave_water_fraction > 0.97) & (value["sea_ice"] < 0.05)
    emission = solution["emissivity"][:, list(EMISSIVITY_TERMS).index("microwave")] * open_ocean
    failures = {
        Quality.INVERSION_FAILED: ~((temperature > 100) & (temperature < 400)).all(axis=1),
        Quality.CLOUDY_WITHOUT_MICROWAVE: cloudy & ((seen[:, sounders].sum(axis=1) < 2) | ~seen[:, low].any(axis=1)),
        Quality.RADIANCE_MISFIT: misfit > settings.misfit_limit,
        Quality.PROFILE_DEPARTURE: problem.background_cost(solution.state) > BACKGROUND_LIMIT,
        Quality.PROXIMITY_DISTANCE: problem.library.nearest > _FARTHEST,
        Quality.RAIN: (value["rain"] > settings.rain_chance)
        | (solution["liquid_water"][:, 0] > settings.rain_liquid)
        | (solution["ice_scattering"][:, 0] > _RAIN_SCATTERING)
        | (emission > _RAIN_EMISSION),
    }
    return np.asarray(sum(failed * int(bit) for bit, failed in failures.items()), np.int32)
