"""Profiles from CF NetCDF: a list or a grid of them, on shared levels, on their own, or as ragged arrays."""

import logging
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import netCDF4
import numpy as np
from numpy.typing import ArrayLike

from threei.core import thermodynamics, units
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.levels import LEVELS, PRESSURE
from threei.formats.netcdf import VariableError, open_netcdf, seconds_since_1970, values
from threei.formats.tables.numbers import LARGEST, MISSING_CODES, NINES
from threei.formats.variables import candidates, converted, is_model_level, spread_over, text_of
from threei.instruments.geometry import wrap_longitude
from threei.library.profiles import (
    PRESSURE_RANGE,
    TEMPERATURE_RANGE,
    WATER_VAPOUR_RANGE,
    Profiles,
    log_water_vapour,
    resample,
    within,
)

log = logging.getLogger(__name__)

MAX_PROFILES = 500_000
MAX_VALUES = 1 << 26
# The share of impossible values at which a variable is taken to be in other units than it says.
_MOST_IMPOSSIBLE_LEVELS, _MOST_IMPOSSIBLE_PROFILES = 0.25, 0.5
_OZONE_RANGE = (-1.0, 100.0)  # ppmv
_BY_VOLUME = {unit: scaling for unit, scaling in units.PPMV.items() if unit != "1"}

# Each quantity's standard name, then the variable names that stand for it where there is none.
_NAMES = {
    "temperature": "air_temperature temperature t ta temp air",
    "pressure": "air_pressure pressure pressure_level plev isobaricInhPa pres level lev p",
    "specific_humidity": "specific_humidity q hus qv shum spfh",
    "mixing_ratio": "humidity_mixing_ratio water_vapour water_vapor mixing_ratio",
    "water_by_volume": "mole_fraction_of_water_vapor_in_air h2o",
    "relative_humidity": "relative_humidity rh r hur rhum",
    "dew_point": "dew_point_temperature dew_point td",
    "ozone_by_mass": "mass_fraction_of_ozone_in_air",
    "ozone": "mole_fraction_of_ozone_in_air ozone o3",
    "time": "time valid_time",
}
_OF_EACH_PROFILE = {
    "latitude": ("latitude lat", units.LATITUDE, (-90, 90)),
    "longitude": ("longitude lon", units.LONGITUDE, (-180, 360)),
    "surface_pressure": ("surface_air_pressure surface_pressure sp ps", units.PRESSURE, (300, PRESSURE_RANGE[1])),
    "skin_temperature": ("surface_temperature skin_temperature skt ts", units.TEMPERATURE, (150, 360)),
    "water_fraction": ("sea_area_fraction water_fraction", units.FRACTION, (0, 1)),
    "zenith_angle": ("sensor_zenith_angle satellite_zenith_angle zenith_angle", units.ANGLE, (-90, 90)),
    "co2": ("mole_fraction_of_carbon_dioxide_in_air co2", units.PPMV, (100, 5000)),
    "infrared_emissivity": ("surface_longwave_emissivity infrared_emissivity", units.FRACTION, (0, 1)),
    "microwave_emissivity": ("surface_microwave_emissivity microwave_emissivity", units.FRACTION, (0, 1)),
}


def _possible(source: netCDF4.Variable, data: Array, limits: tuple[float, float], most: float) -> Array:
    """NaN outside the limits. Wrong units are refused, since the few values that they leave would look right."""
    given = data[np.isfinite(data)]
    if ((given < limits[0]) | (given > limits[1])).sum() > most * given.size:
        unit = str(getattr(source, "units", ""))[:40]
        raise VariableError(f"many values of {source.name} are impossible in {unit!r}; are their units right?")
    return within(data, limits)


def _measured(source: netCDF4.Variable, known: units.Units) -> Array:
    """`converted`, less the codes for a missing value that the file does not declare."""
    stored = np.round(values(source), 2)
    codes = np.isin(stored, MISSING_CODES) | (np.abs(stored) > LARGEST)
    if known is not units.PRESSURE and known is not units.PPMV:
        codes |= np.isin(np.abs(stored), NINES[1:])
    return np.where(codes, np.nan, converted(source, known))


