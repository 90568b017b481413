"""The one list of the product's variables, with their dimensions and CF attributes. An edition gives those it has."""

from collections.abc import Iterable
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np

from threei.core.arrays import Array
from threei.core.quality import CloudTest, FluxQuality, Quality
from threei.core.soundings import TIME_UNITS, Variable
from threei.library.atmospheres import AIR_MASSES

SURFACE_TYPES = ("sea", "land", "sea_ice", "snow")
SKIES = ("clear", "cloudy")
CLOUD_TYPES = (
    "unknown",
    "clear",
    "high_opaque",
    "cirrus",
    "thin_cirrus",
    "altostratus",
    "altocumulus",
    "stratus",
    "cumulus",
)
WINDS = ("thermal_wind_eastward", "thermal_wind_northward", "thermal_vorticity")
PLACE = ("time", "latitude", "longitude")
BOXES = ("row", "column")


class Entry(NamedTuple):
    dimensions: tuple[str, ...]
    attributes: dict[str, Any]


def _entry(units: str, long_name: str, standard_name: str = "", along: str = "", **more: Any) -> Entry:
    """Of a variable that each box has; `along` names its further dimensions."""
    attributes = {"long_name": long_name, "standard_name": standard_name, "units": units}
    return Entry((*BOXES, *along.split()), {key: value for key, value in attributes.items() if value} | more)


def _of_pass(units: str, long_name: str, along: str = "channel") -> Entry:
    return Entry(tuple(along.split()), {"long_name": long_name, "units": units})


def _choices(names: Iterable[str]) -> dict[str, Any]:
    return {"flag_values": np.arange(len(list(names)), dtype=np.int8), "flag_meanings": " ".join(names)}


def _bits(flags: type[IntFlag], dtype: type = np.int32) -> dict[str, Any]:
    meanings = " ".join(str(flag.name).lower() for flag in flags)
    return {"flag_masks": np.array(list(flags), dtype), "flag_meanings": meanings}


_ERROR = "air_temperature standard_error"
_BRIGHTNESS = "toa_brightness_temperature"
_WATER = "mass_content_of_water_vapor_in_atmosphere_layer"
_THICKNESS = "atmosphere_layer_thickness_expressed_as_geopotential_height_difference"
_PAIRS = "layer other_layer"
_TOP = "air_{}_at_cloud_top"

