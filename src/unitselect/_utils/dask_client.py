"""Reaching a Dask cluster, and waiting for its work within the limits."""

import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from unitselect._utils import tuning
from unitselect._utils.errors import OptionError, UnitSelectError
from unitselect._utils.limits import Limits


class ClusterError(OptionError):
    """A task failed on the cluster, or the connection to it was lost."""


@contextmanager
def connect(scheduler: object) -> Iterator[Any]:
    """Yield a client for a scheduler's address, or the client that was given, or None if there is no scheduler."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("a scheduler needs Dask: install unitselect with its extra, [dask]") from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise OptionError(f"the Dask client is {scheduler.status}, not running")
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise OptionError(
            f"the scheduler must be an address such as tcp://host:8786 or a Client, not {scheduler!r}"
        )
    try:
        client = Client(scheduler, timeout=tuning.SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise OptionError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


@contextmanager
def cluster_errors(*, let_through: type[Exception] | tuple[()] = ()) -> Iterator[None]:
    """Turn any error but those `let_through` into a `ClusterError`.

    Dask raises whatever a task raised, and errors of many kinds for a lost connection.
    """
    # Dask has loaded asyncio by now, and a run with no cluster is spared that.
    from asyncio import CancelledError

    try:
        yield
    except let_through:
        raise
    except (Exception, CancelledError) as error:
        raise ClusterError(f"the Dask cluster failed ({type(error).__name__}: {error})") from error


class ClusterSize:
    """A count of a cluster's threads, which gives up when the cluster has had none for long."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 0
        self._counted_at = 0.0
        self._had_workers_at = time.monotonic()

    def threads(self) -> int:
        """Count the threads of all the workers, from a recent answer of the scheduler."""
        if time.monotonic() - self._counted_at > tuning.SECONDS_BETWEEN_THREAD_COUNTS:
            with cluster_errors():
                self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        if self._threads:
            self._had_workers_at = self._counted_at
        elif self._counted_at - self._had_workers_at > tuning.SECONDS_WITHOUT_WORKERS:
            raise OptionError(
                f"the Dask scheduler has had no workers for {tuning.SECONDS_WITHOUT_WORKERS} seconds"
            )
        return self._threads


def results_in_order(client: Any, futures: Iterable[Any], limits: Limits) -> Iterator[Any]:
    """Yield the results of `futures` in order.

    The next future is taken, and so submitted, only when the cluster has room for it. Few results then wait in memory.
    """
    cluster = ClusterSize(client)
    some_task_ended = threading.Event()
    unsubmitted = iter(futures)
    running = deque[Any]()
    try:
        while True:
            capacity = tuning.TASKS_PER_THREAD * max(cluster.threads(), 1)
            with cluster_errors(let_through=UnitSelectError):
                while len(running) < capacity and (future := next(unsubmitted, None)) is not None:
                    running.append(future)
                    future.add_done_callback(lambda _: some_task_ended.set())
                if not running:
                    return
                is_ready = running[0].done()
                result = running.popleft().result() if is_ready else None
            if is_ready:
                yield result
            else:
                some_task_ended.wait(tuning.SECONDS_BETWEEN_POLLS)
                some_task_ended.clear()
            limits.check_time()
    finally:
        with suppress(ClusterError), cluster_errors():
            client.cancel(list(running))
