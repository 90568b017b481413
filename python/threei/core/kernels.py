"""The compiled Fortran kernels, in the build that suits this CPU, and their thread count."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from importlib import import_module
from math import ceil
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

# What each wide build asks of the CPU. Before Ice Lake, which brought VBMI2, AVX-512 lowered the clock.
_BUILDS = {"avx512": ("AVX512_SKX", "AVX512VBMI2"), "avx2": ("AVX2", "FMA3", "F16C")}


def _load() -> Any:
    for build, needs in _BUILDS.items():
        with suppress(ImportError):
            features = import_module("numpy._core._multiarray_umath").__cpu_features__
            if (os.environ.get("THREEI_KERNELS") or build) == build and all(map(features.get, needs)):
                return import_module(f"threei._kernels_{build}")
    return import_module("threei._kernels")


# Idle OpenMP threads spin for milliseconds by default, which cripples jobs that share cores. Read as the library loads.
_short_spin = not {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT"} & os.environ.keys()
if _short_spin:
    os.environ["GOMP_SPINCOUNT"] = "20000"
fortran = _load()
if _short_spin:
    del os.environ["GOMP_SPINCOUNT"]


def available_cores() -> int:
    """The cores that this process may use, which a batch scheduler may have narrowed."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Run the kernels called from this thread on `count` threads; None keeps OpenMP's own choice."""
    before = fortran.threei_threads.get_threads()
    fortran.threei_threads.set_threads(before if count is None else max(1, min(count, available_cores())))
    try:
        yield
    finally:
        fortran.threei_threads.set_threads(before)


@contextmanager
def aside(*chores: Callable[[], object]) -> Iterator[None]:
    """Load cached tables in a thread while the block runs. A chore that fails is left to whoever needs its result."""
    with ThreadPoolExecutor(1) as pool:
        with suppress(RuntimeError):  # no room for a thread
            for chore in chores:
                pool.submit(chore)
        yield


def even_blocks(count: int, most: int) -> list[slice]:
    """At most `most` long, alike, and an even number of them, so that two threads finish together."""
    size = max(ceil(count / max(2 * ceil(count / (2 * most)), 1)), 1)
    return [slice(first, first + size) for first in range(0, max(count, 1), size)]


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`map`, with the kernels' threads given to whole items: for work in which NumPy takes as long as they do."""
    count = min(fortran.threei_threads.get_threads(), len(items))
    if count <= 1:
        return list(map(function, items))
    waiting, results = enumerate(items), dict[int, Result]()

    def work() -> None:
        try:
            with using_threads(1):
                for index, item in waiting:
                    results[index] = function(item)
        finally:
            list(waiting)  # so that the others stop if this one has failed

    # The caller works too, since each further thread has a heap of its own. The context holds NumPy's error state.
    with ThreadPoolExecutor(count - 1) as pool:
        others = [pool.submit(copy_context().run, work) for _ in range(count - 1)]
        work()
        for other in others:
            other.result()
    return [results[index] for index in range(len(items))]
