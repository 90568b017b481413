"""NOAA KLM Level 1b: HIRS/3, HIRS/4, AMSU-A, AMSU-B and MHS, from NOAA-15 on."""

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.swath import Scans
from threei.formats.content import Content, read_content
from threei.formats.observations import level1b
from threei.formats.observations.counts import Bands, hirs2_bands, radiance_of, temperature_of
from threei.formats.observations.level1b import CHANNEL_ORDER, EARTH_VIEW, SPACE_VIEW, layout
from threei.formats.observations.reading import ForeignFile, Reading, Request, platform_of, single_precision
from threei.instruments import antenna
from threei.instruments.instrument import instruments
from threei.quality.report import named_channels, tally, tally_channels

_LAST_SCAN_TYPE = 3  # after the Earth: space, the cold and the warm target
KIND = "KLM Level 1b"
_SITES = (b"NSS", b"CMS", b"DSS", b"UKM")
_ARCHIVE_HEADER_BYTES = 512
_SPACECRAFT = {4: "NOAA-15", 2: "NOAA-16", 6: "NOAA-17", 7: "NOAA-18", 8: "NOAA-19"}
_SPACECRAFT |= {12: "Metop-A", 11: "Metop-B", 13: "Metop-C"}
DATA_TYPES = {5: "hirs", 10: "amsua", 11: "amsub", 12: "mhs"}
_OTHER_TYPES = {1: "AVHRR LAC", 2: "AVHRR GAC", 3: "AVHRR HRPT"}

_IDENTITY = layout(78, version=(5, ">u2"), header_records=(15, ">u2"), spacecraft=(73, ">u2"), data_type=(77, ">u2"))
_TIME = {"year": (3, ">u2"), "day": (5, ">u2"), "millisecond": (9, ">u4")}
_MICROWAVE = {**_TIME, "quality": (25, ">u4"), "line_quality": (29, ">u4")}
HIRS_HEADER = layout(4608, records=(129, ">u2"), bands=(521, (">i4", (19, 3))))
HIRS_RECORD = layout(
    4608,
    **_TIME,
    scan_type=(19, ">u2"),
    quality=(29, ">u4"),
    line_quality=(33, ">u4"),
    channel_quality=(37, (">u2", 20)),
    frame_quality=(77, ("u1", 64)),
    calibration=(157, (">i4", (20, 3))),
    angles=(665, (">i2", (56, 3))),
    location=(1001, (">i4", (56, 2))),
    frames=(1457, (">i2", (64, 24))),
)
AMSUA_HEADER = layout(2560, records=(145, ">u2"), bands=(689, (">i4", (15, 3))))
AMSUA_RECORD = layout(
    2560,
    **_MICROWAVE,
    channel_quality=(33, (">u2", 15)),
    calibration=(81, (">i4", (15, 3))),
    angles=(473, (">i2", (30, 3))),
    location=(653, (">i4", (30, 2))),
    a1_status=(901, "u1"),
    a1_words=(905, (">u2", (30, 17))),
    a2_status=(2189, "u1"),
    a2_words=(2193, (">u2", (30, 4))),
)
# AMSU-B and MHS, as in NCEP's and CoastWatch's readers.
_HUMIDITY = {
    **_MICROWAVE,
    "channel_quality": (33, (">u2", 5)),
    "calibration": (61, (">i4", (5, 3))),
    "angles": (213, (">i2", (90, 3))),
    "location": (753, (">i4", (90, 2))),
    "words": (1481, (">u2", (90, 6))),  # the antenna's position, then the counts
}
_AMSUB_HEADER = layout(
    3072,
    records=(133, ">u2"),
    bands=(325, (">i4", (5, 3))),
    interference=(1001, (">i2", (4, 21, 5))),  # counts, by transmitter, view and channel
    reference_power=(1849, (">i2", 4)),  # tenths of a count
)
_LAYOUTS = {
    "hirs": (HIRS_HEADER, HIRS_RECORD),
    "amsua": (AMSUA_HEADER, AMSUA_RECORD),
    "amsub": (_AMSUB_HEADER, layout(3072, **_HUMIDITY, mode=(2684, "u1"), power=(2793, (">i2", 5)))),
    "mhs": (
        layout(3072, records=(133, ">u2"), bands=(417, (">i4", (5, 3)))),
        layout(3072, **_HUMIDITY, mode=(23, "u1")),
    ),
}

