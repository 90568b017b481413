"""IODA as its producers write it."""

import netCDF4
import numpy as np
import pytest

from support.observation_files import write_ioda
from support.orbit import some_lines
from threei import InputError, read
from threei.formats.observations.reading import ForeignFile

SOURCES = {name: some_lines(name, 2) for name in ("hirs", "amsua", "mhs")}
SPOTS = np.arange(0, 30, 2)


def write(path, held, numbers, *, values="brightnessTemperature", repeated=False, columns=None, **attributes):
    """As the BUFR converters do: times to the minute, no view angle, and no sign to the zenith angle.

    The instruments `held` stand side by side, at the spots of the first.
    """
    first = SOURCES[held[0]]
    temperature = np.hstack([SOURCES[name].brightness_temperature[0, SPOTS] for name in held])
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts(attributes)
        dataset.createDimension("Location", len(SPOTS))
        dataset.createDimension("Channel", temperature.shape[1])
        for name, column in {
            "dateTime": first.time[0] // 60 * 60,
            "latitude": first.latitude[0, SPOTS],
            "longitude": first.longitude[0, SPOTS],
            "sensorZenithAngle": first.satellite_zenith_angle[0, SPOTS],
            "fieldOfViewNumber": SPOTS + 1,
            "satelliteIdentifier": 3,
            **(columns or {}),
        }.items():
            dataset.createVariable(f"MetaData/{name}", "f8", ("Location",))[:] = column
        dataset["MetaData/dateTime"].units = "yyyy-mm-ddThh:mm:ssZ"
        dataset["MetaData/latitude"].units = "degree (north)"
        stored = dataset.createVariable("MetaData/sensorChannelNumber", "i4", ("Location", "Channel")[not repeated :])
        stored[:] = np.broadcast_to(numbers, stored.shape)
        dataset.createVariable(f"ObsValue/{values}", "f4", ("Location", "Channel"))[:] = temperature
    return path


def assert_holds(swath, *held):
    assert (swath.platform, tuple(swath.scans), swath.faults) == ("Metop-B", held, ())
    for name, scans in swath.scans.items():
        side = np.sign(scans.scan_position[:, 0] - (SOURCES[name].latitude.shape[1] + 1) / 2)
        found = scans.brightness_temperature[np.argsort(side * scans.satellite_zenith_angle[:, 0]), 0]
        np.testing.assert_allclose(found, SOURCES[name].brightness_temperature[0, SPOTS], atol=1e-4)


@pytest.mark.parametrize(
    ("name", "held", "first", "options"),
    [
        ("amsua-metop-b.nc", "amsua", 1, {"repeated": True}),
        ("gdas.t12z.esamua.nc", "amsua", 28, {"repeated": True}),
        ("gdas.t12z.1bmhs.nc", "mhs", 1, {"values": "antennaTemperature"}),
        ("obs.nc", "mhs", 43, {"columns": {"satelliteSensorIndicator": 11}}),
        ("obs.nc", "amsua", 21, {"platformCommonName": "AMSU-A"}),
        ("obs.nc", "hirs", 1, {"columns": {"satelliteInstrument": 607}}),
        ("obs.nc", "mhs", 1, {}),  # the satellite and five channels leave one choice
    ],
)
def test_each_producers_names_and_numbers_are_read(tmp_path, name, held, first, options):
    numbers = first + np.arange(SOURCES[held].brightness_temperature.shape[2])
    assert_holds(read(write(tmp_path / name, [held], numbers, **options)), held)


@pytest.mark.parametrize(
    ("held", "numbers", "places"),
    [
        (("amsua", "mhs"), np.r_[1:21], {"amsua": [1, 29], "mhs": [2, 86]}),
        (("amsua", "mhs"), np.r_[28:48], {"amsua": [1, 29], "mhs": [2, 86]}),
        (("hirs", "amsua", "mhs"), np.r_[1:20, 21:41], {"hirs": [1, 29], "amsua": [1, 16], "mhs": [1, 46]}),
    ],
)
def test_instruments_side_by_side_get_their_own_places_in_the_scan(tmp_path, held, numbers, places):
    swath = read(write(tmp_path / "obs.nc", held, numbers))
    assert_holds(swath, *held)
    assert {name: [it.scan_position.min(), it.scan_position.max()] for name, it in swath.scans.items()} == places