@dataclass(frozen=True)
class _Layout:
    """How the file's dimensions map onto (profile, level)."""

    dataset: netCDF4.Dataset
    outer: tuple[str, ...]  # the dimensions that count profiles
    vertical: str
    ragged: Array | None  # (profile, level) indices along `vertical`, -1 beyond a profile's end

    @property
    def count(self) -> int:
        return math.prod(len(self.dataset.dimensions[name]) for name in self.outer)

    def find(self, names: str, *, by_level: bool) -> netCDF4.Variable | None:
        allowed = {*self.outer, self.vertical} if by_level else set(self.outer)
        for source in candidates(self.dataset, names):
            if set(source.dimensions) <= allowed and (self.vertical in source.dimensions) == by_level:
                return source
        return None

    def arrange(self, source: netCDF4.Variable, data: Array) -> Array:
        """(profile,), or (profile, level) if the variable has levels."""
        by_level = self.vertical in source.dimensions
        if by_level and self.ragged is not None:
            return np.append(data, np.nan)[self.ragged]
        spread = spread_over(self.dataset, (*self.outer, self.vertical) if by_level else self.outer, source, data)
        return spread.reshape((self.count, -1) if by_level else self.count)

    def read(self, quantity: str, known: units.Units, limits: tuple[float, float]) -> Array | None:
        if (source := self.find(_NAMES[quantity], by_level=True)) is None:
            return None
        return self.arrange(source, _possible(source, _measured(source, known), limits, _MOST_IMPOSSIBLE_LEVELS))

    def pressure(self) -> Array | None:
        source = self.find(_NAMES["pressure"], by_level=True)
        if source is not None and is_model_level(source):
            return within(self._hybrid_pressure(source), PRESSURE_RANGE)
        return self.read("pressure", units.PRESSURE, PRESSURE_RANGE)

    def _hybrid_pressure(self, level: netCDF4.Variable) -> Array:
        """CF's ap + b ps, or a p0 + b ps. The coordinate itself is the pressure over a surface at 1000 hPa at best."""
        names = dict(re.findall(r"(\w+):\s*(\S+)", str(getattr(level, "formula_terms", ""))))
        terms = {term: self.dataset[name] for term, name in names.items() if name in self.dataset.variables}
        if set(terms) not in ({"ap", "b", "ps"}, {"a", "p0", "b", "ps"}) or any(
            not set(term.dimensions) <= {*self.outer, self.vertical} for term in terms.values()
        ):
            raise VariableError(f"{level.name} holds model levels: give air_pressure, or hybrid formula_terms")

        def term(name: str) -> Array:
            data = values(terms[name]) if name in ("a", "b") else converted(terms[name], units.PRESSURE)
            return self.arrange(terms[name], data).reshape(self.count, -1)

        return (term("ap") if "ap" in terms else term("a") * term("p0")) + term("b") * term("ps")


def _check_size(profiles: int, levels: int) -> None:
    if not 0 < profiles <= MAX_PROFILES or not 0 < profiles * levels <= MAX_VALUES:
        raise VariableError(
            f"{profiles} profiles of {levels} levels; it takes 1 to {MAX_PROFILES}, with at most {MAX_VALUES} values"
        )


def _ragged_layout(dataset: netCDF4.Dataset, samples: str) -> _Layout | None:
    """CF's contiguous and indexed ragged arrays."""
    size = len(dataset.dimensions[samples])
    for item in dataset.variables.values():
        if str(getattr(item, "sample_dimension", "")) == samples and item.ndim == 1:
            outer, lengths = item.dimensions[0], values(item)
            if not (lengths >= 0).all() or lengths.sum() > size:
                raise VariableError(f"the counts in {item.name} do not fit the dimension {samples}")
            order = np.arange(size)
        elif item.dimensions == (samples,) and str(getattr(item, "instance_dimension", "")) in dataset.dimensions:
            outer, owner = item.instance_dimension, values(item)
            _check_size(len(dataset.dimensions[outer]), 1)
            owner = within(owner, (0, len(dataset.dimensions[outer]) - 1))
            lengths = np.bincount(owner[np.isfinite(owner)].astype(int), minlength=len(dataset.dimensions[outer]))
            order = np.argsort(owner, kind="stable")
        else:
            continue
        lengths = lengths.astype(int)[:, None]
        _check_size(len(lengths), lengths.max(initial=0))
        level = np.arange(lengths.max())
        index = np.where(level < lengths, lengths.cumsum(axis=0) - lengths + level, -1)
        return _Layout(dataset, (outer,), samples, np.append(order, -1)[index])
    return None


