"""Independent jobs, on this machine's threads or on a Dask cluster."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, Generic, Self, TypeAlias, TypeVar

from neohergm.errors import NeohergmError
from neohergm.runtime import progress
from neohergm.runtime.parallel import thread_map, use_threads

Shared = TypeVar("Shared")
Job = TypeVar("Job")
Value = TypeVar("Value")

Scheduler: TypeAlias = Any
"""``None`` for this machine, a Dask scheduler's address, or a ``distributed.Client``."""


class Workers(Generic[Shared]):
    """Run jobs that all need ``shared``, which contains the network and can be pickled.

    A cluster is sent it once, however many batches follow inside the ``with`` block.

    Args:
        concurrently: If false, local jobs run one after another, each on all the threads: for jobs
            that thread well or are too large to have in memory twice.
    """

    def __init__(self, shared: Shared, scheduler: Scheduler, *, concurrently: bool = True) -> None:
        self._shared, self._scheduler, self._side_by_side = shared, scheduler, concurrently
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            self._cluster = self._exits.enter_context(cluster(self._scheduler, self._shared))
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def map(
        self, function: Callable[[Shared, Job], Value], jobs: Sequence[Job], title: str
    ) -> list[Value]:
        """``function(shared, job)`` for each job, in order.

        ``function`` stands at module level, and each job carries its own seed.
        """
        with progress.task(title, len(jobs)) as advance:
            if self._scheduler is not None:
                values = {}
                for index, value in self.as_completed(function, jobs):
                    values[index] = value
                    advance(1)
                return [values[index] for index in range(len(jobs))]

            def run(job: Job) -> Value:
                value = function(self._shared, job)
                advance(1)
                return value

            return thread_map(run, jobs) if self._side_by_side else [run(job) for job in jobs]

    def as_completed(
        self, function: Callable[[Shared, Job], Value], jobs: Sequence[Job]
    ) -> Iterator[tuple[int, Value]]:
        """On a cluster: each job's index and value as it ends, for values too large to keep."""
        return self._cluster.as_completed(function, jobs)

    def thread_count(self) -> int:
        """On a cluster: how many jobs its workers can run at once, and at least 1."""
        return max(int(sum(self._cluster.client.nthreads().values())), 1)


def replicate(
    function: Callable[[Shared, Job], Value],
    shared: Shared,
    jobs: Sequence[Job],
    *,
    title: str,
    scheduler: Scheduler = None,
) -> list[Value]:
    """A single batch of :class:`Workers`."""
    with Workers(shared, scheduler) as workers:
        return workers.map(function, jobs, title)


_CONNECT_SECONDS = 5
"""A scheduler that is up answers at once; Dask's own 30 s would only delay news of a typo."""
_NO_WORKER = "neohergm-keeps-a-copy"
"""The name of no worker. A task that is bound to it waits until it is cancelled."""


@dataclass(frozen=True)
class Cluster:
    """A client, and the future of the data that all its jobs share."""

    client: Any
    shared_future: Any
    pins: list[Any] = field(default_factory=list)

    def _pin_replicas(self) -> None:
        """Have one task for each worker wait on the shared data for as long as we are connected.

        Every two seconds Dask's memory manager drops the copies of a value that outnumber the
        tasks waiting on it. Between two batches that is all but one, and the other workers would
        fetch the network again. Unlike a worker plugin, these tasks go when a client is killed.
        """
        for _ in range(len(self.client.nthreads()) - len(self.pins)):
            pin = self.client.submit(id, self.shared_future, workers=[_NO_WORKER], pure=False)
            self.pins.append(pin)

    def as_completed(
        self, function: Callable[[Any, Any], Value], jobs: Sequence[Any]
    ) -> Iterator[tuple[int, Value]]:
        """Each job's index and ``function(shared, job)``. A value is freed once it is fetched."""
        from distributed import KilledWorker, as_completed

        client = self.client
        self._pin_replicas()
        pending = {
            client.submit(_on_worker, function, self.shared_future, job, pure=False): index
            for index, job in enumerate(jobs)
        }
        try:
            for future in as_completed(list(pending), loop=client.loop):
                value = client.gather(future)
                future.release()
                yield pending.pop(future), value
        except KilledWorker as error:
            raise NeohergmError(
                "A job killed every Dask worker that tried it; give the workers more memory."
            ) from error
        finally:
            client.cancel(list(pending))


@contextmanager
def cluster(scheduler: Any, shared: object) -> Iterator[Cluster]:
    """Connect, and send the shared data, which each worker fetches once for all its jobs."""
    with connected(scheduler) as client:
        with warnings.catch_warnings():
            # Dask advises scattering it, but only a task's value can be made again when its
            # workers die.
            warnings.filterwarnings("ignore", "Sending large graph")
            shared_future = client.submit(_Opaque(shared).unwrap, pure=False)
        opened = Cluster(client, shared_future)
        try:
            yield opened
        finally:
            client.cancel([shared_future, *opened.pins])


class _Opaque:
    """Keeps Dask from searching the shared data for tasks."""

    def __init__(self, content: object) -> None:
        self.content = content

    def unwrap(self) -> object:
        return self.content


def _on_worker(function: Callable[[Any, Any], Value], shared: Any, job: Any) -> Value:
    with use_threads(1):  # Dask gives each task one of the worker's threads.
        return function(shared, job)


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """The user's client, left open, or one of ours, closed afterwards; ``None`` stays ``None``."""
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