def test_instruments_one_after_another_are_told_by_their_codes(tmp_path):
    codes = np.repeat([570, 203, 621], 5)
    path = write(tmp_path / "obs.nc", ["amsua"], np.r_[1:16], repeated=True, columns={"satelliteInstrument": codes})
    with netCDF4.Dataset(path, "a") as dataset:
        dataset["MetaData/sensorChannelNumber"][5:10, 5:] = np.ma.masked
    swath = read(path)
    assert {name: len(scans.time) for name, scans in swath.scans.items()} == {"amsua": 5, "mhs": 5}
    assert swath.faults == (f"{path}: 5 spots of unknown satellites or instruments left out",)


def test_the_version_of_the_antenna_correction_counts_spot_by_spot(tmp_path):
    def amsua(version):
        columns = {"satelliteAntennaCorrectionsVersionNumber": version}
        return read(write(tmp_path / "amsua.nc", ["amsua"], np.r_[1:16], columns=columns)).amsua

    regional, merged = amsua(1), amsua(np.where(SPOTS < 10, 1, np.nan))
    assert regional.antenna_corrected and not regional.antenna_presumed and merged.antenna_presumed
    gain = (merged.brightness_temperature - regional.brightness_temperature)[:, 0, 4]
    np.testing.assert_array_equal(gain > 0.2, merged.scan_position[:, 0] > 10)


@pytest.mark.parametrize(
    ("name", "satellite", "cause"),
    [("mwhs2_fy3c.nc", np.nan, "no platform"), ("amsua_aqua.nc", np.nan, "Aqua"), ("amsua.nc", 784, "identifier 784")],
)
def test_other_satellites_files_are_foreign(tmp_path, name, satellite, cause):
    with pytest.raises(ForeignFile, match=cause):
        read(write(tmp_path / name, ["amsua"], np.r_[1:16], columns={"satelliteIdentifier": satellite}))


def test_a_cycles_folder_gives_the_chosen_satellite_whatever_else_it_holds(tmp_path):
    own = write_ioda(tmp_path / "amsua_n19.nc4", SOURCES["amsua"], SPOTS)
    write_ioda(tmp_path / "amsua_metop-b.nc4", SOURCES["amsua"], SPOTS + 1)
    empty = write_ioda(tmp_path / "amsua_n18.nc4", SOURCES["amsua"], SPOTS[:0])
    with netCDF4.Dataset(tmp_path / "old.nc4", "w") as dataset:
        dataset.createVariable("brightness_temperature_1@ObsValue", "f4")
    for swath in (read(tmp_path, platform="NOAA-19"), read([own, empty])):
        assert swath.sources == (str(own),) and len(swath.amsua.time) == len(SPOTS)
    for name, cause in ((empty, "no locations"), (tmp_path / "old.nc4", "IODA version 1")):
        with pytest.raises(InputError, match=cause):
            read(name)


def test_the_real_files_of_the_met_office_and_of_version_2(shared):
    swath = read(shared / "data/centres/metoffice-atovs-metop-b.hdf")
    spot = np.argmin(np.abs(swath.mhs.latitude[:, 0] - 60.4064) + np.abs(swath.mhs.longitude[:, 0] + 30.4257))
    assert len(swath.amsua.time) == len(swath.mhs.time) == 200 and swath.mhs.antenna_corrected
    np.testing.assert_allclose(swath.amsua.brightness_temperature[spot, 0, :3], [153.91, 156.77, 233.73], atol=1e-3)
    np.testing.assert_allclose(swath.mhs.brightness_temperature[spot, 0, :3], [208.8, 240.12, 237.88], atol=1e-3)
    swath = read(shared / "data/centres/hirs4_metop-a_obs_2020121500_m.nc4")
    assert (swath.platform, swath.hirs.brightness_temperature.shape) == ("Metop-A", (101, 1, 19))
    assert len(swath.faults) == 1 and "very noisy" in swath.faults[0]
