"""The readers on the real files of the later instruments."""

import gzip

import netCDF4
import numpy as np
import pytest

from support.orbit import assert_same, lines_of
from threei import read
from threei.instruments import antenna


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "data/atovs"


def test_noaa19_keeps_its_marginal_lines_is_dark_at_night_and_survives_a_tear(folder, tmp_path):
    scans = read(folder / "NSS.HIRX.NP.D11177.S0611.half.gz").hirs
    assert np.isfinite(scans.brightness_temperature).any(axis=(1, 2)).sum() == 456  # all but the last
    assert abs(np.nanmedian(scans.albedo[scans.solar_zenith_angle > 110])) < 0.05
    data = gzip.decompress((folder / "NSS.HIRX.NP.D11177.S0611.half.gz").read_bytes())
    (tmp_path / "torn").write_bytes(data[: 10 * 4608 + 2000] + data[10 * 4608 + 2100 :])
    torn = read(tmp_path / "torn").hirs
    assert len(torn.time) == len(scans.time) - 1
    assert_same(lines_of(torn, slice(20, None)), lines_of(scans, slice(21, None)))


def test_nceps_mhs_has_the_values_that_pybufrkit_decodes(folder):
    swath = read(folder / "gdas.t00z.1bmhs.tm00.bufr_d")
    assert (swath.platform, len(swath.mhs.time), swath.mhs.antenna_corrected) == ("Metop-B", 250, False)
    assert (swath.mhs.latitude[0, 84], swath.mhs.longitude[0, 84]) == pytest.approx((-72.0213, 74.1241), abs=1e-4)
    np.testing.assert_allclose(swath.mhs.brightness_temperature[0, 84], [208.57, 209.76, 233.42, 231.47, 218.97])


def test_the_antenna_correction_brings_ioda_spots_toward_their_background(folder):
    path = folder / "amsua_n19.20211211T210000Z.nc4"
    swath = read(path)
    with netCDF4.Dataset(path) as dataset:
        background = dataset["GsiHofX/brightnessTemperature"][:, 4:7].mean(axis=0)
    before, after = (
        it.amsua.brightness_temperature[:, 0, 4:7].mean(axis=0) for it in (swath, antenna.corrected(swath))
    )
    assert (swath.platform, len(swath.amsua.time), len(swath.faults)) == ("NOAA-19", 9238, 1)  # channel 8 is noisy
    np.testing.assert_allclose(
        [before - background, after - background], [[-1, -1.2, -1.3], [-0.1, -0.4, -0.6]], atol=0.2
    )


def test_level_2_soundings_carry_hirs_and_amsua(folder):
    swath = read(folder / "atovs-level2-metop-a.bufr")
    assert swath.scattered and len(swath.hirs.time) == len(swath.amsua.time) == 30
    assert 285 < np.median(swath.hirs.brightness_temperature[..., 7]) < 300  # the window, over a tropical sea
    assert 195 < np.median(swath.amsua.brightness_temperature[..., 8]) < 210  # the tropical tropopause
    assert swath.hirs.solar_zenith_angle.max() < 50  # by day, whatever the file says


@pytest.mark.parametrize(
    ("name", "instrument", "lines"), [("mhsb", "mhs", 15), ("mhen", "mhs", 23), ("aben", "amsub", 19)]
)
def test_wmo_bufr_of_the_humidity_sounders(folder, name, instrument, lines):
    scans = read(folder / f"{name}_55.bufr").scans[instrument]
    assert len(scans.time) == lines and scans.antenna_corrected
    assert np.isfinite(scans.brightness_temperature[..., 0]).mean() > 0.95
