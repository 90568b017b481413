"""The modern edition, from boxes to their estimate. docs/modern.md describes it."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.climatology import surface_climate, zonal_temperature
from threei.core.deltas import Deltas
from threei.core.quality import Quality
from threei.core.swath import Swath
from threei.forward.model import ForwardModel
from threei.instruments.antenna import correction_error
from threei.library.atmospheres import MIDLATITUDE, Library, air_mass_of
from threei.quality.diagnosis import line_noise, noisiness
from threei.retrieval.boxing.boxes import orbit_angles
from threei.retrieval.estimate import Edition, Estimate, error_correlation
from threei.retrieval.modern.biases.lone import Calibration, self_calibrate
from threei.retrieval.modern.biases.sample import Sample, Sites
from threei.retrieval.modern.biases.terms import PREDICTORS
from threei.retrieval.modern.conditions import find_conditions
from threei.retrieval.modern.errors import error_table
from threei.retrieval.modern.forecast import forecast_profiles
from threei.retrieval.modern.groups import group_spots, with_edges, with_reach, with_unresolved
from threei.retrieval.modern.health import Health
from threei.retrieval.modern.inversion import invert
from threei.retrieval.modern.problem import Method
from threei.retrieval.modern.results import LAYERS, UPPER_LAYERS, Named
from threei.retrieval.modern.sea import with_sea_anomaly
from threei.retrieval.product_variables import SURFACE_TYPES, VARIABLES

if TYPE_CHECKING:
    from threei.retrieval.config import Config

_LARGEST_ANGLE = 62.0  # degree
_PRESSURE_RANGE = (400.0, 1100.0)  # hPa
_FEWEST_INFRARED, _FEWEST_SOUNDING = 3, 2  # channels: a box needs so many of the one kind or of the other
_HIGH_GROUND = 800.0  # hPa: it shows in the channels that the check against a forecast uses
_CLOUD_PER_KELVIN = 0.025  # effective amount, for windows that are 1 K off, on simulated orbits


def health_of(swath: Swath, model: ForwardModel, config: "Config") -> Health:
    """Its `bias` is what the antenna correction leaves open."""
    channels = model.platform.channels
    antenna = correction_error(swath, channels)
    if not config.modern.detect_noise:
        return Health(np.ones(len(channels)), np.zeros(len(channels)), antenna)
    return Health(noisiness(swath, model), line_noise(swath, model), antenna)


def observe(method: Method, boxes: Boxes, health: Health, profiles: bool) -> tuple[Sample, Array]:
    """All the boxes as the inversion sees them, with their forecast's `profiles` or not; and why some are unusable."""
    spots, channels = boxes.spots, method.channels
    groups = group_spots(
        method.model, spots.brightness_temperature, spots.satellite_zenith_angle, spots.albedo, boxes.members
    )
    if not boxes.scattered:
        groups = with_unresolved(groups, channels, boxes.time.reshape(-1, boxes.columns))
        groups = with_edges(groups, channels, boxes.columns)
    groups = with_reach(groups, channels, boxes.scan_position)
    background = boxes.background if profiles else None
    sites = Sites(
        time=boxes.time,
        latitude=boxes.latitude,
        longitude=boxes.longitude,
        scan_position=boxes.scan_position,
        orbit=orbit_angles(spots)[boxes.members[:, 0] // spots.latitude.shape[1]],
        air_mass=np.full(len(boxes), -1, np.int8),
        profiles=np.empty((len(boxes), 2, 0), np.float32) if background is None else forecast_profiles(background),
    )
    conditions = find_conditions(boxes, method.settings)
    every = Sample(boxes.platform, sites, groups, conditions, health, weight=np.ones(len(boxes)))
    enough = every.seen[:, channels.resolving_cloud].sum(axis=1) >= _FEWEST_INFRARED
    enough |= every.seen[:, channels.microwave & channels.having("temperature")].sum(axis=1) >= _FEWEST_SOUNDING
    enough &= np.isfinite(boxes.latitude + boxes.surface_pressure + boxes.water_fraction)
    within = (boxes.satellite_zenith_angle <= _LARGEST_ANGLE) & (boxes.surface_pressure >= _PRESSURE_RANGE[0])
    within &= boxes.surface_pressure <= _PRESSURE_RANGE[1]
    quality = np.select([~enough, ~within], [Quality.NO_DATA, Quality.OUTSIDE_TABLES]).astype(np.int32)
    return replace(every, groups=groups.less(np.where(enough, 0, np.nan)[:, None, None])), quality


def _shared_errors(method: Method, found: Named, accepted: Array, calibration: Calibration) -> Named:
    """For the whole pass: what the calibration's error does to the mean of many boxes, and what its drift does."""
    layout, basis = method.operator.layout.reported, method.basis
    response = calibration.mean_response
    by_mode = np.nan_to_num(found.pop("water_by_mode")[accepted]).sum(axis=0) / max(accepted.sum(), 1)
    ozone = np.nan_to_num(found.pop("ozone_by_mode")[accepted]).sum() / max(accepted.sum(), 1)
    window = 1.0 * (method.channels.infrared & method.channels.having("window"))
    rows = {
        "layer_temperature": LAYERS @ basis.synthesis[:, 0].T @ response,
        "upper_layer_temperature": UPPER_LAYERS @ basis.synthesis[:, 0].T @ response,
        "total_ozone": ozone * response[layout["ozone"].start],
        "total_precipitable_water": by_mode @ response[layout["water_vapour"]],
        "skin_temperature": window,
        "effective_cloud_amount": _CLOUD_PER_KELVIN * window,
    }
    return {
        f"{name}_{kind}_error": np.sqrt(np.einsum("...c,cd,...d->...", row, covariance, row).clip(0))
        for name, row in rows.items()
        for kind, covariance in (("calibration", calibration.left), ("drift", calibration.drift))
    }


def estimate(
    boxes: Boxes, health: Health, model: ForwardModel, library: Library, config: "Config", deltas: Deltas | None
) -> Estimate:
    method = Method(model, library, config.modern, error_table())
    with np.errstate(all="ignore"):  # a box without data holds NaN throughout
        every, unusable = observe(method, boxes, health, config.modern.first_guess == "forecast")
        calibration = self_calibrate(method, every.at_nodes(unusable == 0), deltas, health.bias)
        groups, health = every.groups.less(calibration.bias(every)), replace(health, bias=calibration.independent)
        conditions = with_sea_anomaly(method, groups, every.conditions, health, every.sites.place)
        every = replace(every, groups=groups, conditions=conditions, health=health)
        found = invert(method, boxes, every, unusable == 0, calibration)

    # A box without data needs no other reason.
    quality: Array = np.where(unusable == Quality.NO_DATA, 0, found.pop("quality")) | unusable
    if not config.screening.rain_test:
        quality &= ~int(Quality.RAIN)
    found["usable_down_to"][quality != Quality.CLOUDY_WITHOUT_MICROWAVE] = np.nan
    sounded = every.seen[:, method.channels.having("upper")].reshape(len(boxes) // boxes.columns, -1).any(axis=1)
    found["upper_layer_temperature"][~sounded.repeat(boxes.columns)] = np.nan
    if every.sites.profiles.size:
        forecast = every.sites.profiles[:, 0]
        found["first_guess_temperature"] = np.where(np.isfinite(forecast), forecast, found["first_guess_temperature"])
    solved, covariance = np.isfinite(found["radiance_misfit"]), found["layer_covariance"]
    air_mass = np.where(solved, air_mass_of(np.nan_to_num(found["temperature"])), MIDLATITUDE).astype(np.int8)
    sea, land, sea_ice, snow = range(len(SURFACE_TYPES))
    wet = boxes.water_fraction >= config.screening.sea_water_fraction
    surface_type = np.where(wet, np.where(found["frozen"], sea_ice, sea), np.where(found["snowy"], snow, land))
    screen_error = found.pop("surface_air_temperature_error")
    named: dict[str, Any] = {item.name: found.pop(item.name) for item in fields(Estimate) if item.name in found}
    errors = {name.removesuffix("_error"): found.pop(name) for name in list(found) if name.endswith("_error")}
    own = _shared_errors(method, found, quality == 0, calibration) | {
        "surface_air_temperature_error": screen_error,
        "assumed_channel_bias": np.sqrt(np.diag(calibration.left)) + 0 * calibration.coefficients[0],
        "assumed_noise_factor": health.noisiness,
        "removed_bias_pivot": calibration.pivot,
        **{f"removed_bias_{name}": part for name, part in zip(PREDICTORS, calibration.coefficients, strict=True)},
        **({"layer_error_covariance": covariance} if config.modern.kernels else {}),
        # These are steps of 1989's screening, which this edition does not take.
        "cloud_tests": np.zeros(len(boxes), np.int32),
        **dict.fromkeys(("statistical_emissivity", "physical_emissivity"), np.full(len(boxes), np.nan)),
    }
    return Estimate(
        **named,
        quality=quality.astype(np.int32),
        air_mass=air_mass,
        surface_type=surface_type.astype(np.int8),
        surface_pressure=boxes.surface_pressure,
        buried_water=0.0,
        layer_temperature_error=np.sqrt(np.diagonal(covariance, axis1=1, axis2=2)),
        error_correlation=error_correlation(covariance, quality == 0, air_mass, named["cloudy"]),
        errors=errors,
        extra={name: values for name, values in (found | own).items() if name in VARIABLES},
    )


def _load_tables() -> None:
    surface_climate(0, 0, 0)
    zonal_temperature(0, 0)


MODERN = Edition(
    instruments=lambda platform: platform,
    health=health_of,
    estimate=estimate,
    load_tables=_load_tables,
    highest_checked_ground=_HIGH_GROUND,
)
