"""Where the work runs: in this process, on local Dask workers, or on a cluster."""

import logging
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import islice
from typing import Any, Protocol, TypeVar

from threei.core.errors import InputError, require_extra
from threei.core.kernels import available_cores, using_threads

log = logging.getLogger(__name__)
Item = TypeVar("Item")
Result = TypeVar("Result")

_LOOPBACK = "127.0.0.1"
_POLL_SECONDS = 2.0  # between looks at a cluster that may have grown
_LOCAL_SETTINGS = {
    "distributed.worker.multiprocessing-method": "spawn",  # a child forked after an OpenMP region hangs in its next
    "distributed.scheduler.allowed-failures": 1,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",  # Dask's own bookkeeping takes its time from the same cores
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.low-level-log-length": 100,  # so that memory stays level
    "distributed.admin.system-monitor.log-length": 100,
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # Dask's value makes every large array fault
}
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_ONE_AT_A_TIME = threading.Lock()  # HDF5 and ecCodes are not safe under threads


@dataclass(frozen=True)
class Lost:
    """Stands in for the result of a call that did not come back."""

    cause: str


class Workers(Protocol):
    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[tuple[Item, Result | Lost]]:
        """Each item with its result, as they finish."""


@dataclass
class ThisProcess:
    threads: int

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[tuple[Item, Result | Lost]]:
        return ((item, _call(function, item, self.threads)) for item in items)


def _call(function: Callable[[Item], Result], item: Item, threads: int) -> Result:
    with _ONE_AT_A_TIME, using_threads(threads):
        return function(item)


def _call_on_cluster(function: Callable[[Item], Result], item: Item, threads: int) -> Result:
    """A worker that is not ours has been given its share of its machine's cores, as its thread count."""
    from distributed import get_worker

    return _call(function, item, min(threads, get_worker().state.nthreads))


@dataclass
class DaskWorkers:
    threads: int
    client: Any

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[tuple[Item, Result | Lost]]:
        suspects = []
        for item, result in self._stream(function, iter(items)):
            if isinstance(result, Lost):
                suspects.append(item)
            else:
                yield item, result
        # Dask blames everything that a dying worker held. Only what also fails alone is given up.
        for item in suspects:
            yield from self._stream(function, iter([item]))

    def _stream(self, function: Callable[[Item], Result], items: Iterator[Item]) -> Iterator[tuple[Item, Any]]:
        """Keeps two calls a worker under way, so that the scheduler's memory does not grow with the run."""
        from distributed import wait

        call = _call_on_cluster if self.client.cluster is None else _call
        running: dict[Any, Item] = {}
        workers, counted_at = 1, -_POLL_SECONDS
        while True:
            if time.monotonic() - counted_at >= _POLL_SECONDS:
                workers, counted_at = self._count_workers(workers), time.monotonic()
            for item in islice(items, max(0, 2 * max(workers, 1) - len(running))):
                self._check_connection()
                running[self.client.submit(call, function, item, self.threads, pure=False)] = item
            if not running:
                return
            with suppress(TimeoutError, CancelledError):
                wait(list(running), timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                yield running.pop(future), self._result(future)

    def _count_workers(self, before: int) -> int:
        self._check_connection()
        count = len(self.client.nthreads())
        if before and not count and self.client.cluster is None:
            log.warning("the cluster has no workers; waiting for some")
        return count

    def _check_connection(self) -> None:
        if self.client.status != "running":
            raise InputError("the scheduler has gone; the same command takes up the run where it stopped")

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return Lost("every worker that took it died; it may need more memory than they have")
        except Exception as error:  # such as a worker on which threei is not installed
            self._check_connection()
            return Lost(f"the worker failed: {type(error).__name__}: {error}")


def share_cores(workers: int | None, threads: int | None, files: int) -> tuple[int, int]:
    """The local workers and the threads of each, whose product never exceeds the cores."""
    cores = available_cores()
    count = min(workers or max(1, cores // (threads or 1)), cores, max(files, 1))
    each = min(threads or 1, cores // count)
    if (workers or 1) * (threads or 1) > cores:
        log.warning("this machine gives us %d cores: using --workers %d --threads %d", cores, count, each)
    return count, each


@contextmanager
def start_workers(workers: int | None, threads: int | None, scheduler: str | None, files: int) -> Iterator[Workers]:
    if scheduler is not None:
        with _quiet_client(), _connect(scheduler) as client:
            yield DaskWorkers(threads or 1, client)
    elif find_spec("distributed") is None:
        level = logging.WARNING if (workers or 1) > 1 else logging.INFO
        log.log(level, 'without Dask the passes run one after another: pip install ".[batch]" brings it')
        yield ThisProcess(min(threads or available_cores(), available_cores()))
    else:
        count, each = share_cores(workers, threads, files)
        with _local_cluster(count) as client:
            yield DaskWorkers(each, client)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error})") from error


@contextmanager
def _quiet_client() -> Iterator[None]:
    """Dask logs tracebacks when it loses the scheduler, which we say in one line. --verbose shows them."""
    require_extra("distributed", "batch", "--scheduler")  # importing it sets the levels of its logs
    loggers = {logger: logger.level for logger in map(logging.getLogger, ("distributed", "distributed.client"))}
    if not log.isEnabledFor(logging.INFO):
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in loggers.items():
            logger.setLevel(level)


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(_environment(_ONE_THREAD))
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="threei-", ignore_cleanup_errors=True))
        stack.enter_context(dask.config.set({**_LOCAL_SETTINGS, "temporary-directory": scratch}))
        # Given no host, Dask listens on every interface and aims a socket at a public address to learn its own.
        # Its HTTP servers cannot be turned off, so they get a loopback port and no routes.
        cluster = LocalCluster(
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            memory_limit=0,  # a worker over Dask's limit pauses for ever, since it holds nothing to spill
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster))


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    """For the workers to inherit. Afterwards the environment is as it was, whatever Dask has added to it."""
    before = dict(os.environ)
    os.environ.update(values)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)
