"""Grid files: CF NetCDF-4 with variables on ([overpass], time, [layer], latitude, longitude)."""

import os
import re
import weakref
from collections.abc import Iterable
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import Any

import netCDF4
import numpy as np

from threei import __version__
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError, VariableError
from threei.core.grids import DAY, OVERPASSES, PERIODS, Cells, Fields, Grid, period_end, period_start
from threei.core.kernels import in_threads
from threei.core.output import NETCDF_LOCK, atomic_output
from threei.core.soundings import Variable
from threei.formats.netcdf import (
    open_netcdf,
    read_netcdf,
    read_variable,
    seconds_since_1970,
    values,
    variable,
    writing,
)
from threei.formats.products.chunks import DEFLATED, deflated, open_chunks
from threei.formats.products.product import GRID_VERSION, attributes_of, define, storable
from threei.products.grid_fields import AXES, fields_from
from threei.products.grid_statistics import with_statistics
from threei.products.restore import in_own_units

FORMAT_VERSION = 1
Packed = dict[str, list[bytes]]  # a period's maps as the file holds them, by variable
_CHUNK_CACHE = 1 << 16  # bytes. Whole chunks come out, and the default would keep 16 MB for each variable.
_MAP = ("latitude", "longitude")
_VERTICAL = {item.dimensions[0] for item in AXES.values()}
_TIME = {
    "standard_name": "time",
    "long_name": "middle of the period",
    "units": "days since 1970-01-01 00:00:00",
    "calendar": "standard",
    "axis": "T",
    "bounds": "time_bounds",
}


def _coordinates(grid: Grid) -> dict[str, Variable]:
    codes, used = np.arange(len(OVERPASSES), dtype=np.int8), {axis for axis, _ in grid.fields.values()}
    meaning = "overpass: before or after noon, in local mean solar time"
    flags = {"long_name": meaning, "flag_values": codes, "flag_meanings": " ".join(OVERPASSES)}
    found = {"overpass": Variable(("overpass",), codes, flags)} if len(grid.overpasses) > 1 else {}
    for name, units, axis in (("latitude", "degrees_north", "Y"), ("longitude", "degrees_east", "X")):
        centres, bounds = getattr(grid.cells, f"{name}s"), f"{name}_bounds"
        attributes = {"standard_name": name, "long_name": name, "units": units, "axis": axis, "bounds": bounds}
        found[name] = Variable((name,), centres, attributes)
        found[bounds] = Variable((name, "bound"), centres[:, None] + np.array([-0.5, 0.5]) * grid.cells.resolution, {})
    found["time"] = Variable(("time",), grid.periods.mean(axis=1) / DAY, _TIME)
    found["time_bounds"] = Variable(("time", "bound"), grid.periods / DAY, {})
    return found | {name: axis for name, axis in grid.axes.items() if axis.dimensions[0] in used}


def write_grid(grid: Grid, path: FilePath, periods: Iterable[Packed] | None = None) -> None:
    """The file appears whole or not at all. The grid is read a period at a time, unless its `periods` are given."""
    attributes = {"Conventions": "CF-1.8", "history": f"written by threei {__version__}"} | grid.attributes
    attributes |= {"resolution": grid.cells.resolution, "overpass": " ".join(grid.overpasses)}
    attributes |= {"threei_version": __version__, GRID_VERSION: np.int32(FORMAT_VERSION)}
    with atomic_output(path) as partial:
        with writing(partial, path) as dataset:
            dataset.setncatts(storable(attributes))
            _define(dataset, grid)
        with open_chunks(partial, "r+") as file:
            targets = {name: file[name] for name in grid.fields}
            for target in targets.values():
                target.resize(len(grid.periods), axis=len(grid.overpasses) - 1)
            for step, maps in enumerate(periods or (packed(grid, step) for step in range(len(grid.periods)))):
                for name, chunks in maps.items():
                    for corner, chunk in zip(_corners(grid, name, step), chunks, strict=True):
                        targets[name].id.write_direct_chunk(corner, chunk)
            for name, text in storable(grid.attributes).items():  # reading the periods may have added texts
                if name not in attributes:
                    file.attrs[name] = np.bytes_(text.encode())


def packed(grid: Grid, step: int) -> Packed:
    """A period without boxes has only its flags."""
    empty = "days_sampled" in grid.fields and not grid.read("days_sampled", step).any()
    found = {}
    for name, (_, attributes) in grid.fields.items():
        if not empty or "flag_masks" in attributes:
            maps, kind = grid.read(name, step), _kind(name, attributes)
            maps = (maps if kind == "f4" else np.nan_to_num(maps)).astype(kind, copy=False)
            found[name] = in_threads(deflated, list(maps.reshape(-1, grid.cells.size)))
    return found


