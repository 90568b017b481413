"""Grid files: CF NetCDF-4 with variables on (overpass, time, [layer], latitude, longitude).

In memory, one period of a variable is (layer, overpass and cell), with one layer if it has no vertical dimension.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import netCDF4
import numpy as np

from threei import __version__
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.soundings import Variable
from threei.formats.netcdf import create_netcdf, open_netcdf, read_netcdf, seconds_since_1970, values, variable
from threei.products.grid_cells import LATITUDES, LONGITUDES, OVERPASSES, PERIODS, period_end, period_start

FORMAT_VERSION = 1
VERSION_ATTRIBUTE = "grid_format_version"
_DAY = 86400  # s
_MAP = (len(LATITUDES), len(LONGITUDES))
_CHUNK_CACHE = 1 << 16  # bytes. Whole chunks go in and out, and the default would keep 16 MB for each variable.
_COUNT = {"units": "1", "standard_name": "number_of_observations"}
_BOUND = "bound"


def _degrees(name: str, centres: Array, units: str, axis: str) -> dict[str, Variable]:
    attributes = {"standard_name": name, "long_name": name, "units": units, "axis": axis, "bounds": f"{name}_bounds"}
    bounds = Variable((name, _BOUND), centres[:, None] + [-0.5, 0.5], {})
    return {name: Variable((name,), centres, attributes), f"{name}_bounds": bounds}


_COORDINATES = {
    "overpass": Variable(
        ("overpass",),
        np.arange(len(OVERPASSES), dtype=np.int8),
        {
            "long_name": "overpass: before or after noon, in local mean solar time",
            "flag_values": np.arange(len(OVERPASSES), dtype=np.int8),
            "flag_meanings": " ".join(OVERPASSES),
        },
    ),
    **_degrees("latitude", LATITUDES, "degrees_north", "Y"),
    **_degrees("longitude", LONGITUDES, "degrees_east", "X"),
}


class GridWriter:
    """Fills a new grid file, one period after another."""

    def __init__(self, dataset: netCDF4.Dataset) -> None:
        self._dataset = dataset
        dataset.createDimension("time", None)
        self._coordinates(_COORDINATES)
        dataset.createVariable("time", "f8", ("time",)).setncatts({
            "standard_name": "time", "long_name": "middle of the period", "units": "days since 1970-01-01 00:00:00",
            "calendar": "standard", "axis": "T", "bounds": "time_bounds",
        })  # fmt: skip
        dataset.createVariable("time_bounds", "f8", ("time", _BOUND))
        self.create("box_count", None, {"long_name": "number of accepted boxes", "units": "1"}, np.int32)

    def note(self, attributes: Mapping[str, Any]) -> None:
        """Set global attributes."""
        for name, value in attributes.items():
            self._dataset.setncattr(name, value.encode(errors="replace").decode() if isinstance(value, str) else value)

    def declare(
        self, fields: Mapping[str, tuple[str | None, dict[str, Any]]], axes: Mapping[str, Variable], *, statistics: bool
    ) -> None:
        """Create the fields and the axes they use. With `statistics` each is a mean, beside NAME_std and NAME_count."""
        used = {axis for axis, _ in fields.values()}
        self._coordinates({name: axis for name, axis in axes.items() if axis.dimensions[0] in used})
        for name, (axis, attributes) in fields.items():
            if not statistics:
                self.create(name, axis, attributes, np.int16 if "flag_masks" in attributes else np.float32)
                continue
            meaning = attributes["long_name"]
            mean = {"cell_methods": "area: time: mean", "ancillary_variables": f"{name}_std {name}_count"}
            spread = {"cell_methods": "area: time: standard_deviation", "long_name": f"standard deviation of {meaning}"}
            self.create(name, axis, attributes | mean, np.float32)
            self.create(f"{name}_std", axis, spread | {"units": attributes["units"]}, np.float32)
            self.create(f"{name}_count", axis, _COUNT | {"long_name": f"number of boxes with {meaning}"}, np.int32)

    def create(self, name: str, axis: str | None, attributes: Mapping[str, Any], dtype: type) -> None:
        dimensions = ("overpass", "time", *([axis] if axis else []), "latitude", "longitude")
        created: netCDF4.Variable = self._dataset.createVariable(
            name, dtype, dimensions, compression="zlib", complevel=1, shuffle=True,
            chunksizes=(1,) * (len(dimensions) - 2) + _MAP, fill_value=np.nan if dtype is np.float32 else False,
        )  # fmt: skip
        created.set_var_chunk_cache(size=_CHUNK_CACHE)
        created.setncatts(attributes)

    def add_period(self, start: float, end: float) -> int:
        """Append a period, in seconds since 1970, and return its index."""
        step = len(self._dataset.dimensions["time"])
        self._dataset["time"][step] = (start + end) / 2 / _DAY
        self._dataset["time_bounds"][step] = [start / _DAY, end / _DAY]
        return step

    def write(self, name: str, step: int, layers: Array) -> None:
        target = self._dataset[name]
        maps = layers.reshape(len(layers), len(OVERPASSES), *_MAP).swapaxes(0, 1)
        target[:, step] = maps if target.ndim == 5 else maps[:, 0]

    def copy(self, source: "GridReader", names: Collection[str]) -> None:
        """Take over every period of another grid, with these of its variables."""
        stored = source.dataset.variables
        for start, end in source.periods:
            self.add_period(start, end)
        for name in names:
            original = stored[name]
            axis = original.dimensions[2] if original.ndim == 5 else None
            self._coordinates({
                key: Variable(stored[key].dimensions, values(stored[key]), _attributes(stored[key]))
                for key in (axis, f"{axis}_bounds") if key in stored
            })  # fmt: skip
            if name not in self._dataset.variables:
                self.create(name, axis, _attributes(original), np.int32 if name.endswith("_count") else np.float32)
            for step in range(len(source.periods)):
                layers = source.read(name, step)
                self.write(name, step, np.nan_to_num(layers) if name.endswith("_count") else layers)

    def _coordinates(self, coordinates: Mapping[str, Variable]) -> None:
        for name, item in coordinates.items():
            if name in self._dataset.variables:
                continue
            for dimension, size in zip(item.dimensions, item.values.shape, strict=True):
                if dimension not in self._dataset.dimensions:
                    self._dataset.createDimension(dimension, size)
            created = self._dataset.createVariable(name, item.values.dtype, item.dimensions)
            created.setncatts(item.attributes)
            created[:] = item.values


class GridReader:
    """An open grid file."""

    def __init__(self, dataset: netCDF4.Dataset, path: FilePath) -> None:
        self.dataset, self.path = dataset, path
        version = getattr(dataset, VERSION_ATTRIBUTE, None)
        if not isinstance(version, int | np.integer):
            raise InputError(f"{path}: not a threei grid; make one with `threei grid`")
        if version > FORMAT_VERSION:
            raise InputError(f"{path}: grid format {version} is newer than this threei reads ({FORMAT_VERSION})")
        for name in ("overpass", "latitude", "longitude"):
            if not np.array_equal(values(variable(dataset, name)), _COORDINATES[name].values):
                raise InputError(f"{path}: the grid has been cut or reordered in {name}; a whole one is needed")
        self.attributes = _attributes(dataset)
        self.periods = _periods(dataset, path)  # (period, 2) s since 1970
        self.fields = [
            name
            for name, item in dataset.variables.items()
            if item.ndim in (4, 5)
            and item.dimensions[:2] + item.dimensions[-2:] == ("overpass", "time", "latitude", "longitude")
        ]

    def require(self, layers: Mapping[str, int], purpose: str) -> None:
        """Refuse a grid without these variables, each with so many layers."""
        absent = [name for name in layers if name not in self.fields]
        if absent:
            raise InputError(f"{self.path}: {purpose} needs variables that the grid lacks: {', '.join(absent)}")
        for name, count in layers.items():
            if np.prod(self.dataset[name].shape[2:-2]) != count:
                raise InputError(f"{self.path}: {purpose} needs {count} layers of {name}")

    def read(self, name: str, step: int) -> Array:
        source = self.dataset[name]
        if self.dataset.data_model.startswith("NETCDF4"):
            source.set_var_chunk_cache(size=_CHUNK_CACHE)
        maps = values(source, (slice(None), step)).reshape(len(OVERPASSES), -1, _MAP[0] * _MAP[1])
        return maps.swapaxes(0, 1).reshape(maps.shape[1], -1)


@contextmanager
def new_grid(path: FilePath, period: str, attributes: Mapping[str, Any]) -> Iterator[GridWriter]:
    """The file appears, whole, when the block has succeeded."""
    with create_netcdf(path) as dataset:
        grid = GridWriter(dataset)
        grid.note({
            "Conventions": "CF-1.8", "title": f"3I retrievals on a 1 degree grid, {period}",
            "history": f"written by threei {__version__}", **attributes,
            "period": period, "threei_version": __version__, VERSION_ATTRIBUTE: np.int32(FORMAT_VERSION),
        })  # fmt: skip
        yield grid


@contextmanager
def open_grid(path: FilePath) -> Iterator[GridReader]:
    with open_netcdf(path) as dataset:
        yield GridReader(dataset, path)


def is_grid(path: FilePath) -> bool:
    """Whether a NetCDF file is a grid, of any version."""
    return read_netcdf(path, lambda dataset: VERSION_ATTRIBUTE in dataset.ncattrs())


def _attributes(owner: Any) -> dict[str, Any]:
    packing = ("scale_factor", "add_offset", "missing_value")
    return {name: owner.getncattr(name) for name in owner.ncattrs() if name[0] != "_" and name not in packing}


def _periods(dataset: netCDF4.Dataset, path: FilePath) -> Array:
    """From the times and the grid's period, which outlast a rewrite by other tools better than the bounds do."""
    period, middles = str(getattr(dataset, "period", "")), seconds_since_1970(variable(dataset, "time"))
    if period not in PERIODS or middles.ndim != 1 or not (np.abs(middles) < 1e10).all():
        raise InputError(f"{path}: the grid's times or its attribute period are missing")
    return np.array([(start, period_end(start, period)) for start in period_start(middles, period)]).reshape(-1, 2)
