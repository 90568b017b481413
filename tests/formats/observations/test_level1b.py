"""What is particular to the POD and KLM formats."""

import gzip

import numpy as np
import pytest

from support.level1b_files import klm_amsua, klm_hirs, planck, pod_hirs, pod_msu, put
from support.orbit import assert_same, lines_of, make_pass
from threei import InputError, read
from threei.formats.observations import reading
from threei.formats.observations.counts import hirs2_bands, radiance_of, temperature_of

TOVS, ATOVS = make_pass(periods=40), make_pass("NOAA-15", "2003-04-05T11:47", 40)
NAME = "NSS.HIRX.NF.D87015.S1320.E1336.B0000000.WI"
# Without calibration lines, so that records and Earth lines are numbered alike.
WRITERS = {
    "pod-hirs": lambda: pod_hirs(TOVS.hirs, "NOAA-9", space_lines=False),
    "pod-msu": lambda: pod_msu(TOVS.msu, "NOAA-9"),
    "klm-hirs": lambda: klm_hirs(ATOVS.hirs, "NOAA-15", space_lines=False),
    "klm-amsua": lambda: klm_amsua(ATOVS.amsua, "NOAA-15"),
}
every_kind = pytest.mark.parametrize("kind", WRITERS)


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "file").write_bytes(bytes(content))
        swath = read(tmp_path / "file")
        load.platform = swath.platform
        return swath.hirs or swath.microwave, [fault.split(": ", 1)[1] for fault in swath.faults]

    return load


@pytest.mark.parametrize("archive_header", [False, True])
@pytest.mark.parametrize("name", [NAME.encode(), NAME.encode("cp500"), b""], ids=["ascii", "ebcdic", "empty"])
@pytest.mark.parametrize("size", [4256, 4253, 440, 437])
def test_every_form_of_a_pod_file_is_read(load, size, name, archive_header):
    writer, source = (pod_hirs, TOVS.hirs) if size > 1000 else (pod_msu, TOVS.msu)
    scans, faults = load(writer(source, "NOAA-9", size, name, archive_header))
    assert_same(scans, source, 0.15, 0.004)
    assert faults == []


def test_pod_hirs_has_albedo_and_a_computed_sun(load):
    scans, _ = load(pod_hirs(TOVS.hirs, "NOAA-9"))
    np.testing.assert_allclose(scans.albedo, TOVS.hirs.albedo, atol=0.011)
    np.testing.assert_allclose(scans.solar_zenith_angle, TOVS.hirs.solar_zenith_angle, atol=0.01)


@pytest.mark.parametrize(
    ("platform", "year"),
    [("TIROS-N", 1979), ("NOAA-11", 1989), ("NOAA-11", 2000), ("NOAA-6", 1986), ("NOAA-7", 1982), ("NOAA-14", 2006)],
)
def test_the_date_settles_a_reused_spacecraft_id(load, platform, year):
    source = make_pass(platform, f"{year}-03-01", 10).hirs
    scans, _ = load(pod_hirs(source, platform))
    assert load.platform == platform
    assert_same(scans, source, 0.15, 0.004)


def test_unknown_platforms_are_refused(load):
    with pytest.raises(InputError, match="unknown platform 'NOAA-13'"):
        load(pod_hirs(make_pass("NOAA-6", "1993-08-15", 10).hirs, "NOAA-6"))
    pod, klm = WRITERS["pod-hirs"](), WRITERS["klm-hirs"]()
    pod.header[0, 0] = klm.header[0, 73] = 99
    for file in (pod, klm):
        with pytest.raises(InputError, match=r"unknown platform.*id 99"):
            load(file)


def test_a_name_that_contradicts_the_id_is_reported(load):
    assert load(pod_hirs(TOVS.hirs, "NOAA-10", name=NAME.encode()))[1][0].startswith("named for NOAA-9, but read as")


@pytest.mark.parametrize("space_lines", [True, False])
@pytest.mark.parametrize("slope", [-0.21, -0.31, -0.83])  # intercepts of 525, 775 and 2075
def test_an_overflowing_intercept_is_restored(load, slope, space_lines):
    scans, faults = load(pod_hirs(TOVS.hirs, "NOAA-9", space_lines=space_lines, slope_of_channel_1=slope))
    assert_same(scans, TOVS.hirs, 0.45, 0.004)  # half a count at the steepest slope
    assert faults == []