VARIABLES: dict[str, Entry] = {
    "time": _entry(TIME_UNITS, "time of the box", "time", calendar="standard"),
    "latitude": _entry("degrees_north", "latitude of the box centre", "latitude"),
    "longitude": _entry("degrees_east", "longitude of the box centre", "longitude"),
    "satellite_zenith_angle": _entry("degree", "satellite zenith angle", "sensor_zenith_angle"),
    "solar_zenith_angle": _entry("degree", "solar zenith angle", "solar_zenith_angle"),
    "quality": _entry("", "reasons for rejection; 0 is accepted", "quality_flag", **_bits(Quality)),
    "cloudy": _entry("", "0 for a box retrieved from clear spots", **_choices(SKIES)),
    "air_mass": _entry("", "air mass", **_choices(AIR_MASSES)),
    "surface_type": _entry("", "surface type", **_choices(SURFACE_TYPES)),
    "surface_altitude": _entry("m", "surface altitude", "surface_altitude"),
    "surface_pressure": _entry("hPa", "surface pressure, as the retrieval used it", "surface_air_pressure"),
    "water_fraction": _entry("1", "share of the box that is sea or lake"),
    "air_temperature": _entry(
        "K", "air temperature", "air_temperature", "level", ancillary_variables="air_temperature_error quality"
    ),
    "air_temperature_error": _entry("K", "standard deviation of the temperature's error", _ERROR, "level"),
    "first_guess_temperature": _entry("K", "air temperature of the first guess", "", "level"),
    "surface_air_temperature": _entry("K", "air temperature at the surface pressure"),
    "surface_air_temperature_error": _entry("K", "standard deviation of the surface air temperature's error"),
    "layer_temperature": _entry(
        "K", "layer mean temperature", "air_temperature", "layer", ancillary_variables="layer_temperature_error quality"
    ),
    "layer_temperature_error": _entry("K", "standard deviation of the layer temperature's error", _ERROR, "layer"),
    "upper_layer_temperature": _entry("K", "layer mean temperature above 10 hPa", "air_temperature", "upper_layer"),
    "total_ozone": _entry("DU", "total ozone", "atmosphere_mole_content_of_ozone"),
    "specific_humidity": _entry("kg kg-1", "specific humidity", "specific_humidity", "level"),
    "surface_specific_humidity": _entry("kg kg-1", "specific humidity at the surface pressure"),
    "total_precipitable_water": _entry("kg m-2", "precipitable water", "atmosphere_mass_content_of_water_vapor"),
    "layer_precipitable_water": _entry("kg m-2", "precipitable water of the layer", _WATER, "water_layer"),
    "layer_relative_humidity": _entry(
        "1", "layer mean relative humidity over liquid water", "relative_humidity", "humidity_layer"
    ),
    "skin_temperature": _entry("K", "skin temperature", "surface_temperature"),
    "microwave_emissivity": _entry("1", "emissivity at 50.3 GHz, after the retrieval", "surface_microwave_emissivity"),
    "statistical_emissivity": _entry("1", "emissivity at 50.3 GHz and nadir, by regression"),
    "physical_emissivity": _entry("1", "emissivity at 50.3 GHz and nadir, by the direct physical formula"),
    "cloud_top_pressure": _entry("hPa", "cloud top pressure", _TOP.format("pressure")),
    "cloud_top_temperature": _entry("K", "cloud top temperature", _TOP.format("temperature")),
    "effective_cloud_amount": _entry("1", "cloud fraction times emissivity"),
    "cloud_type": _entry("", "cloud type", **_choices(CLOUD_TYPES)),
    "cloud_tests": _entry("", "cloud tests that fired on any spot", **_bits(CloudTest)),
    "clear_spots": _entry("1", "spots that passed the cloud tests"),
    "observed_brightness_temperature": _entry("K", "mean of the spots used, less delta", _BRIGHTNESS, "channel"),
    "mean_brightness_temperature": _entry(
        "K", "from the mean radiance of all spots, less delta", _BRIGHTNESS, "channel"
    ),
    "cleared_brightness_temperature": _entry(
        "K", "brightness temperature cleared of cloud, less delta", f"{_BRIGHTNESS}_assuming_clear_sky", "channel"
    ),
    "proximity_distance": _entry("1", "distance to the closest atmosphere of the library"),
    "circle_size": _entry("1", "atmospheres averaged into the first guess"),
    "layer_virtual_temperature": _entry("K", "layer mean virtual temperature", "virtual_temperature", "layer"),
    "geopotential_height": _entry("m", "geopotential height", "geopotential_height", "level"),
    "tropopause_pressure": _entry("hPa", "tropopause pressure", "tropopause_air_pressure"),
    "tropopause_temperature": _entry("K", "tropopause temperature", "tropopause_air_temperature"),
    "layer_thickness": _entry("m", "geopotential thickness", _THICKNESS, "layer"),
    "thickness_1000_500": _entry("m", "geopotential thickness from 1000 to 500 hPa"),
    "thermal_wind_eastward": _entry("m s-1", "eastward geostrophic wind, top of the layer less bottom", "", "layer"),
    "thermal_wind_northward": _entry("m s-1", "northward geostrophic wind, top of the layer less bottom", "", "layer"),
    "thermal_vorticity": _entry("s-1", "geostrophic vorticity, top of the layer less bottom", "", "layer"),
    "stability_index": _entry("K", "virtual temperature of 1000 to 700 hPa less that of 500 to 300 hPa"),
    "stability_index_above_1km": _entry("K", "stability index without the kilometre above the ground"),
    "clear_probability": _entry("1", "chance of a clear tercile of the box"),
    "cloud_liquid_water_path": _entry(
        "kg m-2", "liquid water of the clouds, over open water", "atmosphere_mass_content_of_cloud_liquid_water"
    ),
    "usable_down_to": _entry("hPa", "in a box rejected only for cloud, the pressure above which temperatures hold"),
    "radiance_misfit": _entry("1", "chi-square of the radiances, scaled so that 1 is expected"),
    "radiance_residual": _entry("K", "observed less computed brightness temperature", "", "channel"),
    "degrees_of_freedom": _entry("1", "trace of the averaging kernel of the layer temperatures"),
    "layer_averaging_kernel": _entry("1", "response of the layer's temperature to that of the other layer", "", _PAIRS),
    "layer_prior_temperature": _entry("K", "layer temperature to which the averaging kernel refers", "", "layer"),
    "layer_error_covariance": _entry("K2", "covariance of the errors of the layer temperatures", "", _PAIRS),
    "assumed_channel_bias": _of_pass("K", "standard deviation allowed for miscalibration"),
    "assumed_noise_factor": _of_pass("1", "noise assumed, over the specified"),
    "removed_bias_offset": _of_pass("K", "self-calibration: bias removed everywhere"),
    "removed_bias_tilt": _of_pass("K", "self-calibration: times x, which runs from -1 to 1 across the scan"),
    "removed_bias_bow": _of_pass("K", "self-calibration: times x squared less 1/3"),
    "removed_bias_cubic": _of_pass("K", "self-calibration: times Legendre's third polynomial of x"),
    "removed_bias_quartic": _of_pass("K", "self-calibration: times Legendre's fourth polynomial of x"),
    "removed_bias_orbit_sine": _of_pass("K", "self-calibration: times the sine of the angle from the ascending node"),
    "removed_bias_orbit_cosine": _of_pass("K", "self-calibration: times the cosine of that angle"),
    "removed_bias_latitude": _of_pass("K", "self-calibration: times the cosine of twice that angle"),
    "removed_bias_gain": _of_pass("K", "self-calibration: for each 20 K above removed_bias_pivot"),
    "removed_bias_daylight": _of_pass("K", "self-calibration: times the root of the solar zenith angle's cosine"),
    "removed_bias_pivot": _of_pass("K", "self-calibration: brightness temperature at which the gain adds nothing"),
}
# The quantities whose errors of calibration a pass states, with their units and dimension.
CALIBRATED = {
    "layer_temperature": ("K", "layer"),
    "upper_layer_temperature": ("K", "upper_layer"),
    "total_ozone": ("DU", ""),
    "skin_temperature": ("K", ""),
    "total_precipitable_water": ("kg m-2", ""),
    "effective_cloud_amount": ("1", ""),
    "olr": ("W m-2", ""),
}
_SHARED_ERRORS = {
    "calibration_error": "part of the error of {} that all boxes of the platform share",
    "drift_error": "drift of {} in a decade that the calibration cannot see",
}
VARIABLES |= {
    f"{name}_{suffix}": _of_pass(units, f"standard deviation of the {meaning.format(name)}", along)
    for name, (units, along) in CALIBRATED.items()
    for suffix, meaning in _SHARED_ERRORS.items()
}