def _layout(dataset: netCDF4.Dataset) -> _Layout:
    for temperature in candidates(dataset, _NAMES["temperature"]):
        for pressure in candidates(dataset, _NAMES["pressure"]):
            if pressure.ndim and set(pressure.dimensions) <= set(temperature.dimensions):
                _check_size(1, math.prod(temperature.shape))
                vertical = _vertical_dimension(pressure)
                outer = tuple(name for name in temperature.dimensions if name != vertical)
                layout = (not outer and _ragged_layout(dataset, vertical)) or _Layout(dataset, outer, vertical, None)
                _check_size(layout.count, 1)
                return layout
    groups = f"; its groups are {', '.join(dataset.groups)}" if dataset.groups else ""
    raise VariableError(f"no profiles: it needs air_temperature and air_pressure with a dimension in common{groups}")


def _vertical_dimension(pressure: netCDF4.Variable) -> str:
    """The one along which pressure changes most."""
    with np.errstate(all="ignore"):
        logs = np.ma.masked_invalid(np.log(values(pressure)))
    spans = [np.ma.filled(np.ma.ptp(logs, axis=axis), 0).mean() for axis in range(logs.ndim)]
    return pressure.dimensions[int(np.argmax(spans))]


def _water_vapour(layout: _Layout, pressure: Array, temperature: Array) -> Array:
    by_mass = (-1e-4, WATER_VAPOUR_RANGE[1])  # models dip below zero
    if (specific := layout.read("specific_humidity", units.MASS_RATIO, by_mass)) is not None:
        return thermodynamics.mixing_ratio(np.maximum(specific, 0))
    # Under these names it is the units that tell a ratio of masses from one of volumes.
    quantity = "water_by_volume" if layout.find(_NAMES["mixing_ratio"], by_level=True) is None else "mixing_ratio"
    if (source := layout.find(_NAMES[quantity], by_level=True)) is not None:
        by_volume = units.scaling(text_of(source), _BY_VOLUME) or "mole_fraction" in text_of(source, "standard_name")
        if not by_volume:
            return np.maximum(np.asarray(layout.read(quantity, units.MASS_RATIO, by_mass)), 0)
        vapour = 1e-6 * np.asarray(layout.read(quantity, units.PPMV, (0, 1e5))) * pressure
    elif (relative := layout.read("relative_humidity", units.FRACTION, (-0.1, 1.6))) is not None:
        vapour = np.maximum(relative, 0) * thermodynamics.saturation_vapour_pressure(temperature)
    elif (dew_point := layout.read("dew_point", units.TEMPERATURE, TEMPERATURE_RANGE)) is not None:
        vapour = thermodynamics.saturation_vapour_pressure(dew_point)
    else:
        return np.full(temperature.shape, np.nan)
    return thermodynamics.mixing_ratio_of_vapour_pressure(vapour, pressure)


def _ozone(layout: _Layout) -> Array | None:
    if (by_mass := layout.read("ozone_by_mass", units.OZONE_BY_MASS, _OZONE_RANGE)) is not None:
        return by_mass
    return layout.read("ozone", units.OZONE_BY_MASS | units.PPMV, _OZONE_RANGE)


def _of_each_profile(layout: _Layout) -> dict[str, Array]:
    fields = {name: np.full(layout.count, np.nan) for name in ("time", *_OF_EACH_PROFILE)}
    for name, (names, known, limits) in _OF_EACH_PROFILE.items():
        if (source := layout.find(names, by_level=False)) is not None:
            data = _possible(source, _measured(source, known), limits, _MOST_IMPOSSIBLE_PROFILES)
            fields[name] = layout.arrange(source, data)
        elif name == "co2" and (source := layout.find(names, by_level=True)) is not None:
            data = _possible(source, _measured(source, known), limits, _MOST_IMPOSSIBLE_LEVELS)
            fields[name] = np.ma.median(np.ma.masked_invalid(layout.arrange(source, data)), axis=1).filled(np.nan)
    if (source := layout.find(_NAMES["time"], by_level=False)) is not None:
        fields["time"] = layout.arrange(source, seconds_since_1970(source))
    return fields | {"longitude": wrap_longitude(fields["longitude"]), "zenith_angle": np.abs(fields["zenith_angle"])}


