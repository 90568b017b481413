"""Run a C library on a user's file in a child process, where it may abort, spin or print without harm to ours.

The child is a fork, so it starts in milliseconds and takes any function. It must not run OpenMP kernels, and its
results must pickle. Where there is no fork, the function runs in this process.
"""

import faulthandler
import gc
import math
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NoReturn, TypeVar

from threei.core.errors import InputError
from threei.core.output import NETCDF_LOCK

Item = TypeVar("Item")
Result = TypeVar("Result")

_WAITING_SECONDS = 600  # beyond its processor time, for a child that waits on a slow disk or for ever
_NO_MEMORY = 3  # the child's exit status
_HEADROOM = 64 << 20  # bytes
_chore: ContextVar[Callable[[], object] | None] = ContextVar("chore", default=None)


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a call that failed."""

    cause: str
    fatal: bool = False  # it took the child down
    hung: bool = False


@contextmanager
def while_waiting(chore: Callable[[], object]) -> Iterator[None]:
    """Run `chore` in this process while the first child started within the block is at work, if there is one."""
    token = _chore.set(chore)
    try:
        yield
    finally:
        _chore.reset(token)


def isolated_map(
    function: Callable[[Item], Result], items: Sequence[Item], *, cpu_seconds: float, memory: int
) -> Iterator[Result | Failure]:
    """Yield `function(item)` or a Failure for each item. Only InputError and MemoryError are raised again here.

    Each call gets `cpu_seconds` of processor time, and the child `memory` bytes more than this process has.
    """
    done = 0
    while done < len(items):
        if hasattr(os, "fork"):
            outcomes = _from_child(function, items[done:], cpu_seconds, memory)
        else:
            outcomes = (_attempt(function, item) for item in items)
        for outcome in outcomes:
            if isinstance(outcome, InputError | MemoryError):
                raise outcome
            done += 1
            yield outcome


def _attempt(
    function: Callable[[Item], Result], item: Item, user_limit: float | None = math.inf
) -> Result | Failure | InputError | MemoryError:
    """`user_limit` is the bytes that the process may take, or None if our own ceiling is the tighter one."""
    try:
        return function(item)
    except Exception as error:  # the libraries' wrappers raise every kind on damaged input
        refusal = isinstance(error, InputError)
        if user_limit and (isinstance(error, MemoryError) or ((error.__cause__ or not refusal) and _near(user_limit))):
            return MemoryError()
        if isinstance(error, MemoryError):
            return Failure("it declares more data than a sound file of its size can hold")
        if isinstance(error, InputError):
            return error
        return Failure(getattr(error, "strerror", None) or str(error) or type(error).__name__)


def _address_space() -> int:
    return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGESIZE")


def _near(limit: float) -> bool:
    """Whether memory is so short that a C library's failure says nothing about the file."""
    return limit < math.inf and _address_space() + _HEADROOM > limit


def _from_child(
    function: Callable[[Item], Result], items: Sequence[Item], cpu_seconds: float, memory: int
) -> Iterator[Result | Failure | InputError | MemoryError]:
    """The outcomes of one child, up to and including the item on which it dies."""
    receiving, sending = os.pipe()
    with open(receiving, "rb") as results:
        with open(sending, "wb") as pipe, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about threads, whose locks the child never takes
            with NETCDF_LOCK:
                child = os.fork()
            if child == 0:
                results.close()
                _serve(function, items, pipe, cpu_seconds, memory)
        died, status = False, 0
        try:
            if chore := _chore.get():
                _chore.set(None)
                chore()
            for _ in items:
                yield pickle.load(results)
        except (EOFError, pickle.UnpicklingError):
            died = True
            results.close()
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                if not died:
                    os.kill(child, signal.SIGKILL)
                status = os.waitpid(child, 0)[1]
    if died:
        if (os.WIFSIGNALED(status) and os.WTERMSIG(status) == signal.SIGKILL) or os.WEXITSTATUS(status) == _NO_MEMORY:
            raise MemoryError  # as the system ends a process when it has no more
        hung = os.WIFSIGNALED(status) and os.WTERMSIG(status) in (signal.SIGPROF, signal.SIGALRM)
        yield Failure("decoding does not end" if hung else "the decoder gave up", fatal=True, hung=hung)


def _serve(
    function: Callable[[Item], Result], items: Sequence[Item], pipe: BinaryIO, cpu_seconds: float, memory: int
) -> NoReturn:
    try:
        user_limit = _confine(memory)
        for item in items:
            signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
            signal.setitimer(signal.ITIMER_REAL, cpu_seconds + _WAITING_SECONDS)
            outcome = _attempt(function, item, user_limit)
            signal.setitimer(signal.ITIMER_REAL, 0)
            pickle.dump(outcome, pipe, protocol=5)
            pipe.flush()
    except MemoryError:
        os._exit(_NO_MEMORY)
    finally:
        os._exit(0)  # the parent's exit handlers and buffers are not ours to run


def _confine(memory: int) -> float | None:
    """Silence this process, and let it end quietly when it runs out of time or memory. Returns `user_limit`."""
    import resource

    gc.freeze()  # the parent's garbage may hold open files
    faulthandler.disable()
    warnings.simplefilter("ignore")
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    timers = (signal.SIGPROF, signal.SIGALRM)
    for number in timers:
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, timers)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    try:
        ceiling = _address_space() + memory
    except OSError:  # no /proc
        return math.inf
    if 0 <= allowed < ceiling:
        return allowed
    resource.setrlimit(resource.RLIMIT_AS, (ceiling, ceiling))
    return None
