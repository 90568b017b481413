"""A program written against threei 0.1.0 keeps working. The lists that it must cover were taken from that release."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest

import threei
from threei.cli import main

# Broken on purpose. CHANGELOG.md gives the upgrade step of each.
REMOVED_FLAGS = [("calibrate", "--against-library")]
REMOVED_RESULTS = {
    "calibrate noaa-9.swath.nc --sondes": {
        "provenance.clear_matchups",
        "provenance.clear_over_open_sea",
        "provenance.with_forecast_sea_temperature",
    }
}


@pytest.fixture
def release(stored):
    interface = json.loads((stored / "interface.json").read_text())
    for command, flag in REMOVED_FLAGS:
        del interface["commands"][command][flag]
    return interface


def test_a_program_that_uses_the_whole_release_runs_and_gets_all_that_it_got(release, stored, tmp_path):
    program = [sys.executable, Path(__file__).with_name("use_interface.py"), stored, tmp_path / "scratch"]
    finished = subprocess.run(program, capture_output=True, text=True, check=False)
    assert finished.returncode == 0, finished.stderr
    used = json.loads(finished.stdout.splitlines()[-1])
    lost = {name: set(then) - set(used["results"][name]) for name, then in release["results"].items()}
    assert {name: items for name, items in lost.items() if items} == REMOVED_RESULTS

    assert used["settings"] == release["settings"]
    assert used["arguments"] == {name: sorted(dict(items)) for name, items in release["arguments"].items()}
    everywhere = {"-h", "--help", "-q", "--quiet", "-v", "--verbose", "-o"}
    for command, flags in release["commands"].items():
        words = {word for line in used["commands"] if line[0] == command for word in line}
        assert words and set(flags) - everywhere <= words, command


def test_every_spelling_and_choice_of_a_flag_is_still_offered(release, capsys):
    for command, flags in release["commands"].items():
        with pytest.raises(SystemExit, match="0"):
            main([command, "--help"])
        offered = set(capsys.readouterr().out.translate(str.maketrans("[]{}(),|", " " * 8)).split())
        assert {*flags, *(choice for choices in flags.values() for choice in choices)} <= offered, command


def test_names_stay_public_and_arguments_keep_their_places(release):
    assert set(release["names"]) <= set(threei.__all__)
    for name, then in release["arguments"].items():
        now = inspect.signature(getattr(threei, name)).parameters
        positional = [argument for argument, kind in then if kind != "KEYWORD_ONLY"]
        assert [[key, now[key].kind.name] for key in list(now)[: len(positional)]] == then[: len(positional)], name
