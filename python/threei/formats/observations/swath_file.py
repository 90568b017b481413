"""The swath file: NetCDF-4 with one group for each instrument."""

import netCDF4
import numpy as np

from threei import __version__
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.swath import Scans, Swath
from threei.formats.netcdf import VariableError, create_netcdf, read_netcdf, seconds_since_1970, values, variable
from threei.formats.observations.reading import Reading, check_line_count, platform_of, single_precision
from threei.instruments.geometry import wrap_longitude
from threei.instruments.instrument import instruments

FORMAT_VERSION = 1
KIND = "swath file"
_ATTRIBUTES = {
    "latitude": {"units": "degrees_north", "standard_name": "latitude"},
    "longitude": {"units": "degrees_east", "standard_name": "longitude"},
    "satellite_zenith_angle": {"units": "degree", "standard_name": "sensor_zenith_angle"},
    "brightness_temperature": {"units": "K", "standard_name": "toa_brightness_temperature"},
    "solar_zenith_angle": {"units": "degree", "standard_name": "solar_zenith_angle"},
    "albedo": {"units": "percent", "long_name": "HIRS channel 20, not divided by the cosine of the solar zenith angle"},
    "surface_altitude": {"units": "m", "standard_name": "surface_altitude"},
    "water_fraction": {"units": "1", "long_name": "fraction of the spot that is water"},
}
_REQUIRED = ("latitude", "longitude", "satellite_zenith_angle")
_OPTIONAL = ("solar_zenith_angle", "albedo", "surface_altitude", "water_fraction")
_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi)
_PERCENT = ("%", "percent")
# Factors from other units in which a variable may come.
_FACTORS = {
    **dict.fromkeys((*_REQUIRED, "solar_zenith_angle"), _RADIANS),
    "albedo": {"1": 100.0},
    "surface_altitude": {"km": 1000.0},
    "water_fraction": dict.fromkeys(_PERCENT, 0.01),
}


def write_swath(swath: Swath, path: FilePath) -> None:
    """Write a swath, whole or not at all. What `read` delivered comes back from the file bit for bit."""
    with create_netcdf(path) as dataset:
        dataset.setncatts(
            {
                "Conventions": "CF-1.8",
                "title": f"{swath.platform} sounder observations",
                "platform": swath.platform,
                "format_version": np.int32(FORMAT_VERSION),
                "history": f"written by threei {__version__}",
                "inputs": _lines(swath.sources),
                "faults": _lines(swath.faults),
            }
        )
        for instrument, scans in swath.scans.items():
            _write_group(dataset.createGroup(instrument), scans)


def _lines(texts: tuple[str, ...]) -> str:
    return "\n".join(" ".join(text.splitlines()) for text in texts).encode(errors="backslashreplace").decode()


def _write_group(group: netCDF4.Group, scans: Scans) -> None:
    dimensions = ("line", "spot", "channel")
    for name, size in zip(dimensions, scans.brightness_temperature.shape, strict=True):
        group.createDimension(name, size)
    time = group.createVariable("time", "f8", ("line",), fletcher32=True)
    time.setncatts({"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard", "standard_name": "time"})
    time[:] = scans.time
    channel = group.createVariable("channel", "i2", ("channel",), fletcher32=True)
    channel.long_name = "channel number"
    channel[:] = np.arange(1, len(channel) + 1)
    for name, attributes in _ATTRIBUTES.items():
        if (field := getattr(scans, name)) is None:
            continue
        # A checksum in place of compression: damage still shows, and reading costs next to nothing.
        chunks = (max(1, min(len(field), 128)), *field.shape[1:])
        stored = group.createVariable(
            name, "f4", dimensions[: field.ndim], fill_value=np.nan, fletcher32=True, chunksizes=chunks
        )
        stored.setncatts(attributes)
        if name not in ("latitude", "longitude"):
            stored.coordinates = "time latitude longitude"
        stored[:] = field


def read_if_known(path: FilePath, start: bytes, quick: bool) -> Reading:
    """The file's lines as they stand, faults and all; if `quick`, their times alone."""
    return read_netcdf(path, lambda dataset: _extract(path, dataset, quick))


