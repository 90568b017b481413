"""JEDI's IODA files: the scattered spots of one instrument."""

import os
import re
from contextlib import suppress

import netCDF4
import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.core.swath import Scans
from threei.formats.netcdf import VariableError, seconds_since_1970
from threei.formats.observations.reading import (
    ForeignFile,
    Reading,
    Request,
    attribute,
    check_line_count,
    single_precision,
)
from threei.formats.observations.scattered import scan_position
from threei.formats.variables import read_variable, text_of
from threei.instruments.channels import GHZ_PER_WAVENUMBER
from threei.instruments.instrument import instruments
from threei.instruments.platforms import find_platform, platforms
from threei.quality.report import tally

KIND = "IODA"
# The names of version 3, then those of version 2.
_NAMES = {
    "temperature": ("brightnessTemperature", "brightness_temperature"),
    "time": ("dateTime", "datetime"),
    "latitude": ("latitude",),
    "longitude": ("longitude",),
    "zenith": ("sensorZenithAngle", "sensor_zenith_angle"),
    "position": ("sensorScanPosition", "scan_position"),
    "angle": ("sensorViewAngle", "sensor_view_angle"),
    "channel": ("sensorChannelNumber", "sensor_channel"),
    "wavenumber": ("sensorCentralWavenumber", "sensor_band_central_radiation_wavenumber"),
    "frequency": ("sensorCentralFrequency",),
    "satellite": ("satelliteIdentifier",),
}
_SENSOR_CODES = {
    "605": "hirs",
    "606": "hirs",
    "607": "hirs",
    "623": "msu",
    "570": "amsua",
    "574": "amsub",
    "203": "mhs",
}
_PLATFORM = re.compile(r"(?<![a-z])(?:(?:noaa|n)[-_ ]?(\d\d?)(?!\d)|(metop[-_ ]?[abc]|tiros[-_ ]?n)(?![a-z]))")
_MOST_CHANNELS = 100


def is_ioda(dataset: netCDF4.Dataset) -> bool:
    return {"MetaData", "ObsValue"} <= set(dataset.groups)


def extract(request: Request, dataset: netCDF4.Dataset) -> list[Reading]:
    """The spots of each platform in the file."""
    held = dataset["MetaData"].variables | dataset["ObsValue"].variables
    found = {key: held[name] for key, names in _NAMES.items() for name in reversed(names) if name in held}
    if "temperature" not in found:
        raise ForeignFile(f"{request.path}: an IODA file without brightness temperatures")
    for key in ("time", "latitude", "longitude"):
        if key not in found or found[key].ndim != 1 or found[key].dimensions != found["time"].dimensions:
            raise VariableError(f"the IODA file has no {_NAMES[key][0]} for each location")
    (location,), stored = found["time"].dimensions, found["temperature"]
    check_line_count(request.path, count := found["time"].shape[0], scattered=True)
    across = [name for name in stored.dimensions if name != location]
    if stored.ndim != 2 or len(across) != 1 or stored.shape[stored.dimensions.index(location)] != count:
        raise VariableError(f"the variable {stored.name} is not on locations and channels")
    if (width := stored.shape[stored.dimensions.index(across[0])]) > _MOST_CHANNELS:
        raise ForeignFile(f"{request.path}: an IODA file of {width} channels, more than any sounder that threei reads")

    def column(key: str, units: str = "", size: int = count) -> Array:
        if key not in found or found[key].shape != (size,):
            return np.full(size, np.nan)
        return read_variable(found[key].group(), found[key].name, units=units)

    if "channel" not in found and across[0] in dataset.variables:
        found["channel"] = dataset[across[0]]
    numbers, wavenumber = column("channel", size=width), column("wavenumber", size=width)
    wavenumber = wavenumber / (100 if "wavenumber" in found and text_of(found["wavenumber"]) == "m-1" else 1)
    frequency = column("frequency", size=width) / 1e9 / GHZ_PER_WAVENUMBER
    instrument = _instrument(request, dataset, numbers, np.where(np.isfinite(frequency), frequency, wavenumber))
    table = instruments()[instrument]
    known = (numbers >= 1) & (numbers <= len(table.channels))
    temperature = np.full((count, len(table.channels)), np.nan)
    temperature[:, numbers[known].astype(int) - 1] = read_variable(
        stored.group(), stored.name, (location, *across), "K"
    )[:, known]
    zenith = column("zenith", "degree")
    fields = {
        "latitude": column("latitude", "degrees_north"),
        "longitude": column("longitude", "degrees_east"),
        "satellite_zenith_angle": zenith,
        "brightness_temperature": temperature,
        "scan_position": scan_position(instrument, column("position"), column("angle", "degree"), zenith),
    }
    time, satellites = _times(found["time"]), _platforms(request, dataset, column("satellite"))
    causes = tuple(tally(satellites == "", "spot", "of unknown satellites left out"))
    antenna = attribute(dataset, "antenna_corrected").lower() != "yes"

    def scans(spots: Array) -> Scans:
        return single_precision(time[spots], antenna, **{name: field[spots, None] for name, field in fields.items()})

    names = sorted(set(satellites) - {""})
    return [Reading(KIND, str(name), {instrument: scans(satellites == name)}, causes) for name in names]


