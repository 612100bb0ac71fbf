"""Independent replicates, on this machine's threads or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

from neohergm.errors import NeohergmError
from neohergm.runtime import progress
from neohergm.runtime.parallel import thread_map, use_threads

Shared = TypeVar("Shared")
Job = TypeVar("Job")
Value = TypeVar("Value")

Scheduler: TypeAlias = Any
"""``None`` for this machine, a Dask scheduler's address, or a ``distributed.Client``."""

_CONNECT_SECONDS = 5


def replicate(
    function: Callable[[Shared, Job], Value],
    shared: Shared,
    jobs: Sequence[Job],
    *,
    title: str,
    scheduler: Scheduler = None,
    side_by_side: bool = True,
) -> list[Value]:
    """``function(shared, job)`` for each job, in order.

    ``function`` stands at module level, ``shared`` (which holds the network) can be pickled, and
    each job carries its own seed. With ``side_by_side`` false, local jobs run one after another,
    each on all the threads: for jobs that thread well or are too large to hold twice.
    """
    with progress.task(title, len(jobs)) as advance:
        if scheduler is not None:
            return _on_cluster(function, shared, jobs, scheduler, advance)

        def run(job: Job) -> Value:
            value = function(shared, job)
            advance(1)
            return value

        return thread_map(run, jobs) if side_by_side else [run(job) for job in jobs]


def _on_cluster(
    function: Callable[[Shared, Job], Value],
    shared: Shared,
    jobs: Sequence[Job],
    scheduler: Scheduler,
    advance: progress.Advance,
) -> list[Value]:
    with _client(scheduler) as client:
        from distributed import KilledWorker, as_completed

        # Unlike scattered data, a task's value can be made again when its workers die. Each
        # worker fetches it once, however many jobs it runs.
        shipped = client.submit(_Parcel(shared).unwrap, pure=False)
        futures = [client.submit(_on_worker, function, shipped, job, pure=False) for job in jobs]
        try:
            for _ in as_completed(futures, loop=client.loop):
                advance(1)
            return list(client.gather(futures))
        except KilledWorker as error:
            raise NeohergmError(
                "A job killed every Dask worker that tried it; give the workers more memory."
            ) from error
        finally:
            client.cancel([*futures, shipped])


class _Parcel:
    """Keeps Dask from searching the shared data for tasks."""

    def __init__(self, content: object) -> None:
        self.content = content

    def unwrap(self) -> object:
        return self.content


def _on_worker(function: Callable[[Shared, Job], Value], shared: Shared, job: Job) -> Value:
    with use_threads(1):  # Dask gives each task one of the worker's threads.
        return function(shared, job)


@contextmanager
def _client(scheduler: Scheduler) -> Iterator[Any]:
    """The user's client, left open, or one of ours, closed afterwards."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise NeohergmError(
            "A scheduler needs Dask; install neohergm with its 'cluster' extra."
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise NeohergmError(
            f"No Dask scheduler answers at {scheduler}; check the address and that it is running."
        ) from error
    with client:
        yield client
