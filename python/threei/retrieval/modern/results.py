"""From a solved block of boxes to its quantities and their errors, by the names that the product gives them."""

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.core.quality import Quality
from threei.forward.surface import EMISSIVITY_TERMS
from threei.instruments.channels import GHZ_PER_WAVENUMBER
from threei.retrieval.derived import HUMIDITY_BOUNDS, WATER_TOPS
from threei.retrieval.modern.algebra.information import (
    covariance_of,
    inverse,
    places,
    projected,
    quadratic_forms,
    triangle_of,
    variances,
    whole,
)
from threei.retrieval.modern.algebra.solver import Step
from threei.retrieval.modern.problem import MERGING, Problem, level_weights
from threei.retrieval.modern.unknowns import Layout

Named = dict[str, Array]
_LEAST_CLOUD = 0.05  # less effective cloud has no top worth reporting
_UNSEEN = 0.1  # effective cloud above a level, beyond which the infrared says too little of it
_LAYERS = air.layer_weights().astype(np.float32)
_EDGES = np.concatenate([[0], np.sqrt(PRESSURE[1:] * PRESSURE[:-1]), [np.inf]])  # of the air that each level stands for
_PATCHY_LIQUID = 0.3  # the share by which the liquid water in the footprints differs from that in the box
_UNRESOLVED_VAPOUR = 0.15  # of ln q at a level, which its modes leave out
_BEYOND_TRAINING = 1.2  # on the start's errors of clouds, since nature has kinds that it has not met
_FEW_CHANNELS = 4  # as MSU's: they tell neither ground nor tropopause, and their errors have long tails
_USUAL_MISFIT = 0.6
_LOW_SOUNDING = 54.6  # GHz: oxygen's channels below this see the lower troposphere
_LOW_AIR = np.interp(PRESSURE, [250, 600], [0, 1]).astype(np.float32)


def _deviations(rows: Array, covariance: Array) -> Array:
    """(box, k), of rows (box, k, unknown) times the state."""
    return np.sqrt(np.maximum(quadratic_forms(covariance, rows), 0))


def _part(covariance: Array, layout: Layout, name: str) -> Array:
    """The triangle of one unknown."""
    return covariance.take(triangle_of(places(layout.size)[layout[name], layout[name]]), axis=1)


def _doubt(problem: Problem, misfit: Array) -> Array:
    """(box, level): widens the errors where channels are few; in the lower air, with the misfit and on high ground."""
    few = np.isfinite(problem.observed[:, 0]).sum(axis=1, keepdims=True) <= _FEW_CHANNELS
    high_ground = np.clip((980 - problem.conditions.surface_pressure) / 150, 0, 1)
    low = 0.5 * np.maximum(misfit - _USUAL_MISFIT, 0) + 0.4 * high_ground
    return np.sqrt(1 + 0.7 * few + np.outer(low, _LOW_AIR))


def _temperatures(problem: Problem, covariance: Array, alone: Array, systematic: Array, doubt: Array) -> Named:
    """`alone` is what the variance of the modes would gain without the neighbours; a share of that is stated."""
    settings, basis, layout = problem.setting.settings, problem.setting.basis, problem.layout.reported
    warmth, ground = layout["temperature"], places(layout.size)[layout["ground_layer"].start]
    shapes, near_ground = basis.shapes[warmth].T, problem.ground_shape
    lone = np.sqrt(np.interp(PRESSURE, [200, 500], [settings.lone_error_share_high, settings.lone_error_share_low]))
    lone_shapes = lone.astype(np.float32)[:, None] * shapes
    joint = covariance[:, : len(systematic)] + systematic
    # The ground layer adds g c' + c g' to the covariance of the levels, where g is its shape.
    coupled = covariance[:, ground[warmth]] @ shapes.T + _part(covariance, layout, "ground_layer") / 2 * near_ground
    variance = variances(joint, shapes) + variances(alone, lone_shapes) + 2 * near_ground * coupled
    layered = (near_ground @ _LAYERS.T)[..., None] * (coupled @ _LAYERS.T)[:, None]
    layered = layered + layered.swapaxes(1, 2)
    layered += whole(projected(joint, _LAYERS @ shapes) + projected(alone, _LAYERS @ lone_shapes))
    by_layer = doubt @ _LAYERS.T
    return {
        "temperature_error": doubt * np.sqrt(np.maximum(variance, 0) + basis.unresolved),
        "layer_covariance": by_layer[:, :, None] * layered * by_layer[:, None],
    }


