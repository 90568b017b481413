"""Forecasts as CF NetCDF, on a grid of latitudes and longitudes."""

import itertools
import math
from collections.abc import Sequence

import netCDF4
import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.units import PRESSURE, SECONDS, plain_name, scaling
from threei.formats.fields.interpolation import Stencil
from threei.formats.fields.records import MAX_POINTS, QUANTITIES, Locate, in_our_units
from threei.formats.netcdf import VariableError, read_netcdf, seconds_since_1970, values
from threei.formats.variables import converted, spread_over
from threei.retrieval.forecast import Plane

MAX_PLANES = 1_000_000

# The standard names, then the variable names that the large centres use without one.
_NAMES = {
    "temperature": ("air_temperature", "t ta air temperature tmp tmpprs temperature_isobaric"),
    "specific_humidity": ("specific_humidity", "q hus shum qv spfh"),
    "relative_humidity": ("relative_humidity", "r rh hur rhum rhprs relative_humidity_isobaric"),
    "sea_surface_temperature": (
        "sea_surface_temperature sea_surface_foundation_temperature sea_surface_skin_temperature",
        "sst tos analysed_sst",
    ),
    "skin_temperature": ("surface_temperature", "skt ts skin_temperature tmpsfc temperature_surface"),
    "sea_level_pressure": (
        "air_pressure_at_mean_sea_level air_pressure_at_sea_level",
        "msl mslp slp psl prmsl prmslmsl mean_sea_level_pressure",
    ),
    "surface_pressure": ("surface_air_pressure", "sp ps surface_pressure pressfc pressure_surface"),
    "surface_altitude": ("surface_altitude surface_geopotential", "orog phis hgtsfc geopotential_at_surface z"),
}


def _text(item: netCDF4.Variable, attribute: str) -> str:
    return str(getattr(item, attribute, "")).strip().lower()


def _axis(item: netCDF4.Variable) -> str | None:
    """What a coordinate measures."""
    units, standard = plain_name(_text(item, "units")), _text(item, "standard_name")
    for name, direction in (("latitude", "north"), ("longitude", "east")):
        spellings = [stem + end for stem in ("degree", "degrees") for end in (direction, direction[0])]
        if standard == name or units in spellings or (not standard and item.name.lower() in (name, name[:3])):
            return name
    if "since" in units:
        return "reference" if standard == "forecast_reference_time" else "time"
    if standard == "forecast_period":
        return "period"
    return "pressure" if scaling(units, PRESSURE) and item.ndim <= 1 and _quantity(item) is None else None


def _coordinates(dataset: netCDF4.Dataset, item: netCDF4.Variable) -> dict[str, netCDF4.Variable]:
    """Those that the variable names come before those that merely share its dimensions."""
    named = [*item.dimensions, *str(getattr(item, "coordinates", "")).split()]
    found: dict[str, netCDF4.Variable] = {}
    for name in [*named, *dataset.variables]:
        other = dataset.variables.get(name)
        if other is None or not set(other.dimensions) <= set(item.dimensions):
            continue
        if (axis := _axis(other)) and (name in named or other.ndim or axis != "pressure"):
            found.setdefault(axis, other)
    return found


def _quantity(item: netCDF4.Variable) -> str | None:
    standard, name = _text(item, "standard_name"), item.name.lower()
    for quantity, (standards, usual) in _NAMES.items():
        known = standard not in ("", "unknown", "geopotential")
        if standard in standards.split() if known else name in (*standards.split(), *usual.split()):
            return quantity
    return None


def _planes_of(dataset: netCDF4.Dataset, item: netCDF4.Variable, quantity: str) -> list[Plane]:
    axes = _coordinates(dataset, item)
    if QUANTITIES[quantity].on_levels and "pressure" not in axes:
        return []  # such as the temperature at 2 m
    if quantity == "surface_altitude" and "pressure" in axes:
        return []  # the geopotential aloft
    if not all(name in axes and axes[name].ndim == 1 for name in ("latitude", "longitude")):
        raise VariableError(f"{item.name} is not on a grid of latitudes and longitudes")
    horizontal = {axes["latitude"].dimensions[0], axes["longitude"].dimensions[0]}
    others = [name for name in item.dimensions if name not in horizontal]
    shape = [len(dataset.dimensions[name]) for name in others]
    if math.prod(shape) > MAX_PLANES or math.prod(len(dataset.dimensions[name]) for name in horizontal) > MAX_POINTS:
        raise VariableError(f"{item.name} is past the limits of {MAX_PLANES} fields of {MAX_POINTS} points")

    time, pressure = np.zeros(shape), np.zeros(shape)
    if quantity != "surface_altitude":
        clock = axes.get("time", axes.get("reference"))
        if clock is None:
            raise VariableError(f"{item.name} has no time, so it cannot be matched to the pass")
        time = spread_over(dataset, others, clock, seconds_since_1970(clock))
        if "time" not in axes and "period" in axes:
            time = time + spread_over(dataset, others, axes["period"], converted(axes["period"], SECONDS))
    if QUANTITIES[quantity].on_levels:
        pressure = spread_over(dataset, others, axes["pressure"], np.round(converted(axes["pressure"], PRESSURE), 4))
    planes = [
        Plane(
            quantity,
            float(time[at]),
            float(pressure[at]),
            _text(item, "units"),
            (item.name, *zip(others, at, strict=True)),
        )
        for at in itertools.product(*map(range, shape))
    ]
    return planes[:1] if quantity == "surface_altitude" else planes


def list_planes(path: FilePath) -> list[Plane]:
    """Where several variables hold one quantity, the first serves."""

    def extract(dataset: netCDF4.Dataset) -> list[Plane]:
        found: dict[str, list[Plane]] = {}
        for item in dataset.variables.values():
            if (
                item.ndim
                and item.name not in dataset.dimensions
                and (quantity := _quantity(item))
                and not found.get(quantity)
            ):
                found[quantity] = _planes_of(dataset, item, quantity)
        return [plane for planes in found.values() for plane in planes]

    return read_netcdf(path, extract)


def sample_planes(path: FilePath, planes: Sequence[Plane], locate: Locate) -> list[Array]:
    """Each plane at the places of `locate`, in our units. One plane is in memory at a time."""

    def extract(dataset: netCDF4.Dataset) -> list[Array]:
        stencils: dict[tuple, Stencil] = {}
        results = []
        for plane in planes:
            item, position = dataset[plane.address[0]], dict(plane.address[1:])
            content = values(item, tuple(position.get(name, slice(None)) for name in item.dimensions))
            horizontal = tuple(name for name in item.dimensions if name not in position)
            if horizontal not in stencils:
                axes = _coordinates(dataset, item)
                north, east = (
                    spread_over(dataset, horizontal, axes[name], values(axes[name])).ravel()
                    for name in ("latitude", "longitude")
                )
                stencils[horizontal] = locate(north, east)
            results.append(stencils[horizontal].apply(in_our_units(plane, content)))
        return results

    return read_netcdf(path, extract)
