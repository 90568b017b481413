"""Forecasts as GRIB 1 or 2, decoded by ecCodes in a child process."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import import_module
from typing import IO, Any, TypeVar

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.formats.content import file_size, is_gzipped, read_content
from threei.formats.fields.interpolation import Stencil
from threei.formats.fields.records import MAX_POINTS, Locate, in_our_units
from threei.formats.isolation import Failure, isolated_map
from threei.retrieval.forecast import Plane

Result = TypeVar("Result")

_GRIDS = ("regular_ll", "regular_gg", "reduced_ll", "reduced_gg", "mercator")
_HPA_IN = {"isobaricInhPa": 1.0, "isobaricInPa": 0.01}
_ON_LEVELS = {"t": "temperature", "q": "specific_humidity", "r": "relative_humidity"}
_AT_SURFACE = {
    "sst": "sea_surface_temperature",
    "wtmp": "sea_surface_temperature",
    "skt": "skin_temperature",
    "t": "skin_temperature",
    "msl": "sea_level_pressure",
    "prmsl": "sea_level_pressure",
    "sp": "surface_pressure",
    "orog": "surface_altitude",
    "z": "surface_altitude",
}
_MISSING = 1e30


@contextmanager
def _plain_file(path: FilePath) -> Iterator[IO[bytes]]:
    """ecCodes scans real files only."""
    if not is_gzipped(path):
        with open(path, "rb") as file:
            yield file
        return
    content = read_content(path)
    if content.cut:
        raise InputError(f"{path}: the gzip stream is cut short")
    with tempfile.TemporaryFile() as file:
        file.write(content.data)
        file.seek(0)
        yield file


def _in_child(path: FilePath, work: Callable[[Any, IO[bytes]], Result]) -> Result:
    try:
        eccodes = import_module("eccodes")
    except (ImportError, RuntimeError) as error:
        raise InputError(f"{path}: GRIB needs ecCodes, which does not load ({error})") from error

    def opened(_: None) -> Result:
        with _plain_file(path) as file:
            return work(eccodes, file)

    (result,) = isolated_map(opened, [None], cpu_seconds=20 + file_size(path) / 5e5, memory=4 << 30)
    if isinstance(result, Failure):
        raise InputError(f"{path}: the GRIB file is damaged or cut short ({result.cause})")
    return result


def _plane(path: FilePath, eccodes: Any, handle: int) -> Plane | None:
    def get(key: str, kind: type) -> Any:
        return eccodes.codes_get(handle, key, kind)

    name, level_type = get("shortName", str), get("typeOfLevel", str)
    names = _ON_LEVELS if level_type in _HPA_IN else _AT_SURFACE if level_type in ("surface", "meanSea") else {}
    if name not in names:
        return None
    if (grid := get("gridType", str)) not in _GRIDS:
        raise InputError(f"{path}: {name} is on the grid type {grid}; supply latitudes and longitudes, or Gaussian")
    if get("numberOfDataPoints", int) > MAX_POINTS:
        raise InputError(f"{path}: {name} has more points than the limit of {MAX_POINTS}")
    valid = datetime.strptime(f"{get('validityDate', int):08}{get('validityTime', int):04}", "%Y%m%d%H%M")
    return Plane(
        quantity=names[name],
        time=0.0 if names[name] == "surface_altitude" else valid.replace(tzinfo=UTC).timestamp(),
        pressure=round(get("level", float) * _HPA_IN.get(level_type, 0.0), 4),
        units=get("units", str),
        address=(get("offset", int), get("totalLength", int)),
    )


def list_planes(path: FilePath) -> list[Plane]:
    def work(eccodes: Any, file: IO[bytes]) -> list[Plane]:
        planes = []
        while (handle := eccodes.codes_grib_new_from_file(file)) is not None:
            planes.append(_plane(path, eccodes, handle))
            eccodes.codes_release(handle)
        return [plane for plane in planes if plane is not None]

    return _in_child(path, work)


def sample_planes(path: FilePath, planes: Sequence[Plane], locate: Locate) -> list[Array]:
    """Each plane at the places of `locate`, in our units. One plane is in memory at a time."""

    def work(eccodes: Any, file: IO[bytes]) -> list[Array]:
        stencils: dict[str, Stencil] = {}
        results = []
        for plane in planes:
            file.seek(plane.address[0])
            handle = eccodes.codes_new_from_message(file.read(plane.address[1]))
            if (grid := eccodes.codes_get(handle, "md5GridSection")) not in stencils:
                points = (eccodes.codes_get_double_array(handle, key) for key in ("latitudes", "longitudes"))
                stencils[grid] = locate(*points)
            eccodes.codes_set(handle, "missingValue", _MISSING)
            content = eccodes.codes_get_values(handle)
            eccodes.codes_release(handle)
            results.append(stencils[grid].apply(in_our_units(plane, np.where(content == _MISSING, np.nan, content))))
        return results

    return _in_child(path, work)