def _on_our_levels(pressure: Array, columns: Array, fields: dict[str, Array]) -> Profiles:
    """From (profile, level) hPa and (3, profile, level) temperature, water vapour and ozone, in any vertical order.

    `fields` holds the other arrays of the record; a missing surface pressure is that of the lowest level.
    """
    count = len(pressure)
    pressure = within(pressure, PRESSURE_RANGE)
    ozone = np.log(within(columns[2], (1e-6, 100)))
    smooth = np.stack([within(columns[0], TEMPERATURE_RANGE), log_water_vapour(columns[1]), ozone], axis=1)
    lowest = np.fmax.reduce(np.where(np.isfinite(smooth[:, 0]), pressure, np.nan), axis=1)
    surface = np.where(np.isfinite(fields["surface_pressure"]), fields["surface_pressure"], lowest)
    result = np.empty((3, count, LEVELS + 1))
    for profile, order in enumerate(np.argsort(pressure, axis=1)):
        own, target = pressure[profile, order], np.append(PRESSURE, surface[profile])
        result[:, profile] = [resample(own, column[order], target) for column in smooth[profile]]
    result[1:] = np.exp(result[1:])
    return Profiles(
        name=np.arange(count).astype(str),
        temperature=result[0, :, :-1],
        water_vapour=result[1, :, :-1],
        ozone=result[2, :, :-1],
        surface_air_temperature=result[0, :, -1],
        surface_water_vapour=result[1, :, -1],
        **(fields | {"surface_pressure": surface}),
    )


def _profiles(dataset: netCDF4.Dataset) -> Profiles:
    layout = _layout(dataset)
    pressure, temperature = layout.pressure(), layout.read("temperature", units.TEMPERATURE, TEMPERATURE_RANGE)
    if pressure is None or temperature is None:
        raise VariableError("no profiles: air_temperature and air_pressure have no levels in common")
    ozone = _ozone(layout)
    water_vapour = _water_vapour(layout, pressure, temperature)
    columns = np.stack([temperature, water_vapour, np.full(temperature.shape, np.nan) if ozone is None else ozone])
    profiles = _on_our_levels(pressure, columns, _of_each_profile(layout))
    if np.isnan(profiles.temperature).all():
        raise VariableError("no profile has a possible temperature at a possible pressure; are their units right?")
    return profiles


def read_profiles(path: FilePath, group: str | None = None) -> Profiles:
    """Every profile of the file or of one of its groups, in its order; one with no usable temperature is all NaN."""
    with open_netcdf(path) as dataset:
        if group is not None and group not in dataset.groups:
            raise VariableError(f"no group {group!r}")
        holder = dataset if group is None else dataset.groups[group]
        profiles = _profiles(holder)
        optional = {name: item[0] for name, item in _OF_EACH_PROFILE.items()} | {
            name: _NAMES[name] for name in ("ozone", "time")
        }
        for name, names in optional.items():
            if (source := next(candidates(holder, names), None)) is not None and np.isnan(
                getattr(profiles, name)
            ).all():
                log.warning(
                    "%s: passed over %s: it is empty, or not on the temperature's dimensions", path, source.name
                )
    if np.isnan(profiles.water_vapour).all():
        log.warning("%s: no usable humidity in it", path)
    return profiles


def profiles_from_arrays(arrays: Mapping[str, ArrayLike]) -> Profiles:
    """From arrays in our units, named as in the record, with their own "pressure". One profile may be (level,)."""
    by_level = ("pressure", "temperature", "water_vapour", "ozone")
    known = (*by_level, "time", *_OF_EACH_PROFILE)
    if not set(by_level[:2]) <= set(arrays) <= set(known):
        raise InputError(f"profiles: give pressure and temperature, and no other names than {', '.join(known)}")
    given: dict[str, Array] = {
        name: np.ma.filled(np.ma.asarray(arrays.get(name, np.nan), dtype=float), np.nan) for name in known
    }
    try:
        pressure, *columns = np.broadcast_arrays(*(np.atleast_2d(given[name]) for name in by_level))
        count, _ = pressure.shape
        fields = {name: np.broadcast_to(given[name], count) for name in known[len(by_level) :]}
    except ValueError as error:
        raise InputError(f"profiles: the arrays are not all (profile, level) or (profile,): {error}") from error
    if np.nanmax(pressure, initial=0) > 2 * PRESSURE_RANGE[1] or np.nanmax(columns[1], initial=0) > 0.5:
        raise InputError("profiles: pressure must be in hPa, and water vapour in kg/kg")
    return _on_our_levels(pressure, np.stack(columns), fields)
