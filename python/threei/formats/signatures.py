"""The first bytes by which a file's format is known."""

import re

SIGNATURE_BYTES = 1024  # enough for any of them
# Packings and archives come first, since what they hold may show through.
_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "compress": rb"\x1f\x9d",
    "zip": rb"PK\x03\x04",
    "tar": rb".{257}ustar[\0 ]",
    "NetCDF": rb"\x89HDF\r\n\x1a\n|CDF[\x01\x02\x05]",
    "BUFR": rb".{0,120}BUFR...[\x02-\x04]",  # a bulletin's header may come first
    "GRIB": rb"GRIB|.{1,1016}GRIB...[\x01\x02]",
    "HDF4": rb"\x0e\x03\x13\x01",
    "EPS": rb".{20}PRODUCT_NAME",
    "IGRA": rb"#\w{11} \d{4} [ \d]\d [ \d]\d ",
    "HTML": rb"(?i:\s*<(!doctype html|html))",
}
PACKINGS = ("gzip", "bzip2", "xz", "compress")
ARCHIVES = ("zip", "tar")


def signature_of(start: bytes) -> str | None:
    """The format that these first bytes announce; None for most text and for NOAA's Level 1b."""
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), None)
