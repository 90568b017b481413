"""`batch` calibrates an archive before it retrieves it. What the estimator finds is tested in tests/calibration."""

import json
import shutil
from collections import Counter
from functools import partial

import numpy as np
import pytest

import threei
from support.batch_runs import outcomes, write_pass
from support.made_up_product import refusal
from threei.batching import calibrating, run
from threei.batching.workers import LocalWorkers
from threei.calibration import archive
from threei.core.deltas import Bias, ChannelDelta, Deltas
from threei.formats.products.deltas_file import read_deltas, write_deltas

MONTH = 450  # orbits


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    """The work is done in this process, and the estimator's calls are counted."""
    monkeypatch.setattr(LocalWorkers, "map", lambda _, function, items: ((item, function(item)) for item in items))
    monkeypatch.setattr(archive, "ROUNDS", 2)
    counts = Counter()

    def counted(function, *arguments):
        counts[function.__name__] += 1
        return function(*arguments)

    for function in (archive.sample_swath, archive.month_evidence):
        monkeypatch.setattr(archive, function.__name__, partial(counted, function))
    return counts


@pytest.fixture
def folders(tmp_path):
    write_pass(tmp_path / "a", 0)
    return tmp_path, tmp_path / "out"


def months(out):
    """A record of one month lists none."""
    return sorted(read_deltas(out / "deltas" / "Metop-B.toml").channels["amsua5"].monthly)


def interrupt(*_):
    raise KeyboardInterrupt


def test_the_deltas_are_written_used_and_serve_elsewhere(folders, tmp_path_factory):
    source, out = folders
    (product,) = threei.batch(source, out).products
    path, made = out / "deltas" / "Metop-B.toml", threei.read_product(product)
    manifest = json.loads((out / "manifest.json").read_text())
    assert made.attributes["deltas_file"] == manifest["deltas"] == str(path) and made.attributes["calibrated"] == "yes"
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    (again,) = threei.batch(source / "a", elsewhere, deltas=path.parent).products
    np.testing.assert_array_equal(threei.read_product(again)["layer_temperature"], made["layer_temperature"])
    assert not (elsewhere / "deltas").exists()
    found = threei.calibrate(source / "a", elsewhere / "alone")
    assert found["Metop-B"].text == (elsewhere / "alone" / path.name).read_text() == path.read_text()


def test_new_passes_extend_the_deltas_and_leave_the_products_until_recalibration(folders, calls):
    source, out = folders
    threei.batch(source, out)
    write_pass(source / "b", MONTH, warmer=0.3)
    calls.clear()
    threei.batch(source, out)
    assert outcomes(out) == {"a": "skipped", "b": "done"} and months(out) == ["2012-11", "2012-12"]
    assert calls == {"sample_swath": 1, "month_evidence": archive.ROUNDS}
    calls.clear()
    assert threei.batch(source, out).counts["skipped"] == 2 and not calls
    assert json.loads((out / "manifest.json").read_text())["unused"] == []
    (source / "a").unlink()
    for _ in range(2):
        threei.batch(source, out, recalibrate=True)
        assert outcomes(out) == {"b": "done"} and months(out) == ["2012-11", "2012-12"] and not calls["sample_swath"]
    path = out / "deltas" / "Metop-B.toml"
    path.write_text(path.read_text().replace("gamma = 1.0", "gamma = 1.01"))
    assert threei.batch(source, out).counts["done"] == 1


@pytest.mark.parametrize("step", ["archive.solve", "Calibration._write"])
def test_an_interrupted_calibration_repeats_no_work(folders, calls, monkeypatch, step):
    source, out = folders
    write = calibrating.Calibration._write
    stop = interrupt if "solve" in step else lambda self: interrupt() if self.deltas else write(self)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(f"threei.batching.calibrating.{step}", stop)
        threei.batch(source, out)
    assert threei.batch(source, out).counts["done"] == 1 and months(out) == []
    assert calls == {"sample_swath": 1, "month_evidence": archive.ROUNDS}


def test_an_interrupted_recalibration_is_taken_up(folders, monkeypatch):
    source, out = folders
    write_pass(source / "b", 1)
    threei.batch(source, out)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run.Manifest, "record", interrupt)
        threei.batch(source, out, recalibrate=True)
    threei.batch(source, out, recalibrate=True)
    assert outcomes(out) == {"a": "skipped", "b": "done"}


def test_a_time_counts_once_and_by_its_fullest_pass(tmp_path):
    source, out = tmp_path / "in", tmp_path / "out"
    write_pass(source / "m", 0, ["amsua"])
    threei.batch(source, out)
    write_pass(source / "h", 0, ["hirs"])
    threei.batch(source, out, recalibrate=True)
    both = threei.calibrate(source, tmp_path / "both")["Metop-B"].text
    assert (out / "deltas" / "Metop-B.toml").read_text() == both and len(list(out.glob(".threei/*/samples/*"))) == 1
    (source / "h").unlink()
    threei.batch(source, out, recalibrate=True)
    assert (out / "deltas" / "Metop-B.toml").read_text() == both


def test_a_pass_that_cannot_be_sampled_stops_nothing(folders, monkeypatch, caplog):
    source, out = folders
    sample = archive.sample_swath
    monkeypatch.setattr(
        archive, "sample_swath", lambda swath, *more: 1 / 0 if swath.sources[0][-1] == "a" else sample(swath, *more)
    )
    (lone,) = threei.batch(source, out).products
    assert threei.read_product(lone).attributes["calibrated"] == "no" and "left out of the calibration" in caplog.text
    write_pass(source / "b", 1)
    threei.batch(source, out)
    assert outcomes(out) == {"a": "done", "b": "done"} and threei.read_product(lone).attributes["calibrated"] == "yes"
    shutil.rmtree(out / "deltas")
    assert threei.batch(source, out).counts["skipped"] == 2 and months(out) == []


def test_what_calibrates_no_archive_and_whose_deltas_are_not_overwritten(folders, capsys, calls):
    source, out = folders
    (out / "deltas").mkdir(parents=True)
    own = Deltas("Metop-B", {"hirs5": ChannelDelta(Bias(0.2))}, "sondes")
    write_deltas(own, path := out / "deltas" / "Metop-B.toml")
    assert "give these by --deltas" in refusal(capsys, "batch", source, "-o", out, "-q", "--recalibrate")
    for words in (["--edition", "1989"], ["--no-self-calibration"], ["--against-climate"], ["--deltas", path]):
        assert "does not go with" in refusal(capsys, "batch", source, "-o", out, "--recalibrate", *words)
    assert threei.batch(source, out, self_calibration=False).counts["done"] == 1
    assert path.read_text() == own.text and not calls