def stored_period(path: FilePath, step: int, grid: Grid) -> Packed:
    """A period with boxes, from a file that we wrote with this grid's cells and overpasses."""
    with open_chunks(path, "r") as file:
        sources = {name: file[name].id for name in grid.fields if name in file}
        return {
            name: [it.read_direct_chunk(at)[1] for at in _corners(grid, name, step)] for name, it in sources.items()
        }


def _corners(grid: Grid, name: str, step: int) -> list[tuple[int, ...]]:
    """Where each map of a period begins in its variable, by layer and then overpass."""
    layers = [(index,) for index in range(len(grid.bounds(name)))] if grid.fields[name][0] else [()]
    overpasses = [(0,), (1,)] if len(grid.overpasses) > 1 else [()]
    return [(*overpass, step, *layer, 0, 0) for layer in layers for overpass in overpasses]


def _kind(name: str, attributes: dict[str, Any]) -> str:
    return "i2" if "flag_masks" in attributes else "i4" if name.endswith(("_count", "days_sampled")) else "f4"


def _define(dataset: netCDF4.Dataset, grid: Grid) -> None:
    """Maps that are never written read as NaN, or as 0 where they hold whole numbers."""
    dataset.createDimension("time", None)
    for name, item in _coordinates(grid).items():
        define(dataset, name, item, compress=False)
        dataset[name][:] = item.values
    for name, (axis, attributes) in grid.fields.items():
        dimensions = tuple(filter(None, ("overpass" if len(grid.overpasses) > 1 else None, "time", axis, *_MAP)))
        kind, chunk = _kind(name, attributes), (1,) * (len(dimensions) - 2) + grid.cells.shape
        fill = np.nan if kind == "f4" else 0
        dataset.createVariable(name, kind, dimensions, chunksizes=chunk, fill_value=fill, **DEFLATED).setncatts(
            attributes
        )
    dataset.sync()  # HDF5 now holds the fill values, and the attribute that would call 0 missing can go
    for name in grid.fields:
        if dataset[name].dtype.kind == "i":
            dataset[name].delncattr("_FillValue")


def stored_grid(grid: Grid, path: FilePath | None, periods: Iterable[Packed] | None = None) -> Grid:
    """The grid computed once and for all: into this file, or into a temporary one that goes when the grid does."""
    if path is not None:
        write_grid(grid, path, periods)
        return read_grid(path)
    with TemporaryDirectory() as folder:  # an open file outlasts its name
        write_grid(grid, path := os.path.join(folder, "grid.nc"), periods)
        return _opened(path, "the grid")


def is_grid(given: Any) -> bool:
    """Whether a NetCDF file, an xarray Dataset or a record is a grid, of any version."""
    if isinstance(given, str | os.PathLike):
        return read_netcdf(given, lambda dataset: GRID_VERSION in dataset.ncattrs())
    return isinstance(given, Grid) or GRID_VERSION in getattr(given, "attrs", ())


def as_grid(given: Any) -> Grid:
    """From a file, a `Grid` or an xarray Dataset."""
    if isinstance(given, str | os.PathLike):
        return read_grid(given)
    if isinstance(given, Grid):
        return given
    if not hasattr(given, "data_vars"):
        raise TypeError(f"a grid is a file, a Grid or an xarray Dataset, not {type(given).__name__}")
    with TemporaryDirectory() as folder:
        given.to_netcdf(path := os.path.join(folder, "grid.nc"))
        return _opened(path, "the dataset")


def read_grid(path: FilePath) -> Grid:
    """A grid in our units and order, even if other tools have changed them. What they have cut away is missing.

    The file stays open for as long as the grid is in use.
    """
    return _opened(path, os.fsdecode(path))


def _opened(path: FilePath, name: str) -> Grid:
    with NETCDF_LOCK, ExitStack() as opened:
        grid = _grid(opened.enter_context(open_netcdf(path)), name)
        weakref.finalize(grid.read, opened.pop_all().close)
    return grid


