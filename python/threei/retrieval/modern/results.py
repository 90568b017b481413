"""From the solved unknowns to the estimate that the product is made of."""

import numpy as np

from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.levels import PRESSURE
from threei.core.quality import Quality
from threei.core.soundings import Variable
from threei.forward.model import ForwardModel
from threei.instruments.platforms import HIRS_CHANNELS
from threei.retrieval.estimate import Estimate, error_correlation
from threei.retrieval.modern.groups import GROUPS, Groups
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.priors import AMOUNTS, LOG_TOPS, MICROWAVE_EMISSIVITY, SURFACE_PRESSURE
from threei.retrieval.modern.settings import ModernSettings
from threei.retrieval.modern.solver import Fit, Inversion
from threei.retrieval.screening.screen import SEA, SEA_ICE, Screening

_LEAST_CLOUD = 0.05  # less effective cloud has no top worth reporting


def _cloud_top(inversion: Inversion, fit: Fit, upper: Array, lower: Array) -> tuple[Array, Array]:
    """Pressure and temperature of the highest cloud that is likely there. The amounts are as seen from above."""
    pressure = np.exp(inversion.unknowns[:, LOG_TOPS])
    layer = np.where((inversion.start.upper_chance >= 0.5) | (upper > lower), 0, 1)[:, None]
    found = upper + lower >= _LEAST_CLOUD
    pressure, temperature = (np.take_along_axis(values, layer, 1)[:, 0] for values in (pressure, fit.top_temperature))
    return np.where(found, pressure, np.nan), np.where(found, temperature, np.nan)


def _quality(fit: Fit, nearest: Array, cloudy: Array, has_microwave: Array, settings: ModernSettings) -> Array:
    temperature = fit.profiles[:, 0]
    failures = {
        Quality.INVERSION_FAILED: ~((temperature > 100) & (temperature < 400)).all(axis=1),
        Quality.CLOUDY_WITHOUT_MICROWAVE: cloudy & ~has_microwave,
        Quality.RADIANCE_MISFIT: fit.misfit > settings.misfit_limit,
        Quality.PROFILE_DEPARTURE: fit.surprise > settings.surprise_limit,
        Quality.PROXIMITY_DISTANCE: nearest > settings.distance_limit,
    }
    return np.asarray(sum(failed * int(bit) for bit, failed in failures.items()), np.int32)


def _extra(inversion: Inversion, fit: Fit, health: Health) -> dict[str, Variable]:
    def described(dimensions: tuple[str, ...], values: Array, units: str, long_name: str) -> Variable:
        return Variable(dimensions, values.astype(np.float32), {"long_name": long_name, "units": units})

    box, channel = ("box",), ("channel",)
    return {
        "clear_probability": described(
            box, inversion.start.box_clear_chance, "1", "chance of a clear third of the box"
        ),
        "radiance_misfit": described(box, fit.misfit, "1", "mean squared residual over its expected value"),
        "assumed_channel_bias": described(channel, health.bias, "K", "standard deviation allowed for miscalibration"),
        "assumed_noise_factor": described(channel, health.noisiness, "1", "noise assumed, over the specified"),
    }


def make_estimate(
    model: ForwardModel,
    screening: Screening,
    groups: Groups,
    inversion: Inversion,
    fit: Fit,
    health: Health,
    settings: ModernSettings,
) -> Estimate:
    solved = np.isfinite(fit.misfit)
    unknowns = np.where(solved[:, None], inversion.unknowns, np.nan)
    upper, lower = np.clip(unknowns[:, AMOUNTS], 0, 1).reshape(-1, 2, GROUPS).transpose(1, 0, 2)
    lower = lower * (1 - upper)
    cover = upper + lower
    cloudy = ~(inversion.start.box_clear_chance >= settings.clear_chance)
    sounders = [model.platform.msu(number) - HIRS_CHANNELS for number in (2, 3)]
    has_microwave = np.asarray(np.isfinite(groups.microwave[:, sounders]).any(axis=1))
    quality = _quality(fit, inversion.circles.nearest, cloudy, has_microwave, settings)

    temperature = fit.profiles[:, 0]
    saturated = thermodynamics.saturation_mixing_ratio(temperature, PRESSURE.astype(np.float32))
    water_vapour = np.minimum(np.exp(fit.profiles[:, 1]), saturated)
    hidden = cover.min(axis=1) > settings.humidity_cloud_limit
    water_vapour[hidden] = np.nan

    boxes, clearest = np.arange(len(cover)), np.nan_to_num(cover).argmin(axis=1)
    radiance = np.ones((len(cover), len(model.wavenumber)))
    radiance[:, :HIRS_CHANNELS] = groups.radiance[boxes, clearest]
    observed = np.hstack([model.brightness_temperature(radiance)[:, :HIRS_CHANNELS], groups.microwave])
    residual = np.hstack([fit.residual[boxes, clearest, :HIRS_CHANNELS], fit.residual[:, 0, HIRS_CHANNELS:]])
    top_pressure, top_temperature = _cloud_top(inversion, fit, upper.mean(axis=1), lower.mean(axis=1))
    at_sea = solved & np.isin(screening.surface_type, (SEA, SEA_ICE))
    ice_or_sea = np.where(inversion.priors.frozen, SEA_ICE, SEA)
    return Estimate(
        quality=quality,
        cloudy=cloudy,
        surface_pressure=inversion.priors.mean[:, SURFACE_PRESSURE],
        temperature=temperature,
        temperature_error=np.sqrt(fit.variance + inversion.basis.unresolved),
        layer_temperature_error=np.sqrt(np.diagonal(fit.layer_covariance, axis1=1, axis2=2)),
        error_correlation=error_correlation(
            fit.layer_covariance, (quality | screening.quality) == 0, screening.air_mass, cloudy
        ),
        first_guess_temperature=np.where(solved[:, None], inversion.basis.temperature(inversion.circles.mean), np.nan),
        water_vapour=water_vapour,
        skin_temperature=np.where(hidden, np.nan, fit.skin_temperature),
        microwave_emissivity=np.where(
            np.isfinite(groups.microwave[:, model.platform.msu(1) - HIRS_CHANNELS]),
            np.minimum(unknowns[:, MICROWAVE_EMISSIVITY], 1),
            np.nan,
        ),
        cloud_top_pressure=top_pressure,
        cloud_top_temperature=top_temperature,
        effective_cloud_amount=cover.mean(axis=1),
        observed_brightness_temperature=observed,
        cleared_brightness_temperature=np.where(np.isnan(residual), np.nan, fit.cleared + residual),
        proximity_distance=np.where(solved, inversion.circles.nearest, np.nan),
        circle_size=inversion.circles.members,
        surface_type=np.where(at_sea, ice_or_sea, screening.surface_type).astype(np.int8),
        extra=_extra(inversion, fit, health),
    )
