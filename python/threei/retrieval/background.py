"""The forecast at the boxes."""

import logging
from dataclasses import replace

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Background, Boxes
from threei.core.errors import InputError
from threei.core.levels import LEVELS
from threei.core.thermodynamics import LAPSE_EXPONENT, LAPSE_RATE
from threei.retrieval.forecast import Forecast, Sample
from threei.retrieval.forecast_settings import ForecastSettings
from threei.retrieval.surface_pressure import climatological_sea_level_temperature, pressure_at_altitude

log = logging.getLogger(__name__)

_WANTED = (
    "temperature",
    "sea_surface_temperature",
    "skin_temperature",
    "sea_level_pressure",
    "surface_pressure",
    "surface_altitude",
)
_FREEZING = 271.6  # K: analyses hold the sea at about this temperature under ice
_OPEN_SEA = 0.99  # water fraction
_LEVEL_GROUND = 10.0  # m
_LARGEST_WEATHER = (60.0, 25.0)  # hPa that weather, rather than terrain, may explain: at sea level, and higher up


def with_forecast(boxes: Boxes, forecast: Forecast, settings: ForecastSettings) -> Boxes:
    """The boxes with their `Background`, and with its surface pressure wherever it has one."""
    found = forecast.sample(_WANTED, boxes.time, boxes.latitude, boxes.longitude, settings.max_time_difference)
    _check_reach(boxes, forecast, found, settings)
    nothing = np.full(len(boxes), np.nan)
    surface = {name: found[name].values[:, 0] if name in found else nothing for name in _WANTED[1:]}
    aloft = found.get("temperature")
    temperature_1000 = nothing if aloft is None else aloft.at(np.array([1000.0]))[:, 0]

    usual = climatological_sea_level_temperature(boxes.time, boxes.latitude)
    sea_level_temperature = _first_known(temperature_1000, usual)
    pressure = _surface_pressure(boxes, surface, sea_level_temperature)
    background = Background(
        temperature_1000=temperature_1000,
        surface_temperature=_surface_temperature(boxes, surface),
        surface_pressure=pressure,
        temperature=np.full((len(boxes), LEVELS), np.nan) if aloft is None else aloft.at(),
    )

    box, member = np.nonzero((boxes.members >= 0) & np.isfinite(pressure)[:, None])
    spot = boxes.members[box, member]
    spot_pressure = boxes.spots.surface_pressure.copy()
    spot_pressure.flat[spot] = pressure_at_altitude(
        pressure[box],
        (sea_level_temperature - LAPSE_RATE * boxes.surface_altitude)[box],
        boxes.spots.surface_altitude.flat[spot] - boxes.surface_altitude[box],
    )
    return replace(
        boxes,
        spots=replace(boxes.spots, surface_pressure=spot_pressure),
        surface_pressure=_first_known(pressure, boxes.surface_pressure),
        background=background,
    )


def _first_known(values: Array, fallback: Array) -> Array:
    return np.where(np.isfinite(values), values, fallback)


def _check_reach(boxes: Boxes, forecast: Forecast, found: dict[str, Sample], settings: ForecastSettings) -> None:
    def stamp(time: float) -> str:
        return str(np.datetime64(round(time), "s"))[:16].replace("T", " ")

    held = (forecast.quantities & set(_WANTED)) - {"surface_altitude"}
    if not held:
        raise InputError(f"{forecast.source}: the forecast has neither temperatures nor pressures")
    # A sea temperature keeps for days, and must not vouch for stale fields beside it.
    if not (held - {"sea_surface_temperature"} or held) & set(found):
        first, last = stamp(forecast.times[0]), stamp(forecast.times[-1])
        raise InputError(
            f"{forecast.source}: the forecast is for {first if first == last else f'{first} to {last}'}, "
            f"with no field within {settings.max_time_difference:g} h of the pass at {stamp(boxes.time[0])} UTC"
        )
    reached = {name: np.isfinite(found[name].values).any(axis=1) for name in held & set(found)}
    if not any(map(np.any, reached.values())):
        raise InputError(f"{forecast.source}: the forecast has no possible value on the pass; check area and units")
    for name in sorted(held):
        missed = np.isfinite(boxes.latitude) & ~reached.get(name, np.False_)
        if name == "sea_surface_temperature":  # gaps are usual at coasts and in ice, so only a total lack is told
            missed = (boxes.water_fraction > _OPEN_SEA) & missed.all(where=np.isfinite(boxes.latitude))
        if count := np.count_nonzero(missed):
            log.warning("%s: %d of %d boxes get no %s", forecast.source, count, len(boxes), name.replace("_", " "))


def _surface_temperature(boxes: Boxes, surface: dict[str, Array]) -> Array:
    sea, skin = surface["sea_surface_temperature"], surface["skin_temperature"]
    skin_here = skin - LAPSE_RATE * np.nan_to_num(boxes.surface_altitude - surface["surface_altitude"])
    over_water = np.where(sea > _FREEZING, sea, _first_known(skin, sea))
    return np.where(boxes.water_fraction >= 0.5, over_water, skin_here)


def _surface_pressure(boxes: Boxes, surface: dict[str, Array], sea_level_temperature: Array) -> Array:
    """At the boxes' own altitude: from the model's ground if its height is known, else from sea level."""
    altitude, ground = boxes.surface_altitude, surface["surface_pressure"]
    ground_temperature = sea_level_temperature * (ground / 1000) ** LAPSE_EXPONENT
    from_ground = pressure_at_altitude(ground, ground_temperature, altitude - surface["surface_altitude"])
    from_sea_level = pressure_at_altitude(surface["sea_level_pressure"], sea_level_temperature, altitude)
    limit = np.where(np.abs(altitude) < _LEVEL_GROUND, *_LARGEST_WEATHER)
    as_it_is = np.where(np.abs(ground - boxes.surface_pressure) < limit, ground, np.nan)
    return _first_known(from_ground, _first_known(from_sea_level, as_it_is))
