"""Run a C library on a user's file in a child process, where it may abort, spin or print without harm to ours.

The child is a fork, so it starts in milliseconds and takes any function. It must not run OpenMP kernels, and its
results must pickle. Where there is no fork, the function runs in this process.
"""

import faulthandler
import gc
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

Item = TypeVar("Item")
Result = TypeVar("Result")

_WAITING_SECONDS = 600  # beyond its processor time, for a child that waits on a slow disk or for ever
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
    """Yield `function(item)` or a Failure for each item. Only InputError is raised again here.

    Each call gets `cpu_seconds` of processor time, and the child `memory` bytes more than this process has.
    """
    done = 0
    while done < len(items):
        if hasattr(os, "fork"):
            outcomes = _from_child(function, items[done:], cpu_seconds, memory)
        else:
            outcomes = (_attempt(function, item) for item in items)
        for outcome in outcomes:
            if isinstance(outcome, InputError):
                raise outcome
            done += 1
            yield outcome


def _attempt(function: Callable[[Item], Result], item: Item) -> Result | Failure | InputError:
    try:
        return function(item)
    except InputError as error:
        return error
    except Exception as error:  # the libraries' wrappers raise every kind on damaged input
        return Failure(getattr(error, "strerror", None) or str(error) or type(error).__name__)


def _from_child(
    function: Callable[[Item], Result], items: Sequence[Item], cpu_seconds: float, memory: int
) -> Iterator[Result | Failure | InputError]:
    """The outcomes of one child, up to and including the item on which it dies."""
    receiving, sending = os.pipe()
    with open(receiving, "rb") as results:
        with open(sending, "wb") as pipe, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # about threads, whose locks the child never takes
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
        finally:
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                status = os.waitpid(child, 0)[1]
    if died:
        hung = os.WIFSIGNALED(status) and os.WTERMSIG(status) in (signal.SIGPROF, signal.SIGALRM)
        yield Failure("decoding does not end" if hung else "the decoder gave up", fatal=True, hung=hung)


def _serve(
    function: Callable[[Item], Result], items: Sequence[Item], pipe: BinaryIO, cpu_seconds: float, memory: int
) -> NoReturn:
    try:
        _confine(memory)
        for item in items:
            signal.setitimer(signal.ITIMER_PROF, cpu_seconds)
            signal.setitimer(signal.ITIMER_REAL, cpu_seconds + _WAITING_SECONDS)
            outcome = _attempt(function, item)
            signal.setitimer(signal.ITIMER_REAL, 0)
            pickle.dump(outcome, pipe, protocol=5)
            pipe.flush()
    finally:
        os._exit(0)  # the parent's exit handlers and buffers are not ours to run


def _confine(memory: int) -> None:
    """Silence this process, and let it end quietly when it runs out of time or memory."""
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
    with suppress(OSError, ValueError):  # no /proc, or a tighter limit already
        ceiling = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + memory
        resource.setrlimit(resource.RLIMIT_AS, (ceiling, ceiling))
