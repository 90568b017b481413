"""NCEP's radiosondes."""

import gzip

import netCDF4
import numpy as np
import pytest

from support import ncep_files
from support.observation_files import mutate
from threei import InputError
from threei.batching.passes import examine_all
from threei.core.levels import PRESSURE
from threei.formats.sondes.files import read_sondes

NAN = np.nan
MIDNIGHT = np.datetime64("2012-11-02", "s").astype(float)
AT = {level: int(np.argmin(np.abs(PRESSURE - level))) for level in (800, 651, 525, 424, 342)}
# The events of a temperature are (deg C, mark, program), the latest first.
LEVELS = [
    (0, 1000, 2, [(22.0, 2, 8), (20.0, 2, 1)], 15.0, 2),
    (2, 900, 2, [(15.0, 2, 1)], 10.0, 2),
    (2, 800, 2, [(12.0, 1, 10), (12.0, 1, 8), (9.5, 1, 6), (10.0, 2, 1)], 5.0, 2),  # checked, virtual, for radiation
    (2, 651, 2, [(-0.5, 1, 8), (-1.0, 1, 5), (41.0, 2, 1)], -5.0, 2),  # a slip mended
    (2, 525, 2, [(-10.0, 3, 1)], -15.0, 2),
    (2, 470, 13, [(30.0, 2, 1)], NAN, NAN),  # a bad pressure
    (2, 450, 2, [(30.0, 13, 10), (30.0, 2, 1)], NAN, NAN),  # rejected later
    (2, 423.8, 2, [(-20.0, 2, 1)], -21.0, 15),
    (2, 341.9, 2, [(-30.0, 2, 1)], NAN, NAN),
]


@pytest.fixture
def load(tmp_path):
    def load(data, *period):
        (tmp_path / "file").write_bytes(data)
        return read_sondes(tmp_path / "file", *period)

    return load


def test_prepbufr_gives_the_temperature_before_adjustment_and_honours_the_latest_mark(load, caplog):
    data = ncep_files.prepbufr(LEVELS) + ncep_files.prepbufr(LEVELS, "AIRCFT")
    sondes = load(data)
    assert (sondes.name.tolist(), caplog.text) == (["07145", "SHIP"], "")
    assert (sondes.time - MIDNIGHT).tolist() == [-2700, 0] and sondes.longitude.tolist() == [2, -30]
    assert (sondes.surface_pressure[0], sondes.surface_air_temperature[0]) == pytest.approx((1000, 293.15))
    np.testing.assert_allclose(sondes.temperature[0, list(AT.values())] - 273.15, [10, -1, -10, -20, -30], atol=0.05)
    assert sondes.temperature[0, AT[525] - 1] == pytest.approx(
        258.15, abs=0.1
    )  # between the rejected levels' neighbours
    assert sondes.water_vapour[0, AT[800]] == pytest.approx(6.86e-3, rel=0.01)
    assert np.isnan(sondes.water_vapour[0, AT[424]])
    assert load(data, (MIDNIGHT - 60, MIDNIGHT + 60)).name.tolist() == ["SHIP"]
    assert len(load(data, (MIDNIGHT + 2e5, MIDNIGHT + 3e5))) == 0


def test_a_dump_honours_its_marks_and_is_timed_by_the_launch(load):
    members = [(name, 0, 0, 12) for name in ("YEAR", "MNTH", "DAYS", "HOUR")]
    members += [("RPID", 0, 0, 64), ("CLAT", 2, -9000, 15), ("CLON", 2, -18000, 16)]
    air = [("QMAT", 0, 0, 4), ("TMDB", 2, 0, 16), ("QMDD", 0, 0, 4), ("TMDP", 2, 0, 16)]
    members += [
        [("VSIG", 0, 0, 7), ("QMPR", 0, 0, 4), ("PRLC", -1, 0, 14), air],
        ("UALNHR", 0, 0, 5),
        ("UALNMN", 0, 0, 6),
    ]
    levels = [
        (64, NAN, 90000, [(NAN, 280, NAN, 275)]),
        (2, NAN, 85000, []),
        (4, NAN, 80000, [(14, 300, NAN, 270)]),
        (4, 12, 75000, [(NAN, 300, NAN, 270)]),
        (4, NAN, 65100, [(0, 280, 14, 279)]),
    ]
    sondes = load(
        ncep_files.reports("NC002001", members, [(2012, 11, 2, 0, "89664", -77.85, 166.67, levels, 23, 15)], 2)
    )
    assert (sondes.time[0] - MIDNIGHT, sondes.surface_pressure[0]) == (-2700, 900)
    assert sondes.temperature[0, AT[800]] == pytest.approx(280) and np.isnan(sondes.water_vapour[0, AT[800]])


def test_mutated_files_are_read_or_refused(load, tmp_path):
    sound, random = ncep_files.prepbufr(LEVELS) * 2, np.random.default_rng(5)
    for _ in range(60):
        try:
            assert np.isfinite(load(mutate(sound, random)).time).all()
        except InputError as error:
            assert str(error).startswith(str(tmp_path))


def test_the_real_dump_is_read_and_is_named_if_its_tables_are_lost(shared, load):
    data = (shared / "data/centres/gdas.t12z.adpupa.tm00.bufr_d").read_bytes()
    sondes = load(data)
    assert (sondes.name.tolist(), sondes.surface_pressure.tolist()) == (["89664"], [970])
    assert np.interp(np.log(500), np.log(PRESSURE), sondes.temperature[0]) == pytest.approx(234.05, abs=0.3)
    with pytest.raises(InputError, match=r"in it; \d messages? of NCEP's NC002001 without the messages of tables"):
        load(data[data.rindex(b"BUFR", 0, data.index(bytes.fromhex("07000002011d"))) :])


def test_the_real_prepbufr_agrees_with_another_decoding(shared):
    sondes = read_sondes(shared / "data/centres/prepqm89010112.gz")
    with netCDF4.Dataset(shared / "data/sondes-1989.nc") as other:
        latitude, longitude, air = (other[name][:].filled(NAN) for name in ("latitude", "longitude", "air_temperature"))
    apart = np.hypot(latitude[:, None] - sondes.latitude, (longitude[:, None] - sondes.longitude + 180) % 360 - 180)
    assert len(sondes) > 700 and np.isfinite(sondes.surface_pressure).mean() > 0.9
    difference = np.abs(sondes.temperature[apart.argmin(axis=1), 16:36] - air[:, 16:36])
    assert (difference < 0.1).sum() > 7500 and (difference > 0.1).any(axis=1).sum() <= 2  # two stations report twice


def test_sondes_among_observations_are_passed_over(tmp_path):
    igra = b"#AUM00011035 2015 01 01 00 2331  100 ncdc-gts ncdc-gts  482486   163564\n"
    files = {"prepqm": ncep_files.prepbufr(LEVELS), "vienna": igra, "sondes.csv.gz": gzip.compress(b"station,time\n")}
    for name, data in (files | {"pass": b"Not found"}).items():
        (tmp_path / name).write_bytes(data)
        (found,) = examine_all(str(tmp_path / name))
        assert found.something_else == (name in files)