@pytest.mark.parametrize(
    ("first", "kind", "values", "target"),
    [
        (161 + 11 * 16, ">u2", [2000] * 8, "space"),
        (161 + 12 * 16, ">u2", [900] * 8, "warm"),
        (161, ">u2", [800] * 88, "Earth"),
    ],
)
def test_an_msu_file_that_does_not_fit_the_layout_is_refused(load, first, kind, values, target):
    file = WRITERS["pod-msu"]()
    put(file.records, first, kind, [values] * len(file.records))
    with pytest.raises(InputError, match=f"do not fit the assumed layout: .*{target}"):
        load(file)


def test_klm_archive_header_and_further_header_records_are_skipped(load):
    clean, _ = load(WRITERS["klm-hirs"]())
    file = klm_hirs(ATOVS.hirs, "NOAA-15", archive_header=True)
    put(file.header, 15, ">u2", 2)
    assert_same(load(file)[0], clean)  # the count is wrong, and costs no line
    file.records = np.concatenate([np.resize(np.frombuffer(b"ancillary", "u1"), (1, 4608)), file.records])
    scans, faults = load(file)
    assert_same(scans, clean)
    assert faults == []
    np.testing.assert_allclose(scans.albedo, ATOVS.hirs.albedo, atol=0.011)


def test_other_klm_instruments_are_named(load):
    file = WRITERS["klm-amsua"]()
    put(file.header, 77, ">u2", 2)
    with pytest.raises(InputError, match="KLM Level 1b of AVHRR GAC"):
        load(file)


def test_wrong_band_constants_cost_only_their_channel(load):
    file = WRITERS["klm-hirs"]()
    expected, _ = load(file)
    put(file.header, 521 + 12 * 4, ">i4", 900e6)
    expected.brightness_temperature[..., 4] = np.nan
    assert_same(load(file)[0], expected)


@every_kind
@pytest.mark.parametrize("byte", [b"\0", b"\xff", b" "])
def test_padding_is_not_read_as_lines(load, kind, byte):
    file = WRITERS[kind]()
    clean, _ = load(file)
    size = file.records.shape[1]
    file.records = np.insert(file.records, [0, 4], byte[0], axis=0)
    scans, faults = load(bytes(file) + byte * (3 * size + 100))
    assert_same(scans, clean)
    assert faults == ["5 records of padding left out"]


@pytest.mark.parametrize("kind", ["pod-hirs", "klm-hirs"])
def test_a_garbled_record_does_not_pass_for_a_calibration_line(load, kind):
    file = WRITERS[kind]()
    clean, _ = load(file)
    file.records[5, 1:] = 0xFF
    file.records[5, 0] = 0
    scans, faults = load(file)
    assert_same(scans, lines_of(clean, np.delete(np.arange(len(clean.time)), 5)))
    assert faults == ["1 damaged record left out"]


@every_kind
@pytest.mark.parametrize("count", [0, 3, 60000])
def test_a_wrong_header_count_and_wild_line_numbers_cost_nothing(load, kind, count):
    file = WRITERS[kind]()
    clean, _ = load(file)
    put(file.header, {"klm-hirs": 129, "klm-amsua": 145}.get(kind, 9), ">u2", count)
    put(file.records, 1, ">u2", np.random.default_rng(0).choice([0, 7, 65535], len(file.records)))
    scans, faults = load(file)
    assert_same(scans, clean)
    assert faults == [f"the header counts {count} records, but the file holds {len(file.records)}"]


@every_kind
@pytest.mark.parametrize("packed", [False, True])
def test_a_cut_file_gives_its_whole_records_and_one_warning(load, caplog, kind, packed):
    file = WRITERS[kind]()
    clean, _ = load(file)
    end = int(7.5 * file.records.shape[1])
    scans, faults = load(gzip.compress(bytes(file), 0)[: end + 15] if packed else bytes(file)[:end])
    assert_same(scans, lines_of(clean, slice(6)))
    assert faults == [f"cut short after 6 of {len(file.records)} records"]
    assert len(caplog.records) == 1


@every_kind
@pytest.mark.parametrize("records", [0.2, 1, 1.5])
def test_a_file_cut_before_its_first_whole_line_is_refused(load, kind, records):
    file = WRITERS[kind]()
    with pytest.raises(InputError):
        load(bytes(file)[: int(records * file.records.shape[1])])


