"""An output appears whole or not at all. The failures are real ones, in a process of their own."""

import os
import signal
import subprocess
import sys
import tomllib

import numpy as np
import pytest

from support.observation_files import write_as
from support.orbit import make_pass
from threei import InputError
from threei.core.output import atomic_output, check_output, toml_text


def python(code, *arguments):
    return subprocess.run([sys.executable, "-c", code, *map(str, arguments)], capture_output=True, text=True)


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/result.nc").write_text("earlier")
    return tmp_path / "out/result.nc"


def test_a_full_disk_gives_one_line_and_leaves_the_earlier_output(earlier, tmp_path):
    source = write_as("pod-hirs", make_pass().hirs, tmp_path / "hirs")
    full_after_50_kb = """
import resource, sys, threei.cli.convert, threei.core.kernels
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
sys.exit(threei.cli.main(sys.argv[1:]))"""
    result = python(full_after_50_kb, "convert", source, "-o", earlier)
    assert result.returncode == 2
    assert result.stderr.startswith(f"threei: {earlier}: cannot write") and result.stderr.count("\n") == 1
    assert list(earlier.parent.iterdir()) == [earlier] and earlier.read_text() == "earlier"


def test_a_kill_in_mid_write_leaves_the_earlier_output(earlier):
    killed = """
import os, signal, sys
from threei.core.output import atomic_output
with atomic_output(sys.argv[1]) as partial:
    partial.write_text("half")
    os.kill(os.getpid(), signal.SIGKILL)"""
    assert python(killed, earlier).returncode == -signal.SIGKILL
    assert earlier.read_text() == "earlier" and list(earlier.parent.glob("*.nc")) == [earlier]


def test_an_interruption_leaves_nothing_behind_and_success_replaces(earlier):
    with pytest.raises(KeyboardInterrupt), atomic_output(earlier) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert list(earlier.parent.iterdir()) == [earlier] and earlier.read_text() == "earlier"
    with atomic_output(earlier) as partial:
        partial.write_text("new")
    assert list(earlier.parent.iterdir()) == [earlier] and earlier.read_text() == "new"


def test_an_output_that_is_an_input_is_refused_by_any_name(earlier, tmp_path):
    (tmp_path / "soft").symlink_to(earlier)
    (tmp_path / "hard").hardlink_to(earlier)
    for name in (earlier, tmp_path / "soft", tmp_path / "hard", tmp_path / "out/../out/result.nc"):
        with pytest.raises(InputError, match="also an input"):
            check_output(name, [None, earlier])


def test_a_place_that_cannot_take_a_file_is_refused(earlier, monkeypatch):
    for name, cause in ((earlier.parent, "not a regular file"), (earlier.parent / "no/a.nc", "does not exist")):
        with pytest.raises(InputError, match=cause):
            check_output(name)
    monkeypatch.setattr(os, "access", lambda *_: False)  # no mode bit holds back root
    with pytest.raises(InputError, match="not writable"):
        check_output(earlier)


def test_tables_read_back_and_lists_keep_to_one_line():
    table = {"odd": 'a[\n,\n]"', "rows": [[1.5, 2], []], "b": {"c d": {"e": [{"f": [1, 2]}]}}}
    assert tomllib.loads(toml_text(table)) == table
    assert toml_text({"a": np.eye(2), "b": np.float64(2), "c": None}) == "a = [[1.0, 0.0], [0.0, 1.0]]\nb = 2.0\n"