def _humidities(problem: Problem, profiles: Array, covariance: Array) -> Named:
    layout = problem.layout.reported
    surface, moist = problem.conditions.surface_pressure[:, None], layout["water_vapour"]
    pressure = PRESSURE.astype(np.float32)
    saturated = air.saturation_mixing_ratio(profiles[:, 0], pressure)
    vapour = np.minimum(np.exp(profiles[:, 1]), saturated)
    shapes, of_vapour = problem.setting.basis.shapes[moist], _part(covariance, layout, "water_vapour")
    spread = np.sqrt(np.maximum(variances(of_vapour, shapes.T), 0) + _UNRESOLVED_VAPOUR**2)

    def within(bounds: Array) -> Array:
        """(box, layer, level) hPa."""
        bounds = np.minimum(bounds, surface).astype(np.float32)[..., None]
        edges = _EDGES.astype(np.float32)
        return np.maximum(np.minimum(bounds[:, :-1], edges[1:]) - np.maximum(bounds[:, 1:], edges[:-1]), 0)

    water = within(np.append(np.inf, WATER_TOPS)) * (vapour * np.float32(100 / air.GRAVITY))[:, None] @ shapes.T
    water = _deviations(np.concatenate([water, water.sum(axis=1, keepdims=True)], 1), of_vapour)
    # Relative humidity also falls by about 7 % for each K.
    humid = within(HUMIDITY_BOUNDS)
    humid *= (vapour / saturated)[:, None] / humid.sum(axis=2, keepdims=True).clip(1e-3)
    rows = problem.temperature_map(-0.07 * humid, layout)
    rows[..., moist] = humid @ shapes.T
    return {
        "water_vapour": vapour,
        "specific_humidity_error": vapour * spread,
        "surface_specific_humidity_error": air.at_surface(vapour * spread, surface[:, 0]),
        "layer_precipitable_water_error": water[:, :-1],
        "total_precipitable_water_error": water[:, -1],
        "layer_relative_humidity_error": _deviations(rows, covariance),
    }


def _surface(problem: Problem, profiles: Array, covariance: Array) -> Named:
    layout, value, operator = problem.layout.reported, problem.start.value, problem.setting.operator
    weights, window = level_weights(problem["surface_pressure"]), problem.setting.model.platform.channels.having("msu1")
    rows = problem.temperature_map(weights, layout)
    rows[..., layout["skin_excess"]] = 1
    terms = operator.spectra[-problem["emissivity"].shape[1] :, window].sum(axis=1)
    emissivity = np.minimum(problem.givens.emissivity[:, window].sum(axis=1) + problem["emissivity"] @ terms, 1)
    seen = np.isfinite(problem.observed[:, 0, window]).any(axis=1)
    error = problem.start.error
    # One linearisation cannot see the other solution, in which cloud and ground have changed places; the start can.
    mistaken = (1 - 0.7 * value["clear"]) * error["skin"]
    return {
        "skin_temperature": (weights @ profiles[:, 0, :, None])[:, 0, 0] + problem["skin_excess"][:, 0],
        "skin_temperature_error": np.hypot(_deviations(rows, covariance)[:, 0], mistaken),
        "microwave_emissivity": np.where(seen, emissivity, np.nan),
        "microwave_emissivity_error": np.sqrt(variances(_part(covariance, layout, "emissivity"), terms[None])[:, 0]),
        "cloud_liquid_water_path": np.where(
            seen & (problem.priors.open_water > 0.9), problem["liquid_water"][:, 0], np.nan
        ),
        "cloud_liquid_water_path_error": np.hypot(
            np.sqrt(_part(covariance, layout, "liquid_water")[:, 0] + 0.5 * error["liquid_water"] ** 2),
            _PATCHY_LIQUID * problem["liquid_water"][:, 0],
        ),
        "frozen": value["sea_ice"] >= 0.5,
        "white": value["snow"] >= 0.5,
    }


