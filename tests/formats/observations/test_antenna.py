"""The antenna correction is made once, whatever the input."""

import netCDF4
import numpy as np
import pytest

from support import level1b_files, ncep_files
from support.bufr_files import atovs_bufr
from support.observation_files import write_as, write_ioda
from support.orbit import assert_same, lines_of, some_lines
from threei import read
from threei.instruments import antenna
from threei.instruments.platforms import find_platform

AMSUA = some_lines("amsua")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def kind_of(path):
    """Whether the values are corrected, and whether that is only presumed; the same after conversion."""
    scans = (swath := read(path)).amsua
    swath.to_netcdf(converted := path.with_name("converted"))
    again = read(converted).amsua
    assert (again.antenna_corrected, again.antenna_presumed) == (scans.antenna_corrected, scans.antenna_presumed)
    return scans.antenna_corrected, scans.antenna_presumed


def test_the_antenna_correction_is_made_once_and_survives_conversion(path):
    swath = read(write_as("klm-amsua", AMSUA, path))
    swath.to_netcdf(converted := path.with_name("swath"))
    with netCDF4.Dataset(converted) as dataset:
        assert dataset["amsua"].antenna_corrected == "no"
    once = antenna.corrected(read(converted))
    gain = once.amsua.brightness_temperature - swath.amsua.brightness_temperature
    assert 0.25 < gain.min() < gain[:, 14, 4].mean() < gain[:, 0, 4].mean() < gain.max() < 3
    once.to_netcdf(converted)
    assert_same(antenna.corrected(read(converted)).amsua, once.amsua, 1e-4)
    assert antenna.attributes(swath) == {"antenna_correction": "amsua: by threei"}
    assert antenna.attributes(read(converted)) == {"antenna_correction": "amsua: in the input"}
    partly = antenna.corrected(swath, ["amsua5"]).amsua.brightness_temperature - swath.amsua.brightness_temperature
    np.testing.assert_allclose(partly, gain * (np.arange(15) != 4))


def test_files_of_both_kinds_of_temperature_are_joined_as_brightness_temperatures(path):
    whole = antenna.corrected(read(write_as("klm-amsua", AMSUA, path)))
    whole.with_scans({"amsua": lines_of(whole.amsua, slice(5, None))}).to_netcdf(path.with_name("late"))
    joined = read([write_as("klm-amsua", lines_of(AMSUA, slice(6)), path), path.with_name("late")]).amsua
    assert joined.antenna_corrected
    assert_same(joined, whole.amsua, 1e-4)


@pytest.mark.parametrize(
    ("platform", "subtype", "date", "corrected"),
    [
        ("NOAA-15", 23, "1999-01-01", True),
        ("NOAA-16", 23, "2001-01-01", True),
        ("NOAA-16", 23, "2000-10-15", False),
        ("NOAA-15", 123, "2012-01-01", False),
        ("NOAA-18", 23, "2012-01-01", False),
    ],
)
def test_ncep_corrects_the_amsua_of_two_satellites(path, platform, subtype, date, corrected):
    scans = some_lines("amsua", 4, date)
    path.write_bytes(ncep_files.TABLES + ncep_files.message(scans, platform, "amsua", subtype=subtype))
    assert kind_of(path) == (corrected, False)


@pytest.mark.parametrize(("version", "kind"), [(2, (True, False)), (0, (False, True)), (np.nan, (True, True))])
def test_wmo_bufr_goes_by_the_version_of_its_correction(path, version, kind):
    path.write_bytes(b"".join(atovs_bufr(AMSUA, "Metop-B", "amsua", satelliteAntennaCorrectionsVersionNumber=version)))
    assert kind_of(path) == kind


@pytest.mark.parametrize(("version", "kind"), [(1, (True, False)), (0, (False, True))])
def test_aapp_goes_by_the_version_of_its_correction(path, version, kind):
    file = level1b_files.aapp(AMSUA, "NOAA-19", "amsua")
    level1b_files.put(file.header, 81, "<i4", version)
    path.write_bytes(bytes(file))
    assert kind_of(path) == kind


@pytest.mark.parametrize(
    ("attributes", "kind"),
    [
        ({}, (False, True)),
        ({"platform": "NOAA-15"}, (True, False)),
        ({"platform": "NOAA-15", "antenna_corrected": "no"}, (False, False)),
        ({"antenna_corrected": "yes"}, (True, False)),
        ({"platformLongDescription": "MTYP 021-023 PROC AMSU-A 1B Tb"}, (False, False)),
        ({"platformLongDescription": "MTYP 021-033 RARS"}, (True, True)),
    ],
)
def test_ioda_goes_by_its_producer(path, attributes, kind):
    assert kind_of(write_ioda(path, AMSUA, sensor="amsua", **({"platform": "NOAA-19"} | attributes))) == kind


def test_what_a_file_does_not_tell_is_logged_recorded_and_allowed_for(path, caplog):
    swath, channels = read(write_ioda(path, AMSUA, sensor="amsua", platform="n19")), find_platform("NOAA-19").channels
    assert "does not tell whether AMSU-A has had the antenna correction; threei presumes not" in caplog.text
    assert antenna.attributes(swath)["antenna_correction"].startswith("amsua: by threei, presumed")
    error, at_stake = antenna.correction_error(swath, channels), antenna.correction("NOAA-19", "amsua", swath.amsua)
    np.testing.assert_allclose(error[channels.of("amsua")][2:], 0.7 * at_stake.mean(axis=(0, 1))[2:], rtol=0.3)
    assert np.count_nonzero(error) == 15
    np.testing.assert_array_equal(antenna.correction_error(antenna.corrected(swath), channels), error)
    assert not antenna.correction_error(read(write_as("klm-amsua", AMSUA, path)), channels).any()


def test_metop_c_has_its_own_amsua_antenna(shared, path):
    with netCDF4.Dataset(shared / "data/centres/amsua_metop-c.ACCoeff.nc") as table:
        earth, space, platform = (table[f"A_{name}"][:].filled().T for name in ("earth", "space", "platform"))
    truth = some_lines("amsua", start="2020-01-01")
    seen = lines_of(truth)
    seen.brightness_temperature[:] = (earth + platform) * truth.brightness_temperature + 2.7253 * space
    path.write_bytes(bytes(level1b_files.klm_amsua(seen, "Metop-C")))
    assert_same(antenna.corrected(read(path)).amsua, truth, 0.03, 0.006)


def test_nceps_real_noaa15_is_level_1b_with_the_correction(shared):
    ncep = antenna.corrected(read(shared / "data/centres/n15.1bamua.bufr")).amsua
    level1b = antenna.corrected(read(next((shared / "data/observations").glob("NSS.AMAX.NK.D11172*")))).amsua
    lines = np.abs(level1b.time - ncep.time[:, None]).argmin(axis=1)
    difference = (ncep.brightness_temperature - level1b.brightness_temperature[lines])[..., :10]
    assert np.abs(np.nanmean(difference, axis=(0, 1))).max() < 0.1
