"""From the boxes and their estimate to the variables of the product."""

from collections.abc import Iterator

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.kernels import in_threads
from threei.core.levels import LAYER_BOUNDS, PRESSURE, UPPER_BOUNDS
from threei.core.soundings import Variable
from threei.retrieval import derived, heights
from threei.retrieval import product_variables as names
from threei.retrieval.derived_settings import DerivedSettings
from threei.retrieval.estimate import Estimate
from threei.retrieval.surface_pressure import sea_level_pressure_error

# hPa: the retrieval's own levels, so that nothing is lost, and the standard ones, which are interpolated.
PRODUCT_LEVELS = np.union1d(PRESSURE, [*LAYER_BOUNDS, 925, 250, 150, 20])

_COORDINATES = {
    "level": "pressure",
    "layer": "layer_pressure",
    "upper_layer": "upper_layer_pressure",
    "water_layer": "water_layer_pressure",
    "humidity_layer": "humidity_layer_pressure",
}
_GUESSED_HUMIDITY = 0.3
_Values = Iterator[tuple[str, Array]]  # one at a time, so that only the single-precision copies add up


def _on_product_levels(profiles: Array, surface_pressure: Array, *, logarithmic: bool = False) -> Array:
    own = np.isin(PRODUCT_LEVELS, PRESSURE)
    values = np.empty((len(PRODUCT_LEVELS), len(profiles)), np.float32)
    values[own] = profiles.T
    between = air.at_pressures(np.log(profiles) if logarithmic else profiles, PRODUCT_LEVELS[~own]).T
    values[~own] = np.exp(between) if logarithmic else between
    values[~(PRODUCT_LEVELS[:, None] <= surface_pressure.astype(np.float32))] = np.nan
    return values.T


def _observations(boxes: Boxes, estimate: Estimate, quality: Array) -> _Values:
    for name in (*names.PLACE, "satellite_zenith_angle", "solar_zenith_angle", "surface_altitude", "water_fraction"):
        yield name, getattr(boxes, name)
    yield "quality", quality
    yield (
        "surface_pressure",
        np.where(np.isnan(estimate.surface_pressure), boxes.surface_pressure, estimate.surface_pressure),
    )
    yield "cloudy", estimate.cloudy.astype(np.int8)
    for name in (
        "air_mass",
        "surface_type",
        "skin_temperature",
        "microwave_emissivity",
        "cloud_top_pressure",
        "cloud_top_temperature",
        "effective_cloud_amount",
        "observed_brightness_temperature",
        "cleared_brightness_temperature",
        "proximity_distance",
        "circle_size",
    ):
        yield name, getattr(estimate, name)


def _temperatures(estimate: Estimate) -> _Values:
    surface = estimate.surface_pressure
    yield "air_temperature", _on_product_levels(estimate.temperature, surface)
    yield "air_temperature_error", _on_product_levels(estimate.temperature_error, surface)
    yield "first_guess_temperature", _on_product_levels(estimate.first_guess_temperature, surface)
    yield "surface_air_temperature", air.at_surface(estimate.temperature, surface)
    yield "surface_air_temperature_error", air.at_surface(estimate.temperature_error, surface)
    yield "layer_temperature", derived.standard_layer_means(estimate.temperature, surface)
    yield "layer_temperature_error", derived.above_ground(estimate.layer_temperature_error, surface)
    yield from heights.tropopause(estimate.temperature, estimate.temperature_error).items()
    yield "cloud_type", derived.cloud_types(estimate.cloud_top_pressure, estimate.effective_cloud_amount)


def _humidities(estimate: Estimate) -> _Values:
    surface, water_vapour = estimate.surface_pressure, estimate.water_vapour.astype(np.float32)  # as stored
    specific = air.specific_humidity(water_vapour)
    yield "specific_humidity", _on_product_levels(specific, surface, logarithmic=True)
    yield "surface_specific_humidity", np.exp(air.at_surface(np.log(np.maximum(specific, 1e-30)), surface))
    layers, total = derived.water_layers(water_vapour, surface)
    yield "total_precipitable_water", total
    yield "layer_precipitable_water", np.where(np.isnan(layers), estimate.buried_water + 0 * total[:, None], layers)
    yield "layer_relative_humidity", derived.humidity_layers(estimate.temperature, water_vapour, surface)


def _humidity_error(estimate: Estimate) -> Array:
    """(box, level), as a share of the water vapour; where it is not stated, that of a guess."""
    stated = estimate.errors.get("specific_humidity", np.nan) / air.specific_humidity(estimate.water_vapour)
    return np.where(np.isfinite(stated), stated, _GUESSED_HUMIDITY)


def _stated_errors(estimate: Estimate) -> _Values:
    for name, values in estimate.errors.items():
        if name == "specific_humidity":
            values = _on_product_levels(values, estimate.surface_pressure, logarithmic=True)
        yield f"{name}_error", values