def _grid(dataset: netCDF4.Dataset, path: str) -> Grid:
    attributes, stored = attributes_of(dataset), dataset.variables
    version = attributes.get(GRID_VERSION)
    if not isinstance(version, int | np.integer):
        raise VariableError("not a threei grid; make one with `threei grid`")
    if version > FORMAT_VERSION:
        raise VariableError(f"grid format {version} is newer than this threei reads ({FORMAT_VERSION})")
    try:
        cells = Cells(float(attributes.get("resolution", 1)))
    except (TypeError, ValueError):
        raise VariableError("its attribute resolution is not one that threei writes") from None
    # For each dimension, where the file's indices lie in ours.
    places = {"latitude": _places(dataset, "latitude", cells.latitudes, "degrees_north")}
    places["longitude"] = _places(dataset, "longitude", cells.longitudes, "degrees_east")
    places |= {axis: _places(dataset, axis, AXES[axis].values, "hPa") for axis in _VERTICAL & set(stored)}
    overpasses: tuple[str, ...] = (
        (str(attributes["overpass"]),) if attributes.get("overpass") in OVERPASSES else ("both",)
    )
    if "overpass" in stored:
        codes = _places(dataset, "overpass", np.arange(2), "")
        overpasses, places["overpass"] = tuple(OVERPASSES[code] for code in sorted(codes)), np.argsort(codes)
    own = with_statistics(fields_from(None, flux_profiles=True, pooled=True))
    fields: Fields = {}
    used = {name for item in stored.values() for name in item.dimensions}  # xarray may leave an empty time behind
    for name, item in stored.items():
        if {*_MAP, *({"overpass", "time"} & used)} <= set(item.dimensions) <= {*places, "time"}:
            ours = own.get(re.sub("_of_.*|_adjustment", "", name))
            axis = next((it for it in item.dimensions if it in AXES), ours[0] if ours else None)
            if axis is None or axis in places:
                units = {"units": ours[1]["units"]} if ours and not name.endswith("_adjustment") else {}
                fields[name] = axis, attributes_of(item) | units
    periods, steps = _periods(dataset)
    sizes = {axis: len(AXES[axis].values) for axis in _VERTICAL} | dict(zip(_MAP, cells.shape, strict=True))
    sizes["overpass"] = len(overpasses)

    def read(name: str, step: int, layers: slice = slice(None)) -> Array:
        source, (axis, described) = stored[name], fields[name]
        order = [it for it in (axis, "overpass", *_MAP) if it in places]
        as_written = all(np.array_equal(places[it], np.arange(sizes[it])) for it in order)
        chosen = {"time": steps[step], axis: layers if as_written else slice(None)}
        try:
            with NETCDF_LOCK:
                if dataset.data_model.startswith("NETCDF4"):
                    source.set_var_chunk_cache(size=_CHUNK_CACHE)
                found = values(source, tuple(chosen.get(it, slice(None)) for it in source.dimensions))
                held, stated = [it for it in source.dimensions if it != "time"], attributes_of(source)
            found = found.transpose([held.index(it) for it in order if it in held])
            found = in_own_units(name, Variable((), found, stated), described.get("units", "")).values
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{path}: {error}" if name in str(error) else f"{path}: {name}: {error}") from error
        if as_written:
            return found.reshape(-1, len(overpasses) * cells.size)
        whole = np.full([sizes[it] for it in order], 0.0 if name.endswith("_count") else np.nan)
        whole[np.ix_(*(places[it] for it in order))] = found.reshape([len(places[it]) for it in order])
        return whole.reshape(-1, len(overpasses) * cells.size)[layers]

    return Grid(
        path=path,
        attributes=attributes,
        cells=cells,
        overpasses=overpasses,
        periods=periods,
        fields=fields,
        axes=AXES,
        read=read,
    )


def _places(dataset: netCDF4.Dataset, name: str, whole: Array, units: str) -> Array:
    """The index in `whole` of each value of a coordinate, which may be a single one."""
    numbers = f"{name}_pressure" if f"{name}_pressure" in dataset.variables else name  # as `to_xarray` has it
    found = read_variable(dataset, numbers, units=units).ravel()
    found = (found + 180) % 360 - 180 if name == "longitude" else found
    places = np.abs(found[: len(whole), None] - whole).argmin(axis=1)
    if not 0 < len(set(places)) == len(found) or not np.allclose(whole[places], found, rtol=1e-6, atol=1e-3):
        raise VariableError(f"its {name} is not that of a threei grid, whole or cut")
    return places


def _periods(dataset: netCDF4.Dataset) -> tuple[Array, Array]:
    """In order, and the file's step for each. Times and the attribute period outlast other tools better than bounds."""
    period, middles = str(getattr(dataset, "period", "")), seconds_since_1970(variable(dataset, "time")).ravel()
    if period not in PERIODS or not (np.abs(middles) < 1e10).all():
        raise VariableError("the grid's times or its attribute period are missing")
    starts, steps = np.unique(period_start(middles, period), return_index=True)
    if len(starts) < len(middles):
        raise VariableError(f"two of its times lie in one {period} period")
    return np.array([(start, period_end(start, period)) for start in starts], np.int64).reshape(-1, 2), steps
