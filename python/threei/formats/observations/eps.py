"""EUMETSAT's native (EPS) Level 1b: Metop's HIRS/4, AMSU-A and MHS, calibrated and corrected for the antenna.

The layouts are those of EUMETSAT's MetopDatasets.jl, and the flags those of KLM Level 1b. Only AMSU-A's have met a real
file, so every file must give temperatures that the Earth can have.
"""

import re

import numpy as np

from threei.core.arrays import Array
from threei.core.errors import InputError
from threei.formats.content import read_content
from threei.formats.observations import klm, level1b
from threei.formats.observations.counts import Bands
from threei.formats.observations.level1b import CHANNEL_ORDER, layout
from threei.formats.observations.reading import ForeignFile, Reading, Request, check_line_count
from threei.forward.model import forward_model
from threei.forward.planck import brightness_temperature
from threei.instruments import antenna
from threei.instruments.platforms import find_platform
from threei.quality.channels import impossible_values
from threei.quality.report import counted, tally
from threei.quality.robust import quantile

KIND = "EPS Level 1b"
_HEADER_BYTES = 3307
_PLATFORMS = {"M02": "Metop-A", "M01": "Metop-B", "M03": "Metop-C"}
_INSTRUMENTS = {"HIRS": ("hirs", 7), "AMSA": ("amsua", 1), "MHSx": ("mhs", 9)}  # with the group in a record's header
_EPOCH = 946_684_800  # 2000-01-01, in seconds since 1970
_TIME = {"day": (9, ">u2"), "millisecond": (11, ">u4")}
_RECORDS = {
    "hirs": layout(
        6884,
        **_TIME,
        mode=(25, ">u2"),
        quality=(27, ">u4"),
        line_quality=(31, ">u4"),
        channel_quality=(35, (">u2", 20)),  # the upper byte is the noise
        radiance=(75, (">i4", (56, 21))),  # a header, then the channels in the order of the filter wheel
        angles=(5173, (">i2", (56, 4))),
        location=(5621, (">i4", (56, 2))),
    ),
    "amsua": layout(
        3464,
        **_TIME,
        radiance=(23, (">i4", (30, 15))),
        radiance_quality=(1823, (">u2", (1,))),
        angles=(1843, (">i2", (30, 4))),
        location=(2083, (">i4", (30, 2))),
        quality=(2443, ">u4"),
        line_quality=(2447, ">u4"),
        channel_quality=(2451, (">u2", 15)),
        mode=(2843, (">u2", 2)),  # of the unit for channels 3 to 15, and of that for 1 and 2
    ),
    "mhs": layout(
        4316,
        **_TIME,
        mode=(35, "u1"),
        radiance=(84, (">i4", (90, 5))),
        radiance_quality=(1884, (">u4", 90)),
        quality=(2353, ">u4"),
        line_quality=(2357, ">u4"),
        channel_quality=(2361, (">u2", 5)),
        angles=(2599, (">i2", (90, 4))),
        location=(3319, (">i4", (90, 2))),
    ),
}
# A record begins with its class, group, subclass and version, and then its length.
_ANY_RECORD = rb"[\x01-\x08][\0-\x0d]..\0\0"
_LOST_SCANS = rb"\x08\x0d..\0\0\0\x15"
_BAND_RECORDS = {"hirs": rb"\x05\x07..\0\0\0\xfc.{12}(.{228})", "mhs": rb"\x05\x09\x02.\0\0\x01\xde.{410}(.{60})"}
# cm-1, from the ATOVS Level 1b Product Guide; the files hold none for AMSU-A.
_AMSUA_WAVENUMBERS = [0.793897, 1.047421, 1.677830, 1.761235, 1.787785, 1.814590, 1.832608, 1.851295]
_AMSUA_WAVENUMBERS += [1.911001] * 6 + [2.968887]
_SCALE = 1e-7  # mW m-2 sr-1 (cm-1)-1
_FULL_SCAN, _MHS_SCANS = 1 << 9, 3
_MOON_BIT = {"amsua": 24, "mhs": 16}  # it marks the line as corrected for the moon, and the next as having seen it
_MOST_IMPOSSIBLE = 0.25  # of a file's values; HIRS's channels in another order would give over a third
_DAYLIGHT, _DAY_ALBEDO = 70.0, (1.5, 100.0)  # degree of solar zenith angle; percent, the median there


