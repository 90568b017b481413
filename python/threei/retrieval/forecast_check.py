"""The forecast against the observations: box by box as in 1988, 2.9, and as a whole, for a grid that is mislabelled."""

import numpy as np

from threei.core.arrays import Array
from threei.core.boxes import Boxes
from threei.core.climatology import surface_climate
from threei.core.errors import InputError
from threei.core.levels import LEVELS, PRESSURE
from threei.core.thermodynamics import at_surface
from threei.forward.gases import co2_ppmv
from threei.forward.model import ForwardModel, States, forward_model
from threei.forward.surface import typical_emissivity
from threei.instruments.platforms import find_platform
from threei.library.atmospheres import AIR_MASSES, Library, built_in_library
from threei.quality.robust import mean, poorly_predicted, quantile
from threei.retrieval.boxing.layout import box_means
from threei.retrieval.forecast import Forecast, Sample
from threei.retrieval.forecast_settings import ForecastSettings

_CHANNELS = (2, 3, 4)  # MSU 1 says more of the surface than of the air
_HIGHEST_NEEDED = np.array([110.0, 60.0, 25.0])  # hPa that a profile must reach, for each of them
_LARGEST_GAP = 200.0  # hPa between the lowest level and the ground
_MISTAKES = {  # the sign of the latitudes, and degrees added to the longitudes, that undo each
    "flipped in latitude": (-1, 0),
    "turned by 180° in longitude": (1, 180),
    "flipped in latitude and turned by 180° in longitude": (-1, 180),
}
# The most by which a sound field misfits, in K, hPa and m: the channels, the climate's sea, and the topography.
_MISFITS = {
    "temperature": 1.3,
    "sea_surface_temperature": 2,
    "skin_temperature": 3,
    "surface_pressure": 35,
    "surface_altitude": 300,
}
_BIAS = 3.0  # K: a sound channel's offset counts as no misfit up to this
_LEAST_BOXES = 30


def disagrees_with_forecast(
    boxes: Boxes, air_mass: Array, model: ForwardModel, library: Library, settings: ForecastSettings
) -> Array:
    """(box,) bool. A box without a whole forecast profile passes."""
    if boxes.background is None:
        return np.zeros(len(boxes), bool)
    temperature, channels = boxes.background.temperature, [model.platform.msu(number) for number in _CHANNELS]
    departures = _departures(boxes, np.arange(len(boxes)), temperature, air_mass, model, library, channels)
    top = PRESSURE[np.isfinite(temperature).argmax(axis=1), None]
    return ((np.abs(departures) > settings.microwave_limits) & (top <= _HIGHEST_NEEDED)).sum(axis=1) > 0


