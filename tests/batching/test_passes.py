import math
import os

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
    assert periods == [(-math.inf, 12460), (11940, 54060), (53940, math.inf)]


def test_names_tell_platform_start_and_file_and_never_collide():
    files = [file(f"{folder}/NSS.HIRX é.gz", 86400 + 61, 9e4, "hirs") for folder in "ab"]
    files += [file(f"{folder}/msu", 86400, 9e4, "msu") for folder in "ab"]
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
