"""NOAA KLM Level 1b: HIRS/3, HIRS/4 and AMSU-A, from NOAA-15 on."""

import numpy as np

from threei.core.arrays import Array, FilePath
from threei.core.errors import InputError
from threei.core.swath import Scans
from threei.formats.content import Content, read_content
from threei.formats.observations import level1b
from threei.formats.observations.counts import Bands, hirs2_bands, radiance_of, temperature_of
from threei.formats.observations.level1b import CHANNEL_ORDER, EARTH_VIEW, layout
from threei.formats.observations.reading import Reading, named_channels, platform_of, single_precision, tally
from threei.instruments.instrument import instruments

_LAST_SCAN_TYPE = 3  # after the Earth: space, the cold and the warm target
KIND = "KLM Level 1b"
_SITES = (b"NSS", b"CMS", b"DSS", b"UKM")
_ARCHIVE_HEADER_BYTES = 512
_SPACECRAFT = {
    4: "NOAA-15", 2: "NOAA-16", 6: "NOAA-17", 7: "NOAA-18", 8: "NOAA-19", 12: "Metop-A", 11: "Metop-B", 13: "Metop-C",
}  # fmt: skip
_HIRS_TYPE, _AMSUA_TYPE = 5, 10
_OTHER_TYPES = {1: "AVHRR LAC", 2: "AVHRR GAC", 3: "AVHRR HRPT", 11: "AMSU-B", 12: "MHS"}

_IDENTITY = layout(78, header_records=(15, ">u2"), spacecraft=(73, ">u2"), data_type=(77, ">u2"))
_TIME = {"year": (3, ">u2"), "day": (5, ">u2"), "millisecond": (9, ">u4")}
HIRS_HEADER = layout(4608, records=(129, ">u2"), bands=(521, (">i4", (19, 3))))
HIRS_RECORD = layout(
    4608,
    **_TIME,
    scan_type=(19, ">u2"),
    quality=(29, ">u4"),
    channel_quality=(37, (">u2", 20)),  # in channel order, unlike the rest
    frame_quality=(77, ("u1", 64)),
    calibration=(157, (">i4", (20, 3))),
    angles=(665, (">i2", (56, 3))),
    location=(1001, (">i4", (56, 2))),
    frames=(1457, (">i2", (64, 24))),
)
AMSUA_HEADER = layout(2560, records=(145, ">u2"), bands=(689, (">i4", (15, 3))))
AMSUA_RECORD = layout(
    2560,
    **_TIME,
    quality=(25, ">u4"),
    channel_quality=(33, (">u2", 15)),
    calibration=(81, (">i4", (15, 3))),
    angles=(473, (">i2", (30, 3))),
    location=(653, (">i4", (30, 2))),
    a1_status=(901, "u1"),
    a1_words=(905, (">u2", (30, 17))),
    a2_status=(2189, "u1"),
    a2_words=(2193, (">u2", (30, 4))),
)

_DO_NOT_USE, _BAD_TIME, _BAD_CALIBRATION, _NO_LOCATION = 1 << 31, 1 << 30, 1 << 28, 1 << 27
_CHANNEL_FAILED = 0x38  # the three lower bits mean only "marginal"
_BAD_FRAME = 0xFE  # the lowest bit is parity
_MIRROR_POSITION_ERROR = 0x04  # always set on Metop
_FULL_SCAN = 0x02


def read_if_known(path: FilePath, start: bytes, quick: bool) -> Reading | None:
    for offset in (0, _ARCHIVE_HEADER_BYTES):
        identity = level1b.whole_records(start, offset, _IDENTITY)[:1]
        if start.startswith(_SITES, offset) and len(identity) and 0 < identity["data_type"][0] < 256:
            return _read(path, read_content(path), offset)
    return None


def _read(path: FilePath, content: Content, offset: int) -> Reading:
    """The Earth views of a file whose header record begins at `offset`."""
    identity = level1b.whole_records(content.data, offset, _IDENTITY)[0]
    data_type, spacecraft = int(identity["data_type"]), int(identity["spacecraft"])
    if data_type not in (_HIRS_TYPE, _AMSUA_TYPE):
        held = _OTHER_TYPES.get(data_type, f"data type {data_type}")
        raise InputError(f"{path}: {KIND} of {held}; threei reads HIRS and AMSU-A")
    if spacecraft not in _SPACECRAFT:
        raise InputError(f"{path}: unknown platform: {KIND} spacecraft id {spacecraft}")
    platform = platform_of(path, _SPACECRAFT[spacecraft])
    is_hirs = data_type == _HIRS_TYPE
    header_layout, record = (HIRS_HEADER, HIRS_RECORD) if is_hirs else (AMSUA_HEADER, AMSUA_RECORD)
    headers = level1b.whole_records(content.data, offset, header_layout)
    if len(headers) == 0:
        raise InputError(f"{path}: {KIND}, cut short within its header")
    start = offset + record.itemsize
    # Further header records are skipped only up to the first scan, in case their count is wrong.
    further = level1b.whole_records(content.data, start, record)[: max(int(identity["header_records"]) - 1, 0)]
    is_scan = np.isfinite(_times(further)) & (further["year"] > 1990) & (further["year"] < 2100)
    start += record.itemsize * int(np.argmax(np.append(is_scan, True)))
    records, causes = level1b.scan_records(path, content, start, record, int(headers[0]["records"]))
    if is_hirs:
        scans, rejections = _hirs(headers[0], records[records["scan_type"] == EARTH_VIEW], platform)
        causes += tally(records["scan_type"] > _LAST_SCAN_TYPE, "damaged record", "left out")
    else:
        scans, rejections = _amsua(headers[0], records)
    return Reading(KIND, platform, {"hirs" if is_hirs else "amsua": scans}, (*causes, *rejections), one_pass=True)