def _recognise(path: FilePath, dataset: netCDF4.Dataset) -> tuple[str, dict[str, netCDF4.Group]]:
    groups = {instrument: dataset.groups[instrument] for instrument in instruments() if instrument in dataset.groups}
    if not groups:
        raise InputError(f"{path}: NetCDF, but not a swath file: it has none of the groups {', '.join(instruments())}")
    version = str(getattr(dataset, "format_version", FORMAT_VERSION))
    if version not in (str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"):
        raise InputError(f"{path}: swath format version {version[:20]} is newer than this threei reads; upgrade it")
    if "platform" not in dataset.ncattrs():
        raise InputError(f"{path}: the swath file has no global attribute platform")
    return platform_of(path, str(dataset.platform)[:80]), groups


def _extract(path: FilePath, dataset: netCDF4.Dataset, quick: bool) -> Reading:
    platform, groups = _recognise(path, dataset)
    scans = {instrument: _read_group(path, instrument, group, quick) for instrument, group in groups.items()}
    return Reading(KIND, platform, scans, earlier_faults=tuple(str(getattr(dataset, "faults", "")).splitlines()))


def _times(path: FilePath, group: netCDF4.Group) -> Array:
    time = variable(group, "time")
    if time.ndim != 1:
        raise VariableError(f"{group.name}/time must have the one dimension line")
    check_line_count(path, time.shape[0])
    return seconds_since_1970(time)


def _read_group(path: FilePath, instrument: str, group: netCDF4.Group, quick: bool) -> Scans:
    time = _times(path, group)
    if quick:
        return Scans(time, *[np.empty((len(time), 0))] * 4)
    sizes = {"line": len(time), "spot": instruments()[instrument].spots}
    optional = [name for name in _OPTIONAL if name in group.variables]
    fields = {name: _field(group, name, sizes) for name in (*_REQUIRED, *optional)}
    longitude = fields["longitude"]
    fields["longitude"] = wrap_longitude(np.where(np.abs(longitude) <= 360, longitude, np.nan))
    fields["brightness_temperature"] = _brightness_temperature(instrument, group, sizes)
    return single_precision(time, **fields)


def _field(group: netCDF4.Group, name: str, sizes: dict[str, int]) -> Array:
    """A variable with its dimensions in the order of `sizes`; other names than those are taken as they come."""
    source = variable(group, name)
    named = sorted(source.dimensions) == sorted(sizes)
    axes = [source.dimensions.index(dimension) for dimension in sizes] if named else list(range(source.ndim))
    if [source.shape[axis] for axis in axes] != list(sizes.values()):
        expected = ", ".join(f"{dimension} = {size}" for dimension, size in sizes.items())
        raise VariableError(f"{group.name}/{name} has the shape {source.shape}, not ({expected})")
    field = values(source).transpose(axes)
    factor = _FACTORS.get(name, {}).get(str(getattr(source, "units", "")).lower())
    return field if factor is None else field * factor


def _brightness_temperature(instrument: str, group: netCDF4.Group, sizes: dict[str, int]) -> Array:
    """Every channel in order, with NaN for those that the file leaves out."""
    count = len(instruments()[instrument].channels)
    highest = count + (instrument == "hirs")  # channel 20 may be there, but has no brightness temperature
    channel = variable(group, "channel")
    numbers = values(channel) if channel.ndim == 1 and channel.shape[0] <= highest else np.array([np.nan])
    if not np.isin(numbers, np.arange(1, highest + 1)).all() or len(set(numbers)) < len(numbers):
        raise VariableError(f"{group.name}/channel must hold distinct numbers from 1 to {highest}")
    units = str(getattr(variable(group, "brightness_temperature"), "units", "K"))
    if units.strip().lower().removeprefix("degrees").removeprefix("deg").strip("_ ") not in ("k", "kelvin", "kelvins"):
        raise VariableError(f"{group.name}/brightness_temperature is in {units[:40]!r}, not K")
    stored = _field(group, "brightness_temperature", sizes | {"channel": len(numbers)})
    if np.array_equal(numbers, np.arange(1, count + 1)):
        return stored
    ordered = np.full((*stored.shape[:2], highest), np.nan, dtype=np.float32)
    ordered[..., numbers.astype(int) - 1] = stored
    return ordered[..., :count]