def _flux(meaning: str, standard_name: str = "", along: str = "") -> Entry:
    return _entry("W m-2", f"clear-sky {meaning}", standard_name and f"{standard_name}_assuming_clear_sky", along)


_UP, _DOWN = "upwelling_longwave_flux_in_air", "downwelling_longwave_flux_in_air"
_RATE = "clear-sky longwave cooling rate of the {}, positive for cooling"
_OLR = "toa_outgoing_longwave_flux"

# What `flux` adds.
ALL_SKY = {
    "olr": _entry(
        "W m-2",
        "outgoing longwave radiation, all skies",
        _OLR,
        comment="also in rejected boxes",
        ancillary_variables="olr_error",
    ),
    "olr_error": _entry("W m-2", "standard deviation of the error of olr"),
}
CLEAR_SKY = {
    "olr_clear_sky": _flux("outgoing longwave radiation", _OLR),
    "surface_net_longwave_clear_sky": _flux("net longwave flux at the surface, up minus down"),
    "total_longwave_cooling_clear_sky": _flux("longwave cooling of the column: OLR less surface net"),
    "surface_upward_longwave_clear_sky": _flux("upward longwave flux at the surface", f"surface_{_UP}"),
    "surface_downward_longwave_clear_sky": _flux("downward longwave flux at the surface", f"surface_{_DOWN}"),
    "upward_longwave_clear_sky": _flux("upward longwave flux", _UP, "flux_level"),
    "downward_longwave_clear_sky": _flux("downward longwave flux", _DOWN, "flux_level"),
    "cooling_rate_clear_sky": _entry("K day-1", _RATE.format("19 layers"), along="flux_layer"),
    "coarse_cooling_rate_clear_sky": _entry("K day-1", _RATE.format("six coarse layers"), along="coarse_flux_layer"),
}
FLUX_NOTES = {
    "flux_quality": _entry("", "why there are no fluxes, or how they were made", **_bits(FluxQuality, np.int16)),
    "water_adjustment": _entry("kg m-2", "water vapour added below 850 hPa before 3IFlux"),
}
VARIABLES |= ALL_SKY | CLEAR_SKY | FLUX_NOTES


