"""Radiosondes from IGRA 2, TEMP BUFR or text tables, plain, gzipped or zipped, recognised by content."""

import gzip
import io
import logging
import os
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO, cast

import numpy as np

from threei.calibration.references import Sondes
from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.formats.bufr_messages import is_bufr
from threei.formats.content import GZIP_MAGIC, file_size
from threei.formats.observations.reading import counted
from threei.formats.sondes.ascent import REDUCED, Ascent, Wanted, reduce_ascent
from threei.formats.sondes.igra import is_igra, read_igra
from threei.formats.sondes.table import read_sonde_table
from threei.formats.sondes.temp_bufr import read_temp_bufr
from threei.formats.tables.table import parse_table
from threei.formats.text import MAX_TEXT_BYTES, decode_text, encoding_of
from threei.instruments.geometry import wrap_longitude

log = logging.getLogger(__name__)

MAX_SONDES = 3_000_000  # kept; the world launches about 500,000 a year, and each takes about 1 kB here
MAX_EXPANSION = 100  # of a compressed file beyond its first MAX_TEXT_BYTES; IGRA swells about 5 times
_BLOCK = 1 << 21
_START = 1 << 14
_LONGEST_LINE = 200


def _streams(path: FilePath) -> Iterator[tuple[str, IO[bytes]]]:
    """The file's bytes, or those of each member of a zip archive, with a name for messages."""
    with open(path, "rb") as file:
        magic = file.peek(4)[:4]
        if magic != b"PK\x03\x04":
            yield str(path), cast(IO[bytes], gzip.GzipFile(fileobj=file)) if magic[:2] == GZIP_MAGIC else file
            return
        with zipfile.ZipFile(file) as archive:
            if "[Content_Types].xml" in archive.namelist():
                raise InputError(f"{path}: a spreadsheet; save it as CSV")
            for member in archive.infolist():
                if member.file_size and not os.path.basename(member.filename).startswith("."):
                    with archive.open(member) as stream:
                        yield f"{path} ({member.filename})", stream


def _ascents(name: str, stream: IO[bytes], limit: int, wanted: Wanted, faults: list[str]) -> Iterator[Ascent]:
    def bounded(pieces: Iterable) -> Iterator:
        size = 0
        for piece in pieces:
            if (size := size + len(piece)) > limit:
                raise InputError(f"{name}: swells more than {MAX_EXPANSION} times when decompressed")
            yield piece

    start = stream.read(_START)
    stream.seek(0)
    encoding = encoding_of(start).replace("utf-8", "utf-8-sig")
    if is_bufr(start):
        yield from read_temp_bufr(name, bounded(iter(partial(stream.read, _BLOCK), b"")), wanted, faults)
    elif is_igra(start.decode(encoding, errors="replace")):
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            yield from read_igra(bounded(iter(partial(text.readline, _LONGEST_LINE), "")), wanted, faults)
    elif encoding == "utf-8-sig" and b"\0" in start:
        raise InputError(f"{name}: not radiosondes: neither IGRA 2, TEMP BUFR nor a text table")
    elif len(content := stream.read(MAX_TEXT_BYTES + 1)) > MAX_TEXT_BYTES:
        raise InputError(f"{name}: larger than the limit of {MAX_TEXT_BYTES >> 20} MiB for a table")
    else:
        yield from read_sonde_table(parse_table(decode_text(content, name), name), wanted, faults)


def _reduced(path: FilePath, period: tuple[float, float]) -> Iterator[tuple[str, Array]]:
    """Each usable ascent of one file in the period, as its station and its reduced form."""
    faults: list[str] = []
    usable = unusable = 0

    def wanted(time: float) -> bool:
        return period[0] <= time <= period[1]

    limit = MAX_TEXT_BYTES + MAX_EXPANSION * file_size(path)
    try:
        for name, stream in _streams(path):
            for ascent in _ascents(name, stream, limit, wanted, faults):
                if (row := reduce_ascent(ascent)) is None:
                    unusable += 1
                else:
                    usable += 1
                    yield ascent.station, row
    except EOFError:
        faults.append("the compressed stream is cut short")
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{path}: the archive is damaged, cut short or locked ({error})") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    if unusable:
        faults.append(f"{counted(unusable, 'sounding')} without time, place or temperatures, left out")
    if not usable and period == (-np.inf, np.inf):
        raise InputError(f"{path}: no usable radiosonde in it" + "".join(f"; {fault}" for fault in faults))
    if faults:
        log.warning("%s: %s", path, "; ".join(faults))


def read_sondes(paths: FilePath | Iterable[FilePath], period: tuple[float, float] = (-np.inf, np.inf)) -> Sondes:
    """The ascents launched within `period`, in seconds since 1970. Files are streamed; an ascent keeps 1 kB.

    Reports of one launch, such as the parts of a TEMP or a file given twice, fill each other's gaps and count once.
    """
    found: dict[tuple[float, ...], tuple[str, Array]] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        for station, row in _reduced(path, period):
            key = (round(row[0] / 60), round(row[1], 2), round(row[2] % 360, 2))
            if key in found:
                fuller, other = sorted((found[key][1], row), key=lambda twin: (np.isnan(twin).sum(), twin.tobytes()))
                row = np.where(np.isnan(fuller), other, fuller)
            found[key] = station, row
            if len(found) > MAX_SONDES:
                raise InputError(f"{path}: more radiosondes than the limit of {MAX_SONDES}")
    keys = sorted(found)
    names = np.array([found[key][0] for key in keys], dtype=str)
    rows = np.array([found.pop(key)[1] for key in keys]).reshape(len(keys), sum(REDUCED.values()))
    parts = np.split(rows, np.cumsum(list(REDUCED.values()))[:-1], axis=1)
    fields = {name: part[:, 0] if part.shape[1] == 1 else part for name, part in zip(REDUCED, parts, strict=True)}
    fields |= {"name": names, "longitude": wrap_longitude(fields["longitude"])}
    fields["ozone"] = np.broadcast_to(np.nan, fields["temperature"].shape)
    unknown = np.broadcast_to(np.nan, len(rows))
    return Sondes(**(dict.fromkeys(Sondes.__dataclass_fields__, unknown) | fields))
