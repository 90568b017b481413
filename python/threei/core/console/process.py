"""The heap, and the settings of a process that is ours alone: a command, or a worker."""

import ctypes
import gc
import signal
from contextlib import suppress
from typing import NoReturn

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # of glibc's malloc.h


def set_up_process() -> None:
    gc.set_threshold(100_000)  # the imports make many objects, and little garbage
    signal.signal(signal.SIGTERM, _exit_on_signal)
    # By default glibc hands freed arrays back to the system, and the next ones cost a page fault for each 4 kB.
    with suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_ARENA_MAX, 1)  # so that one thread reuses what another has freed


def release_memory() -> None:
    """Give the system what has been freed within the heap. It changes no setting, so any process may ask it."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _exit_on_signal(number: int, _frame: object) -> NoReturn:
    """A handler that unwinds the stack, so that no partial file is left. The same signal cannot interrupt that."""
    signal.signal(number, lambda *_: None)
    raise SystemExit(128 + number)