_DO_NOT_USE, _BAD_TIME, _BAD_CALIBRATION, _NO_LOCATION = 1 << 31, 1 << 30, 1 << 28, 1 << 27
# Of the line quality word: a time beyond repair; not calibrated, for time or thermometers; not located, or wrongly.
_LINE_FAILED = 1 << 22 | 1 << 15 | 1 << 13 | 1 << 7 | 1 << 4
_MHS_TIME_FAILED = 1 << 30  # NOAA has the remarks on time a byte earlier there, as FIDUCEO's reader shows
_WRONG_MODE = 1 << 10  # on Metop also on the sound lines before a file's first calibration
_MOON = 1 << 9  # in the space view of HIRS; the microwave sounders flag their channels instead
_CALIBRATION_REMARKS = 0xFF00
_CHANNEL_FAILED = 0x38  # the three lower bits mean only "marginal"
_BAD_FRAME = 0xFE  # the lowest bit is parity
_MIRROR_POSITION_ERROR = 0x04  # always set on Metop
_FULL_SCAN, _AMSUB_SCANS, _MHS_SCANS = 0x02, 0x04, 3


def read_if_known(request: Request) -> list[Reading] | None:
    for offset in (0, _ARCHIVE_HEADER_BYTES):
        identity = level1b.whole_records(request.start, offset, _IDENTITY)[:1]
        if request.start.startswith(_SITES, offset) and len(identity) and 0 < identity["data_type"][0] < 256:
            return [_read(request.path, read_content(request.path), offset)]
    return None


def _read(path: FilePath, content: Content, offset: int) -> Reading:
    """The Earth views of a file whose header record begins at `offset`."""
    version, header_records, spacecraft, data_type = level1b.whole_records(content.data, offset, _IDENTITY)[0].item()
    if data_type not in DATA_TYPES:
        raise ForeignFile(
            f"{path}: {KIND} of {_OTHER_TYPES.get(data_type, f'data type {data_type}')}; {level1b.SOUNDERS}"
        )
    if spacecraft not in _SPACECRAFT:
        raise InputError(f"{path}: unknown platform: {KIND} spacecraft id {spacecraft}")
    platform, instrument = platform_of(path, _SPACECRAFT[spacecraft]), DATA_TYPES[data_type]
    header_layout, record = _LAYOUTS[instrument]
    headers = level1b.whole_records(content.data, offset, header_layout)
    if len(headers) == 0:
        raise InputError(f"{path}: {KIND}, cut short within its header")
    start = offset + record.itemsize
    # Further header records are skipped only up to the first scan, in case their count is wrong.
    further = level1b.whole_records(content.data, start, record)[: max(header_records - 1, 0)]
    is_scan = np.isfinite(times(further)) & (further["year"] > 1990) & (further["year"] < 2100)
    start += record.itemsize * int(np.argmax(np.append(is_scan, True)))
    scanning = level1b.Scanning(record, times, instruments()[instrument].period)
    records, causes = level1b.scan_records(path, content, start, scanning, int(headers[0]["records"]))
    causes += level1b.name_clash(content.data[offset : offset + 64], platform)
    if instrument == "hirs":
        scans, rejections = _hirs(headers[0], records, platform, version)
    else:
        scans, rejections = _microwave(headers[0], records, platform, instrument, version)
    scans = antenna.marked(platform, instrument, scans, antenna.Origin.ANTENNA)
    return Reading(KIND, platform, {instrument: scans}, (*causes, *rejections), one_pass=True)


