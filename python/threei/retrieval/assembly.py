"""From the boxes and their estimate to the variables of the product."""

from collections.abc import Iterator

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.kernels import in_threads
from threei.core.levels import LAYER_BOUNDS, PRESSURE
from threei.core.soundings import Variable
from threei.retrieval import derived
from threei.retrieval import product_variables as names
from threei.retrieval.derived_settings import DerivedSettings
from threei.retrieval.estimate import Estimate
from threei.retrieval.screening.screen import Screening

# hPa: the retrieval's own levels, so that nothing is lost, and the standard ones, which are interpolated.
PRODUCT_LEVELS = np.union1d(PRESSURE, [*LAYER_BOUNDS, 925, 250, 150, 20])

_COORDINATES = {
    "level": "pressure",
    "layer": "layer_pressure",
    "water_layer": "water_layer_pressure",
    "humidity_layer": "humidity_layer_pressure",
}
_Values = Iterator[tuple[str, Array]]  # one at a time, so that only the single-precision copies add up


def _on_product_levels(profiles: Array, surface_pressure: Array, *, logarithmic: bool = False) -> Array:
    own = np.isin(PRODUCT_LEVELS, PRESSURE)
    source = profiles.T.astype(np.float32)
    values = np.empty((len(PRODUCT_LEVELS), len(profiles)), np.float32)
    values[own] = source
    below = np.searchsorted(PRESSURE, PRODUCT_LEVELS[~own])
    share = np.log(PRODUCT_LEVELS[~own] / PRESSURE[below - 1]) / np.log(PRESSURE[below] / PRESSURE[below - 1])
    upper, lower, weight = source[below - 1], source[below], share[:, None].astype(np.float32)
    values[~own] = upper ** (1 - weight) * lower**weight if logarithmic else upper + weight * (lower - upper)
    values[~(PRODUCT_LEVELS[:, None] <= surface_pressure.astype(np.float32))] = np.nan
    return values.T


def _observations(boxes: Boxes, screening: Screening, estimate: Estimate, quality: Array) -> _Values:
    for name in (*names.PLACE, "satellite_zenith_angle", "solar_zenith_angle", "surface_altitude", "water_fraction"):
        yield name, getattr(boxes, name)
    yield "quality", quality
    yield (
        "surface_pressure",
        np.where(np.isnan(estimate.surface_pressure), boxes.surface_pressure, estimate.surface_pressure),
    )
    yield "cloudy", estimate.cloudy.astype(np.int8)
    yield "air_mass", screening.air_mass.astype(np.int8)
    yield "surface_type", screening.surface_type if estimate.surface_type is None else estimate.surface_type
    for name in (
        "cloud_tests",
        "clear_spots",
        "statistical_emissivity",
        "physical_emissivity",
        "mean_brightness_temperature",
    ):
        yield name, getattr(screening, name)
    for name in (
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


def _humidities(estimate: Estimate) -> _Values:
    surface, water_vapour = estimate.surface_pressure, estimate.water_vapour
    specific = air.specific_humidity(water_vapour)
    yield "specific_humidity", _on_product_levels(specific, surface, logarithmic=True)
    yield "surface_specific_humidity", np.exp(air.at_surface(np.log(np.maximum(specific, 1e-30)), surface))
    layers, total = derived.water_layers(water_vapour, surface)
    yield "total_precipitable_water", total
    yield "layer_precipitable_water", layers
    yield "layer_relative_humidity", derived.humidity_layers(estimate.temperature, water_vapour, surface)


def _dynamics(boxes: Boxes, estimate: Estimate, quality: Array, settings: DerivedSettings) -> _Values:
    virtual = derived.virtual_profiles(estimate.temperature, estimate.water_vapour)
    layers = derived.standard_layer_means(virtual, estimate.surface_pressure)
    thickness = derived.thicknesses(layers)
    yield "layer_virtual_temperature", layers
    yield "layer_thickness", thickness
    yield "thickness_1000_500", thickness[:, LAYER_BOUNDS[1:] >= 500].sum(axis=1)
    accepted = np.where(quality[:, None] == 0, thickness, np.nan)
    error = derived.thicknesses(estimate.layer_temperature_error)
    winds = derived.thermal_wind(accepted, error, boxes.time, boxes.latitude, boxes.longitude, settings)
    for name, values, errors in zip(names.WINDS, *winds, strict=True):
        yield from ((name, values), (f"{name}_error", errors))
    indices = derived.stability_indices(virtual, estimate.surface_pressure)
    yield from zip(("stability_index", "stability_index_above_1km"), indices, strict=True)


def _by_row(columns: int, name: str, values: Array, dimensions: tuple[str, ...], attributes: dict) -> Variable:
    if name != "time":
        narrow = {"f": np.float32, "b": np.int8}.get(values.dtype.kind, np.int32 if values.itemsize > 1 else np.int8)
        values = np.ascontiguousarray(values, dtype=narrow)
    if name not in names.PLACE:
        vertical = [_COORDINATES[dimension] for dimension in dimensions if dimension in _COORDINATES]
        attributes = {**attributes, "coordinates": " ".join([*names.PLACE, *vertical])}
    return Variable(("row", "column", *dimensions), values.reshape(-1, columns, *values.shape[1:]), dict(attributes))


def product_variables(
    boxes: Boxes, screening: Screening, estimate: Estimate, quality: Array, settings: DerivedSettings
) -> dict[str, Variable]:
    """Every variable of the product. `quality` holds the bits of all the checks."""
    parts = (
        _dynamics(boxes, estimate, quality, settings),
        _observations(boxes, screening, estimate, quality),
        _temperatures(estimate),
        _humidities(estimate),
    )

    def described(part: _Values) -> dict[str, Variable]:
        return {name: _by_row(boxes.columns, name, values, *names.BOX_VARIABLES[name]) for name, values in part}

    with np.errstate(all="ignore"):  # a rejected box may hold anything
        found = {name: item for part in in_threads(described, parts) for name, item in part.items()}
    extra = {
        name: _by_row(boxes.columns, name, item.values, item.dimensions[1:], item.attributes)
        if "box" in item.dimensions
        else item
        for name, item in estimate.extra.items()
    }
    return {
        **{name: found[name] for name in names.BOX_VARIABLES},
        **extra,
        **names.error_correlation(estimate.error_correlation),
        **names.level_coordinate(PRODUCT_LEVELS),
        **names.layer_coordinate("layer", LAYER_BOUNDS, "means are taken in ln p"),
        **names.layer_coordinate("water_layer", np.append(1000, derived.WATER_TOPS), "the lowest begins at the ground"),
        **names.layer_coordinate("humidity_layer", derived.HUMIDITY_BOUNDS, "only the part above the ground counts"),
        **names.channel_coordinate(boxes.channels),
    }
