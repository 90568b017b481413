"""The library as a climatology, and a pass's clear spots as departures from it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from threei.calibration import error_budget
from threei.calibration.clear_spots import BRIGHTEST, window_channel
from threei.calibration.matchups import UNFROZEN, at_sea, reflectance
from threei.core import thermodynamics
from threei.core.arrays import Array
from threei.core.boxes import Spots
from threei.core.levels import PRESSURE
from threei.forward.gases import DAYS_A_YEAR, co2_ppmv, day_of_year, ozone_ppmv
from threei.forward.model import ForwardModel, States
from threei.forward.surface import typical_emissivity
from threei.library.atmospheres import Library

CELL = 5.0  # degree of latitude
SEASON_WIDTH = 0.4  # of the chord between two days on the year's unit circle, at a pole
CLASS_LATITUDES = np.array([12.0, 45.0, 70.0])  # for members without a place, by air mass
CLOUDY_HUMIDITY = 0.9  # a member this moist somewhere above the boundary layer would seldom be seen clear
CALM = (0.4, 1.0)  # K: the standard deviation of 3 by 3 clear spots in the window; the second for a noisy instrument
WARM_QUANTILE, AS_WARM, COLDEST = 0.9, 3.0, {"sea": -7.0, "other": -20.0}  # K, in the window
FROZEN_OVER = 260.0  # K, of the air
HIGHEST_GROUND = 500.0  # m
MOST_VIEWS = 2000  # of a pass


@dataclass(frozen=True)
class ClearViews:
    """Spots that look clear whatever the bias. Arrays are (view,) unless they say otherwise."""

    time: Array
    latitude: Array
    zenith_angle: Array
    solar_zenith_angle: Array
    scan_position: Array
    sea: Array  # bool: open and unfrozen
    departure: Array  # (view, channel) K: observed, minus computed for the library's mean at that latitude and season

    def select(self, which: Array) -> "ClearViews":
        return ClearViews(*(values[which] for values in vars(self).values()))

    @staticmethod
    def joined(parts: list["ClearViews"]) -> "ClearViews":
        return ClearViews(*(np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])))


def member_weights(library: Library, latitude: Array, time: float) -> Array:
    """(place, member), adding up to 1: how like clear air at low ground, at that latitude and season, each is."""
    own = np.where(np.isfinite(library.latitude), library.latitude, CLASS_LATITUDES[library.air_mass])
    apart = ((np.abs(latitude)[:, None] - np.abs(own)) / CELL) ** 2
    phase = 2 * np.pi * (library.day_of_year - day_of_year(time)) / DAYS_A_YEAR
    chord_squared = 2 - 2 * np.cos(phase) * np.sign(latitude)[:, None] * np.sign(library.latitude)
    apart += np.nan_to_num(chord_squared, nan=1.0) * (np.sin(np.radians(latitude))[:, None] / SEASON_WIDTH) ** 2
    free = (PRESSURE > 300) & (PRESSURE < 850)
    humidity = thermodynamics.relative_humidity(
        library.temperature[:, free], library.water_vapour[:, free], PRESSURE[free]
    )
    weights = np.exp(-0.5 * (apart - apart.min(axis=1, keepdims=True)))
    weights *= np.where(humidity.max(axis=1) > CLOUDY_HUMIDITY, 0.1, 1) * np.where(
        library.surface_pressure < 950, 0.1, 1
    )
    return weights / weights.sum(axis=1, keepdims=True)


def climate_states(
    model: ForwardModel,
    columns: tuple[Array, Array],
    time: float,
    latitude: Array,
    ground: Array,
    water: Array,
    zenith_angle: Array,
) -> States:
    """From mean temperature and ln q, (n, level)."""
    temperature, log_water = columns
    skin = thermodynamics.at_surface(temperature, ground) + error_budget.SEA_ABOVE_AIR * water
    open_water = water * np.clip(
        (skin - FROZEN_OVER) / (UNFROZEN - FROZEN_OVER), 0.3, 1
    )  # old ice is still darker than land
    emissivity = typical_emissivity(model.platform, open_water, zenith_angle)
    ozone = ozone_ppmv(latitude, np.full(len(latitude), time))
    return States(temperature, np.exp(log_water), ozone, ground, skin, zenith_angle, co2_ppmv(time), emissivity)


def _calm(window: Array) -> Array:
    """(line, spot) bool: whether the spot is like its neighbours, as under a clear sky or a deck of cloud."""
    spread = sliding_window_view(np.pad(window, 1, mode="reflect"), (3, 3)).std(axis=(-2, -1))
    known = spread[np.isfinite(spread)]
    return spread <= np.clip(np.quantile(known, 0.05) if known.size else 0, *CALM)


def _warm(warmth: Array, cell: Array, sea: Array) -> Array:
    """Over the sea, those close to the warmest of their cell of latitude."""
    warm = warmth > np.where(sea, COLDEST["sea"], COLDEST["other"])
    for number in np.unique(cell[warm & sea]):
        inside = warm & sea & (cell == number)
        warm[inside] = warmth[inside] >= np.quantile(warmth[inside], WARM_QUANTILE) - AS_WARM
    return warm


def clear_views(spots: Spots, model: ForwardModel, library: Library) -> ClearViews:
    """Those of one pass. No test depends on an absolute temperature to better than several kelvin."""
    observed, window = (
        spots.brightness_temperature,
        window_channel(model.platform.channels, spots.brightness_temperature),
    )
    bright = (reflectance(spots) > BRIGHTEST["sea"]) & (np.abs(spots.latitude) < 60)
    line, spot = np.nonzero(_calm(observed[..., window]) & ~bright & (spots.surface_altitude < HIGHEST_GROUND))
    time, latitude, water = float(spots.line_time.mean()), spots.latitude[line, spot], spots.water_fraction[line, spot]
    centres = np.arange(CELL / 2 - 90, 90, CELL)
    weights = member_weights(library, centres, time)
    place = np.clip((latitude - centres[0]) / CELL, 0, len(centres) - 1.001)
    south, share = place.astype(int), place[:, None] % 1
    temperature, log_water = (
        means[south] + share * (means[south + 1] - means[south])
        for means in (weights @ library.temperature, weights @ np.log(library.water_vapour))
    )
    zenith_angle, sun = spots.satellite_zenith_angle[line, spot], spots.solar_zenith_angle[line, spot]
    states = climate_states(
        model, (temperature, log_water), time, latitude, spots.surface_pressure[line, spot], water, zenith_angle
    )
    departure = (observed[line, spot] - error_budget.with_sunlight(model, states, sun)[0]).astype(np.float32)
    sea = at_sea(spots)[line, spot] & (np.asarray(states.skin_temperature) > UNFROZEN + 3)
    views = ClearViews(spots.line_time[line], latitude, zenith_angle, sun, spot, sea, departure)
    warm = np.flatnonzero(_warm(departure[:, window], south, sea))
    return views.select(warm[np.unique(np.linspace(0, len(warm), MOST_VIEWS, endpoint=False).astype(int))[: len(warm)]])