def times(records: Array) -> Array:
    return level1b.seconds_of(records["year"], records["day"], records["millisecond"])


def _hirs(header: Array, all_records: Array, platform: str, version: int) -> tuple[Scans, list[str]]:
    records, views = (all_records[all_records["scan_type"] == kind] for kind in (EARTH_VIEW, SPACE_VIEW))
    stored = records["calibration"][:, CHANNEL_ORDER, ::-1]
    calibration = stored * [1e-6, 1e-9, 1e-12]
    radiance = radiance_of(level1b.hirs_counts(records["frames"][:, :56, 2:22], zero=4096), calibration)
    bad_frame = _BAD_FRAME & ~_MIRROR_POSITION_ERROR if platform.startswith("Metop") else _BAD_FRAME
    causes = tally(all_records["scan_type"] > _LAST_SCAN_TYPE, "damaged record", "left out")
    causes += level1b.reject(
        radiance,
        lines=unusable_lines(records, platform, "hirs", version),
        spots=records["frame_quality"][:, :56] & bad_frame != 0,
        channels=failed_channels(records, wheel_order=None if version == 2 else version > 2),
        absent=level1b.uncalibrated(stored),
    )
    causes += tally(records["line_quality"] & _MOON != 0, "line", "calibrated with the moon in the space view")
    bands, doubts = checked_bands(header["bands"], "hirs")
    space = level1b.space_counts(views["frames"][views["quality"] & _DO_NOT_USE == 0, :, 2:22], zero=4096)[-1]
    dark = radiance_of(np.full((len(records), 1, 1), space), calibration[:, -1:]).ravel()
    sun = records["angles"][..., 0] / 100
    albedo = level1b.albedo_of(radiance[..., -1], dark[np.isfinite(radiance[..., -1]).any(axis=1)], sun)
    temperature = temperature_of(radiance[..., :-1], bands)
    return scans_of(records, times(records), temperature, albedo=albedo, solar_zenith_angle=sun), causes + doubts


def _microwave(header: Array, records: Array, platform: str, instrument: str, version: int) -> tuple[Scans, list[str]]:
    flagged = failed_channels(records, wheel_order=False)
    if instrument == "amsua":
        words = np.concatenate([records["a2_words"][..., 2:], records["a1_words"][..., 4:]], axis=-1)
        flagged[records["a2_status"] & _FULL_SCAN == 0, :2] = True  # each of the two units has its own antenna
        flagged[records["a1_status"] & _FULL_SCAN == 0, 2:] = True
    else:
        words = records["words"][..., 1:]
        flagged[records["mode"] & _AMSUB_SCANS == 0 if instrument == "amsub" else records["mode"] != _MHS_SCANS] = True
    counts = np.where((words == 0) | (words == 0xFFFF), np.nan, words)
    if instrument == "amsub":
        counts += _interference(header, records)
    stored = records["calibration"][..., ::-1]
    radiance = radiance_of(counts, stored * ([1e-9, 1e-13, 1e-19] if instrument == "amsua" else [1e-6, 1e-10, 1e-16]))
    lines = unusable_lines(records, platform, instrument, version)
    causes = level1b.reject(radiance, lines, channels=flagged, absent=level1b.uncalibrated(stored))
    bands, doubts = checked_bands(header["bands"], instrument)
    return scans_of(records, times(records), temperature_of(radiance, bands)), causes + doubts


