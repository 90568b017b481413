"""EUMETSAT's native Level 1b."""

import gzip
import zipfile

import numpy as np
import pytest

from support.level1b_files import WHEEL, eps, put
from support.orbit import assert_same, lines_of, some_lines
from threei import InputError, read
from threei.formats.observations import reading

ORBIT = "data/centres/AMSA_xxx_1B_M01_20160101234924Z_20160102013124Z_N_O_20160102003323Z.nat.gz"


@pytest.fixture
def load(tmp_path):
    def load(data):
        (tmp_path / "file").write_bytes(bytes(data))
        return read(tmp_path / "file")

    return load


def test_the_real_orbit_has_its_known_values_as_the_data_store_serves_it(shared, tmp_path, caplog):
    with zipfile.ZipFile(tmp_path / "order.zip", "w") as archive:
        archive.writestr("AMSA.nat", gzip.decompress((shared / ORBIT).read_bytes()))
        for name in ("EOPMetadata.xml", "manifest.xml"):
            archive.writestr(name, "<?xml version='1.0'?><a/>")
    scans = (swath := read(tmp_path / "order.zip")).amsua
    assert (swath.platform, len(scans.time), scans.antenna_corrected, caplog.text) == ("Metop-B", 765, True, "")
    assert scans.time[0] == pytest.approx(np.datetime64("2016-01-01T23:49:24.377").astype(float) / 1000, abs=1e-3)
    place = scans.latitude[0, 0], scans.longitude[0, 0], scans.satellite_zenith_angle[0, 0]
    assert place == pytest.approx((65.5792, -168.0057, 57.58), abs=1e-4)
    known = [228.27, 224.11, 241.45, 239.86, 229.60, 219.59, 215.58, 214.65]
    known += [213.39, 213.00, 214.58, 218.26, 224.03, 232.03, 227.21]
    np.testing.assert_allclose(scans.brightness_temperature[0, 0], known, atol=0.006)


@pytest.mark.parametrize(
    ("instrument", "offset", "kind", "value", "lost"),
    [
        ("amsua", 2442, ">u4", 1 << 31, np.s_[:]),
        ("amsua", 2446, ">u4", 1 << 25, np.s_[:]),  # the moon
        ("amsua", 2446, ">u4", 7 << 24, np.s_[:0]),  # corrected for it; and a bit that is always set
        ("amsua", 2450 + 2 * 4, ">u2", 0x10, np.s_[:, 4]),
        ("amsua", 2450 + 2 * 4, ">u2", 0xFF07, np.s_[:0]),  # the noise, and marginal counts
        ("amsua", 1822, ">u2", 1 << 7, np.s_[:, 6]),
        ("amsua", 2844, ">u2", 0, np.s_[:, :2]),
        ("mhs", 34, "u1", 4 << 4, np.s_[:]),
        ("mhs", 2356, ">u4", 1 << 17, np.s_[:]),
        ("mhs", 1883 + 4 * 20, ">u4", 1 << 2, np.s_[20, 1]),
        ("mhs", 1883 + 4 * 20, ">u4", 1, np.s_[20]),
        ("hirs", 30, ">u4", 1 << 13, np.s_[:]),
    ],
)
def test_a_flag_costs_what_it_marks(load, instrument, offset, kind, value, lost):
    source = some_lines(instrument)
    file = eps(source, "Metop-B", instrument)
    put(file.records[3:4], offset + 1, kind, value)
    source.brightness_temperature[3][lost] = np.nan
    assert_same(load(file).scans[instrument], source, 0.05, 0.006)


def test_lost_scans_tears_and_a_cut_cost_only_their_records(load):
    source = some_lines("amsua", 12)
    file = eps(source, "Metop-B", "amsua")
    parts = [row.tobytes() for row in file.records]
    parts[2] = bytes([8, 13, 1, 2, 0, 0, 0, 21]).ljust(21, b"\0")
    assert load(file.header.tobytes() + b"".join(parts)).faults == ()
    parts[5], parts[7], parts[11] = parts[5][:-100], parts[7] + b"added", parts[11][:2000]
    swath = load(file.header.tobytes() + b"".join(parts))
    assert_same(swath.amsua, lines_of(source, [0, 1, 3, 4, 6, 8, 9, 10]), 0.05, 0.006)
    assert "3 records missing" in swath.faults[0]


def test_hirs_is_tested_for_the_order_of_its_channels_its_constants_and_its_albedo(load):
    source = some_lines("hirs")
    source.solar_zenith_angle[:], source.albedo[:] = 40, np.linspace(5, 60, 56)
    file = eps(source, "Metop-A", "hirs")
    put(file.records[2:3], 25, ">u2", 1)  # a view of space
    np.testing.assert_allclose(load(file).hirs.albedo, np.delete(source.albedo, 2, axis=0), atol=1e-4)
    source.albedo[:] /= 100
    assert load(eps(source, "Metop-A", "hirs")).hirs.albedo is None
    file.header[0, 3307 + 20 :] = 0
    swath = load(file)
    assert "threei's own are used" in swath.faults[0]
    np.testing.assert_allclose(
        swath.hirs.brightness_temperature[0, :, 7], source.brightness_temperature[0, :, 7], atol=0.3
    )
    words = file.records[:, 74 : 74 + 56 * 84].reshape(-1, 56, 21, 4)
    words[:, :, 1:] = words[:, :, 1 + np.argsort(WHEEL)]
    with pytest.raises(InputError, match="do not fit the assumed layout"):
        load(file)


def test_other_products_spoilt_files_and_long_ones_are_refused_by_name(load, monkeypatch):
    data = bytes(eps(some_lines("mhs"), "Metop-B", "mhs"))
    with pytest.raises(reading.ForeignFile, match="EPS level 1B of AVHR"):
        load(data.replace(b"MHSx", b"AVHR"))
    for spoilt, cause in (
        (data.replace(b"\n", b"\r\n"), "text mode"),
        (data[:3000], "within its header"),
        (data[:5000], "no scan record"),
        (data.replace(b"M01", b"M09"), "unknown platform"),
    ):
        with pytest.raises(InputError, match=cause):
            load(spoilt)
    monkeypatch.setattr(reading, "MAX_LINES", 7)
    with pytest.raises(InputError, match="8 scan lines; the limit is 7"):
        load(data)
