"""Tell an observation file's format from its content, and hand it to that format's reader."""

import re

from threei.core.arrays import FilePath
from threei.core.errors import InputError
from threei.formats.content import check_size, read_content, read_start
from threei.formats.netcdf import is_netcdf
from threei.formats.observations.reading import Reading
from threei.formats.observations.swath_file import read_swath_file

_SNIFFED_BYTES = 1 << 18  # some sixty HIRS records, in case the first are padding
_BULLETIN_HEADER_BYTES = 128
_FOREIGN = {
    rb"GRIB": "GRIB, which holds no sounder observations",
    rb"\x1f\x8b": "gzipped twice; unpack it once",
    rb"\x1f\x9d": "packed with compress (.Z); unpack it first",
    rb"BZh\d": "packed with bzip2; unpack it first",
    rb"\xfd7zXZ": "packed with xz; unpack it first",
    rb"PK\x03\x04": "a zip archive; unpack it first",
    rb".{257}ustar": "a tar archive; unpack it first",
    rb"\x0e\x03\x13\x01": "HDF4, which threei does not read",
    rb".{20}PRODUCT_NAME": "EUMETSAT's native EPS format, which threei does not read; order BUFR instead",
    rb"(?i:\s*<(!doctype html|html))": "a web page, perhaps from a failed download",
}


def is_netcdf_file(path: FilePath) -> bool:
    check_size(path)
    return is_netcdf(read_start(path, 8))


def read_file(path: FilePath, quick: bool = False) -> Reading:
    """The lines of one file as they stand; if `quick`, perhaps only enough of them to tell its time span."""
    if is_netcdf_file(path):
        return read_swath_file(path)
    # Imported here so that reading a swath file does not pay for them.
    from threei.formats import bufr_messages
    from threei.formats.observations import bufr_radiances, klm, pod

    start = read_start(path, _SNIFFED_BYTES)
    foreign = next((kind for signature, kind in _FOREIGN.items() if re.match(signature, start, re.DOTALL)), None)
    if not bufr_messages.is_bufr(start[:_BULLETIN_HEADER_BYTES]):
        if foreign is not None:
            raise InputError(f"{path}: {foreign}")
        if (offset := klm.find_header(start)) is not None:
            return klm.read_klm(path, read_content(path), offset)
        if (structure := pod.find_structure(start)) is not None:
            return pod.read_pod(path, read_content(path), structure)
    if bufr_messages.is_bufr(start):
        return bufr_radiances.read_bufr(path, read_content(path), quick)
    if not start:
        raise InputError(f"{path}: the gzip stream is empty or cut short")
    if (name := pod.data_set_name(start)) is None:
        raise InputError(f"{path}: not a Level 1b, BUFR or swath file")
    if name[1].startswith(("HIR", "MSU", "AMA")):
        raise InputError(
            f"{path}: Level 1b of {name[1]} with no scan record that threei can read: it is cut short, "
            "or an unpacked or selective extract"
        )
    raise InputError(f"{path}: Level 1b of {name[1]}; threei reads HIRS, MSU and AMSU-A")