def _interference(header: Array, records: Array) -> Array:
    """The counts (line, spot, channel) that undo what the spacecraft's transmitters add to AMSU-B.

    The header gives them for spots 1, 5, 10 ... 90, at a reference power; between those they follow a parabola.
    """
    table, views, spots = header["interference"][:, :19].astype(float), np.arange(0, 91, 5).clip(1), np.arange(1, 91)
    slope = np.gradient(table, 5, axis=1)
    slope[:, [0, -1]] = 2 * slope[:, [1, -2]] - slope[:, [2, -3]]
    left = np.minimum(spots // 5, 17)
    beyond, share = (spots - views[left])[:, None], ((spots - views[left]) / np.diff(views)[left])[:, None]
    curve = table[:, left] + share * np.diff(table, axis=1)[:, left]
    curve -= 0.5 * (1 - share) * beyond * np.diff(slope, axis=1)[:, left]
    power = np.add.reduceat(records["power"].astype(float), [0, 1, 2, 3], axis=1)  # the last two are one transmitter
    ratio = power / np.where(header["reference_power"] > 0, header["reference_power"] / 10, np.inf)
    return np.einsum("lt,tsc->lsc", np.where(ratio > 0.01, ratio, 0), curve)


def unusable_lines(records: Array, platform: str, instrument: str, version: int = 3) -> Array:
    """The calibration bit also marks sound lines. It counts only in version 1, and there if nothing explains it."""
    quality, remarks = records["quality"], records["line_quality"]
    failed = _LINE_FAILED | _MOON * (instrument == "hirs") | _WRONG_MODE * (not platform.startswith("Metop"))
    if instrument == "mhs":
        failed |= _MHS_TIME_FAILED
    explained = (remarks & _CALIBRATION_REMARKS != 0) | records["channel_quality"].any(axis=1) | (version > 1)
    unexplained = (quality & _BAD_CALIBRATION != 0) & ~explained
    return (quality & (_DO_NOT_USE | _BAD_TIME | _NO_LOCATION) != 0) | (remarks & failed != 0) | unexplained


def failed_channels(records: Array, wheel_order: bool | None) -> Array:
    """(line, channel). HIRS's words are in channel order in version 1, and in wheel order in 3; None means either."""
    failed = records["channel_quality"] & _CHANNEL_FAILED != 0
    if wheel_order is None:
        return failed | failed[:, CHANNEL_ORDER]
    return failed[:, CHANNEL_ORDER] if wheel_order else failed


def blank_unreasonable(values: Array, flags: Array) -> list[str]:
    """Blank by a word (line, spot) of AAPP's or EUMETSAT's: bit n marks channel n, and bit 0 all channels."""
    marked = (flags[..., None] & (1 | 2 << np.arange(values.shape[2])) != 0) & np.isfinite(values)
    values[marked] = np.nan
    return tally_channels(marked.reshape(-1, values.shape[2]), "spot", "flagged as unusable")


def checked_bands(stored: Array, instrument: str) -> tuple[Bands, list[str]]:
    """The header's band constants, stored as (channel, 3), with NaN for a channel whose constants no filter has."""
    wavenumber, offset, slope = stored.T * 1e-6
    nominal = instruments()[instrument].channels.column("wavenumber")
    if instrument == "hirs":
        wavenumber[12:] *= 10  # the short-wave ones would not fit otherwise
        nominal = hirs2_bands("NOAA-14").wavenumber
    wrong = (np.abs(wavenumber / nominal - 1) > 0.05) | (np.abs(offset) > 2) | (np.abs(slope - 1) > 0.01)
    causes = [f"the header's band constants are wrong for {named_channels(wrong)}"] if wrong.any() else []
    return Bands(np.where(wrong, np.nan, wavenumber), offset, slope), causes


def scans_of(records: Array, time: Array, temperature: Array, zenith: int = 1, /, **optional: Array) -> Scans:
    """`zenith` is the place of the satellite's zenith angle among a spot's angles."""
    location = np.where((records["quality"] & _NO_LOCATION == 0)[:, None, None], records["location"] / 1e4, np.nan)
    return single_precision(
        time,
        latitude=location[..., 0],
        longitude=location[..., 1],
        satellite_zenith_angle=records["angles"][..., zenith] / 100,
        brightness_temperature=temperature,
        **optional,
    )