def read_if_known(request: Request) -> list[Reading]:
    path, text = request.path, request.start[20:_HEADER_BYTES].decode("latin-1")
    header = dict(re.findall(r"^(\w+) *= *(\S{0,40})", text, re.MULTILINE))
    if len(request.start) < _HEADER_BYTES or not {"INSTRUMENT_ID", "PROCESSING_LEVEL", "SPACECRAFT_ID"} <= set(header):
        raise InputError(f"{path}: {KIND}, cut short or damaged within its header")
    sensor, level, spacecraft = header["INSTRUMENT_ID"], header["PROCESSING_LEVEL"], header["SPACECRAFT_ID"]
    if sensor not in _INSTRUMENTS or level != "1B":
        raise ForeignFile(f"{path}: EPS level {level} of {sensor}; threei reads level 1B of HIRS, AMSU-A and MHS")
    if "\r\n" in text:
        raise InputError(f"{path}: {KIND}, spoilt by a transfer in text mode; fetch it again")
    if spacecraft not in _PLATFORMS:
        raise InputError(f"{path}: unknown platform: {KIND} spacecraft id {spacecraft}")
    platform, (instrument, group), content = _PLATFORMS[spacecraft], _INSTRUMENTS[sensor], read_content(path)
    check_line_count(path, len(content.data) // _RECORDS[instrument].itemsize)
    records = _whole_scans(content.data, group, _RECORDS[instrument])
    if len(records) == 0:
        raise InputError(
            f"{path}: {KIND} with no scan record that threei can read: it is cut short, or of a new layout"
        )
    declared = int(header["TOTAL_MDR"]) if header.get("TOTAL_MDR", "").isdecimal() else 0
    lost = max(declared - len(records) - len(re.findall(_LOST_SCANS, content.data, re.DOTALL)), 0)
    causes = [f"{counted(lost, 'record')} missing, since the file is cut short or torn"] if lost else []

    bands, doubts = _bands(request.start, platform, instrument)
    if instrument == "hirs":
        records = records[records["mode"] == level1b.EARTH_VIEW]
    stored = records["radiance"][..., 1 + CHANNEL_ORDER] if instrument == "hirs" else records["radiance"]
    radiance = np.where(np.abs(stored.astype(np.int64)) < 2**31 - 1, stored * _SCALE, np.nan)
    causes += doubts + _reject(radiance, records, platform, instrument)
    temperature = brightness_temperature(radiance[..., : len(bands.slope)], *bands)
    if impossible_values(instrument, temperature).sum() > _MOST_IMPOSSIBLE * np.isfinite(temperature).sum():
        raise InputError(f"{path}: the {KIND} records do not fit the assumed layout: they give impossible temperatures")
    time = _EPOCH + 86400.0 * records["day"] + records["millisecond"] / 1000
    optional = _sunlight(radiance[..., -1], records["angles"][..., 0] / 100) if instrument == "hirs" else {}
    scans = klm.scans_of(records, time, temperature, 1, **optional)
    scans = antenna.marked(platform, instrument, scans, antenna.Origin.CORRECTED)
    return [Reading(KIND, platform, {instrument: scans}, tuple(causes), one_pass=True)]


def _whole_scans(data: bytes, group: int, record: np.dtype) -> Array:
    """The scan records that end where another record or the file does, so that a tear costs no more than it touches."""
    start = b"\x08" + re.escape(bytes([group])) + b".." + re.escape(record.itemsize.to_bytes(4))
    pattern = rb"%b.{%d}(?=%b|.{0,5}\Z)" % (start, record.itemsize - 8, _ANY_RECORD)
    return np.frombuffer(b"".join(re.findall(pattern, data, re.DOTALL)), record)


def _bands(start: bytes, platform: str, instrument: str) -> tuple[Bands, list[str]]:
    """The file's band constants or, if they are not where or what we expect, those of the forward model.

    Readers disagree on their sense. NOAA's is taken, in which a double sideband gives MHS its slope above 1.
    """
    if instrument == "amsua":
        return Bands(np.array(_AMSUA_WAVENUMBERS), np.zeros(15), np.ones(15)), []
    if found := re.search(_BAND_RECORDS[instrument], start, re.DOTALL):
        stored = np.frombuffer(found[1], ">i4")
        bands, wrong = klm.checked_bands(
            stored.reshape(3, -1).T if instrument == "hirs" else stored.reshape(-1, 3), instrument
        )
        if not wrong:
            return bands, []
    model = forward_model(find_platform(platform).only(instrument))
    cause = "its band constants are missing or implausible, so threei's own are used"
    return Bands(model.wavenumber, model.band_offset, model.band_slope), [cause]


def _reject(radiance: Array, records: Array, platform: str, instrument: str) -> list[str]:
    lines = klm.unusable_lines(records, platform, instrument)
    failed = klm.failed_channels(records, wheel_order=None if instrument == "hirs" else False)
    if instrument == "hirs":
        return level1b.reject(radiance, lines, channels=failed)
    if instrument == "amsua":
        failed |= np.repeat(records["mode"][:, ::-1] & _FULL_SCAN == 0, [2, 13], axis=1)
    else:
        lines |= records["mode"] >> 4 != _MHS_SCANS
    moon = records["line_quality"] >> _MOON_BIT[instrument] & 0b11 == 0b10
    causes = tally(moon, "line", "calibrated with the moon in the space view")
    causes += level1b.reject(radiance, lines | moon, channels=failed)
    return causes + klm.blank_unreasonable(radiance, records["radiance_quality"])


def _sunlight(visible: Array, sun: Array) -> dict[str, Array]:
    """The sun's zenith angle; and the albedo, whose scale is unconfirmed, if by day it looks like one in percent."""
    albedo = level1b.albedo_of(visible, np.empty(0), sun)
    plausible = _DAY_ALBEDO[0] < quantile(albedo[sun < _DAYLIGHT]) < _DAY_ALBEDO[1]
    return {"solar_zenith_angle": sun} | ({"albedo": albedo} if plausible else {})
