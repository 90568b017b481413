"""The compiled Fortran kernels, in the build that suits this CPU, and their thread count."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any


def _load() -> Any:
    if os.environ.get("THREEI_KERNELS") != "portable":
        with suppress(ImportError):
            features = import_module("numpy._core._multiarray_umath").__cpu_features__
            if all(features.get(name) for name in ("AVX2", "FMA3", "F16C")):
                return import_module("threei._kernels_avx2")
    return import_module("threei._kernels")


fortran = _load()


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