@pytest.mark.parametrize(
    ("kind", "first", "form", "value", "lost"),
    [
        ("pod-hirs", 9, ">u4", 1 << 31, np.s_[:]),
        ("pod-hirs", 9, ">u4", 1 << 18, np.s_[:]),
        ("pod-hirs", 9, ">u4", 1 << 29 | 0xFF, np.s_[:0]),  # a gap before the line, and the counters
        ("pod-hirs", 3781 + 9, "u1", 0x40, np.s_[9]),
        ("pod-hirs", 257, ">i4", [[0] * 60], np.s_[:]),
        ("pod-hirs", 965 + 44 * 3 + 6, ">i2", 0x7FFF, np.s_[3, 16]),  # the second word is channel 17
        ("pod-hirs", 965 + 44 * 50 + 20, ">i2", [[0] * 122], np.s_[50:]),  # zeros from within a frame on
        ("pod-msu", 9, ">u4", 1 << 23, np.s_[:]),
        ("pod-msu", 9, ">u4", 1 << 30, np.s_[:0]),
        ("pod-msu", 385 + 2, "u1", 0x04, np.s_[2]),
        ("pod-msu", 17 + 8, ">i4", 1000, np.s_[:, 1]),
        ("klm-hirs", 29, ">u4", 1 << 31, np.s_[:]),
        ("klm-hirs", 29, ">u4", 1 << 28, np.s_[:]),
        ("klm-hirs", 29, ">u2", [[1 << 12, 0, 0, 0, 0, 0x20]], np.s_[:, 1]),  # the same bit, and channel 2 to blame
        ("klm-hirs", 37, ">u2", [[1] * 19], np.s_[:0]),  # marginal only
        ("klm-hirs", 77 + 5, "u1", 0x04, np.s_[5]),
        ("klm-hirs", 157, ">i4", [[0] * 60], np.s_[:]),
        ("klm-hirs", 1457 + 4, ">i2", 0, np.s_[0, 0]),
        ("klm-amsua", 25, ">u4", 1 << 31, np.s_[:]),
        ("klm-amsua", 33 + 2 * 10, ">u2", 0x30, np.s_[:, 10]),
        ("klm-amsua", 2189, "u1", 0, np.s_[:, :2]),
        ("klm-amsua", 901, "u1", 0, np.s_[:, 2:]),
        ("klm-amsua", 81, ">i4", 2**31 - 1, np.s_[:, 0]),
    ],
)
def test_flags_fill_and_absent_calibration_cost_just_what_they_mark(load, kind, first, form, value, lost):
    file = WRITERS[kind]()
    expected, _ = load(file)
    put(file.records[4:5], first, form, value)
    expected.brightness_temperature[4][lost] = np.nan
    assert_same(load(file)[0], expected)


def test_the_mirror_flag_that_metop_always_sets_is_ignored(load):
    file = klm_hirs(ATOVS.hirs, "Metop-A")
    file.records[:, 76:140] = 0x04
    assert_same(load(file)[0], ATOVS.hirs, 0.15, 0.006)


@every_kind
def test_too_many_records_are_refused(load, monkeypatch, kind):
    monkeypatch.setattr(reading, "MAX_LINES", 5)
    with pytest.raises(InputError, match="scan lines; the limit is 5"):
        load(WRITERS[kind]())


def test_the_kernels_match_numpy():
    random, bands = np.random.default_rng(0), hirs2_bands("NOAA-11")
    counts = random.uniform(-2, 2, (3, 5, 19))
    normalisation, calibration = random.normal(size=(3, 19, 4)), random.normal(size=(3, 19, 3))
    linear = sum(normalisation[:, None, :, n] * counts**n for n in range(4))
    expected = sum(calibration[:, None, :, n] * linear**n for n in range(3))
    np.testing.assert_allclose(radiance_of(counts, calibration, normalisation), expected, rtol=1e-10)
    temperature = random.uniform(180, 320, counts.shape)
    np.testing.assert_allclose(temperature_of(planck(temperature, bands), bands), temperature, atol=2e-4)


def test_the_kernels_take_extremes_and_nothing():
    bands = hirs2_bands("NOAA-11")
    extremes = np.array([np.nan, 0, -1, -np.inf, np.inf, 1e308])[:, None] * np.ones(19)
    assert np.isnan(temperature_of(extremes, bands)).all()
    assert np.isnan(radiance_of(extremes[None], np.ones((1, 19, 3)))[0, 0]).all()
    assert temperature_of(radiance_of(np.empty((0, 56, 19)), np.empty((0, 19, 3))), bands).shape == (0, 56, 19)


