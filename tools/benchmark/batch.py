"""Time `threei batch` with one worker beside two, and watch its memory.

    python -m tools.benchmark.batch ../shared/data/scenes/noaa09-orbit.nc

The passes are copies of the given one, an orbit apart. Times are of the whole command, with a warm cache. Memory is
the resident size of the command and its workers together. A whole orbit needs about 20 MB of disk a pass.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil

import threei
from threei.batching.known_files import KnownFiles
from threei.batching.survey import survey
from threei.batching.workers import LocalWorkers

ORBIT = 6120.0  # s
SAMPLE_SECONDS = 0.25


@dataclass(frozen=True)
class Run:
    seconds: float
    processor_seconds: float
    counts: dict[str, int]
    memory: list[tuple[int, float]]  # products made so far, MB

    def peak(self, first: float, last: float) -> float:
        """MB, while the share of the passes done was between these two."""
        passes = self.counts["done"]
        return max((size for done, size in self.memory if first * passes <= done <= last * passes), default=np.nan)


def write_passes(inputs: list[str], folder: Path, count: int) -> None:
    swath = threei.read(inputs)
    folder.mkdir()
    for index in range(count):
        later = {name: replace(scans, time=scans.time + index * ORBIT) for name, scans in swath.scans.items()}
        threei.Swath(swath.platform).with_scans(later).to_netcdf(folder / f"pass{index:04}.nc")


def resident_megabytes(root: psutil.Process) -> float:
    """Without the children that a worker forks to read a file, which share its pages."""
    size = 0
    with suppress(psutil.Error):
        for process in (root, *root.children()):
            size += process.memory_info().rss
    return size / 1e6


def batch(source: Path, output: Path, workers: int, options: list[str]) -> Run:
    command = [sys.executable, "-m", "threei", "batch", str(source), "-o", str(output), "--workers", str(workers)]
    memory, before = [], os.times()
    with subprocess.Popen([*command, "--json", "-q", *options], stdout=subprocess.PIPE) as process:
        root = psutil.Process(process.pid)
        while process.returncode is None:
            memory.append((len(list(output.glob("*.nc"))), resident_megabytes(root)))
            with suppress(subprocess.TimeoutExpired):
                process.wait(SAMPLE_SECONDS)
        after, report = os.times(), process.communicate()[0]
    if process.returncode:
        sys.exit(f"batch exited with {process.returncode}")
    used = after.children_user + after.children_system - before.children_user - before.children_system
    return Run(seconds=after.elapsed - before.elapsed, processor_seconds=used, counts=json.loads(report), memory=memory)


def scan_seconds(source: Path, workers: int) -> list[float]:
    """For one file, once the workers have started: when it is new, and when it is remembered."""
    paths, seconds = sorted(map(str, source.iterdir())), []
    with closing(LocalWorkers(workers, 1, 900)) as pool:
        list(survey(paths[:workers], KnownFiles(source / "none", ""), pool))
        known = KnownFiles(source / "none", "")
        for _ in range(2):
            started = time.perf_counter()
            list(survey(paths, known, pool))
            seconds.append((time.perf_counter() - started) / len(paths))
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="the files of one pass")
    parser.add_argument("--passes", type=int, default=100)
    parser.add_argument("--edition", default="modern")
    arguments = parser.parse_args()
    options, passes = ["--edition", arguments.edition], arguments.passes
    with tempfile.TemporaryDirectory() as scratch:
        source, output, single = Path(scratch, "passes"), Path(scratch, "products"), Path(scratch, "single.nc")
        write_passes(arguments.inputs, source, passes)
        retrieve = [sys.executable, "-m", "threei", "retrieve", str(source / "pass0000.nc"), "-o", str(single)]
        subprocess.run([*retrieve, *options], check=True, stdout=subprocess.DEVNULL)  # also warms the cache
        print(f"{passes} passes, edition {arguments.edition}")
        print("workers  seconds  CPU s a pass  peak MB: second quarter, last quarter  equal to retrieve")
        runs = []
        for workers in (1, 2):
            shutil.rmtree(output, ignore_errors=True)
            runs.append(run := batch(source, output, workers, options))
            if (deltas := output / "deltas").exists():
                subprocess.run([*retrieve, *options, "--deltas", str(deltas)], check=True, stdout=subprocess.DEVNULL)
            made, expected = (threei.read_product(path) for path in (min(output.glob("*.nc")), single))
            equal = all(made[name].tobytes() == expected[name].tobytes() for name in expected.variables)
            memory = f"{run.peak(0.25, 0.5):23.0f}, {run.peak(0.75, 1):12.0f}"
            times = f"{run.seconds:7.1f}  {run.processor_seconds / passes:12.2f}"
            print(f"{workers:7}  {times}  {memory}  {'yes' if equal else 'NO'}")
        print(f"two workers are {runs[0].seconds / runs[1].seconds:.2f} times as fast as one")
        again = batch(source, output, 2, options)
        print(f"a second run skips {again.counts['skipped']} passes in {again.seconds:.1f} s")
        for workers in (1, 2):
            new, known = scan_seconds(source, workers)
            print(f"scanning on {workers} workers: {1e3 * new:.1f} ms a new file, {1e3 * known:.2f} ms a known one")


if __name__ == "__main__":
    main()
