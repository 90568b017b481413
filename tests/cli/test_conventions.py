"""What holds for every command."""

import errno
import os
import sys

import pytest

from support.made_up_product import refusal
from threei.cli import _parse, example, main
from threei.core.errors import InputError, require_eccodes


@pytest.mark.parametrize(
    "words",
    [
        "retrieve a -o b --output c",
        "retrieve a -o b --edition 1988 --edition 1989",
        "batch a -o b --workers 1 --workers 2",
        "simulate a -o b --platform x --gamma hirs5=1 --gamma HIRS5=1.1",
    ],
)
def test_a_second_value_is_refused(capsys, words):
    with pytest.raises(SystemExit, match="2"):
        main(words.split())
    assert "given twice" in capsys.readouterr().err


def test_a_second_list_adds_to_the_first_and_the_same_value_is_harmless():
    assert _parse(["calibrate", "a", "-o", "b", "-o", "b", "--sondes", "c", "d", "--sondes", "e"]).sondes == [*"cde"]


@pytest.mark.parametrize(
    "error", [MemoryError(), OSError(errno.ENOMEM, "no"), ImportError("x.so: failed to map segment from shared object")]
)
def test_running_out_of_memory_is_one_line(capsys, monkeypatch, error):
    def run(_):
        raise error

    monkeypatch.setattr(example, "run", run)
    assert "out of memory" in refusal(capsys, "example")


@pytest.mark.parametrize("option", ["--config", "--deltas", "--forecast", "--library"])
def test_a_named_pipe_that_nobody_writes_to_is_refused(capsys, tmp_path, option):
    os.mkfifo(tmp_path / "pipe")
    assert "pipe: " in refusal(capsys, "batch", tmp_path, "-o", tmp_path / "out", option, tmp_path / "pipe")


def test_eccodes_without_its_library_says_how_to_mend_it(tmp_path, monkeypatch):
    (tmp_path / "eccodes.py").write_text("raise RuntimeError('Cannot find the ecCodes library')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "eccodes", raising=False)
    with pytest.raises(InputError, match="pip install eccodes eccodeslib"):
        require_eccodes()
