"""The speed and memory of threei, as ratios measured side by side in one run. Use a quiet machine with two cores.

pip install pyOptimalEstimation
python -m tools.measure.benchmark ../shared/data/scenes/noaa14-nature.nc

Each time is the median of several tries, and the sides of a ratio take turns.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads: the NumPy sides are timed on one thread, as ours are

import argparse
import pickle
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

import threei
from threei.core.arrays import Array
from threei.core.kernels import fortran, using_threads
from threei.core.swath import Swath
from threei.formats.observations.swath_file import write_swath
from threei.formats.products.library_file import load_library
from threei.formats.products.product import as_product
from threei.forward.model import States, forward_model
from threei.instruments.platforms import find_platform
from threei.retrieval.config import EDITIONS
from tools.measure.benchmark_kernels import Call, costliest_kernels, kernel_pairs

_PEER_BOXES = 25
_REPEATS = 8  # calls of a kernel in one timing: a single one is over before an idle core has woken
_ORBIT_SECONDS = 6120.0
# Runs a command, and prints the peak memory of the largest process in kB.
_PEAK = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL); print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"  # noqa: E501


def typical_times(*calls: Call, tries: int = 5) -> list[float]:
    times = np.empty((tries, len(calls)))
    for attempt, index in np.ndindex(times.shape):
        start = time.perf_counter()
        calls[index]()
        times[attempt, index] = time.perf_counter() - start
    return np.median(times, axis=0).tolist()


def on_threads(count: int, call: Call) -> Call:
    def run() -> object:
        with using_threads(count):
            return call()

    return run


def command(*words: object, **environment: str) -> Call:
    """In a new process, with the environment that a user would have."""
    plain = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    line = [sys.executable, *map(str, words)]
    return partial(subprocess.run, line, env=plain | environment, check=True, capture_output=True)


def peer(platform: str) -> Call:
    """pyOptimalEstimation on some clear boxes: T and ln q on 32 modes, with our model and Jacobians."""
    import pyOptimalEstimation

    model, library = forward_model(find_platform(platform)), load_library(None)
    profiles = np.hstack([library.temperature, np.log(library.water_vapour)])
    variances, axes = np.linalg.eigh(np.cov(profiles, rowvar=False))
    mean, shapes, names = profiles.mean(axis=0), axes[:, -32:], [f"mode{index}" for index in range(32)]

    def states(modes: object) -> States:
        kelvin, log_water = np.split((mean + shapes @ np.asarray(modes))[None], 2, axis=1)
        return States(kelvin, np.exp(log_water), library.ozone[:1], 1013.0, kelvin[:, 42], 30.0, 350.0, 0.95)

    def jacobian(modes: object, *_: object) -> Array:
        found = model.jacobians(states(modes))
        found.temperature[0, :, 42] += found.skin_temperature[0]
        return np.hstack([found.temperature[0], found.log_water_vapour[0]]) @ shapes

    def solve(member: int) -> object:
        truth = (profiles[member] - mean) @ shapes
        observed = model.clear(states(truth))[0]
        problem = pyOptimalEstimation.optimalEstimation(
            x_vars=names,
            x_a=0.9 * truth,
            S_a=np.diag(variances[-32:]) / 100,
            y_vars=list(model.platform.channels),
            y_obs=observed,
            S_y=np.diag(model.noise(observed) ** 2 + 0.04),
            forward=lambda modes: model.clear(states(modes))[0],
            userJacobian=jacobian,
            verbose=False,
        )
        if not problem.doRetrieval(maxIter=10):
            raise SystemExit("pyOptimalEstimation did not converge")
        return problem.x_op

    return on_threads(1, lambda: [solve(member % 5) for member in range(_PEER_BOXES)])


def stages(swath: Swath, edition: str) -> str:
    marks: list[tuple[str, float]] = []
    threei.retrieve(swath, edition=edition, threads=1, on_step=lambda name: marks.append((name, time.perf_counter())))
    marks.append(("", time.perf_counter()))
    return "; ".join(f"{name} {1000 * (end - start):.0f} ms" for (name, start), (_, end) in pairwise(marks))


def in_memory(swath: Swath) -> None:
    other = peer(swath.platform)
    for edition in EDITIONS:
        runs = [partial(threei.retrieve, swath, edition=edition, threads=count) for count in (1, 2)]
        alone, shared = (run() for run in runs)
        for name in alone.variables:
            np.testing.assert_array_equal(alone[name], shared[name], err_msg=f"{name} depends on the threads")
        one, two, theirs = typical_times(*runs, other)
        each, theirs = one / alone["quality"].size, theirs / _PEER_BOXES
        print(
            f"{edition}: {1e6 * each:.0f} us a box, {theirs / each:.0f} times faster than pyOptimalEstimation; "
            f"two threads {one / two:.2f} times"
        )
        print(f"  {stages(swath, edition)}")


def _repeat(call: Call) -> None:
    for _ in range(_REPEATS):
        call()


def kernels() -> None:
    for name, (ours, plain) in kernel_pairs().items():
        runs = (partial(_repeat, call) for call in (on_threads(1, ours), on_threads(2, ours), plain))
        one, two, other = (seconds / _REPEATS for seconds in typical_times(*runs, tries=7))
        print(
            f"{name}: {1000 * one:.1f} ms, {other / one:.1f} times faster than NumPy; two threads {one / two:.2f} times"
        )
    for name, (ours, operations, precision) in costliest_kernels().items():
        square: Array = np.ones((1500, 1500), precision)
        seconds, peak = typical_times(on_threads(1, ours), partial(np.matmul, square, square), tries=7)
        rate, most = operations / seconds, 2 * len(square) ** 3 / peak
        print(f"{name}: {rate / 1e9:.1f} GFLOP/s, {rate / most:.0%} of the {most / 1e9:.0f} of a BLAS matrix product")


def ten_orbits(swath: Swath) -> Swath:
    def repeated(scans: threei.core.swath.Scans) -> threei.core.swath.Scans:
        copies = {name: np.concatenate([v] * 10) for name, v in vars(scans).items() if v is not None}
        return replace(scans, **copies | {"time": (scans.time + _ORBIT_SECONDS * np.arange(10)[:, None]).ravel()})

    return swath.with_scans({name: repeated(scans) for name, scans in swath.scans.items()})


def commands(scene: Path, swath: Swath, folder: Path) -> None:
    write_swath(ten_orbits(swath), folder / "ten.nc")
    for edition in ("modern", "1989"):
        product = threei.retrieve(swath, edition=edition)
        variables = {name: (item.dimensions, item.values, item.attributes) for name, item in product.variables.items()}
        (folder / "known").write_bytes(pickle.dumps((product.attributes, variables)))
        floor = command(Path(__file__).with_name("benchmark_floor.py"), scene, folder / "known", folder / "floor.nc")
        start = "-m", "threei", "retrieve", "--edition", edition, "--threads", 2, "-o", folder / "out.nc"
        least, one = typical_times(floor, command(*start, scene), tries=9)
        (ten,) = typical_times(command(*start, folder / "ten.nc"), tries=2)
        if np.mean(as_product(folder / "out.nc", ())["quality"] == 0) < 0.9 * np.mean(product["quality"] == 0):
            raise SystemExit("the ten orbits lost boxes that one keeps, so their figures would mean nothing")
        cache = {"THREEI_CACHE": str(folder / edition)}
        (first,) = typical_times(command(*start, scene, **cache), tries=1)
        peaks = [
            int(command("-c", _PEAK, sys.executable, *start, source, **environment)().stdout) / 1024
            for source, environment in [
                (scene, {}),
                (scene, {"THREEI_CACHE": str(folder / f"{edition}-new")}),
                (folder / "ten.nc", {}),
            ]
        ]
        print(f"{edition} command: {one:.2f} s, {one / least:.2f} times its floor of {least:.2f} s")
        print(f"  first use {first - one:.1f} s more; ten orbits {ten / one:.1f} times")
        print("  peak memory: {:.0f} MB, on first use {:.0f} MB, for ten orbits {:.0f} MB".format(*peaks))
    numpy_only, usage = typical_times(command("-c", "import numpy"), command("-m", "threei", "--help"), tries=9)
    print(f"--help: {usage / numpy_only:.2f} times `import numpy`")


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure the speed and memory of threei.")
    parser.add_argument("scene", type=Path, help="the swath file of one orbit")
    parser.add_argument(
        "--only", choices=("memory", "kernels", "commands"), help="one part: in memory, kernels, commands"
    )
    arguments = parser.parse_args()
    swath = threei.read(arguments.scene)
    print(f"kernels: {fortran.__name__}")
    if arguments.only in (None, "memory"):
        in_memory(swath)
    if arguments.only in (None, "kernels"):
        kernels()
    if arguments.only in (None, "commands"):
        with tempfile.TemporaryDirectory() as folder:
            commands(arguments.scene, swath, Path(folder))


if __name__ == "__main__":
    main()
