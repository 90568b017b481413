"""What NOAA's two Level 1b formats, POD and KLM, have in common."""

import re
from typing import Any

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.formats.content import Content
from threei.formats.observations.reading import check_line_count, counted, tally, tally_channels

# The HIRS filter wheel sends its channels in this order; indexing with CHANNEL_ORDER puts them right.
WHEEL = (1, 17, 2, 3, 13, 4, 18, 11, 19, 7, 8, 20, 10, 14, 6, 5, 15, 12, 16, 9)
CHANNEL_ORDER = np.argsort(WHEEL)
EARTH_VIEW, SPACE_VIEW = 0, 1  # HIRS scan types
_FULL_SCALE = 4095  # of a HIRS count
_NAME = re.compile(r"[A-Z]{3}\.([A-Z]{4})\.([A-Z][A-Z\d])\.D\d{5}\.S\d{4}\.E\d{4}")  # data type, spacecraft
_NAME_CODES = {
    "TN": "TIROS-N", "NA": "NOAA-6", "NC": "NOAA-7", "NE": "NOAA-8", "NF": "NOAA-9", "NG": "NOAA-10", "NH": "NOAA-11",
    "ND": "NOAA-12", "NI": "NOAA-13", "NJ": "NOAA-14",
}  # fmt: skip


def _data_set_name(start: bytes) -> re.Match[str] | None:
    """NOAA's name in the first header, or after POD's archive header; ASCII or EBCDIC."""
    return _NAME.search(start[:206].decode("latin-1")) or _NAME.search(start[:206].decode("cp500"))


def name_clash(start: bytes, platform: str) -> list[str]:
    """The cause, if the data set name is that of another platform."""
    name = _data_set_name(start)
    named = _NAME_CODES.get(name[2], platform) if name else platform
    return [f"named for {named}, but read as {platform}, as its id and date say"] if named != platform else []


def read_if_known(path: FilePath, start: bytes, quick: bool) -> None:
    """Refuse by its name the Level 1b that no reader took."""
    if (name := _data_set_name(start)) is None:
        return
    if name[1].startswith(("HIR", "MSU", "AMA")):
        raise InputError(
            f"{path}: Level 1b of {name[1]} with no scan record that threei can read: it is cut short, "
            "or an unpacked or selective extract"
        )
    raise InputError(f"{path}: Level 1b of {name[1]}; threei reads HIRS, MSU and AMSU-A")


def layout(size: int, **fields: tuple[int, Any]) -> np.dtype:
    """A record of `size` bytes from name=(first byte, format), bytes counted from 1 as in NOAA's guides."""
    offsets = [first - 1 for first, _ in fields.values()]
    formats = [kind for _, kind in fields.values()]
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size})


def whole_records(data: bytes, start: int, record: np.dtype) -> Array:
    """Every whole record from byte `start` on, without a copy."""
    count = max(len(data) - start, 0) // record.itemsize
    return np.frombuffer(data, record, count, min(start, len(data)))


def scan_records(
    path: FilePath, content: Content, start: int, record: np.dtype, declared: int
) -> tuple[Array, list[str]]:
    """The whole records other than padding, whatever count the header declares, and what was amiss."""
    records = whole_records(content.data, start, record)
    octets = whole_records(content.data, start, np.dtype((np.uint8, record.itemsize)))
    padding = _is_padding(octets)
    count = len(records) - int(padding.sum())
    check_line_count(path, count)
    rest = content.data[start + records.nbytes :]
    causes = tally(padding, "record", "of padding left out")
    if content.cut or len(set(rest)) > 1 or (rest and count < declared):
        causes.append(f"cut short after {count} of {counted(max(declared, count), 'record')}")
    elif declared not in (count, len(records)):
        causes.append(f"the header counts {counted(declared, 'record')}, but the file holds {count}")
    return records[~padding] if padding.any() else records, causes


def _is_padding(octets: Array) -> Array:
    """Records whose line number, time and quality are one repeated byte."""
    return (octets[:, :16] == octets[:, :1]).all(axis=1)


def seconds_of(year: Array, day: Array, millisecond: Array) -> Array:
    """Seconds since 1970, or NaN where the year has no such day or the day no such millisecond."""
    years = year.astype(np.int64) - 1970
    first, following = (np.asarray(years + n).astype("M8[Y]").astype("M8[D]").astype(np.int64) for n in (0, 1))
    valid = (day >= 1) & (day <= following - first) & (millisecond < 86_401_000)  # room for a leap second
    return np.where(valid, ((first + day - 1) * 86_400_000 + millisecond) / 1000, np.nan)


def hirs_counts(words: Array, zero: int = 0) -> Array:
    """Counts (line, frame, channel) from the words of minor frames, with NaN for fill and saturation."""
    counts = words[..., CHANNEL_ORDER].astype(np.float64, order="C") - zero
    counts[np.abs(counts) >= _FULL_SCALE] = np.nan
    blank = (words == words[..., :1]).all(axis=-1)
    # Fill that begins within a frame shows in that frame's last word.
    blank[:, :-1] |= blank[:, 1:] & (words[:, :-1, -1] == words[:, 1:, 0])
    counts[blank] = np.nan
    return counts


def uncalibrated(stored: Array) -> Array:
    """Where stored coefficients (line, channel, term), constant first, have no slope or have overflowed."""
    return (stored[..., 1] == 0) | (np.abs(stored.astype(np.int64)) >= 2**31 - 1).any(axis=-1)


def reject(values: Array, lines: Array, spots: Array, channels: Array, absent: Array) -> list[str]:
    """Blank what the file flags in `values` (line, spot, channel), and channels whose calibration is `absent`."""
    spots = spots & ~lines[:, None]
    channels = channels & ~lines[:, None]
    absent = absent & ~lines[:, None] & ~channels
    values[lines] = np.nan
    values[spots] = np.nan
    values.transpose(0, 2, 1)[channels | absent] = np.nan
    unflagged = absent.mean(axis=1) > 0.5
    spots[unflagged] = absent[unflagged] = False
    return [
        *tally(lines, "line", "flagged as unusable"),
        *tally(spots, "spot", "flagged as unusable"),
        *tally_channels(channels, "line", "flagged as uncalibrated"),
        *tally(unflagged, "line", "without calibration"),
        *tally_channels(absent, "line", "without calibration"),
    ]
