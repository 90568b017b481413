"""`batch` on real Dask processes, none of which may use any address but loopback."""

import json
import os
import signal
from contextlib import ExitStack

import psutil
import pytest

from support.batch_runs import (
    EDITION,
    assert_as_retrieve_gives,
    assert_loopback_only,
    entries,
    outcomes,
    started,
    wait_until,
    write_pass,
)
from threei.batching import workers

PASSES = 12


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("passes")
    for orbit in range(PASSES):
        write_pass(folder / f"orbit{orbit}.nc", orbit)
    return folder


def products(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.nc")}


def test_a_killed_run_is_taken_up_where_it_stopped_and_a_killed_worker_stops_nothing(source, tmp_path):
    out = tmp_path / "out"
    words = ["-m", "threei", "batch", source, "-o", out, *EDITION, "--workers"]
    with started(tmp_path, *words, 1) as run:
        wait_until(lambda: products(out), run)
        os.killpg(run.pid, signal.SIGKILL)
    before = products(out)
    assert "pending" in outcomes(out).values()
    (out / ".threei" / "half.partial").touch()

    with started(tmp_path, *words, 2) as run:
        wait_until(lambda: len(products(out)) > len(before), run)
        spawned = [child for child in psutil.Process(run.pid).children() if "spawn_main" in " ".join(child.cmdline())]
        assert len(spawned) == min(2, workers.available_cores())
        spawned[0].kill()
        assert len(products(out)) < PASSES and not (out / ".threei" / "half.partial").exists()
        assert run.wait(240) == 0
    assert len(products(out)) == PASSES and before.items() <= products(out).items()
    assert {entry["outcome"] for entry in entries(out).values() if entry["output"] in before} == {"skipped"}
    assert set(outcomes(out).values()) == {"done", "skipped"}
    assert "Traceback" not in (tmp_path / "processes.log").read_text()
    assert_as_retrieve_gives(out, entries(out)["orbit11.nc"])
    assert_loopback_only(tmp_path)


def test_a_scheduler_with_separate_workers(source, tmp_path):
    out, contact = tmp_path / "out", tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        words = ["-m", "distributed.cli.dask_scheduler", *loopback, "--port", 0, "--scheduler-file", contact]
        scheduler = stack.enter_context(started(tmp_path, *words))
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"), scheduler)
        address = json.loads(contact.read_text())["address"]
        for threads in (1, 2):  # a worker with several threads must still take one pass at a time
            words = ["-m", "distributed.cli.dask_worker", address, *loopback, "--no-nanny", "--nthreads", threads]
            stack.enter_context(started(tmp_path, *words))
        files = sorted(source.iterdir())[:4]
        run = stack.enter_context(
            started(tmp_path, "-m", "threei", "batch", *files, "-o", out, "--scheduler", address, *EDITION)
        )
        assert run.wait(240) == 0 and scheduler.poll() is None
    assert list(outcomes(out).values()) == ["done"] * 4
    assert (tmp_path / "processes.log").read_text().count("Register worker") == 2
    for entry in entries(out).values():
        assert_as_retrieve_gives(out, entry)
    assert_loopback_only(tmp_path)


DEADLY = """
from threei.batching.workers import Lost, start_workers
threads = "__import__('threei.core.kernels').kernels.fortran.threei_threads.get_threads()"
with start_workers(1, 1, None, 3) as workers:
    results = dict(workers.map(eval, [threads, "__import__('os')._exit(1)", "6 * 7"]))
lost = [item for item, result in results.items() if isinstance(result, Lost)]
assert (lost, results[threads], results["6 * 7"]) == (["__import__('os')._exit(1)"], 1, 42), results
"""


def test_work_that_kills_every_worker_fails_alone(tmp_path):
    with started(tmp_path, "-c", DEADLY) as run:
        assert run.wait(240) == 0
    assert_loopback_only(tmp_path)


@pytest.mark.parametrize(
    ("asked", "given"),
    [((None, None), (8, 1)), ((None, 3), (2, 3)), ((20, None), (8, 1)), ((3, 8), (3, 2)), ((None, 64), (1, 8))],
)
def test_never_more_threads_than_cores(asked, given, monkeypatch):
    monkeypatch.setattr(workers, "available_cores", lambda: 8)
    assert workers.share_cores(*asked, files=100) == given
