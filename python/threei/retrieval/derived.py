"""Quantities derived from the retrieved profiles, which are (box, level) on `levels.PRESSURE`."""

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array, to_fortran
from threei.core.kernels import fortran
from threei.core.levels import LAYER_BOUNDS, PRESSURE
from threei.instruments.geometry import EARTH_RADIUS, unit_vectors
from threei.retrieval.derived_settings import DerivedSettings

WATER_TOPS = np.array([850.0, 700, 500, 300, 100])  # hPa: the Pathfinder layers, from the surface
HUMIDITY_BOUNDS = np.array([1000.0, 800, 500, 300])  # hPa; 1988, 2.7
DEEPEST_BOTTOM = 50.0  # hPa below the ground: 1000 hPa thicknesses go on through lows and lowlands, as on charts

_EARTH_ROTATION = 7.292e-5  # rad/s
_MAX_DELAY = 85.0  # s: neighbours belong to the same piece of the pass
# A box's error is partly its own (noise, cloud), and partly the weather's, which its neighbours share.
_OWN_SHARE = 0.25  # of the variance
# km, over which the rest is correlated. As with a forecast's errors, that is further in the stratosphere.
_ERROR_SCALE = np.interp(np.sqrt(LAYER_BOUNDS[:-1] * LAYER_BOUNDS[1:]), [100, 400], [600, 300])
_DEPTH = -np.diff(np.log(LAYER_BOUNDS))
_KILOMETRE_UP = 0.885  # of the surface pressure, near enough for an error
_THINNEST = 50.0  # hPa, of the stability index's lower layer
# The Pathfinder names seven cloud types without giving their limits. Ours are ISCCP's heights, and effective amounts.
_HIGH_CLOUD, _LOW_CLOUD = 440.0, 680.0  # hPa
_OPAQUE, _THICK, _CLEAR = 0.95, 0.5, 0.05


def above_ground(layers: Array, surface_pressure: Array) -> Array:
    """Values on the standard layers, with NaN for those that begin too far below the ground."""
    return np.where(LAYER_BOUNDS[:-1] <= surface_pressure[:, None] + DEEPEST_BOTTOM, layers, np.nan)


def standard_layer_means(profiles: Array, surface_pressure: Array) -> Array:
    return above_ground(profiles @ air.layer_weights().T, surface_pressure)


def virtual_profiles(temperature: Array, water_vapour: Array) -> Array:
    """Where cloud hides the water vapour, relative humidity is taken to fall from 77 % in step with pressure."""
    moist = PRESSURE > 200  # higher up, the correction is below 0.01 K
    filled = water_vapour[:, moist]
    hidden = np.isnan(filled).any(axis=1)
    saturated = air.saturation_mixing_ratio(temperature[hidden][:, moist], PRESSURE[moist])
    filled[hidden] = np.where(np.isnan(filled[hidden]), 0.77 * PRESSURE[moist] / 1013 * saturated, filled[hidden])
    virtual = temperature.copy()
    virtual[:, moist] = air.virtual_temperature(temperature[:, moist], filled)
    return virtual


def thicknesses(layer_virtual_temperature: Array) -> Array:
    """Geopotential metres, by the hypsometric equation."""
    return air.DRY_GAS_CONSTANT / air.GRAVITY * layer_virtual_temperature * _DEPTH


def stability_indices(virtual: Array, surface_pressure: Array) -> tuple[Array, Array]:
    """Tv(1000 to 700 hPa) - Tv(500 to 300 hPa), and the same from 1 km above the ground (1989, 5.2)."""
    lower, _, upper = (virtual @ air.layer_weights([1000.0, 700, 500, 300]).T).T
    index = np.where(surface_pressure + DEEPEST_BOTTOM >= 1000, lower - upper, np.nan)
    kilometre = air.at_surface(virtual, 0.94 * surface_pressure)  # about its middle
    bottom = surface_pressure * np.exp(-1000 * air.GRAVITY / (air.DRY_GAS_CONSTANT * kilometre))
    bounds = np.column_stack([np.where(bottom >= 700 + _THINNEST, bottom, np.nan), np.full(len(bottom), 700.0)])
    low = PRESSURE > 600
    return index, air.layer_means(virtual[:, low], bounds, PRESSURE[low])[:, 0] - upper