def _clouds(problem: Problem, profiles: Array) -> Named:
    """The start has learnt what the many layers of a real sky add up to, which two sheets cannot tell."""
    value, error, surface = problem.start.value, problem.start.error, problem.conditions.surface_pressure
    infrared = problem.setting.model.platform.channels.infrared
    amount = np.where(
        np.isfinite(problem.observed[:, 0, infrared]).any(axis=1), value["total_amount"].clip(0, 1), np.nan
    )
    top = np.where(amount >= _LEAST_CLOUD, surface * np.exp(value["main_top"].clip(-2.8, -0.01)), np.nan)
    around = np.minimum(top[:, None] * np.exp(error["main_top"][:, None] * [0, -1, 1]), surface[:, None])
    temperature = air.at_pressures(profiles[:, 0], around)
    sheets = problem["cloud_amount"].reshape(len(top), -1, len(MERGING)).clip(0, 1)
    above = 1 - np.cumprod(1 - sheets[..., 0], axis=1)  # in the warmest third
    hiding = np.exp(problem["cloud_top"] - 2 * error["cloud_top"])
    return {
        "effective_cloud_amount": amount,
        "effective_cloud_amount_error": _BEYOND_TRAINING * error["total_amount"],
        "cloud_top_pressure": top,
        "cloud_top_pressure_error": _BEYOND_TRAINING * top * error["main_top"],
        "cloud_top_temperature": temperature[:, 0],
        "cloud_top_temperature_error": np.hypot(np.abs(temperature[:, 1:] - temperature[:, :1]).mean(axis=1), 1),
        "least_cover": (1 - np.prod(1 - sheets, axis=1)).min(axis=1),
        "usable_down_to": np.where(above > _UNSEEN, hiding, 0.75 * surface[:, None]).min(axis=1),
    }


def _radiances(problem: Problem, profiles: Array) -> Named:
    """Of the warmest third. The clear sky has no sunlight either."""
    model = problem.setting.model
    computed, clear = problem.setting.operator.with_clear_sky(profiles, problem.state, problem.givens)
    observed, computed, clear = map(model.brightness_temperature, (problem.at_one_angle[:, 0], computed[:, 0], clear))
    return {
        "observed_brightness_temperature": problem.groups.brightness_temperature[:, 0],
        "radiance_residual": observed - computed,
        "cleared_brightness_temperature": clear + observed - computed,
    }


def _kernel(problem: Problem, covariance: Array, prior: Array) -> Array:
    """(box, layer, other layer): the result's response to the truth, if that changes over a wide area.

    A change in a layer's mean is given the vertical shape that the prior finds likeliest.
    """
    layers = _LAYERS @ problem.setting.basis.shapes[problem.layout.reported["temperature"]].T
    before, after = projected(covariance_of(prior), layers), projected(covariance, layers)
    return np.eye(len(layers), dtype=np.float32) - whole(after) @ whole(inverse(before, len(layers)))


