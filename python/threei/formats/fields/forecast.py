"""A forecast or an analysis, as CF NetCDF or GRIB."""

import os
from collections.abc import Sequence
from functools import partial
from importlib import import_module

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.units import scaling
from threei.formats.content import read_start
from threei.formats.fields.interpolation import Stencil, stencil
from threei.formats.fields.records import QUANTITIES
from threei.formats.netcdf import is_netcdf
from threei.retrieval.forecast import Forecast, Plane


def _sample(path: str, kind: str, planes: Sequence[Plane], latitude: Array, longitude: Array) -> list[Array]:
    def locate(grid_latitude: Array, grid_longitude: Array) -> Stencil:
        if not (np.abs(grid_latitude) <= 90.001).all() or not np.isfinite(grid_longitude).all():
            raise InputError(f"{path}: the grid has missing or impossible latitudes or longitudes")
        if len(np.unique(grid_latitude)) < 2:
            raise InputError(f"{path}: the grid needs at least two latitudes")
        return stencil(grid_latitude, grid_longitude, latitude, longitude)

    return import_module(f"threei.formats.fields.{kind}").sample_planes(path, planes, locate)


def read_forecast(path: FilePath) -> Forecast:
    """List the usable fields of a file, gzipped or not."""
    start = read_start(path, 1024)
    if not is_netcdf(start) and b"GRIB" not in start:
        raise InputError(f"{path}: not a forecast: neither NetCDF nor GRIB")
    kind = "cf" if is_netcdf(start) else "grib"
    planes = tuple(
        plane
        for plane in import_module(f"threei.formats.fields.{kind}").list_planes(path)
        if abs(plane.time) < 1e11 and (0 < plane.pressure < 1200 or not QUANTITIES[plane.quantity].on_levels)
    )
    for quantity, units in dict.fromkeys((plane.quantity, plane.units) for plane in planes):
        if scaling(units, QUANTITIES[quantity].known) is None:
            cause = f"has the unknown units {units!r:.40}" if units else "has no units"
            raise InputError(f"{path}: the {quantity.replace('_', ' ')} {cause}")
    forecast = Forecast(os.fspath(path), planes, partial(_sample, os.fspath(path), kind))
    if not len(forecast.times):
        raise InputError(
            f"{path}: not a forecast: it has no temperature on pressure levels, surface temperature or surface pressure"
        )
    return forecast