def thickness_errors(covariance: Array, moist_error: Array, surface_pressure: Array) -> dict[str, Array]:
    """Of the virtual temperatures and what follows from them, by name.

    `covariance` (box, layer, layer) is that of the temperatures. `moist_error` (box, layer) is the error in K that
    water vapour brings, taken as independent of theirs and of one sign in all layers.
    """
    covariance = np.nan_to_num(covariance + moist_error[:, :, None] * moist_error[:, None, :])

    def mean_over(bottom: Array | float, top: float) -> Array:
        depth = np.maximum(-np.diff(np.log(np.clip(LAYER_BOUNDS, top, np.reshape(bottom, (-1, 1))))), 0)
        return depth / depth.sum(axis=1, keepdims=True)

    def error(weights: Array) -> Array:
        return np.sqrt((weights[:, None] @ covariance @ weights[:, :, None])[:, 0, 0])

    layers = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return {
        "layer_virtual_temperature": layers,
        "layer_thickness": thicknesses(layers),
        "thickness_1000_500": error(thicknesses(LAYER_BOUNDS[None, 1:] >= 500)),
        "stability_index": error(mean_over(1000, 700) - mean_over(500, 300)),
        "stability_index_above_1km": error(mean_over(_KILOMETRE_UP * surface_pressure, 700) - mean_over(500, 300)),
    }


def water_layers(water_vapour: Array, surface_pressure: Array) -> tuple[Array, Array]:
    """kg m-2: in the five Pathfinder layers, NaN for one below the ground, and in the whole column."""
    surface = surface_pressure[:, None]
    bounds = np.minimum(np.concatenate([[np.inf], WATER_TOPS, PRESSURE[:1]]), surface)
    layers = air.layer_precipitable_water(water_vapour, bounds)
    return np.where(surface > WATER_TOPS, layers[:, :-1], np.nan), layers.sum(axis=1)


def humidity_layers(temperature: Array, water_vapour: Array, surface_pressure: Array) -> Array:
    """Mean relative humidity over liquid water, 0 to 1, in the part of each layer that is above the ground."""
    low = PRESSURE > 250
    humidity = np.minimum(air.relative_humidity(temperature[:, low], water_vapour[:, low], PRESSURE[low]), 1)
    return air.layer_means(humidity, np.minimum(HUMIDITY_BOUNDS, surface_pressure[:, None]), PRESSURE[low])


def cloud_types(top_pressure: Array, amount: Array) -> Array:
    """Indices into `product_variables.CLOUD_TYPES`."""
    high, middle, low = top_pressure < _HIGH_CLOUD, top_pressure < _LOW_CLOUD, np.isfinite(top_pressure)
    thick, some = amount > _THICK, amount >= _CLEAR
    kinds = [amount < _CLEAR, high & (amount > _OPAQUE)]
    kinds += [height & enough for height in (high, middle, low) for enough in (thick, some)]
    return np.select(kinds, range(1, len(kinds) + 1), 0).astype(np.int8)


def thermal_wind(
    thickness: Array, error: Array, time: Array, latitude: Array, longitude: Array, settings: DerivedSettings
) -> tuple[Array, Array]:
    """Eastward and northward thermal wind in m/s, (g / f) k × ∇Z, and vorticity in 1/s, (g / f) ∇²Z; and their errors.

    Both are (3, box, layer). `thickness` and its `error` are (box, layer), NaN where they must not be used; `time`
    never decreases.
    """
    up, east = unit_vectors(latitude, longitude), unit_vectors(0.0, longitude + 90)
    neighbours = np.searchsorted(time, time[:, None] + [-_MAX_DELAY, _MAX_DELAY]) + np.array([1, 0])
    geostrophic = np.where(np.abs(latitude) >= settings.min_latitude, latitude, np.nan)
    found, gain = fortran.threei_gradients.derivatives(
        *map(to_fortran, (EARTH_RADIUS * up, east, np.cross(up, east), thickness)),
        to_fortran(np.where(np.isnan(geostrophic)[:, None], 0, neighbours), np.int32),
        settings.gradient_radius,
    )
    # For errors that correlate as exp(-d² / 2 L²), a derivative has the variance 1 / L², and the Laplacian 8 / L⁴.
    # The fit smooths them over a variance of radius² / 10.
    smoothed = _ERROR_SCALE**2 + settings.gradient_radius**2 / 5
    shared = (_ERROR_SCALE**2 / smoothed**2)[:, None] * np.column_stack([np.ones((len(_DEPTH), 2)), 8 / smoothed])
    spread = error[..., None] * np.sqrt(_OWN_SHARE * gain.T**2 + (1 - _OWN_SHARE) * shared)
    per_metre = np.array([1e-3, 1e-3, 1e-6]) / (2 * _EARTH_ROTATION * np.sin(np.radians(geostrophic)))[:, None, None]
    values, errors = air.GRAVITY * per_metre * found.T, air.GRAVITY * np.abs(per_metre) * spread
    swamped = ~(np.maximum(errors[..., 0], errors[..., 1]) <= settings.largest_wind_error * np.sqrt(_DEPTH))
    values[swamped] = errors[swamped] = np.nan
    values[..., 1] *= -1
    by_kind = [np.moveaxis(both, -1, 0)[[1, 0, 2]] for both in (values, errors)]  # k × ∇ turns the gradient
    return by_kind[0], by_kind[1]
