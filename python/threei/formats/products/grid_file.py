"""Grid files: CF NetCDF-4 with variables on (overpass, time, [layer], latitude, longitude)."""

import weakref
from contextlib import ExitStack

import netCDF4
import numpy as np

from threei import __version__
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.grids import DAY, OVERPASSES, PERIODS, Cells, Fields, Grid, period_end, period_start
from threei.core.soundings import Variable
from threei.formats.netcdf import create_netcdf, open_netcdf, read_netcdf, seconds_since_1970, values, variable
from threei.formats.products.product import GRID_VERSION, attributes_of, storable

FORMAT_VERSION = 1
_CHUNK_CACHE = 1 << 16  # bytes. Whole chunks go in and out, and the default would keep 16 MB for each variable.
_TIME = {
    "standard_name": "time", "long_name": "middle of the period", "units": "days since 1970-01-01 00:00:00",
    "calendar": "standard", "axis": "T", "bounds": "time_bounds",
}  # fmt: skip


def _coordinates(grid: Grid) -> dict[str, Variable]:
    codes, used = np.arange(len(OVERPASSES), dtype=np.int8), {axis for axis, _ in grid.fields.values()}
    meaning = "overpass: before or after noon, in local mean solar time"
    flags = {"long_name": meaning, "flag_values": codes, "flag_meanings": " ".join(OVERPASSES)}
    found = {"overpass": Variable(("overpass",), codes, flags)}
    for name, units, axis in (("latitude", "degrees_north", "Y"), ("longitude", "degrees_east", "X")):
        centres, bounds = getattr(grid.cells, f"{name}s"), f"{name}_bounds"
        attributes = {"standard_name": name, "long_name": name, "units": units, "axis": axis, "bounds": bounds}
        found[name] = Variable((name,), centres, attributes)
        found[bounds] = Variable((name, "bound"), centres[:, None] + np.array([-0.5, 0.5]) * grid.cells.resolution, {})
    return found | {name: axis for name, axis in grid.axes.items() if axis.dimensions[0] in used}


def write_grid(grid: Grid, path: FilePath) -> None:
    """The file appears whole or not at all. The grid is read a period at a time, in order."""
    with create_netcdf(path) as dataset:
        dataset.createDimension("time", None)
        for name, item in _coordinates(grid).items():
            for dimension, size in zip(item.dimensions, item.values.shape, strict=True):
                if dimension not in dataset.dimensions:
                    dataset.createDimension(dimension, size)
            dataset.createVariable(name, item.values.dtype, item.dimensions).setncatts(item.attributes)
            dataset[name][:] = item.values
        dataset.createVariable("time", "f8", ("time",)).setncatts(_TIME)
        dataset.createVariable("time_bounds", "f8", ("time", "bound"))
        for name, (axis, attributes) in grid.fields.items():
            dimensions = ("overpass", "time", *([axis] if axis else []), "latitude", "longitude")
            kind = "i2" if "flag_masks" in attributes else "i4" if name.endswith("_count") else "f4"
            dataset.createVariable(
                name, kind, dimensions, compression="zlib", complevel=1, shuffle=True, chunk_cache=_CHUNK_CACHE,
                chunksizes=(1,) * (len(dimensions) - 2) + grid.cells.shape, fill_value=kind == "f4" and np.nan,
            ).setncatts(attributes)  # fmt: skip
        for step, period in enumerate(grid.periods / DAY):
            if len(grid.periods) > 1 and not grid.read("box_count", step).any():
                continue
            at = len(dataset.dimensions["time"])
            dataset["time"][at], dataset["time_bounds"][at] = period.mean(), period
            for name in grid.fields:
                target, layers = dataset[name], grid.read(name, step)
                maps = layers.reshape(len(layers), len(grid.overpasses), *grid.cells.shape).swapaxes(0, 1)
                maps = maps if target.dtype.kind == "f" else np.nan_to_num(maps)
                target[:, at] = maps if target.ndim == 5 else maps[:, 0]
        dataset.setncatts(storable({
            "Conventions": "CF-1.8", "history": f"written by threei {__version__}", **grid.attributes,
            "threei_version": __version__, GRID_VERSION: np.int32(FORMAT_VERSION),
        }))  # fmt: skip


def is_grid(path: FilePath) -> bool:
    """Whether a NetCDF file is a grid, of any version."""
    return read_netcdf(path, lambda dataset: GRID_VERSION in dataset.ncattrs())


def read_grid(path: FilePath) -> Grid:
    """The file stays open for as long as the grid is in use."""
    with ExitStack() as opened:
        grid = _grid(opened.enter_context(open_netcdf(path)), str(path))
        weakref.finalize(grid.read, opened.pop_all().close)
    return grid


def _grid(dataset: netCDF4.Dataset, path: str) -> Grid:
    attributes, stored, cells = attributes_of(dataset), dataset.variables, Cells()
    version = attributes.get(GRID_VERSION)
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path}: not a threei grid; make one with `threei grid`")
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: grid format {version} is newer than this threei reads ({FORMAT_VERSION})")
    for name, whole in {"overpass": [0, 1], "latitude": cells.latitudes, "longitude": cells.longitudes}.items():
        if not np.array_equal(values(variable(dataset, name)), whole):
            raise InputError(f"{path}: the grid has been cut or reordered in {name}; a whole one is needed")
    fields: Fields = {
        name: (item.dimensions[2] if item.ndim == 5 else None, attributes_of(item))
        for name, item in stored.items()
        if item.ndim in (4, 5)
        and item.dimensions[:2] + item.dimensions[-2:] == ("overpass", "time", "latitude", "longitude")
    }
    vertical = [
        variable(dataset, axis).name + suffix for axis, _ in fields.values() if axis for suffix in ("", "_bounds")
    ]
    axes = {
        it: Variable(stored[it].dimensions, values(stored[it]), attributes_of(stored[it]))
        for it in vertical
        if it in stored
    }

    def read(name: str, step: int) -> Array:
        try:
            if dataset.data_model.startswith("NETCDF4"):
                stored[name].set_var_chunk_cache(size=_CHUNK_CACHE)
            maps = values(stored[name], (slice(None), step)).reshape(len(OVERPASSES), -1, cells.size)
        except (InputError, OSError, RuntimeError) as error:
            raise InputError(f"{path}: cannot read {name} ({error})") from error
        return maps.swapaxes(0, 1).reshape(maps.shape[1], -1)

    return Grid(path, attributes, cells, OVERPASSES, _periods(dataset, path), fields, axes, read)


def _periods(dataset: netCDF4.Dataset, path: FilePath) -> Array:
    """From the times and the grid's period, which outlast a rewrite by other tools better than the bounds do."""
    period, middles = str(getattr(dataset, "period", "")), seconds_since_1970(variable(dataset, "time"))
    if period not in PERIODS or middles.ndim != 1 or not (np.abs(middles) < 1e10).all():
        raise InputError(f"{path}: the grid's times or its attribute period are missing")
    return np.array([(start, period_end(start, period)) for start in period_start(middles, period)]).reshape(-1, 2)
