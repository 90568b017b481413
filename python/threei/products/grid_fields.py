"""What a grid holds, and each box's value of it."""

from collections.abc import Collection
from typing import Any

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.grids import Fields, solar_time
from threei.core.quality import Quality
from threei.core.soundings import Soundings, Variable
from threei.core.thermodynamics import layer_means
from threei.longwave import budget
from threei.longwave.boxes import OPEN_SEA, profile
from threei.longwave.vertical import FLUX_LEVELS, TEMPERATURE_TOPS, WATER_TOPS, layer_axis, layer_bounds
from threei.products.columns import quantities
from threei.products.sampling import profiles_of
from threei.retrieval.screening.cloud_tests import CloudTest

NEEDED = ("time", "latitude", "longitude", "quality", "pressure", "air_temperature", "surface_pressure")
AXES = (
    layer_axis("temperature_layer", np.append(FLUX_LEVELS[-1], TEMPERATURE_TOPS), "nine temperature layers")
    | layer_axis("water_layer", np.append(FLUX_LEVELS[-1], WATER_TOPS), "five water vapour layers")
    | budget.AXES
)


def described(units: str, meaning: str, standard_name: str | None = None) -> dict[str, Any]:
    return {"long_name": meaning, "units": units} | ({"standard_name": standard_name} if standard_name else {})


_WATER = "atmosphere_mass_content_of_water_vapor"
_RETRIEVED: Fields = {
    "layer_temperature": ("temperature_layer", described("K", "layer temperature", "air_temperature")),
    "layer_precipitable_water": (
        "water_layer",
        described("kg m-2", "layer precipitable water", "mass_content_of_water_vapor_in_atmosphere_layer"),
    ),
    "total_precipitable_water": (None, described("kg m-2", "total precipitable water", _WATER)),
    "skin_temperature": (None, described("K", "skin temperature", "surface_temperature")),
    "surface_air_temperature": (None, described("K", "air temperature at the surface")),
    "surface_pressure": (None, described("hPa", "surface pressure", "surface_air_pressure")),
    "water_fraction": (None, described("1", "share of the surface that is water or sea ice")),
    "open_sea_fraction": (None, described("1", "share of the boxes over ice-free sea")),
    "microwave_emissivity": (None, described("1", "surface emissivity at 50.3 GHz")),
    "cloudy_fraction": (None, described("1", "share of the boxes without clear spots")),
    "effective_cloud_amount": (None, described("1", "effective cloud amount")),
    "cloud_top_pressure": (None, described("hPa", "cloud-top pressure", "air_pressure_at_cloud_top")),
    "cloud_top_temperature": (None, described("K", "cloud-top temperature", "air_temperature_at_cloud_top")),
    "cloud_liquid_water_path": (
        None,
        described("kg m-2", "cloud liquid water path", "atmosphere_mass_content_of_cloud_liquid_water"),
    ),
    "olr": (None, described("W m-2", "outgoing longwave radiation, all skies", "toa_outgoing_longwave_flux")),
    "local_solar_time": (None, described("hour", "local mean solar time")),
    "evening_fraction": (None, described("1", "share of the boxes seen after local noon")),
}
# Boxes that were rejected for cloud alone tell of these too. Without them, a microwave outage would seem cloudless.
_CLOUDS = ("cloudy_fraction", "effective_cloud_amount", "cloud_top_pressure", "cloud_top_temperature")
_OF_ANY_BOX = ("olr", "local_solar_time", "evening_fraction")
_SOURCES = {
    "layer_temperature": "air_temperature",
    "surface_air_temperature": "air_temperature",
    "open_sea_fraction": "surface_type",
    "cloudy_fraction": "cloudy",
    "local_solar_time": "time",
    "evening_fraction": "time",
}
_HELPERS = ("usable_down_to", "air_mass", "air_temperature_error", "surface_air_temperature_error", "cloud_tests")


def _flux_fields(*, profiles: bool) -> Fields:
    """The flux profiles on 20 levels would nearly treble a grid's size, so they come on request."""
    fine = ("flux_level", "flux_layer")
    return {name: field for name, field in budget.FLUX_FIELDS.items() if profiles or field[0] not in fine}


def fields_from(variables: Collection[str] | None, *, flux_profiles: bool, pooled: bool) -> Fields:
    """The fields that products with these variables, or with any, can fill; and NAME_error where they state one."""
    fields = {
        name: field
        for name, field in (_RETRIEVED | _flux_fields(profiles=flux_profiles)).items()
        if (variables is None or _SOURCES.get(name, name) in variables) and (pooled or name != "evening_fraction")
    }
    errors = {f"{name}_error": field for name, field in fields.items()}
    return fields | {name: field for name, field in errors.items() if variables is None or name in variables}


def sources(fields: Fields) -> set[str]:
    """The variables of a product that these fields draw on."""
    return {*NEEDED, *_HELPERS, *fields, *_SOURCES.values()} - {"layer_temperature"}


def depth(axis: str | None) -> int:
    return len(AXES[axis].values) if axis else 1


def cloudless_outage(soundings: Soundings) -> Array:
    """The mask of the stretches of rows whose cloudy boxes, for want of a microwave, have no clouds retrieved.

    The clear boxes that are left there would give a mean cloud amount of 0.
    """
    quality = soundings["quality"]
    if "effective_cloud_amount" not in soundings or "cloudy" not in soundings:
        return np.zeros(quality.shape, bool)
    told = np.isfinite(soundings["effective_cloud_amount"])
    working = (told & (soundings["cloudy"] != 0)).any(axis=1)
    lost = ~working & (~told & (quality == Quality.CLOUDY_WITHOUT_MICROWAVE)).any(axis=1)
    stretch = np.cumsum(working)
    return np.broadcast_to((~working & np.isin(stretch, stretch[lost]))[:, None], quality.shape)


