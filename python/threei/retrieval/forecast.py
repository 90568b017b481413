"""A forecast or an analysis at given places and times. Only the fields that a pass needs are ever decoded."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from threei.core import thermodynamics as air
from threei.core.arrays import Array
from threei.core.levels import PRESSURE

HOUR = 3600.0  # s
_SEA_MEMORY = 48 * HOUR  # the sea changes slowly, and its analyses are daily
_LONGEST_STEP = 24 * HOUR  # fields further apart are not interpolated
_WIDEST_LAYER = 350.0  # hPa; nor are levels


@dataclass(frozen=True)
class Plane:
    """One quantity at one time and level, and where its file keeps it."""

    quantity: str
    time: float  # valid time in seconds since 1970; 0 for the altitude, which has none
    pressure: float  # hPa; 0 at the surface
    units: str
    address: tuple  # the reader's own


@dataclass(frozen=True)
class Sample:
    """One quantity at some places, NaN where the forecast does not reach."""

    pressure: Array  # (level,) hPa, increasing; one level of 0 for a quantity at the surface
    values: Array  # (place, level) in K, hPa, m, kg/kg, or as a fraction

    def at(self, pressure: Array = PRESSURE) -> Array:
        """(place, k), linear in ln p; NaN outside the levels, and between two that are far apart."""
        if len(self.pressure) == 1:
            return np.where(pressure == self.pressure[0], self.values, np.nan)
        below = np.searchsorted(self.pressure, pressure)
        depth = np.diff(self.pressure, prepend=-np.inf, append=np.inf)[below]
        known = (depth <= _WIDEST_LAYER) | np.isin(pressure, self.pressure)
        return np.where(known, air.at_pressures(self.values, pressure, self.pressure), np.nan)


@dataclass(frozen=True)
class Forecast:
    """What a file holds. The names of the quantities are the keys of `formats.fields.records.QUANTITIES`."""

    source: str
    planes: tuple[Plane, ...]
    read: Callable[[Sequence[Plane], Array, Array], list[Array]]  # each plane at these latitudes and longitudes

    @property
    def quantities(self) -> set[str]:
        return {plane.quantity for plane in self.planes}

    @property
    def times(self) -> Array:
        """Valid times, increasing, in seconds since 1970."""
        return np.unique([plane.time for plane in self.planes if plane.quantity != "surface_altitude"])

    def sample(
        self, quantities: Iterable[str], time: Array, latitude: Array, longitude: Array, max_hours: float = 6.0
    ) -> dict[str, Sample]:
        """Those of `quantities` that the file has within `max_hours` of some place, at all places (place,).

        Interpolation is linear in space and time. Fields of the same time and level, as in an ensemble, are averaged.
        """
        weights: dict[Plane, Array] = {}
        for quantity in quantities:
            weights |= self._weights(quantity, time, max_hours * HOUR)
        if not weights:
            return {}
        found = dict(zip(weights, self.read(list(weights), latitude, longitude), strict=True))
        return {
            quantity: _blend({plane: found[plane] for plane in weights if plane.quantity == quantity}, weights)
            for quantity in dict.fromkeys(plane.quantity for plane in weights)
        }

    def profiles(
        self, time: Array, latitude: Array, longitude: Array, max_hours: float = 6.0, pressure: Array = PRESSURE
    ) -> tuple[Array, Array]:
        """Temperature in K and mixing ratio in kg/kg, (place, level) at `pressure`; NaN where it has none."""
        humidity = "specific_humidity" if "specific_humidity" in self.quantities else "relative_humidity"
        found = self.sample(("temperature", humidity), time, latitude, longitude, max_hours)
        nothing = np.full((len(time), len(pressure)), np.nan)
        if "temperature" not in found:
            return nothing, nothing
        if humidity not in found:
            return found["temperature"].at(pressure), nothing
        levels, content = found[humidity].pressure, found[humidity].values
        if humidity == "specific_humidity":
            ratio = air.mixing_ratio(content)
        else:
            ratio = air.mixing_ratio_of_vapour_pressure(content * _saturation(found["temperature"].at(levels)), levels)
        return found["temperature"].at(pressure), np.exp(Sample(levels, np.log(np.maximum(ratio, 1e-7))).at(pressure))

    def _weights(self, quantity: str, time: Array, reach: float) -> dict[Plane, Array]:
        """The share of each plane in each place's value, for the planes that have one."""
        planes = [plane for plane in self.planes if plane.quantity == quantity]
        if quantity == "surface_altitude" or not planes:
            return {plane: np.ones(len(time)) for plane in planes[:1]}
        if quantity == "sea_surface_temperature":
            reach = max(reach, _SEA_MEMORY)
        times = np.unique([plane.time for plane in planes])
        after = np.minimum(np.searchsorted(times, time), len(times) - 1)
        before = np.maximum(after - 1, 0)
        step = times[after] - times[before]
        share = np.clip((time - times[before]) / np.maximum(step, 1), 0, 1)
        share = np.where(step > max(_LONGEST_STEP, 2 * reach), np.round(share), share)
        near = np.minimum(np.abs(time - times[before]), np.abs(time - times[after])) <= reach
        shares = {
            float(times[index]): near * ((before == index) * (1 - share) + (after == index) * share)
            for index in np.union1d(before[near], after[near])
        }
        return {plane: shares[plane.time] for plane in planes if plane.time in shares and shares[plane.time].any()}


def _saturation(temperature: Array) -> Array:
    """hPa. Models give relative humidity over ice when it is cold, and over a blend from -23 to 0 degrees C."""
    liquid = np.clip((temperature - 250.16) / 23, 0, 1) ** 2
    over_ice = air.saturation_vapour_pressure(temperature, over_ice=True)
    return liquid * air.saturation_vapour_pressure(temperature) + (1 - liquid) * over_ice


def _blend(found: dict[Plane, Array], weights: dict[Plane, Array]) -> Sample:
    pressure = np.unique([plane.pressure for plane in found])
    total, weight = np.zeros((2, len(pressure), len(next(iter(found.values())))))
    for plane, content in found.items():
        level = np.searchsorted(pressure, plane.pressure)
        total[level] += np.nan_to_num(content) * weights[plane]
        weight[level] += np.isfinite(content) * weights[plane]
    return Sample(pressure, (total / np.where(weight > 0, weight, np.nan)).T)