@pytest.mark.parametrize(("version", "lost"), [(1, [1]), (2, [1, 16]), (3, [16])])
def test_the_order_of_the_channel_flags_goes_by_the_format_version(load, version, lost):
    file = WRITERS["klm-hirs"]()
    put(file.header, 5, ">u2", version)
    expected, _ = load(file)
    put(file.records[4:5], 39, ">u2", 0x20)  # the second word
    expected.brightness_temperature[4][:, lost] = np.nan
    assert_same(load(file)[0], expected)


@pytest.mark.parametrize(
    ("kind", "word", "lost"),
    [
        *[("klm-hirs", word, False) for word in (0, 0x1000, 0x4000, 0x0800, 0x20)],  # marginal, or a remark
        *[("klm-hirs", word, True) for word in (0x8000, 0x2000, 0x0400, 0x0200, 0x80, 0x10, 1 << 22)],
        ("klm-amsua", 0x4A00, False),
        ("klm-amsua", 0x2000, True),
    ],
)
def test_the_line_quality_word_decides_on_a_line_with_the_calibration_bit(load, kind, word, lost):
    file = WRITERS[kind]()
    put(file.header, 5, ">u2", 3)
    expected, _ = load(file)
    put(file.records[4:5], 29 if kind == "klm-hirs" else 25, ">u4", [[1 << 28, word]])
    expected.brightness_temperature[4, : 99 * lost] = np.nan
    scans, faults = load(file)
    assert_same(scans, expected)
    assert any("moon" in fault for fault in faults) == (word == 0x0200)


@pytest.mark.parametrize("witness", ["space", "night"])
@pytest.mark.parametrize("writer", [klm_hirs, pod_hirs])
def test_the_visible_channel_reads_zero_in_the_dark(load, writer, witness):
    platform = "NOAA-15" if writer is klm_hirs else "NOAA-14"
    source = make_pass(platform, "2003-04-05T" + ("11:47" if witness == "night" else "23:47"), 12).hirs
    source.albedo[:] = 0.0 if witness == "night" else source.albedo
    file = writer(source, platform, space_lines=witness == "space")
    first, scale = (157, 1e6) if writer is klm_hirs else (257, 2**22)
    put(file.records, first + 11 * 12 + 8, ">i4", (50 + 7.3) * scale)  # the intercept of channel 20
    np.testing.assert_allclose(load(file)[0].albedo, source.albedo, atol=0.03)


@every_kind
@pytest.mark.parametrize(
    ("record", "within", "lost", "kept"),
    [(4, 0.5, 7, [4]), (4, 0.9, -33, [4]), (0, 0.3, 101, [0]), (3, 0.5, 2.25, [3, 4, 5]), (-2, 0.5, 9, [-2])],
    ids=["lost", "added", "first", "long", "late"],
)
def test_lost_bytes_cost_only_the_records_that_they_tore(load, kind, record, within, lost, kept):
    file = WRITERS[kind]()
    clean, _ = load(file)
    data, (count, size) = bytes(file), file.records.shape
    start, length = int((1 + record % count + within) * size), int(lost * size if lost % 1 else lost)
    scans, faults = load(data[:start] + data[start + length :])
    assert_same(scans, lines_of(clean, np.delete(np.arange(count), kept)))
    assert faults[0].startswith("1 torn record") and "padding" not in str(faults)


@every_kind
def test_a_tear_that_reaches_into_the_last_record_is_not_taken_for_a_cut(load, kind):
    file = WRITERS[kind]()
    clean, _ = load(file)
    data, size = bytes(file), file.records.shape[1]
    scans, _ = load(data[: -size - 300] + data[-size + 20 :])
    assert_same(scans, lines_of(clean, slice(-2)))


def test_a_klm_name_of_another_platform_and_a_date_before_the_launch_are_reported(load):
    file = klm_hirs(ATOVS.hirs, "NOAA-19")
    file.header[0, 22:64] = list(b"NSS.HIRX.NK.D03095.S1147.E1333.B2543435.WI")
    clash, early = load(file)[1]
    assert clash.startswith("named for NOAA-15, but read as NOAA-19")
    assert early == "dated 2003-04-05, but NOAA-19 was launched on 2009-02-06"


@pytest.mark.parametrize(
    ("platform", "sibling", "channel"),
    [("NOAA-6", "NOAA-8", 2), ("NOAA-11", "NOAA-14", 8), ("NOAA-11", "NOAA-14", 12)],
)
def test_a_band_correction_is_that_of_the_like_filter_on_another_satellite(platform, sibling, channel):
    own, other = ((it.offset + 250 * it.slope)[channel - 1] for it in map(hirs2_bands, (platform, sibling)))
    assert own == pytest.approx(other, abs=0.02)
