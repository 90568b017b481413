"""One way to write any instrument in any format, and to damage the bytes."""

import numpy as np

from support import level1b_files
from threei.core.swath import Swath
from threei.formats.observations.swath_file import write_swath

# format: platform, instrument, and the rounding of brightness temperatures (K) and of places and angles (degree)
FORMATS = {
    "pod-hirs": ("NOAA-9", "hirs", 0.15, 0.004),
    "pod-msu": ("NOAA-9", "msu", 0.06, 0.004),
    "klm-hirs": ("NOAA-15", "hirs", 0.15, 0.006),
    "klm-amsua": ("NOAA-15", "amsua", 0.03, 0.006),
    "bufr": ("Metop-B", "hirs", 0.006, 0.006),
    "swath": ("NOAA-9", "hirs", 1e-4, 1e-4),
}


def write_as(kind, scans, path):
    platform, instrument, *_ = FORMATS[kind]
    if kind == "swath":
        write_swath(Swath(platform, **{instrument: scans}), path)
    elif kind == "bufr":
        from support.bufr_files import atovs_bufr

        path.write_bytes(b"".join(atovs_bufr(scans, platform, instrument, per_message=4000)))
    else:
        path.write_bytes(bytes(getattr(level1b_files, kind.replace("-", "_"))(scans, platform)))
    return path


def mutate(data, random):
    """The bytes after a few accidents, half of them near the start, where the headers are."""
    data = bytearray(data)
    for _ in range(random.integers(1, 5)):
        start = int(random.integers(min(len(data), 1000) if random.random() < 0.5 else len(data)))
        length = int(2 ** random.uniform(0, 13))
        match random.integers(8):
            case 0:
                del data[start + 1 :]
            case 1:
                del data[start + 1 : start + 1 + length]
            case 2:
                data[start:start] = data[start : start + length]
            case 3:
                data[start : start + length] = random.bytes(len(data[start : start + length]))
            case 4:
                data[start : start + length] = bytes([random.choice([0, 255])]) * len(data[start : start + length])
            case 5:
                data[start : start + 4] = random.choice([0, 1, 2**15, 2**31 - 1, 2**31, 2**32 - 1]).item().to_bytes(4)
            case 6:
                data[start] ^= 1 << random.integers(8)
            case 7:
                for position in random.integers(len(data), size=length // 8 + 1):
                    data[position] = random.integers(256)
    return bytes(data)


def assert_keeps_the_contract(swath):
    """What every Swath promises, whatever it was read from."""
    for scans in filter(None, (swath.hirs, swath.microwave)):
        assert np.isfinite(scans.time).all() and (np.diff(scans.time) > 0).all()
        valid = np.isfinite(scans.brightness_temperature)
        assert valid.any() and not np.isinf(scans.brightness_temperature).any()
        assert (np.abs(scans.brightness_temperature[valid] - 220) <= 150).all()
        used = valid.any(axis=2)
        assert (np.abs(scans.latitude[used]) <= 90).all() and (np.abs(scans.longitude[used]) <= 180).all()
        assert (np.abs(scans.satellite_zenith_angle[used] - 35) <= 35).all()
    assert all("\n" not in fault for fault in swath.faults)