def _quality(problem: Problem, step: Step, temperature: Array, cloudy: Array) -> Array:
    settings, channels = problem.setting.settings, problem.setting.model.platform.channels
    sounders = channels.having("msu2") | channels.having("msu3") | (channels.microwave & channels.having("temperature"))
    low = sounders & (channels.column("wavenumber") * GHZ_PER_WAVENUMBER < _LOW_SOUNDING)
    seen = np.isfinite(problem.observed[:, 0])
    open_ocean = (problem.conditions.microwave_water_fraction > 0.97) & (problem.start.value["sea_ice"] < 0.05)
    emission = problem["emissivity"][:, list(EMISSIVITY_TERMS).index("microwave")] * open_ocean
    failures = {
        Quality.INVERSION_FAILED: ~((temperature > 100) & (temperature < 400)).all(axis=1),
        Quality.CLOUDY_WITHOUT_MICROWAVE: cloudy & ((seen[:, sounders].sum(axis=1) < 2) | ~seen[:, low].any(axis=1)),
        Quality.RADIANCE_MISFIT: step.misfit > settings.misfit_limit,
        Quality.PROFILE_DEPARTURE: problem.surprise() > settings.surprise_limit,
        Quality.PROXIMITY_DISTANCE: problem.circles.nearest > settings.distance_limit,
        Quality.RAIN: (problem.start.value["rain"] > settings.rain_chance)
        | (problem["liquid_water"][:, 0] > settings.rain_liquid)
        | (problem["ice_scattering"][:, 0] > settings.rain_scattering)
        | (emission > settings.rain_emission),
    }
    return np.asarray(sum(failed * int(bit) for bit, failed in failures.items()), np.int32)


def block_results(problem: Problem, step: Step, prior: Array, systematic: Array) -> Named:
    """`prior` is the modes' information without the neighbours'."""
    settings, channels = problem.setting.settings, problem.setting.model.platform.channels
    profiles, covariance, systematic = problem.profiles(), step.covariance, triangle_of(systematic).astype(np.float32)
    of_modes = covariance[:, : len(systematic)]
    alone = covariance_of(prior + step.evidence) - of_modes
    found = _temperatures(problem, covariance, alone, systematic, _doubt(problem, step.misfit))
    kernel = _kernel(problem, covariance, prior)
    of_modes += settings.lone_error_share_low * alone + systematic
    found |= _humidities(problem, profiles, covariance) | _surface(problem, profiles, covariance)
    found |= _clouds(problem, profiles) | _radiances(problem, profiles)

    observed = np.isfinite(problem.observed[:, 0])
    chance = np.where(observed[:, channels.infrared].any(axis=1), problem.start.value["clear"], np.nan)
    cloudy, hidden = ~(chance >= settings.clear_chance), found.pop("least_cover") > settings.humidity_cloud_limit
    found["skin_temperature"][hidden | np.isnan(chance)] = np.nan
    # The microwave sees water through cloud: with its 183 GHz line anywhere, and with its windows over open sea.
    windows = observed[:, channels.microwave & channels.having("surface")].sum(axis=1) >= 3
    through = (observed[:, channels.microwave & channels.having("humidity")].sum(axis=1) >= 2) | (
        windows & (problem.priors.open_water > 0.9)
    )
    found["water_vapour"][(hidden | np.isnan(chance)) & ~through] = np.nan
    found |= {
        "temperature": profiles[:, 0],
        "first_guess_temperature": problem.setting.basis.atmospheres(problem.circles.mean)[:, 0],
        "clear_probability": chance,
        "radiance_misfit": step.misfit,
        "proximity_distance": problem.circles.nearest,
        "degrees_of_freedom": np.trace(kernel, axis1=1, axis2=2),
    }
    if settings.kernels:
        found["layer_averaging_kernel"] = kernel
    unsolved = np.isnan(step.misfit)
    for name, values in found.items():
        if values.dtype.kind == "f":
            found[name] = values.astype(np.float32)
            found[name][unsolved & (name != "observed_brightness_temperature")] = np.nan
    return found | {
        "cloudy": cloudy,
        "circle_size": problem.circles.members,
        "quality": _quality(problem, step, found["temperature"], cloudy),
    }
