"""Forecasts as NetCDF or as an xarray Dataset, on a grid whose points lie on parallels."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import netCDF4
import numpy as np

from threei.core.arrays import Array
from threei.core.units import HEIGHT, PRESSURE, SECONDS, plain_name, scaling
from threei.formats.fields.interpolation import Locate, Stencil
from threei.formats.fields.records import (
    AT_SURFACE,
    BY_NAME,
    LONGEST_MEAN,
    MAX_POINTS,
    QUANTITIES,
    WIND_HEIGHT,
    WINDS,
    Elsewhere,
    Listing,
)
from threei.formats.netcdf import VariableError, read_netcdf, seconds_since_1970, values
from threei.formats.variables import converted, is_another_thing, is_model_level, spread_over, text_of, time_bounds
from threei.retrieval.forecast import CONSTANT, Plane, Series

Result = TypeVar("Result")
Axes = dict[str, netCDF4.Variable]

MAX_PLANES = 5_000_000
_CHUNK_CACHE = 256 << 20  # bytes: a chunk may span many levels, and should be inflated once

_BY_STANDARD_NAME = {name: quantity for quantity, item in QUANTITIES.items() for name in item.standard_names.split()}
_OTHER_STATISTIC = re.compile(r"(?:time|realization)\s*:\s*(maximum|minimum|sum|standard_deviation|variance|range)")
_ONE_LEVEL = re.compile(r"([a-z]+)_(\d+(?:d\d+)?)mb")  # as wgrib2 writes: TMP_500mb, TMP_0D4mb
_MEMBERS = re.compile(r"number|expver|ens|member|realization|reftime")  # dimensions that are averaged


def _axis(item: netCDF4.Variable) -> str | None:
    """What a coordinate measures."""
    units, standard, name = plain_name(text_of(item)), text_of(item, "standard_name").lower(), item.name.lower()
    for axis, direction in (("latitude", "north"), ("longitude", "east")):
        spellings = [stem + end for stem in ("degree", "degrees") for end in (direction, direction[0])]
        if standard == axis or units in spellings or (not standard and name in (axis, axis[:3])):
            return None if standard.startswith("grid_") else axis
    if "since" in units:
        return "reference" if standard == "forecast_reference_time" or name.startswith("reftime") else "time"
    if standard == "forecast_period" or (name in ("step", "leadtime") and units in SECONDS):
        return "period"
    if item.ndim > 1 or (item.dimensions != (item.name,) and _by_name(item)):
        return None
    if is_model_level(item):
        return "model"
    if scaling(units, PRESSURE):
        return "pressure"
    return "height" if scaling(units, HEIGHT) and re.match("height|lev", standard or name) else None


def _coordinates(dataset: netCDF4.Dataset, item: netCDF4.Variable) -> Axes:
    """Those that the variable names come before those that merely share its dimensions."""
    named = [*item.dimensions, *text_of(item, "coordinates").split()]
    found: Axes = {}
    for name in [*named, *dataset.variables]:
        other = dataset.variables.get(name)
        if other is None or not set(other.dimensions) <= set(item.dimensions):
            continue
        if (axis := _axis(other)) and (name in named or other.ndim or axis not in ("pressure", "height", "model")):
            found.setdefault(axis, other)
    return found


def _by_name(item: netCDF4.Variable) -> str | None:
    standard, name = text_of(item, "standard_name").lower(), item.name.lower()
    if level := _ONE_LEVEL.fullmatch(name):
        name = level[1]
    # How cfgrib and NCEP's reanalyses say that a field is at the surface.
    if name in AT_SURFACE and "surface" in (text_of(item, "GRIB_typeOfLevel"), text_of(item, "level_desc").lower()):
        return AT_SURFACE[name]
    if standard in _BY_STANDARD_NAME and not (name in ("ts", "skt") and standard == "air_temperature"):
        return _BY_STANDARD_NAME[standard]
    return None if is_another_thing(item) else BY_NAME.get(plain_name(name))


def _horizontal(dataset: netCDF4.Dataset, item: netCDF4.Variable, axes: Axes) -> list[str]:
    """The dimensions of one plane."""
    own = [axes[name].dimensions if name in axes else () for name in ("latitude", "longitude")]
    horizontal = [name for name in item.dimensions if name in own[0] + own[1]]
    if (points := math.prod(len(dataset.dimensions[name]) for name in horizontal)) > MAX_POINTS:
        raise VariableError(f"it has more points than the limit of {MAX_POINTS}")
    # Where the two share dimensions, as on a reduced Gaussian grid, many points must share each latitude.
    if not all(own) or (set(own[0]) & set(own[1]) and not _on_parallels(values(axes["latitude"]), points)):
        raise VariableError("it is not on a grid of latitudes and longitudes")
    return horizontal


def _on_parallels(latitude: Array, points: int) -> bool:
    counts = np.unique(latitude, return_counts=True)[1]
    return len(counts) ** 2 <= 16 * points and counts.min() >= 3


def _levels(dataset: netCDF4.Dataset, item: netCDF4.Variable, quantity: str, axes: Axes, others: list[str]) -> Array:
    """hPa along the `others` dimensions: 0 for the surface, and NaN for a plane that is not wanted."""
    level, kind = _ONE_LEVEL.fullmatch(item.name.lower()), text_of(item, "GRIB_typeOfLevel")
    aloft = level or any(name in axes and (axes[name].ndim or not kind) for name in ("pressure", "model"))
    aloft = aloft or kind.startswith("isobaric")
    if QUANTITIES[quantity].on_levels:
        if "model" in axes and axes["model"].ndim:
            raise Elsewhere(quantity, f"{item.name}, on model levels")
        if level:
            return np.array(float(level[2].replace("d", ".")))
        if "pressure" not in axes or not aloft:
            raise Elsewhere(quantity, f"{item.name}, which is not on pressure levels")
        return spread_over(dataset, others, axes["pressure"], np.round(converted(axes["pressure"], PRESSURE), 4))
    if aloft and quantity in (*WINDS, "surface_altitude") and "10" not in item.name.split("_")[0]:
        raise Elsewhere(quantity, f"{item.name}, which is aloft")
    if quantity in WINDS and "height" in axes and (axes["height"].ndim or "10" not in item.name):
        height = spread_over(dataset, others, axes["height"], converted(axes["height"], HEIGHT))
        if (height == WIND_HEIGHT).any():
            return np.where(height == WIND_HEIGHT, 0.0, np.nan)
        raise Elsewhere(quantity, f"{item.name}, which is not at 10 m")
    described = f"{item.name} {text_of(item, 'long_name')} {text_of(item, 'level_desc')}".lower()
    if quantity in WINDS and not re.search(r"(?<!\d)10(?!\d)|^[uv]as|sfcwind", described):
        raise Elsewhere(quantity, f"{item.name}, which does not say that it is at 10 m")
    return np.array(0.0)


def _times(
    dataset: netCDF4.Dataset, item: netCDF4.Variable, axes: Axes, others: list[str]
) -> tuple[Array, Array, bool]:
    """The valid times, or the middles of means; the leads; and whether they are means over long."""

    def along(axis: str, data: Array | None = None) -> Array:
        return spread_over(dataset, others, axes[axis], seconds_since_1970(axes[axis]) if data is None else data)

    lead = along("period", converted(axes["period"], SECONDS)) if "period" in axes else np.zeros(())
    if "time" not in axes:
        if "reference" not in axes:
            raise VariableError("it has no time, so it cannot be matched to the pass")
        return along("reference") + lead, lead, False
    time, bounds = along("time"), time_bounds(dataset, axes["time"])
    if "period" in axes and axes["period"].ndim and not set(axes["period"].dimensions) <= set(axes["time"].dimensions):
        time = time + lead  # then that time can only be the start
    elif "reference" in axes and "period" not in axes:
        lead = time - along("reference")
    if bounds is None or "time: mean" not in text_of(item, "cell_methods"):
        return time, lead, "monthly" in text_of(item, "long_name").lower()
    return along("time", bounds.mean(axis=-1)), lead, bool((np.ptp(bounds, axis=-1) > LONGEST_MEAN).any())


def _series(dataset: netCDF4.Dataset, item: netCDF4.Variable, quantity: str, notes: dict[str, None]) -> Series:
    axes = _coordinates(dataset, item)
    horizontal = _horizontal(dataset, item, axes)
    others = [name for name in item.dimensions if name not in horizontal]
    shape = [len(dataset.dimensions[name]) for name in others]
    if math.prod(shape) > MAX_PLANES:
        raise VariableError(f"it has more fields than the limit of {MAX_PLANES}")
    pressure = _levels(dataset, item, quantity, axes, others)
    explained = {name for axis in axes.values() for name in axis.dimensions}
    for name, size in zip(others, shape, strict=True):
        if size > 1 and name not in explained and not _MEMBERS.match(name.lower()) and name.lower() != "time":
            raise VariableError(f"its dimension {name} is neither time, pressure nor an ensemble's")
    time: Array = np.zeros(())
    lead: Array = np.zeros(())
    if quantity not in CONSTANT:
        if found := _OTHER_STATISTIC.search(text_of(item, "cell_methods")):
            raise VariableError(f"it is a {found[1].replace('_', ' ')}")
        time, lead, long_mean = _times(dataset, item, axes, others)
        if long_mean:
            notes[f"{item.name} is a mean over more than a day"] = None
    time, pressure, lead = (np.broadcast_to(part, shape).ravel() for part in (time, pressure, np.nan_to_num(lead)))
    series = Series(quantity, item.name, text_of(item), time, pressure, lead, np.arange(len(time)))
    return series if QUANTITIES[quantity].on_levels else series.take(pressure == 0)


def _listing(dataset: netCDF4.Dataset) -> Listing:
    listing = Listing()
    for item in dataset.variables.values():
        if not item.ndim or item.name in dataset.dimensions or (quantity := _by_name(item)) is None:
            continue
        try:
            listing.series.append(_series(dataset, item, quantity, listing.notes))
        except Elsewhere as place:
            listing.elsewhere.setdefault(*place.args)
        except VariableError as error:
            listing.notes[f"passed over {item.name}: {error}"] = None
    if dataset.groups and not listing.series:
        listing.notes[f"passed over its groups ({', '.join(dataset.groups)[:80]})"] = None
    return listing


def _on(source: Any, extract: Callable[[netCDF4.Dataset], Result]) -> Result:
    return read_netcdf(source, extract) if isinstance(source, str) else extract(source)


def list_series(source: Any) -> Listing:
    """Of a file, or of a `DatasetView`."""
    return _on(source, _listing)


def map_planes(
    source: Any, planes: Sequence[Plane], locate: Locate, use: Callable[[Series, Array, Stencil], Result]
) -> list[Result]:
    """`use(series, values, stencil)` for each plane. One plane is in memory at a time."""

    def extract(dataset: netCDF4.Dataset) -> list[Result]:
        grids: dict[tuple[str, ...], Stencil] = {}
        layouts: dict[str, tuple[list[str], Stencil]] = {}
        results = []
        for series, index in planes:
            item = dataset.variables[series.name]
            if item.name not in layouts:
                if item.chunking() not in (None, "contiguous"):
                    item.set_var_chunk_cache(_CHUNK_CACHE)
                axes = _coordinates(dataset, item)
                horizontal, places = _horizontal(dataset, item, axes), (axes["latitude"], axes["longitude"])
                if (grid := (*horizontal, *(axis.name for axis in places))) not in grids:
                    grids[grid] = locate(*(spread_over(dataset, horizontal, it, values(it)).ravel() for it in places))
                layouts[item.name] = [name for name in item.dimensions if name not in horizontal], grids[grid]
            others, stencil = layouts[item.name]
            at = np.unravel_index(series.address[index], [len(dataset.dimensions[name]) for name in others])
            position = dict(zip(others, map(int, at), strict=True))
            content = values(item, tuple(position.get(name, slice(None)) for name in item.dimensions))
            results.append(use(series, content.ravel(), stencil))
        return results

    return _on(source, extract)
