"""The product file: NetCDF-4 by the CF conventions, one variable for each of `Soundings.variables`."""

import math
import os
from typing import Any

import netCDF4
import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import require_extra
from threei.core.soundings import FORMAT_VERSION, TIME_UNITS, Soundings, Variable
from threei.formats.content import read_start
from threei.formats.netcdf import (
    MAX_VALUES,
    VariableError,
    create_netcdf,
    is_netcdf,
    read_netcdf,
    seconds_since_1970,
    values,
)

GRID_VERSION = "grid_format_version"  # the attribute that tells a grid from a product
_ESSENTIAL = ("time", "latitude", "longitude", "quality")
_PACKING = ("missing_value", "scale_factor", "add_offset")
_CHUNK_VALUES = 1 << 18


def write_product(soundings: Soundings, path: FilePath, *, compress: bool = False) -> None:
    """The file appears whole or not at all. `compress` saves about a third, without loss."""
    with create_netcdf(path) as dataset:
        dataset.setncatts(storable(soundings.attributes))
        stored = {label: _define(dataset, label, item, compress) for label, item in soundings.variables.items()}
        for label, target in stored.items():
            target[...] = soundings[label].astype(str) if target.dtype == "S1" else soundings[label]


def storable(attributes: dict[str, Any]) -> dict[str, Any]:
    """With escapes for what UTF-8 cannot hold, such as the odd bytes of a file's name."""
    return {
        name: value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value
        for name, value in attributes.items()
    }


def attributes_of(owner: Any) -> dict[str, Any]:
    """Of a file or a variable, without those that say how values are stored."""
    return {name: value for name, value in vars(owner).items() if name[0] != "_" and name not in _PACKING}


def _define(dataset: netCDF4.Dataset, name: str, item: Variable, compress: bool) -> Any:
    shape, kind = item.values.shape, item.values.dtype.kind
    for dimension, size in zip(item.dimensions, shape, strict=True):
        if dimension not in dataset.dimensions:
            dataset.createDimension(dimension, size)
    attributes = dict(item.attributes)
    if kind in "OU":  # as characters, since CF wants a one-dimensional coordinate to be numeric
        length = dataset.createDimension(f"{name}_length", max(len(str(text).encode()) for text in item.values.flat))
        target = dataset.createVariable(name, "S1", (*item.dimensions, length.name))
        target.setncatts(attributes | {"_Encoding": "utf-8"})
        return target
    # Coordinates and their bounds are never missing, and CF forbids them a fill value.
    may_be_missing = kind == "f" and item.dimensions != (name,) and not name.endswith("_bounds")
    storage: dict[str, Any] = {"fill_value": attributes.pop("_FillValue", np.nan if may_be_missing else False)}
    if "row" in item.dimensions[:1] and item.values.size:
        rows = min(shape[0], max(1, _CHUNK_VALUES // math.prod(shape[1:])))
        rows = math.ceil(shape[0] / math.ceil(shape[0] / rows))  # even chunks, since the last is stored whole
        storage |= {"chunksizes": (rows, *shape[1:]), "fletcher32": True, "chunk_cache": 1}
        if compress:
            storage |= {"compression": "zlib", "complevel": 1, "shuffle": True}
    target = dataset.createVariable(name, np.int8 if kind == "b" else item.values.dtype, item.dimensions, **storage)
    target.set_auto_maskandscale(False)
    target.setncatts(attributes)
    return target


def is_product(path: FilePath) -> bool:
    """Whether the file is NetCDF, and so no text file."""
    return os.path.isfile(path) and os.path.getsize(path) > 0 and is_netcdf(read_start(path, 8))


def read_product_attributes(path: FilePath) -> dict[str, Any]:
    """The global attributes alone."""
    return read_netcdf(path, _attributes)


def peek_product(path: FilePath) -> tuple[dict[str, Any], frozenset[str], Array]:
    """The global attributes, the names of the variables, and the boxes' times."""
    return read_netcdf(path, lambda it: (_attributes(it), frozenset(it.variables), seconds_since_1970(it["time"])))


def read_product(path: FilePath) -> Soundings:
    """The whole of a product file."""
    return read_netcdf(path, _soundings)


def _attributes(dataset: netCDF4.Dataset) -> dict[str, Any]:
    attributes = attributes_of(dataset)
    if GRID_VERSION in attributes:
        raise VariableError("not a threei product: it is a grid already")
    for name in _ESSENTIAL:
        if name not in dataset.variables or dataset[name].dimensions != ("row", "column"):
            raise VariableError(f"not a threei product: it has no variable {name}(row, column)")
    version = attributes.get("format_version", FORMAT_VERSION)
    if not isinstance(version, int | np.integer) or version > FORMAT_VERSION:
        raise VariableError(f"product format version {version} needs a newer threei; this one reads {FORMAT_VERSION}")
    return attributes


def _soundings(dataset: netCDF4.Dataset) -> Soundings:
    attributes = _attributes(dataset)
    declared = sum(math.prod(source.shape) for source in dataset.variables.values())
    if declared > 2 * MAX_VALUES:
        raise VariableError(f"the product declares {declared} values; the limit is {2 * MAX_VALUES}")
    return Soundings({name: _variable(source) for name, source in dataset.variables.items()}, attributes)


def _variable(source: netCDF4.Variable) -> Variable:
    """Other tools may have packed the values, or given them other fill values and time units."""
    attributes = attributes_of(source)
    packed = hasattr(source, "scale_factor") or hasattr(source, "add_offset")
    if source.name == "time":
        return Variable(source.dimensions, seconds_since_1970(source), attributes | {"units": TIME_UNITS})
    if source.dtype is str or source.dtype.kind == "S":
        text = np.array(source[...], dtype=str)
        return Variable(source.dimensions[: text.ndim], text, attributes)
    if source.dtype.kind == "f" or packed:
        return Variable(source.dimensions, values(source).astype(np.float32 if packed else source.dtype), attributes)
    source.set_auto_maskandscale(False)
    fill = {"_FillValue": source.getncattr("_FillValue")} if hasattr(source, "_FillValue") else {}
    return Variable(source.dimensions, np.asarray(source[...]), attributes | fill)


def as_dataset(soundings: Soundings) -> Any:
    """An `xarray.Dataset`, with times and coordinates decoded."""
    xarray = require_extra("xarray", "xarray", "to_xarray")
    variables = {
        name: (item.dimensions, item.values, dict(item.attributes)) for name, item in soundings.variables.items()
    }
    return xarray.decode_cf(xarray.Dataset(variables, attrs=soundings.attributes))
