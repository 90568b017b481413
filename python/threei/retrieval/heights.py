"""Geopotential heights and the tropopause, from profiles that are (box, level) on `levels.PRESSURE`."""

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.levels import LAYER_BOUNDS, PRESSURE

_METRES = air.DRY_GAS_CONSTANT / air.GRAVITY  # for each K and unit of ln p
_LOG_PRESSURE = np.log(PRESSURE)
# The WMO's definition of 1957: the lowest level at which the lapse rate falls to 2 K/km, if its mean from there to
# every higher level within 2 km is no greater. The range keeps out low inversions.
_LAPSE_LIMIT, _STABLE_DEPTH = 0.002, 2000.0  # K/m and m
_LAYERS_ABOVE = 4  # of ours, which span that depth
_RISING = np.flatnonzero((PRESSURE > 15) & (PRESSURE < 600))[::-1]  # the levels for a tropopause from 550 to 55 hPa
_LAPSE_ERROR = 0.001  # K/m
_LEAST_BEND = 0.002  # K/m: a smaller change of the lapse rate leaves the tropopause no less certain


def _from_top(profiles: Array, levels: Array) -> Array:
    """The thickness in m from the top level down to each, for these virtual temperatures."""
    layers = (profiles[:, 1:] + profiles[:, :-1]) * _METRES / 2 * np.diff(np.log(levels))
    return np.pad(layers.cumsum(axis=1), ((0, 0), (1, 0)))


def geopotential_heights(virtual: Array, surface_pressure: Array, altitude: Array, levels: Array) -> Array:
    """(box, level) in m, at `levels` that include ours, by the hypsometric equation from the ground up."""
    to_levels = _from_top(air.at_pressures(np.eye(len(PRESSURE)), levels), levels)
    from_top, box = virtual.astype(np.float32) @ to_levels.astype(np.float32), np.arange(len(virtual))
    above = np.searchsorted(PRESSURE[1:-1], surface_pressure)
    lowest = (virtual[box, above] + air.at_surface(virtual, surface_pressure)) / 2
    top = altitude + _METRES * lowest * np.log(surface_pressure / PRESSURE[above])
    top += from_top[box, np.searchsorted(levels, PRESSURE)[above]]
    return np.where(levels <= surface_pressure[:, None], top[:, None].astype(np.float32) - from_top, np.nan)


def height_errors(
    covariance: Array, level_error: Array, surface_pressure: Array, ground_error: Array, levels: Array
) -> Array:
    """(box, level) in m, from the layers' `covariance` and the error in m that the surface pressure brings.

    Above the layers, the errors of the levels are taken to be of one sign, which overstates them.
    """
    bounds = np.minimum(np.append(np.inf, LAYER_BOUNDS[1:]), surface_pressure[:, None])
    depth = (-_METRES * np.diff(np.log(bounds))).astype(np.float32)
    parts = depth[:, :, None] * np.nan_to_num(covariance) * depth[:, None]
    added = np.einsum("bij,ij->bi", parts, (2 * np.tri(depth.shape[1]) - np.eye(depth.shape[1])).astype(np.float32))
    # For each level, the share of each layer that lies beneath it.
    beneath = (np.log(LAYER_BOUNDS[:-1, None] / levels) / -np.diff(np.log(LAYER_BOUNDS))[:, None]).clip(0, 1)
    from_top = _from_top(air.at_pressures(np.eye(len(PRESSURE)), levels), levels)
    aloft = np.maximum(from_top[:, levels == LAYER_BOUNDS[-1]] - from_top, 0).astype(np.float32)
    variance = np.maximum(added @ beneath.astype(np.float32), 0) + (level_error.astype(np.float32) @ aloft) ** 2
    return np.sqrt(variance + ground_error[:, None].astype(np.float32) ** 2)


def tropopause(temperature: Array, error: Array) -> dict[str, Array]:
    """Its pressure and temperature, and their errors, by name; NaN where there is none."""
    profile = np.ascontiguousarray(temperature[:, _RISING].T, np.float32)
    depth = _METRES * (profile[1:] + profile[:-1]) / 2 * -np.diff(_LOG_PRESSURE[_RISING]).astype(np.float32)[:, None]
    lapse = -np.diff(profile, axis=0) / depth
    # Near a jet there are two candidates, and a small error of the lapse rate chooses between them.
    limits = _LAPSE_LIMIT, _LAPSE_LIMIT - _LAPSE_ERROR, _LAPSE_LIMIT + _LAPSE_ERROR
    candidates = np.column_stack([_lowest_stable(lapse - limit, depth) for limit in limits])
    pressure = candidates[:, 0]
    value, own_error = air.at_surface(temperature, pressure), air.at_surface(error, pressure)

    # The tropopause is where the troposphere's line meets the stratosphere's. An error of either moves it.
    scale_height = _METRES * value
    around = air.at_pressures(temperature, pressure[:, None] * np.exp(np.outer(_STABLE_DEPTH / scale_height, [-1, 1])))
    bend = np.maximum((around.sum(axis=1) - 2 * value) / _STABLE_DEPTH, _LEAST_BEND)
    jump = np.nansum(np.log(candidates[:, 1:] / candidates[:, :1]) ** 2, axis=1) / 2
    height_error = np.sqrt(2 * (own_error / bend) ** 2 + scale_height**2 * jump)
    return {
        "tropopause_pressure": pressure,
        "tropopause_pressure_error": pressure * height_error / scale_height,
        "tropopause_temperature": value,
        "tropopause_temperature_error": np.hypot(own_error, air.LAPSE_RATE / 2 * height_error),
    }


def _lowest_stable(excess: Array, depth: Array) -> Array:
    """hPa, from the layers' lapse rates less the limit, (layer, box), taken as linear in ln p between their middles."""
    count = len(excess) - _LAYERS_ABOVE
    found, risen, cooled = excess[:count] > 0, 0 * depth[:count], 0 * depth[:count]
    for layer in range(1, _LAYERS_ABOVE + 1):
        step = np.minimum(depth[layer : layer + count], _STABLE_DEPTH - risen)
        risen, cooled = risen + step, cooled + step * excess[layer : layer + count]
        found &= cooled <= 0
    below, box = found.argmax(axis=0), np.arange(found.shape[1])  # the last layer that cools fast enough
    share = excess[below, box] / (excess[below, box] - excess[below + 1, box])
    middles = (_LOG_PRESSURE[_RISING[1:]] + _LOG_PRESSURE[_RISING[:-1]]) / 2
    return np.where(found.any(axis=0), np.exp(middles[below] + share * np.diff(middles)[below]), np.nan)
