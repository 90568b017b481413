"""AAPP's level 1c: calibrated and located temperatures of one instrument, in words of four bytes of either order.

The positions are those of satpy's and Atmlab's readers. The flags are those of KLM Level 1b.
"""

import numpy as np

from threei.core.errors import InputError
from threei.formats.content import read_content
from threei.formats.observations import klm, level1b
from threei.formats.observations.level1b import layout
from threei.formats.observations.reading import Reading, Request, platform_of, select_lines
from threei.instruments import antenna
from threei.instruments.instrument import instruments

KIND = "AAPP level 1c"
_METOP = {1: "Metop-B", 2: "Metop-A", 3: "Metop-C"}  # the others have NOAA's numbers
# By the header's instrument code: the words in a record, the first word of the locations, and the channels.
_LAYOUTS = {5: (1664, 31, 20), 10: (768, 26, 15), 11: (1152, 15, 5), 12: (1152, 15, 5)}
_HEADER_WORDS = 22
_SATELLITE, _INSTRUMENT, _YEAR, _DAY, _LINES, _ANTENNA_VERSION = 6, 7, 11, 12, 18, 20  # counted from 0


def read_if_known(request: Request) -> list[Reading] | None:
    for order in "<>":
        header = np.frombuffer(request.start.ljust(4 * _HEADER_WORDS, b"\0"), f"{order}i4", _HEADER_WORDS).tolist()
        dated = 1978 <= header[_YEAR] < 2060 and 1 <= header[_DAY] <= 366
        if dated and header[_INSTRUMENT] in _LAYOUTS and 0 < header[_SATELLITE] < 100:
            return [_read(request, header, order)]
    return None


def _record(code: int, order: str) -> np.dtype:
    (words, first, channels), spots = _LAYOUTS[code], instruments()[klm.DATA_TYPES[code]].spots
    signed, unsigned = f"{order}i4", f"{order}u4"
    fields = {
        "day": (3, signed),
        "millisecond": (4, unsigned),
        "quality": (5, unsigned),
        "line_quality": (6, unsigned),
        "channel_quality": (7, (unsigned, channels)),
        "location": (first, (signed, (spots, 2))),
        "angles": (first + 2 * spots, (signed, (spots, 4))),
        "temperature": (first + 6 * spots + 3, (signed, (spots, channels))),
        "spot_quality": (first + (6 + channels) * spots + 3, (unsigned, spots)),
    }
    year = (5 if order == "<" else 7, f"{order}u2")  # the lower half of word 2
    return layout(4 * words, year=year, **{name: (4 * word - 3, kind) for name, (word, kind) in fields.items()})


def _read(request: Request, header: list[int], order: str) -> Reading:
    path, instrument, record = request.path, klm.DATA_TYPES[header[_INSTRUMENT]], _record(header[_INSTRUMENT], order)
    platform = platform_of(path, _METOP.get(header[_SATELLITE], f"NOAA-{header[_SATELLITE]}"))
    first = level1b.whole_records(request.start, record.itemsize, record)
    in_year = (np.abs(first["year"].astype(int) - header[_YEAR]) <= 1) & np.isfinite(klm.times(first))
    if in_year.sum() <= len(first) / 2:
        raise InputError(f"{path}: an AAPP file without level 1c records: it is cut short or damaged, or of level 1d")
    scanning = level1b.Scanning(record, klm.times, instruments()[instrument].period)
    records, causes = level1b.scan_records(path, read_content(path), record.itemsize, scanning, header[_LINES])
    channels = len(instruments()[instrument].channels)
    temperature = np.where(records["temperature"] > 0, records["temperature"] / 100, np.nan)[..., :channels]
    failed = klm.failed_channels(records, wheel_order=None if instrument == "hirs" else False)[:, :channels]
    unusable = klm.unusable_lines(records, platform, instrument)
    causes += level1b.reject(temperature, unusable, channels=failed)
    earth = np.isfinite(temperature).any(axis=(1, 2)) | unusable  # HIRS's calibration lines hold no values
    if instrument != "hirs":  # no reader at hand shows that HIRS has these flags
        causes += klm.blank_unreasonable(temperature, records["spot_quality"])
    sun = {"solar_zenith_angle": records["angles"][..., 2] / 100} if instrument == "hirs" else {}
    scans = select_lines(klm.scans_of(records, klm.times(records), temperature, 0, **sun), np.flatnonzero(earth))
    scans = antenna.marked(platform, instrument, scans, antenna.Origin.PROBABLY_CORRECTED, header[_ANTENNA_VERSION])
    return Reading(KIND, platform, {instrument: scans}, tuple(causes), one_pass=True)