def _heights(boxes: Boxes, estimate: Estimate, virtual: Array) -> _Values:
    surface, covariance = estimate.surface_pressure, estimate.layer_covariance
    yield "geopotential_height", heights.geopotential_heights(virtual, surface, boxes.surface_altitude, PRODUCT_LEVELS)
    if covariance is None:
        error = estimate.layer_temperature_error
        usual = np.ma.masked_invalid(estimate.error_correlation).mean(axis=(0, 1)).filled(1)
        covariance = error[:, :, None] * usual * error[:, None]
    forecast = boxes.background is not None and np.isfinite(boxes.background.surface_pressure)
    share = sea_level_pressure_error(boxes.latitude, forecast) / 1013
    ground = share * air.at_surface(virtual, surface) * air.DRY_GAS_CONSTANT / air.GRAVITY
    errors = heights.height_errors(covariance, estimate.temperature_error, surface, ground, PRODUCT_LEVELS)
    yield "geopotential_height_error", errors
    indices = derived.stability_indices(virtual, surface)
    yield from zip(("stability_index", "stability_index_above_1km"), indices, strict=True)


def _dynamics(boxes: Boxes, estimate: Estimate, quality: Array, virtual: Array, settings: DerivedSettings) -> _Values:
    layers = derived.standard_layer_means(virtual, estimate.surface_pressure)
    thickness = derived.thicknesses(layers)
    yield "layer_virtual_temperature", layers
    yield "layer_thickness", thickness
    yield "thickness_1000_500", thickness[:, LAYER_BOUNDS[1:] >= 500].sum(axis=1)
    accepted = np.where(quality[:, None] == 0, thickness, np.nan)
    error = derived.thicknesses(estimate.layer_temperature_error)
    if estimate.layer_covariance is not None:
        moist = _humidity_error(estimate) * (virtual - estimate.temperature) @ air.layer_weights().T
        stated = derived.thickness_errors(estimate.layer_covariance, moist, estimate.surface_pressure)
        yield from ((f"{name}_error", values) for name, values in stated.items())
        error = stated["layer_thickness"]
    winds = derived.thermal_wind(accepted, error, boxes.time, boxes.latitude, boxes.longitude, settings)
    for name, values, errors in zip(names.WINDS, *winds, strict=True):
        yield from ((name, values), (f"{name}_error", errors))


def _narrow(name: str, values: Array) -> Array:
    narrow = {"f": np.float32, "b": np.int8}.get(values.dtype.kind, np.int32 if values.itemsize > 1 else np.int8)
    return values if name == "time" else np.ascontiguousarray(values, dtype=narrow)


def _variable(name: str, values: Array, columns: int) -> Variable:
    dimensions, attributes = names.VARIABLES[name]
    if dimensions[:2] != names.BOXES:
        return Variable(dimensions, values.reshape(values.shape if dimensions else ()), dict(attributes))
    vertical = [_COORDINATES[dimension] for dimension in dimensions if dimension in _COORDINATES]
    located = {} if name in names.PLACE else {"coordinates": " ".join([*names.PLACE, *vertical])}
    return Variable(dimensions, values.reshape(-1, columns, *values.shape[1:]), attributes | located)


@np.errstate(all="ignore")  # a rejected box may hold anything
def product_variables(
    boxes: Boxes, estimate: Estimate, quality: Array, settings: DerivedSettings
) -> dict[str, Variable]:
    """Every variable of the product. `quality` holds the bits of all the checks."""
    virtual = derived.virtual_profiles(estimate.temperature, estimate.water_vapour)
    parts = (
        _dynamics(boxes, estimate, quality, virtual, settings),
        _heights(boxes, estimate, virtual),
        _observations(boxes, estimate, quality),
        _temperatures(estimate),
        _humidities(estimate),
        _stated_errors(estimate),
        iter(estimate.extra.items()),
    )

    def narrowed(part: _Values) -> dict[str, Array]:
        return {name: _narrow(name, values) for name, values in part}

    found = {name: values for part in in_threads(narrowed, parts) for name, values in part.items()}
    plain = {name: _variable(name, found.pop(name), boxes.columns) for name in names.VARIABLES if name in found}
    variables: dict[str, Variable] = {}
    for name, item in plain.items():
        error = found.pop(f"{name}_error", None)
        variables |= {name: item} if error is None else names.with_error(name, item, error)
    if found:
        raise ValueError(f"not in the list of the product's variables: {', '.join(found)}")
    if "upper_layer_temperature" in variables:
        variables |= names.layer_coordinate("upper_layer", UPPER_BOUNDS, "means are taken in ln p")
    return {
        **variables,
        **names.error_correlation(estimate.error_correlation),
        **names.level_coordinate(PRODUCT_LEVELS),
        **names.layer_coordinate("layer", LAYER_BOUNDS, "means are taken in ln p"),
        **names.layer_coordinate("water_layer", np.append(1000, derived.WATER_TOPS), "the lowest begins at the ground"),
        **names.layer_coordinate("humidity_layer", derived.HUMIDITY_BOUNDS, "only the part above the ground counts"),
        **names.channel_coordinate(boxes.channels),
    }
