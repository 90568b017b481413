"""Tell a file's format from its content, and hand observations to that format's reader."""

import re
from importlib import import_module

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.content import check_size, read_start
from threei.formats.observations.reading import ForeignFile, Reading, Request

_SNIFFED_BYTES = 1 << 18  # some sixty HIRS records, in case the first are padding
# By their first bytes. A bulletin's header may come before a BUFR message.
_SIGNATURES = {
    "NetCDF": rb"\x89HDF\r\n\x1a\n|CDF[\x01\x02\x05]",
    "BUFR": rb".{0,120}BUFR...[\x02-\x04]",
    "GRIB": rb"GRIB|.{1,1016}GRIB...[\x01\x02]",
    "packed": rb"\x1f[\x8b\x9d]|BZh\d|\xfd7zXZ|PK\x03\x04|.{257}ustar",
    "HDF4": rb"\x0e\x03\x13\x01",
    "EPS": rb".{20}PRODUCT_NAME",
    "HTML": rb"(?i:\s*<(!doctype html|html))",
}
_REFUSALS = {
    "GRIB": "GRIB, which holds no sounder observations",
    "packed": "packed twice, or its packing is damaged; unpack it first",
    "HDF4": "HDF4, which threei does not read",
    "EPS": "EUMETSAT's native EPS format, which threei does not read; order BUFR instead",
    "HTML": "a web page, perhaps from a failed download",
}
_FAILURES = ("packed", "EPS", "HTML")  # these stand where observations were meant to
# The readers of observations, by signature: modules of `observations/`, imported on use and asked in turn. Each has
# `read_if_known(request)`, which returns a Reading for each platform, or None for a file that is not of its kind.
_READERS = {
    "NetCDF": ("swath_file",),
    "BUFR": ("bufr_radiances",),
    None: ("aapp", "klm", "pod", "bufr_radiances", "level1b"),
}


def format_of(path: FilePath) -> str | None:
    """The signature that a file has once unpacked: "NetCDF", "BUFR", "GRIB" and so on; None for text and Level 1b."""
    start = read_start(path, 1024)
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, start, re.DOTALL)), None)


def read_file(path: FilePath, quick: bool = False, platform: str | None = None) -> list[Reading]:
    """The lines of each platform in one file, as they stand; the options are those of `Request`."""
    check_size(path)
    if (signature := format_of(path)) in _REFUSALS:
        raise (InputError if signature in _FAILURES else ForeignFile)(f"{path}: {_REFUSALS[signature]}")
    if not (start := read_start(path, _SNIFFED_BYTES)):
        raise InputError(f"{path}: the compressed stream is empty or cut short")
    request = Request(path, start, quick, platform)
    for name in _READERS[signature]:
        if (readings := import_module(f"threei.formats.observations.{name}").read_if_known(request)) is not None:
            if not readings:
                raise InputError(f"{path}: no usable scan line")
            return readings
    raise (InputError if b"\0" in start else ForeignFile)(f"{path}: not a Level 1b, BUFR or swath file")
