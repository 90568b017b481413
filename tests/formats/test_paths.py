import os
from pathlib import Path

import pytest

from threei.core.errors import InputError
from threei.formats.paths import expand_paths


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("in/b.nc", "in/a/x y.txt", "in/.hidden/c.nc", "in/README.txt", "in/manifest.json", "empty/.keep"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    os.symlink(tmp_path / "in", "in/a/loop")


def test_a_folder_gives_its_data_files_once(caplog):
    assert expand_paths(Path("in")) == ["in/a/x y.txt", "in/b.nc"]
    assert expand_paths(["./in/b.nc", "in", "none"]) == ["./in/b.nc", "in/a/x y.txt", "none"]
    assert expand_paths("in", lambda path: ".txt" in path, "in/b.nc") == ["in/a/x y.txt"] and not caplog.text
    assert "in/b.nc" in expand_paths("in", skip="in/b.nc")  # or an input could be overwritten
    assert expand_paths(["in", "in/README.txt"], lambda path: path.endswith(".nc")) == ["in/b.nc", "in/README.txt"]
    assert "passed over 1 files" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_list_as_editors_save_it(encoding):
    Path("in/list").write_bytes('# passes\r\n\r\n b.nc \r\n"in/a/x y.txt"'.encode(encoding))
    assert expand_paths("@in/list") == ["in/b.nc", "in/a/x y.txt"]


def test_a_file_whose_name_begins_with_the_mark_is_no_list():
    Path("@odd").touch()
    assert expand_paths("@odd") == ["@odd"]


@pytest.mark.parametrize(
    ("given", "cause"),
    [("empty", "holds no files"), ("@none", "none: No such"), ("@in/b.nc", "names no files"), ("@list", "'gone'")],
)
def test_faults_are_named(given, cause):
    Path("list").write_text("in/b.nc\ngone\n")
    with pytest.raises(InputError, match=cause):
        expand_paths(given)