def box_values(soundings: Soundings, boxes: Array, fresh: Array, fields: Fields, path: str) -> Array:
    """(value, box): every layer of every field in turn, at the boxes of the mask. NaN where there is none.

    A box is not `fresh` if another product has already given its clouds and OLR, from a box that it rejected.
    """
    derived, quality = _derived(soundings, boxes), soundings["quality"][boxes]
    accepted, overcast = quality == 0, quality == Quality.CLOUDY_WITHOUT_MICROWAVE
    reach = soundings["usable_down_to"][boxes] if "usable_down_to" in soundings else np.nan
    bottoms = layer_bounds(TEMPERATURE_TOPS, soundings["surface_pressure"][boxes])[:, :-1].T
    holds = dict.fromkeys(_CLOUDS, (accepted | overcast) & fresh) | dict.fromkeys(_OF_ANY_BOX, fresh)
    holds["effective_cloud_amount"] = holds["cloudy_fraction"] & ~cloudless_outage(soundings)[boxes]
    holds["layer_temperature"] = accepted | (overcast & (bottoms <= reach))
    found: dict[str, Array] = {}
    for name, (axis, _) in fields.items():
        if name in derived:
            values = derived[name]
        elif name not in soundings:
            values = np.full((len(quality), depth(axis)), np.nan)
        elif soundings[name].shape == boxes.shape + ((depth(axis),) if axis else ()):
            values = soundings[name][boxes]
        else:
            raise InputError(f"{path}: the variable {name} does not have a product's dimensions")
        used = np.isfinite(found[name[:-6]]) if name.endswith("_error") else holds.get(name, accepted)
        found[name] = np.where(used, values.reshape(len(quality), -1).T, np.nan)
    return np.concatenate(list(found.values()), dtype=np.float64)


def _derived(soundings: Soundings, boxes: Array) -> dict[str, Array]:
    surface, air = (values[:, -1] for values in profile(soundings, "air_temperature", boxes))
    grounded, bounds = np.full(boxes.shape, np.nan), layer_bounds(TEMPERATURE_TOPS, surface)
    grounded[boxes] = air
    variables = soundings.variables | {"surface_air_temperature": Variable(("row", "column"), grounded, {})}
    levels, profiles = profiles_of(Soundings(variables, {}), "air_temperature")
    hour = solar_time(soundings["time"][boxes], soundings["longitude"][boxes].astype(np.float64))
    derived = {
        "layer_temperature": layer_means(profiles[boxes.ravel()], bounds, levels),
        "surface_air_temperature": air,
        "local_solar_time": hour,
        "evening_fraction": hour >= 12,
    }
    if "layer_temperature_error" in soundings:
        derived["layer_temperature_error"] = _layer_errors(soundings, boxes, bounds)
    if "surface_type" in soundings:
        derived["open_sea_fraction"] = soundings["surface_type"][boxes] == OPEN_SEA
    if "cloudy" in soundings:
        derived["cloudy_fraction"] = (soundings["cloudy"][boxes] != 0).astype(float)
        if "cloud_tests" in soundings and "effective_cloud_amount" in soundings:  # without HIRS, all count as cloudy
            blind = (soundings["cloud_tests"] & CloudTest.NO_WINDOW_CHANNEL != 0) & (soundings["quality"] == 0)
            derived["cloudy_fraction"][(blind & np.isnan(soundings["effective_cloud_amount"]))[boxes]] = np.nan
    return derived


def _layer_errors(soundings: Soundings, boxes: Array, bounds: Array) -> Array:
    """(box, layer) for the grid's layers, from the errors of the product's and their correlations.

    A layer that the product lacks, as where high ground cuts it, takes the mean error of its levels: an upper limit.
    """
    errors = np.full((len(bounds), len(TEMPERATURE_TOPS)), np.nan)
    own = np.array([quantity.pressure for quantity in quantities(soundings, "layer_temperature_error")])
    if own.shape[1] == 2:
        edges = np.log(np.append(1000, TEMPERATURE_TOPS))[:, None]
        overlap = np.maximum(np.minimum(edges[:-1], np.log(own[:, 0])) - np.maximum(edges[1:], np.log(own[:, 1])), 0)
        weights, stated = overlap / -np.diff(edges, axis=0), soundings["layer_temperature_error"][boxes]
        correlation = np.ones((len(stated), len(own), len(own)), np.float32)
        if all(name in soundings for name in ("layer_error_correlation", "air_mass", "cloudy")):
            table = np.nan_to_num(soundings["layer_error_correlation"], nan=1)
            if table.shape == (3, 2, len(own), len(own)):
                correlation = table[soundings["air_mass"][boxes].clip(0, 2), soundings["cloudy"][boxes].clip(0, 1)]
        parts = weights * np.nan_to_num(stated)[:, None, :]
        errors = np.sqrt(np.maximum((parts @ correlation * parts).sum(axis=-1), 0))
        errors[np.isfinite(stated) @ weights.T < 0.999] = np.nan
    if "air_temperature_error" in soundings:
        levels, profiles = profiles_of(soundings, "air_temperature_error")
        errors = np.where(np.isnan(errors), layer_means(profiles[boxes.ravel()], bounds, levels), errors)
    return errors
