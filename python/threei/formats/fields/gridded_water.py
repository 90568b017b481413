"""Total water vapour on a latitude and longitude grid, from SSM/I or the like, in CF NetCDF."""

import re
from collections.abc import Collection

import netCDF4
import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.grids import Cells, period_start
from threei.core.units import WATER, scaling
from threei.formats.netcdf import MAX_VALUES, VariableError, read_netcdf, seconds_since_1970, values, variable
from threei.formats.variables import text_of, time_bounds

_STANDARD_NAMES = (
    "atmosphere_mass_content_of_water_vapor",
    "atmosphere_water_vapor_content",
    "lwe_thickness_of_atmosphere_mass_content_of_water_vapor",
    "lwe_thickness_of_atmosphere_water_vapor_content",
)
_USUAL_NAMES = ("total_precipitable_water", "precipitable_water", "water_vapor", "tcwv", "tpw", "prw", "wvpa", "vapor")
_WETTEST = 120.0  # kg m-2. Larger values are codes for land, ice or rain.


def read_monthly_water(
    path: FilePath, months: Collection[int], name: str | None = None, cells: Cells | None = None
) -> dict[int, Array]:
    """Monthly means in kg m-2 on the flat cells (by default of 1 degree), NaN where unknown, for the `months` held.

    A month is given by its first second since 1970. Finer grids and shorter periods are averaged. A file without
    time is taken to be of the one month asked for.
    """

    cells = cells or Cells()

    def extract(dataset: netCDF4.Dataset) -> dict[int, Array]:
        source = variable(dataset, name) if name else _find(dataset)
        scale = _scale(source)
        north, east = (_coordinate(dataset, source, *axis) for axis in (("lat", "n"), ("lon", "e")))
        rows, columns = _weights(north, cells.latitudes, 90.001), _weights(east, cells.longitudes, 720)
        plane = [source.dimensions.index(axis.dimensions[0]) for axis in (north, east)]
        means = {}
        for month, slices in _slices(dataset, source, months).items():
            total, count = np.zeros((2, north.size, east.size))
            for index in slices:
                water = np.moveaxis(values(source, index), plane, [-2, -1]).reshape(-1, *total.shape) * scale
                known = (water >= 0) & (water <= _WETTEST)
                total += np.where(known, water, 0).sum(0)
                count += known.sum(0)
            with np.errstate(invalid="ignore"):
                mean = rows @ (total / np.maximum(count, 1)) @ columns.T / (rows @ (count > 0) @ columns.T)
            means[month] = mean.ravel()
        return means

    return read_netcdf(path, extract)


def _find(dataset: netCDF4.Dataset) -> netCDF4.Variable:
    maps = [item for item in dataset.variables.values() if item.ndim >= 2]
    found = [item for item in maps if str(getattr(item, "standard_name", "")).strip() in _STANDARD_NAMES]
    found = found or [item for item in maps if item.name.lower() in _USUAL_NAMES]
    if len(found) != 1:
        names = ", ".join(item.name for item in (found or maps)[:20]) or "none"
        raise VariableError(f"name the total water vapour with --water-variable; the candidates are: {names}")
    return found[0]


def _scale(source: netCDF4.Variable) -> float:
    if (found := scaling(unit := text_of(source), WATER)) is None:
        raise VariableError(f"the variable {source.name} has the units {unit[:40]!r}, not kg m-2, g cm-2, mm, cm or m")
    return found[0]


def _coordinate(dataset: netCDF4.Dataset, source: netCDF4.Variable, prefix: str, compass: str) -> netCDF4.Variable:
    for item in dataset.variables.values():
        if item.ndim == 1 and item.dimensions[0] in source.dimensions:
            by_units = re.match(rf"degrees?_?{compass}", str(getattr(item, "units", "")).lower())
            if by_units or str(getattr(item, "standard_name", item.name)).lower().startswith(prefix):
                return item
    raise VariableError(f"the variable {source.name} is not on a grid of latitude and longitude")


def _weights(axis: netCDF4.Variable, centres: Array, limit: float) -> Array:
    """(cell, point): the degrees by which each point's own cell overlaps each of ours."""
    points, half = values(axis), (centres[1] - centres[0]) / 2
    if not 2 <= len(points) <= 50_000 or not (np.abs(points) <= limit).all():
        raise VariableError(f"the coordinate {axis.name} is not a range of degrees")
    steps = np.abs((np.diff(points) + 180) % 360 - 180)
    half_width = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) / 2
    offset = (points - centres[:, None] + 180) % 360 - 180
    overlap = np.minimum(offset + half_width, half) - np.maximum(offset - half_width, -half)
    return np.where(overlap > 1e-3, overlap, 0)


def _slices(
    dataset: netCDF4.Dataset, source: netCDF4.Variable, months: Collection[int]
) -> dict[int, list[tuple[slice, ...]]]:
    """For each month that the file holds, the index of each of its time steps."""
    whole = (slice(None),) * source.ndim
    named = str(getattr(source, "coordinates", "")).split()
    clocks = [
        item
        for item in dataset.variables.values()
        if (item.name in (*source.dimensions, *named, "time") and item.ndim <= 1)
        and (item.name == "time" or " since " in str(getattr(item, "units", "")))
    ]
    clock = max(clocks, key=lambda item: item.name in source.dimensions, default=None)
    stepped = clock is not None and clock.ndim == 1 and clock.dimensions[0] in source.dimensions
    if source.size > MAX_VALUES * (clock.size if clock is not None and stepped else 1):
        raise VariableError(f"the variable {source.name} is too large")
    if clock is None or (not stepped and clock.size != 1):
        if len(months) > 1 or sum(size > 1 for size in source.shape) > 2:
            raise VariableError(f"the variable {source.name} has no time coordinate to tell its months by")
        return {month: [whole] for month in months}
    held = period_start(_middle_times(dataset, clock), "monthly")
    if not stepped:
        return {month: [whole] for month in months if month in held}
    axis = source.dimensions.index(clock.dimensions[0])
    return {
        month: [(*whole[:axis], slice(step, step + 1), *whole[axis + 1 :]) for step in np.flatnonzero(held == month)]
        for month in months
        if month in held
    }


def _middle_times(dataset: netCDF4.Dataset, clock: netCDF4.Variable) -> Array:
    """Seconds since 1970. Some files stamp a mean with the end of its month, so any bounds decide."""
    time = seconds_since_1970(clock).ravel()
    if not (np.abs(time) < 1e11).all():
        raise VariableError(f"the coordinate {clock.name} has missing values")
    bounds = time_bounds(dataset, clock)
    return time if bounds is None else np.where(np.isfinite(middle := bounds.mean(axis=-1).ravel()), middle, time)
