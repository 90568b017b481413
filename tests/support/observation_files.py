"""One way to write any instrument in any format, and to damage the bytes."""

import netCDF4
import numpy as np

from support import level1b_files
from threei import InputError, read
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
# The formats that share the checks of those above: platform and instrument.
MORE_FORMATS = {
    "klm-amsub": ("NOAA-16", "amsub"),
    "klm-mhs": ("NOAA-19", "mhs"),
    "aapp-hirs": ("Metop-B", "hirs"),
    "aapp-amsua": ("NOAA-19", "amsua"),
    "aapp-mhs": ("Metop-B", "mhs"),
    "ncep-amsua": ("NOAA-19", "amsua"),
    "ncep-msu": ("NOAA-14", "msu"),
    "ioda": ("NOAA-19", "amsua"),
    "eps-hirs": ("Metop-A", "hirs"),
    "eps-amsua": ("Metop-B", "amsua"),
    "eps-mhs": ("Metop-B", "mhs"),
}


def write_ioda(path, scans, spots=slice(None, None, 7), **attributes):
    """Some spots of AMSU-A, counted through all lines, as JEDI's converters write them."""
    line, spot = (index.ravel()[spots] for index in np.indices(scans.latitude.shape))
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(attributes)
        dataset.createDimension("Location", len(line))
        dataset.createDimension("Channel", 15)
        dataset.createVariable("Channel", "i4", ("Channel",))[:] = np.arange(1, 16)
        for name, (units, values) in {
            "dateTime": ("seconds since 1970-01-01T00:00:00Z", scans.time[line]),
            "latitude": ("degree_north", scans.latitude[line, spot]),
            "longitude": ("degree_east", scans.longitude[line, spot] % 360),
            "sensorZenithAngle": ("degree", scans.satellite_zenith_angle[line, spot] * np.sign(spot - 14.5)),
            "sensorViewAngle": ("degree", (spot - 14.5) * 10 / 3),
            "sensorScanPosition": ("", spot + 1),
        }.items():
            dataset.createVariable(f"MetaData/{name}", "f8", ("Location",))[:] = values
            dataset[f"MetaData/{name}"].units = units
        stored = dataset.createVariable("ObsValue/brightnessTemperature", "f4", ("Location", "Channel"))
        stored[:] = scans.brightness_temperature[line, spot]
    return path


def write_as(kind, scans, path):
    platform, instrument, *_ = (FORMATS | MORE_FORMATS)[kind]
    if kind == "swath":
        write_swath(Swath(platform, **{instrument: scans}), path)
    elif kind == "bufr":
        from support.bufr_files import atovs_bufr

        path.write_bytes(b"".join(atovs_bufr(scans, platform, instrument, per_message=4000)))
    elif kind == "ioda":
        write_ioda(path, scans, platform=platform, sensor=instrument)
    elif kind.startswith("aapp"):
        path.write_bytes(bytes(level1b_files.aapp(scans, platform, instrument, ">" if instrument == "amsua" else "<")))
    elif kind.startswith("eps"):
        path.write_bytes(bytes(level1b_files.eps(scans, platform, instrument)))
    elif kind.startswith("ncep"):
        from support import ncep_files

        path.write_bytes(ncep_files.TABLES + ncep_files.message(scans, platform, instrument, instrument != "msu"))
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


def assert_mutants_are_read_or_refused(path, count):
    """Damage the file at `path` in so many ways, one after another."""
    sound, random = path.read_bytes(), np.random.default_rng(3)
    for _ in range(count):
        path.write_bytes(mutate(sound, random))
        try:
            assert_keeps_the_contract(read(path))
        except InputError as error:
            assert str(error).startswith(f"{path}: ") and "\n" not in str(error)


def assert_keeps_the_contract(swath):
    """What every Swath promises, whatever it was read from."""
    for scans in swath.scans.values():
        assert np.isfinite(scans.time).all() and (np.diff(scans.time) > -1e-9 * scans.scattered).all()
        valid = np.isfinite(scans.brightness_temperature)
        assert valid.any() and not np.isinf(scans.brightness_temperature).any()
        assert (np.abs(scans.brightness_temperature[valid] - 220) <= 150).all()
        used = valid.any(axis=2)
        assert (np.abs(scans.latitude[used]) <= 90).all() and (np.abs(scans.longitude[used]) <= 180).all()
        assert (np.abs(scans.satellite_zenith_angle[used] - 35) <= 35).all()
    assert all("\n" not in fault for fault in swath.faults)
