"""Workers of a Dask cluster. Each hands its calls to one local worker, and so outlives a pass that hangs."""

import logging
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from itertools import islice
from typing import Any

from threei.batching.workers import Item, LocalWorkers, Lost, Result
from threei.core.errors import InputError, require_extra

log = logging.getLogger(__name__)

_POLL_SECONDS = 2.0  # between looks at a cluster that may have grown
_ONE_AT_A_TIME = threading.Lock()


@lru_cache(1)
def _own_worker(threads: int) -> LocalWorkers:
    return LocalWorkers(1, threads, 0.0)


def _call(function: Callable[[Item], Result], item: Item, threads: int, time_limit: float) -> Result | Lost:
    """A Dask worker has been given its share of its machine's cores, as its thread count."""
    from distributed import get_worker

    with _ONE_AT_A_TIME:
        own = _own_worker(min(threads, get_worker().state.nthreads))
        own.time_limit = time_limit
        ((_, result),) = own.map(function, [item])
    return result


class DaskWorkers:
    def __init__(self, address: str, threads: int, time_limit: float) -> None:
        self.threads, self.time_limit = threads, time_limit
        with ExitStack() as stack:
            stack.enter_context(_quiet_client())
            self.client = stack.enter_context(_connect(address))
            self._held = stack.pop_all()

    def close(self) -> None:
        self._held.close()

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Generator[tuple[Item, Result | Lost]]:
        """Keeps two calls a worker under way, so that the scheduler's memory does not grow with the run."""
        from distributed import wait

        items = iter(items)
        running: dict[Any, Item] = {}
        workers, counted_at = 1, -_POLL_SECONDS
        while True:
            if time.monotonic() - counted_at >= _POLL_SECONDS:
                workers, counted_at = self._count_workers(workers), time.monotonic()
            for item in islice(items, max(0, 2 * max(workers, 1) - len(running))):
                self._check_connection()
                running[self.client.submit(_call, function, item, self.threads, self.time_limit, pure=False)] = item
            if not running:
                return
            with suppress(TimeoutError, CancelledError):
                wait(list(running), timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                yield running.pop(future), self._result(future)

    def _count_workers(self, before: int) -> int:
        self._check_connection()
        count = len(self.client.nthreads())
        if before and not count:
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
