"""Radiosondes in a text table: one level a row, with its launch's time and place."""

from collections.abc import Iterator

import numpy as np

from threei.core import thermodynamics, units
from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.units import plain_name
from threei.formats.sondes.ascent import Ascent, Wanted, water_vapour_of
from threei.formats.tables.numbers import NINES
from threei.formats.tables.table import Table
from threei.library.profiles import TEMPERATURE_RANGE, within
from threei.quality.report import counted

_LONGEST_FLIGHT = 3 * 3600.0  # s


def quantity(table: Table, names: str, known: units.Units, usual: dict[str, tuple[float, float]]) -> Array | None:
    """A column in our units, or None if the table has none of these names.

    The unit is in brackets, in a row of its own, or ends the name ("pressure_hPa"). Failing those it is the one of
    the `usual` units in whose range the column's upper values lie.
    """
    if (name := table.find(*names.split())) is None:
        for spelling in names.split():
            for unit in known:
                suffixed = table.find(spelling + unit.replace("%", "percent"))
                if suffixed and plain_name(suffixed) != suffixed.casefold():
                    return table.converted(suffixed, known, unit)
        return None
    if table.unit(name) or "" in known:
        return table.converted(name, known)
    numbers = table.numbers(name)
    telling = numbers[np.isfinite(numbers) & ~np.isin(np.abs(numbers), NINES)]
    if not telling.size:
        return np.full(len(table), np.nan)
    upper = np.quantile(telling, 0.9)
    for unit, (lowest, highest) in usual.items():
        if lowest <= upper <= highest:
            return table.converted(name, known, unit)
    example = f"{name} ({next(iter(usual))})"
    raise InputError(f"{table.path}: the unit of the column {name!r} is ambiguous; give it in the header, as {example}")


def places(table: Table) -> tuple[Array, Array]:
    """Latitude and longitude."""
    latitude = quantity(table, "latitude lat", units.LATITUDE, {})
    longitude = quantity(table, "longitude lon long", units.LONGITUDE, {})
    if latitude is None or longitude is None:
        table.require("latitude" if latitude is None else "longitude")
    return np.asarray(latitude), np.asarray(longitude)


def _levels(table: Table) -> tuple[Array, Array, Array, Array | None]:
    """Pressure, temperature, water vapour, and surface pressure if there is such a column."""
    pressures = {"hPa": (150.0, 1100.0), "Pa": (15e3, 11e4)}
    temperatures = {"degC": (-110.0, 45.0), "K": (160.0, 330.0)}
    ratios = {"g/kg": (0.05, 50.0), "kg/kg": (0.0, 0.04)}
    pressure = quantity(table, "pressure air_pressure pres press p", units.PRESSURE, pressures)
    temperature = quantity(table, "temperature air_temperature temp t tmpc", units.TEMPERATURE, temperatures)
    if pressure is None or temperature is None:
        table.require("pressure" if pressure is None else "temperature")
    pressure, temperature = np.asarray(pressure), np.asarray(temperature)

    def optional(names: str, known: units.Units, usual: dict[str, tuple[float, float]]) -> Array:
        found = quantity(table, names, known, usual)
        return np.full(len(table), np.nan) if found is None else found

    dew_point = optional("dew_point dew_point_temperature dwpt dewpt dwpc td tdew", units.TEMPERATURE, temperatures)
    for values in (temperature, dew_point):
        values[np.isin(np.round(values - 273.15, 2), (-99, -99.9, -99.99))] = np.nan  # codes, though air gets as cold
    depression = optional("dew_point_depression dpdp dpd", units.TEMPERATURE_DIFFERENCE, {})
    relative = optional("relative_humidity relh rh", units.FRACTION, {"%": (2, 110), "1": (0, 1.1)})
    if np.isnan(relative).all():  # without a unit, a bare "humidity" could as well be in g/kg
        relative = optional("humidity", {"%": units.FRACTION["%"]}, {"%": (40, 110)})
    dew_point = np.where(np.isnan(within(dew_point, TEMPERATURE_RANGE)), temperature - depression, dew_point)
    water_vapour = water_vapour_of(pressure, temperature, dew_point, relative)
    specific = within(optional("specific_humidity q", units.MASS_RATIO, ratios), (0, 0.1))
    ratio = optional("mixing_ratio humidity_mixing_ratio water_vapour mixr", units.MASS_RATIO, ratios)
    for other in (thermodynamics.mixing_ratio(specific), ratio):
        water_vapour = np.where(np.isnan(water_vapour), other, water_vapour)
    surface = quantity(table, "surface_pressure surface_air_pressure", units.PRESSURE, pressures)
    return pressure, temperature, water_vapour, surface


def _starts(station: Array, time: Array, place: Array, pressure: Array) -> Array:
    """The first row of each ascent, among rows sorted by station and time.

    A later row belongs to the same ascent if the balloon has only risen and drifted since the row before.
    """
    elapsed, drift = np.diff(time), np.abs((np.diff(place, axis=0) + 180) % 360 - 180).max(axis=1)
    rising = (elapsed < _LONGEST_FLIGHT / 6) & ~(np.diff(pressure) > 5) & (drift < 1)
    same = (station[1:] == station[:-1]) & np.where(elapsed == 0, (drift == 0) | (station[1:] != ""), rising)
    return np.flatnonzero(np.append(True, ~same))


def read_sonde_table(table: Table, wanted: Wanted, faults: list[str]) -> Iterator[Ascent]:
    """The ascents. Without a column of surface pressure, the lowest level of each is its ground."""
    pressure, temperature, water_vapour, surface = _levels(table)
    time, (latitude, longitude) = table.times(), places(table)
    name = table.find("station", "station_id", "id", "wmo", "wmo_id", "site", "sonde", "name")
    station = np.array([text[:40] for text in table.texts(name)] if name else [""] * len(table))
    located = np.isfinite(time + latitude + longitude)
    if not located.all():
        lost = table.lines[~located]
        faults.append(f"{counted(len(lost), 'row')} without time or place, left out (first at line {lost[0]})")
    order = np.lexsort((-pressure, longitude * (name is None), latitude * (name is None), time, station))
    order = order[located[order]]
    if not order.size:
        return
    starts = _starts(station[order], time[order], np.column_stack([latitude, longitude])[order], pressure[order])
    for rows in np.split(order, starts[1:]):
        if wanted(time[rows[0]]):
            measured = rows[np.isfinite(within(temperature[rows], TEMPERATURE_RANGE))]
            yield Ascent(
                station=str(station[rows[0]]),
                time=time[rows[0]],
                latitude=latitude[rows[0]],
                longitude=longitude[rows[0]],
                surface_pressure=np.fmax.reduce(
                    pressure[measured] if surface is None else surface[rows], initial=np.nan
                ),
                pressure=pressure[rows],
                temperature=temperature[rows],
                water_vapour=water_vapour[rows],
            )