def with_error(name: str, variable: Variable, error: Array) -> dict[str, Variable]:
    """The variable, and NAME_error: one standard deviation, missing wherever the variable is."""
    own = variable.attributes
    attributes: dict[str, str] = {key: own[key] for key in ("units", "coordinates") if key in own}
    attributes["long_name"] = f"standard deviation of the error of {name}"
    if "standard_name" in own:
        attributes["standard_name"] = f"{own['standard_name']} standard_error"
    error = np.where(np.isnan(variable.values), np.float32(np.nan), error.reshape(variable.values.shape))
    return {
        name: Variable(variable.dimensions, variable.values, own | {"ancillary_variables": f"{name}_error quality"}),
        f"{name}_error": Variable(variable.dimensions, error, attributes),
    }


def level_coordinate(pressure: Array) -> dict[str, Variable]:
    attributes = {"long_name": "pressure", "standard_name": "air_pressure", "units": "hPa", "positive": "down"}
    return {"pressure": Variable(("level",), pressure, attributes)}


def layer_coordinate(dimension: str, bounds: Array, comment: str) -> dict[str, Variable]:
    """The layers' middles in ln p, and their bounds (bottom, top)."""
    name, pairs = f"{dimension}_pressure", np.column_stack([bounds[:-1], bounds[1:]])
    attributes = {
        "long_name": "pressure in the middle of the layer",
        "standard_name": "air_pressure",
        "units": "hPa",
        "positive": "down",
        "bounds": f"{dimension}_bounds",
        "comment": comment,
    }
    return {
        name: Variable((dimension,), np.sqrt(pairs.prod(axis=1)), attributes),
        f"{dimension}_bounds": Variable((dimension, "bound"), pairs, {}),
    }


def channel_coordinate(names: Iterable[str]) -> dict[str, Variable]:
    return {"channel": Variable(("channel",), np.array(list(names)), {"long_name": "instrument and channel number"})}


def error_correlation(values: Array) -> dict[str, Variable]:
    attributes = {
        "long_name": "correlation between the errors of the layer temperatures, over the accepted boxes",
        "units": "1",
        "comment": "air_mass_class and sky_class are indexed by the values of air_mass and cloudy",
    }
    dimensions = ("air_mass_class", "sky_class", "layer", "other_layer")
    return {"layer_error_correlation": Variable(dimensions, values.astype(np.float32), attributes)}
