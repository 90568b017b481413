"""Soundings in another system's NetCDF file, on any dimensions: a list, a swath or a grid."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import netCDF4
import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.units import conversion
from threei.formats.legacy.name_map import Entry, NameMap, place_values
from threei.formats.legacy.record import Field, Legacy
from threei.formats.netcdf import MAX_VALUES, VariableError, read_netcdf, seconds_since_1970, values
from threei.formats.variables import spread_over, text_of
from threei.products.columns import Places, vertical

_SPELLINGS = {"time": ("time",), "latitude": ("latitude", "lat"), "longitude": ("longitude", "lon", "long")}


def read_legacy_netcdf(path: FilePath, names: NameMap) -> Legacy:
    return read_netcdf(path, partial(_read, path, names))


class _Relabelled:
    """A variable with the units that the map gives it."""

    def __init__(self, source: netCDF4.Variable, units: str) -> None:
        self._source, self.units = source, units

    def __getattr__(self, name: str) -> object:
        return getattr(self._source, name)

    def __getitem__(self, index: object) -> object:
        return self._source[index]


def _read(path: FilePath, names: NameMap, dataset: netCDF4.Dataset) -> Legacy:
    names.check_names(path, list(dataset.variables))
    place = {coordinate: _find(dataset, coordinate, names) for coordinate in _SPELLINGS}
    dimensions = tuple(dict.fromkeys(name for source in place.values() for name in source.dimensions))
    sizes = {name: len(dataset.dimensions[name]) for name in dimensions}
    if math.prod(sizes.values()) > MAX_VALUES // 64:
        raise VariableError(f"its times and places make {math.prod(sizes.values())} boxes, more than the limit")
    coordinates = []
    for coordinate, source in place.items():
        entry = names.entry(source.name) or Entry(coordinate)
        if coordinate == "time":
            labelled: Any = source if entry.units is None else _Relabelled(source, entry.units)
            found = seconds_since_1970(labelled)
        else:
            found = place_values(path, coordinate, values(source), text_of(source), entry, names)
        coordinates.append(_by_box(dataset, source, found, sizes)[:, 0])
    fields = [
        field
        for name, source in dataset.variables.items()
        if not any(name == item.name for item in place.values())
        and set(place["latitude"].dimensions + place["longitude"].dimensions) <= set(source.dimensions)
        for field in _fields(path, dataset, source, sizes)
    ]
    return Legacy(Places(*coordinates), fields)


def _find(dataset: netCDF4.Dataset, coordinate: str, names: NameMap) -> netCDF4.Variable:
    variables = dataset.variables.values()
    found = [item for item in variables if (entry := names.entry(item.name)) and entry.name == coordinate]
    found += [item for item in variables if item.name.lower() in _SPELLINGS[coordinate]]
    found += [item for item in variables if str(getattr(item, "standard_name", "")) == coordinate]
    if not found:
        raise VariableError(f"no variable {coordinate} among {', '.join(dataset.variables)[:200]}; a --map can name it")
    return found[0]


def _by_box(dataset: netCDF4.Dataset, source: netCDF4.Variable, data: Array, sizes: dict[str, int]) -> Array:
    """(box, k), repeated along the dimensions of the boxes that it lacks. k runs over its other dimension, if any."""
    spread = spread_over(dataset, list(dict.fromkeys((*sizes, *source.dimensions))), source, data)
    return spread.reshape(math.prod(sizes.values()), math.prod(spread.shape[len(sizes) :]))


def _fields(
    path: FilePath, dataset: netCDF4.Dataset, source: netCDF4.Variable, sizes: dict[str, int]
) -> Iterator[Field]:
    others = [name for name in source.dimensions if name not in sizes]
    try:
        if sum(len(dataset.dimensions[name]) > 1 for name in others) > 1 or len(set(source.dimensions)) < source.ndim:
            raise VariableError(f"the variable {source.name} has more than one dimension beyond those of the boxes")
        columns = _by_box(dataset, source, values(source), sizes).T
    except VariableError as error:
        yield Field(source.name, np.full(math.prod(sizes.values()), np.nan), fault=InputError(f"{path}: {error}"))
        return
    axis = max(others, key=lambda name: len(dataset.dimensions[name]), default=None)
    pressures, channels = _pressures(dataset, axis), _channels(dataset, axis)
    packed = source.dtype.kind in "iu" and hasattr(source, "scale_factor")
    for index, column in enumerate(columns):
        yield Field(
            source.name,
            column,
            text_of(source),
            pressure=pressures[index] if pressures else (),
            channel=channels[index] if channels else "",
            position=(index, len(columns)),
            step=abs(float(np.asarray(source.scale_factor).item())) if packed else 0.0,
        )


def _along(dataset: netCDF4.Dataset, axis: str | None) -> list[netCDF4.Variable]:
    """The variables that could label a dimension, its own coordinate first."""
    found = [item for item in dataset.variables.values() if item.dimensions == (axis,)]
    return sorted(found, key=lambda item: item.name != axis)


def _pressures(dataset: netCDF4.Dataset, axis: str | None) -> list[tuple[float, ...]]:
    for source in _along(dataset, axis):
        try:
            scale, _ = conversion(text_of(source) or "none", "hPa", "pressure")
            bounds = dataset.variables.get(str(getattr(source, "bounds", "")))
            if bounds is not None and bounds.shape == (source.size, 2):
                found = scale * values(bounds)
            else:
                found = scale * values(source)[:, None]
        except InputError:
            continue
        if (found > 0).all():
            return [vertical(item) for item in found]
    return []


def _channels(dataset: netCDF4.Dataset, axis: str | None) -> list[str]:
    return next(([str(label) for label in item[:]] for item in _along(dataset, axis) if item.dtype is str), [])
