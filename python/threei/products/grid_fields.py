"""What a grid holds, and each box's value of it."""

from collections.abc import Collection
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.grids import Fields
from threei.core.soundings import Soundings, Variable
from threei.core.thermodynamics import layer_means
from threei.longwave import budget
from threei.longwave.boxes import OPEN_SEA, profile
from threei.longwave.vertical import FLUX_LEVELS, TEMPERATURE_TOPS, WATER_TOPS, layer_axis, layer_bounds
from threei.products.sampling import profiles_of

NEEDED = ("time", "latitude", "longitude", "quality", "pressure", "air_temperature", "surface_pressure")
AXES = (
    layer_axis("temperature_layer", np.append(FLUX_LEVELS[-1], TEMPERATURE_TOPS), "nine temperature layers")
    | layer_axis("water_layer", np.append(FLUX_LEVELS[-1], WATER_TOPS), "five water vapour layers")
    | budget.AXES
)


def _named(units: str, meaning: str, standard_name: str | None = None) -> dict[str, Any]:
    return {"long_name": meaning, "units": units} | ({"standard_name": standard_name} if standard_name else {})


_WATER = "atmosphere_mass_content_of_water_vapor"
_RETRIEVED: Fields = {
    "layer_temperature": ("temperature_layer", _named("K", "layer temperature", "air_temperature")),
    "layer_precipitable_water": (
        "water_layer",
        _named("kg m-2", "layer precipitable water", "mass_content_of_water_vapor_in_atmosphere_layer"),
    ),
    "total_precipitable_water": (None, _named("kg m-2", "total precipitable water", _WATER)),
    "skin_temperature": (None, _named("K", "skin temperature", "surface_temperature")),
    "surface_air_temperature": (None, _named("K", "air temperature at the surface")),
    "surface_pressure": (None, _named("hPa", "surface pressure", "surface_air_pressure")),
    "water_fraction": (None, _named("1", "share of the surface that is water or sea ice")),
    "open_sea_fraction": (None, _named("1", "share of the boxes over ice-free sea")),
    "microwave_emissivity": (None, _named("1", "surface emissivity at 50.3 GHz")),
    "cloudy_fraction": (None, _named("1", "share of the boxes without clear spots")),
    "effective_cloud_amount": (None, _named("1", "effective cloud amount")),
    "cloud_top_pressure": (None, _named("hPa", "cloud-top pressure", "air_pressure_at_cloud_top")),
    "cloud_top_temperature": (None, _named("K", "cloud-top temperature", "air_temperature_at_cloud_top")),
}
_SOURCES = {
    "layer_temperature": "air_temperature",
    "surface_air_temperature": "air_temperature",
    "open_sea_fraction": "surface_type",
    "cloudy_fraction": "cloudy",
}


def flux_fields(*, profiles: bool) -> Fields:
    """The flux profiles on 20 levels would nearly treble a grid's size, so they come on request."""
    fine = ("flux_level", "flux_layer")
    return {name: field for name, field in budget.FLUX_FIELDS.items() if profiles or field[0] not in fine}


def fields_from(variables: Collection[str], *, flux_profiles: bool) -> Fields:
    """The fields that products with these variables can fill."""
    fields = _RETRIEVED | flux_fields(profiles=flux_profiles)
    return {name: field for name, field in fields.items() if _SOURCES.get(name, name) in variables}


def with_statistics(fields: Fields) -> Fields:
    """All that the file holds: each field as a mean, beside NAME_std and NAME_count."""
    stored: Fields = {"box_count": (None, _named("1", "number of accepted boxes"))}
    for name, (axis, attributes) in fields.items():
        meaning, links = attributes["long_name"], {"ancillary_variables": f"{name}_std {name}_count"}
        spread = _named(attributes["units"], f"standard deviation of {meaning}")
        stored[name] = axis, attributes | {"cell_methods": "area: time: mean"} | links
        stored[f"{name}_std"] = axis, spread | {"cell_methods": "area: time: standard_deviation"}
        stored[f"{name}_count"] = axis, _named("1", f"number of boxes with {meaning}", "number_of_observations")
    return stored


def depth(axis: str | None) -> int:
    return len(AXES[axis].values) if axis else 1


def box_values(soundings: Soundings, boxes: Array, fields: Fields, path: str) -> Array:
    """(value, box): every layer of every field in turn, at the boxes of the mask. NaN where there is none."""
    surface, air = (values[:, -1] for values in profile(soundings, "air_temperature", boxes))
    grounded = np.full(boxes.shape, np.nan)
    grounded[boxes] = air
    variables = soundings.variables | {"surface_air_temperature": Variable(("row", "column"), grounded, {})}
    levels, profiles = profiles_of(Soundings(variables, {}), "air_temperature")
    derived = {
        "layer_temperature": layer_means(profiles[boxes.ravel()], layer_bounds(TEMPERATURE_TOPS, surface), levels),
        "surface_air_temperature": air,
    }
    if "surface_type" in soundings:
        derived["open_sea_fraction"] = soundings["surface_type"][boxes] == OPEN_SEA
    if "cloudy" in soundings:
        derived["cloudy_fraction"] = soundings["cloudy"][boxes] != 0

    def values(name: str, layers: int) -> Array:
        if name not in derived and name not in soundings:
            return np.full((layers, len(surface)), np.nan)
        if name not in derived and (*soundings[name].shape, 1)[:3] != (*boxes.shape, layers):
            raise InputError(f"{path}: the variable {name} does not have a product's dimensions")
        return (derived[name] if name in derived else soundings[name][boxes]).reshape(len(surface), layers).T

    return np.concatenate([values(name, depth(axis)) for name, (axis, _) in fields.items()], dtype=np.float64)