def _times(records: Array) -> Array:
    return level1b.seconds_of(records["year"], records["day"], records["millisecond"])


def _hirs(header: Array, records: Array, platform: str) -> tuple[Scans, list[str]]:
    counts = level1b.hirs_counts(records["frames"][:, :56, 2:22], zero=4096)
    stored = records["calibration"][:, CHANNEL_ORDER, ::-1]
    radiance = radiance_of(counts, stored * [1e-6, 1e-9, 1e-12])
    bad_frame = _BAD_FRAME & ~_MIRROR_POSITION_ERROR if platform.startswith("Metop") else _BAD_FRAME
    causes = level1b.reject(
        radiance,
        lines=_unusable(records),
        spots=records["frame_quality"][:, :56] & bad_frame != 0,
        channels=records["channel_quality"] & _CHANNEL_FAILED != 0,
        absent=level1b.uncalibrated(stored),
    )
    constants = header["bands"] * 1e-6
    constants[12:, 0] *= 10  # the short-wave wavenumbers would not fit otherwise
    bands, doubts = _checked_bands(constants, hirs2_bands("NOAA-14").wavenumber)
    temperature = temperature_of(radiance[..., :-1], bands)
    optional = {"albedo": radiance[..., -1], "solar_zenith_angle": records["angles"][..., 0] / 100}
    return _scans(records, temperature, **optional), causes + doubts


def _amsua(header: Array, records: Array) -> tuple[Scans, list[str]]:
    words = np.concatenate([records["a2_words"][..., 2:], records["a1_words"][..., 4:]], axis=-1)
    stored = records["calibration"][..., ::-1]
    radiance = radiance_of(np.where((words == 0) | (words == 0xFFFF), np.nan, words), stored * [1e-9, 1e-13, 1e-19])
    flagged = records["channel_quality"] & _CHANNEL_FAILED != 0
    flagged[records["a2_status"] & _FULL_SCAN == 0, :2] = True  # each of the two units has its own antenna
    flagged[records["a1_status"] & _FULL_SCAN == 0, 2:] = True
    no_spots = np.zeros(words.shape[:2], dtype=bool)
    causes = level1b.reject(radiance, _unusable(records), no_spots, flagged, level1b.uncalibrated(stored))
    bands, doubts = _checked_bands(header["bands"] * 1e-6, instruments()["amsua"].channels.column("wavenumber"))
    return _scans(records, temperature_of(radiance, bands)), causes + doubts


def _unusable(records: Array) -> Array:
    """The calibration bit condemns a line only if no channel takes the blame: NOAA-18 sets it on every line."""
    quality = records["quality"]
    unexplained = (quality & _BAD_CALIBRATION != 0) & ~records["channel_quality"].any(axis=1)
    return (quality & (_DO_NOT_USE | _BAD_TIME | _NO_LOCATION) != 0) | unexplained


def _checked_bands(constants: Array, nominal: Array) -> tuple[Bands, list[str]]:
    """The header's band constants (channel, 3), with NaN for a channel whose constants no filter could have."""
    wavenumber, offset, slope = constants.T
    wrong = (np.abs(wavenumber / nominal - 1) > 0.05) | (np.abs(offset) > 2) | (np.abs(slope - 1) > 0.01)
    causes = [f"the header's band constants are wrong for {named_channels(wrong)}"] if wrong.any() else []
    return Bands(np.where(wrong, np.nan, wavenumber), offset, slope), causes


def _scans(records: Array, temperature: Array, **optional: Array) -> Scans:
    location = np.where((records["quality"] & _NO_LOCATION == 0)[:, None, None], records["location"] / 1e4, np.nan)
    return single_precision(
        _times(records),
        latitude=location[..., 0],
        longitude=location[..., 1],
        satellite_zenith_angle=records["angles"][..., 1] / 100,
        brightness_temperature=temperature,
        **optional,
    )
