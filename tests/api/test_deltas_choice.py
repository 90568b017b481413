from dataclasses import replace

import numpy as np
import pytest

from threei.api.deltas import choose_deltas, load_deltas
from threei.core.deltas import Bias, ChannelDelta, Deltas
from threei.core.errors import InputError
from threei.formats.products.deltas_file import write_deltas


def deltas(value, start=None, end=None, platform="NOAA-9"):
    return Deltas(platform, {"hirs5": ChannelDelta(Bias(value))}, start=start, end=end, source=f"{value}.toml")


@pytest.mark.parametrize(
    "given",
    [
        {"hirs5": np.float32(0.5)},
        {"hirs5": {"delta": 0.5}},
        {"channel": {"hirs5": {"delta": 0.5}}},
        {"noaa9": {"hirs5": 0.5}, "NOAA-10": {"hirs5": 2}},
        [deltas(1.0, platform="NOAA-10"), deltas(0.5)],
    ],
)
def test_every_form_gives_the_same(given):
    assert choose_deltas(load_deltas(given, "NOAA-9"), "NOAA-9", 0, 1).delta(["hirs5"], 0) == 0.5


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"hirs5": 1, "hirs55": 1}, "hirs55"),
        ({"hirs55": 1}, "hirs55"),
        ({"hirs5": 100}, "channel.hirs5"),
        ({"hirs5": float("nan")}, "channel.hirs5"),
        ({"NOAA-10": deltas(1.0)}, "are for NOAA-9"),
        ([deltas(1.0), deltas(2.0)], "give one"),
        ([], "empty"),
    ],
)
def test_faults_are_named(given, cause):
    with pytest.raises(InputError, match=cause):
        choose_deltas(load_deltas(given, "NOAA-9"), "NOAA-9", 0, 1)


def test_the_nearest_period_wins_and_then_the_shortest(caplog):
    months = [deltas(1.0, 0, 30), deltas(2.0, 31, 60), replace(deltas(2.0, 31, 60), source="copy")]
    chosen = [choose_deltas(months, "NOAA-9", time, time + 1).source for time in (-9, 10, 40, 99)]
    assert chosen == ["1.0.toml", "1.0.toml", "2.0.toml", "2.0.toml"] and not caplog.text
    assert choose_deltas([deltas(3.0, 0, 365), deltas(4.0), *months], "NOAA-9", 10, 11) is months[0]
    assert "3.0.toml: passed over" in caplog.text and "4.0.toml: passed over" in caplog.text


def test_a_folder_may_hold_other_files_but_no_damaged_deltas(tmp_path):
    write_deltas(deltas(1.0), tmp_path / "a.toml")
    (tmp_path / "settings.toml").write_text("edition = 1989")
    assert len(load_deltas(tmp_path)) == 1
    (tmp_path / "b.toml").write_text("[channel")
    with pytest.raises(InputError, match=r"b\.toml: not valid TOML"):
        load_deltas(tmp_path)
