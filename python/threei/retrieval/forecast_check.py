"""The first quality check of 1988, 2.9: the microwave channels against those computed from the forecast."""

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.levels import LEVELS, PRESSURE
from threei.core.thermodynamics import at_surface
from threei.forward.gases import co2_ppmv
from threei.forward.model import ForwardModel, States
from threei.forward.surface import typical_emissivity
from threei.library.atmospheres import AIR_MASSES, Library
from threei.retrieval.boxing.boxes import box_means
from threei.retrieval.forecast_settings import ForecastSettings

_CHANNELS = (2, 3, 4)  # MSU 1 says more of the surface than of the air
_HIGHEST_NEEDED = np.array([110.0, 60.0, 25.0])  # hPa that a profile must reach, for each of them
_LARGEST_GAP = 200.0  # hPa between the lowest level and the ground


def disagrees_with_forecast(
    boxes: Boxes, air_mass: Array, model: ForwardModel, library: Library, settings: ForecastSettings
) -> Array:
    """(box,) bool. A box without a whole forecast profile passes."""
    disagrees = np.zeros(len(boxes), bool)
    if boxes.background is None:
        return disagrees
    known = np.isfinite(boxes.background.temperature) & (PRESSURE <= 1000)  # below, it is mostly extrapolated
    top, bottom = known.argmax(axis=1), LEVELS - 1 - known[:, ::-1].argmax(axis=1)
    whole = (known.sum(axis=1) == bottom - top + 1) & (PRESSURE[top] <= _HIGHEST_NEEDED[0])
    whole &= PRESSURE[bottom] >= boxes.surface_pressure - _LARGEST_GAP
    if not whole.any():
        return disagrees

    usual_temperature, water_vapour, ozone = (
        _air_mass_means(profiles, library)[np.clip(air_mass[whole], 0, len(AIR_MASSES) - 1)]
        for profiles in (library.temperature, library.water_vapour, library.ozone)
    )
    # Beyond its ends, a profile keeps its last departure from the mean of its air mass.
    nearest_known = np.clip(np.arange(LEVELS), top[whole, None], bottom[whole, None])
    departure = boxes.background.temperature[whole] - usual_temperature
    temperature = usual_temperature + np.take_along_axis(departure, nearest_known, axis=1)

    surface_pressure, zenith_angle = boxes.surface_pressure[whole], boxes.satellite_zenith_angle[whole]
    members = boxes.members[whole]
    states = States(
        temperature=temperature,
        water_vapour=water_vapour,
        ozone=ozone,
        surface_pressure=surface_pressure,
        skin_temperature=at_surface(temperature, surface_pressure),
        zenith_angle=zenith_angle,
        co2=co2_ppmv(boxes.time[whole]),
        emissivity=typical_emissivity(
            model.platform, box_means(boxes.spots.microwave_water_fraction, members), zenith_angle
        ),
    )
    channels = [model.platform.msu(number) for number in _CHANNELS]
    observed = np.column_stack([box_means(boxes.spots.brightness_temperature[..., i], members) for i in channels])
    too_far = np.abs(observed - model.clear(states)[:, channels]) > settings.microwave_limits
    disagrees[whole] = (too_far & (PRESSURE[top[whole], None] <= _HIGHEST_NEEDED)).any(axis=1)
    return disagrees


def _air_mass_means(profiles: Array, library: Library) -> Array:
    """(air mass, level); the whole library's mean for an air mass that it lacks."""
    groups = (library.air_mass == air_mass for air_mass in range(len(AIR_MASSES)))
    return np.array([(profiles[group] if group.any() else profiles).mean(axis=0) for group in groups])