def _times(source: netCDF4.Variable) -> Array:
    if source.dtype is not str:
        return seconds_since_1970(source)
    try:
        moments = np.array([text.strip().removesuffix("Z") for text in source[:]], dtype="M8[ms]")
    except ValueError:
        raise VariableError(f"the variable {source.name} does not hold ISO 8601 times") from None
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64) / 1000)


def _instrument(request: Request, dataset: netCDF4.Dataset, numbers: Array, wavenumber: Array) -> str:
    """The one that the attributes name or, failing that, the file's name; its channels must lie where the file's do."""
    if not np.isfinite(numbers).all() or len(set(numbers)) < len(numbers):
        raise VariableError("the IODA file does not give each channel a number of its own")
    fitting = []
    for name, table in instruments().items():
        nominal = table.channels.column("wavenumber")
        if np.isin(numbers, np.arange(1, len(nominal) + 1 + (name == "hirs"))).all():
            ratio = wavenumber / np.append(nominal, np.nan)[numbers.astype(int) - 1]
            if not (np.abs(ratio - 1) > (0.25 if table.kind == "infrared" else 0.01)).any():  # HIRS 10 has moved
                fitting.append(name)
    sensor = _SENSOR_CODES.get(attribute(dataset, "sensor"), attribute(dataset, "sensor"))
    for text in (f"{sensor} {attribute(dataset, 'sensorCommonName')}", os.path.basename(request.path)):
        if named := [
            name for name in fitting if re.search(f"(?<![a-z]){name}(?![a-z])", text.lower().replace("-", ""))
        ]:
            return named[0]
    if len(fitting) == 1 and np.isfinite(wavenumber).any():
        return fitting[0]
    labels = ", ".join(table.label for table in instruments().values())
    raise ForeignFile(f"{request.path}: an IODA file whose sensor, channels and name show none of {labels}")


def _platforms(request: Request, dataset: netCDF4.Dataset, identifiers: Array) -> Array:
    """Each spot's platform, or "": by its identifier, else by the attributes, the user's word or the file's name."""
    by_code = {platform.wmo_id: platform.name for platform in platforms()}
    names = np.full(len(identifiers), "", dtype=object)
    for code, name in by_code.items():
        names[identifiers == code] = name
    if names.any():
        return names
    if np.isfinite(identifiers).any():
        raise InputError(f"{request.path}: unknown platform: WMO satellite identifier {np.nanmax(identifiers):.0f}")
    stated = [attribute(dataset, key) for key in ("platformCommonName", "platform", "satellite")]
    for text in (*stated, request.platform or "", os.path.basename(request.path)):
        found = _PLATFORM.search(text.lower())
        spelling = (
            (found[2] or f"NOAA-{found[1]}") if found else by_code.get(int(text[:9]), "") if text.isdecimal() else text
        )
        with suppress(InputError):
            return np.full(len(identifiers), find_platform(spelling).name)
    raise InputError(f"{request.path}: the IODA file names no platform that threei knows; give it with --platform")
