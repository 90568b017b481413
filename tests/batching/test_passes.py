import math
import os
import random
from itertools import pairwise

import pytest

from threei.batching.passes import find_files, make_passes
from threei.core.errors import InputError
from threei.formats.observations.passes import Description


def file(path, start, end, *instruments, platform="NOAA-9"):
    return Description(f"/{path}", "swath file", platform, instruments, start, end)


def inputs(*files, alone=False):
    return [tuple(path[1:] for path in item.inputs) for item in make_passes(files, alone)]


def test_orbits_that_overlap_keep_their_own_microwave_file():
    files = [file(f"h{n}", 6000 * n, 6000 * n + 6400, "hirs") for n in range(3)]
    files += [file(f"m{n}", 6000 * n + 10, 6000 * n + 6390, "msu") for n in range(3)]
    assert inputs(*files) == inputs(*files[::-1]) == [("h0", "m0"), ("h1", "m1"), ("h2", "m2")]


def test_microwave_data_in_pieces_from_another_platform_or_absent():
    hirs, other = file("h", 0, 6000, "hirs"), file("other", 0, 6000, "msu", platform="NOAA-10")
    pieces = [file("a", -3000, 2000, "msu"), file("b", 2000, 9000, "msu"), file("within", 2500, 3000, "msu")]
    assert inputs(hirs, other, *pieces) == [("h", "b", "a")]
    assert inputs(hirs, other, file("later", 6100, 9000, "msu")) == [("h",)]
    assert inputs(file("both", 0, 6000, "hirs", "msu"), *pieces) == [("both",)]


def test_each_instrument_is_sought_and_microwave_files_lead_where_hirs_is_absent():
    files = [file(f"{name}{n}", 6000 * n, 6000 * n + 6400, name) for n in (0, 1) for name in ("mhs", "amsua")]
    files += [file("hirs0", 0, 6400, "hirs"), file("mhs9", 54000, 60000, "mhs")]
    assert inputs(*files) == [("hirs0", "amsua0", "mhs0")]
    assert inputs(*files, alone=True) == [("hirs0", "amsua0", "mhs0"), ("amsua1", "mhs1")]
    assert inputs(file("both", 0, 6400, "hirs", "amsua"), *files[:2], alone=True) == [("both", "mhs0")]
    assert inputs(files[4], file("both", 0, 6400, "amsua", "mhs"), files[0]) == [("hirs0", "both")]


def test_a_day_of_microwave_data_is_shared_out_among_its_passes():
    files = [file("day", 0, 86400, "msu"), *(file(f"h{n}", 6000 * n, 6000 * n + 6400, "hirs") for n in (1, 2, 9))]
    periods = [(item.since, item.until) for item in make_passes(files, microwave_alone=True)]
    assert periods == [(-math.inf, 12401), (11999, 53999), (53999, math.inf)]


def granules(name, start, end, length=180, period=6.4):
    return [file(f"{name}{at}", at, min(at + length, end) - period, name) for at in range(start, end, length)]


@pytest.mark.parametrize("alone", [False, True])
@pytest.mark.parametrize(
    "lengths", [(180, 180, 180), (180, 250, 20), (3000, 64, 6400), (6400, 180, 20), (180, 6400, 97)]
)
def test_an_orbit_in_pieces_is_one_pass_however_each_instrument_was_cut(lengths, alone):
    names = ("hirs", "amsua", "mhs")
    pieces = [it for name, length in zip(names, lengths, strict=True) for it in granules(name, 3000, 9400, length)]
    (only,) = make_passes(pieces, alone)
    assert sorted(only.inputs) == sorted(it.path for it in pieces)
    assert (only.name, only.since, only.until) == ("NOAA-9_19700101T005000_hirs3000.nc", -math.inf, math.inf)


def test_a_pass_bridges_a_lost_granule_but_not_the_time_to_the_next_overpass():
    pieces = [*granules("hirs", 0, 180), *granules("hirs", 360, 540), *granules("hirs", 6000, 6360)]
    assert inputs(*pieces) == [("hirs0", "hirs360"), ("hirs6000", "hirs6180")]
    assert inputs(file("both", 0, 170, "hirs", "msu"), file("msu", 180, 350, "msu"), alone=True) == [("both", "msu")]
    apart = [file("hirs", 0, 170, "hirs"), file("amsua", 400, 570, "amsua"), file("mhs", 300, 570, "mhs")]
    assert inputs(*apart, alone=True) == [("hirs",), ("amsua", "mhs")]  # which `read` would not take together


def test_granules_beside_an_orbit_leave_it_its_name_and_lose_no_time():
    orbit = file("orbit", 2000, 8400, "hirs")
    before, own, after = make_passes([orbit, *granules("amsua", 0, 10000), file("mhs", 0, 10000, "mhs")], True)
    assert own.name == "NOAA-9_19700101T003320_orbit.nc" and "/amsua1980" in own.inputs
    assert before.end < 1980 and own.since <= 1980 and own.until >= after.start - 1 and "/mhs" in after.inputs


@pytest.mark.parametrize("seed", range(5))
def test_a_stream_is_cut_at_places_that_stay_when_granules_come_or_go(seed):
    draw = random.Random(seed)
    start = draw.randrange(86400)
    stream = granules("hirs", start, start + 40000) + granules("msu", start + 11, start + 40000, 256, 25.6)
    whole = make_passes(stream, True)
    assert all(one.until == other.since and one.until % 5760 == 0 for one, other in pairwise(whole))
    assert {path for item in whole for path in item.inputs} == {it.path for it in stream}
    first, last = start + draw.randrange(9000), start + 40000 - draw.randrange(9000)
    part = make_passes([it for it in stream if first <= it.start <= last], True)
    assert len(part) > 3 and set(part[1:-1]) < set(whole)


def test_names_tell_platform_start_and_file_and_never_collide():
    files = [file(f"{folder}/NSS.HIRX é.gz", 86400 + 61, 92400, "hirs") for folder in "ab"]
    files += [file(f"{folder}/msu", 86400, 92400, "msu") for folder in "ab"]
    names = ["NOAA-9_19700102T000101_NSS.HIRX_.nc", "NOAA-9_19700102T000101_NSS.HIRX_+2.nc"]
    assert [(item.name, item.inputs[1]) for item in make_passes(files)] == list(
        zip(names, ["/a/msu", "/b/msu"], strict=True)
    )


def test_folders_are_searched_once_without_hidden_files_or_the_output(tmp_path):
    for name in ("a", "deep/b", ".hidden", "out/product.nc"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    os.symlink(tmp_path, tmp_path / "deep" / "loop")
    found = find_files([str(tmp_path), str(tmp_path / "a"), str(tmp_path)], tmp_path / "out")
    assert found == {str(tmp_path / "a"): True, str(tmp_path / "deep" / "b"): False}
    with pytest.raises(InputError, match="also an input"):
        find_files([str(tmp_path)], tmp_path)