def refuse_if_mislabelled(boxes: Boxes, forecast: Forecast, found: dict[str, Sample], hours: float) -> None:
    """Raise InputError if a field that was `found` at the boxes misfits, and fits once it is flipped or turned."""
    some = np.flatnonzero(np.isfinite(boxes.latitude))[:: 1 + len(boxes) // 300]
    time, latitude, longitude = boxes.time[some], boxes.latitude[some], boxes.longitude[some]
    for name in (name for name in _MISFITS if name in found):
        given, better = _misfit(boxes, some, name, Sample(found[name].pressure, found[name].values[some])), {}
        for mistake, (sign, turn) in _MISTAKES.items() if given > _MISFITS[name] else ():
            sample = forecast.sample([name], time, sign * latitude, (longitude + turn + 180) % 360 - 180, hours)
            if name in sample and (misfit := _misfit(boxes, some, name, sample[name])) < min(
                given / 2, 2 * _MISFITS[name]
            ):
                better[mistake] = misfit
        if better:
            raise InputError(
                f"{forecast.source}: the forecast looks {min(better, key=better.__getitem__)}: its"
                f" {name.replace('_', ' ')} misfits this pass {given / min(better.values()):.0f} times as much as it"
                " would with that undone; check its coordinates"
            )


def _misfit(boxes: Boxes, some: Array, name: str, sample: Sample) -> float:
    """The rms of a field's departures at some boxes; NaN if it reaches too few."""
    if name == "temperature" and np.isfinite(misfit := _channel_misfit(boxes, some, sample.at())):
        return misfit
    if name.startswith("surface"):
        departure = sample.values[:, 0] - getattr(boxes, name)[some]
    else:
        sea = surface_climate(boxes.latitude[some], boxes.longitude[some], boxes.time[some])
        values = sample.at(np.array([1000.0])) + 2 if name == "temperature" else sample.values  # the air is cooler
        departure = (values[:, 0] - sea.sea_temperature)[(boxes.water_fraction[some] > 0.99) & (sea.ice_chance < 0.01)]
    return float(mean(departure**2) ** 0.5) if np.isfinite(departure).sum() >= _LEAST_BOXES else np.nan


def _channel_misfit(boxes: Boxes, some: Array, profiles: Array) -> float:
    """The median over the microwave temperature channels or, without any, over the highest infrared ones."""
    platform = find_platform(boxes.platform)
    platform = platform.only(*(row.instrument for row in platform.channels.rows if row.name in boxes.channels))
    air = np.flatnonzero(~poorly_predicted(platform.channels) & ~platform.channels.having("surface"))
    air_mass, model = np.ones(len(some), int), forward_model(platform)
    departures = _departures(boxes, some, profiles, air_mass, model, built_in_library(), air.tolist())
    known = np.flatnonzero(np.isfinite(departures).sum(axis=0) >= _LEAST_BOXES)
    clear = known[platform.channels.microwave[air[known]]]
    departures = departures[:, clear if len(clear) else known[:3]]
    departures -= np.clip(quantile(departures.T), -_BIAS, _BIAS)
    return float(quantile(np.sqrt(mean(np.minimum(departures**2, 100)))))


def _departures(
    boxes: Boxes,
    some: Array,
    profiles: Array,
    air_mass: Array,
    model: ForwardModel,
    library: Library,
    channels: list[int],
) -> Array:
    """(some, channel) K: observed less computed from temperatures (some, level); NaN without a whole profile."""
    departures = np.full((len(some), len(channels)), np.nan)
    known = np.isfinite(profiles) & (PRESSURE <= 1000)  # below, it is mostly extrapolated
    top, bottom = known.argmax(axis=1), LEVELS - 1 - known[:, ::-1].argmax(axis=1)
    whole = (known.sum(axis=1) == bottom - top + 1) & (PRESSURE[top] <= _HIGHEST_NEEDED[0])
    whole &= PRESSURE[bottom] >= boxes.surface_pressure[some] - _LARGEST_GAP
    if not whole.any():
        return departures

    usual_temperature, water_vapour, ozone = (
        _air_mass_means(values, library)[np.clip(air_mass[whole], 0, len(AIR_MASSES) - 1)]
        for values in (library.temperature, library.water_vapour, library.ozone)
    )
    # Beyond its ends, a profile keeps its last departure from the mean of its air mass.
    nearest_known = np.clip(np.arange(LEVELS), top[whole, None], bottom[whole, None])
    temperature = usual_temperature + np.take_along_axis(profiles[whole] - usual_temperature, nearest_known, axis=1)

    some = some[whole]
    surface_pressure, zenith_angle = boxes.surface_pressure[some], boxes.satellite_zenith_angle[some]
    members = boxes.members[some]
    states = States(
        temperature=temperature,
        water_vapour=water_vapour,
        ozone=ozone,
        surface_pressure=surface_pressure,
        skin_temperature=at_surface(temperature, surface_pressure),
        zenith_angle=zenith_angle,
        co2=co2_ppmv(boxes.time[some]),
        emissivity=typical_emissivity(
            model.platform, box_means(boxes.spots.microwave_water_fraction, members), zenith_angle
        ),
    )
    observed = np.column_stack([box_means(boxes.spots.brightness_temperature[..., i], members) for i in channels])
    departures[whole] = observed - model.clear(states)[:, channels]
    return departures


def _air_mass_means(profiles: Array, library: Library) -> Array:
    """(air mass, level); the whole library's mean for an air mass that it lacks."""
    groups = (library.air_mass == air_mass for air_mass in range(len(AIR_MASSES)))
    return np.array([(profiles[group] if group.any() else profiles).mean(axis=0) for group in groups])
