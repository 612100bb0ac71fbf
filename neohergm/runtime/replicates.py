"""Independent replicates, on this machine's threads or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any, Generic, Self, TypeAlias, TypeVar

from neohergm.runtime import progress
from neohergm.runtime.cluster import cluster
from neohergm.runtime.parallel import thread_map

Shared = TypeVar("Shared")
Job = TypeVar("Job")
Value = TypeVar("Value")

Scheduler: TypeAlias = Any
"""``None`` for this machine, a Dask scheduler's address, or a ``distributed.Client``."""


class Workers(Generic[Shared]):
    """Run jobs that all need ``shared``, which holds the network and can be pickled.

    A cluster is sent it once, however many batches follow inside the ``with`` block.

    Args:
        side_by_side: If false, local jobs run one after another, each on all the threads: for jobs
            that thread well or are too large to hold twice.
    """

    def __init__(self, shared: Shared, scheduler: Scheduler, *, side_by_side: bool = True) -> None:
        self._shared, self._scheduler, self._side_by_side = shared, scheduler, side_by_side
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
                return self._cluster.map(function, jobs, advance)

            def run(job: Job) -> Value:
                value = function(self._shared, job)
                advance(1)
                return value

            return thread_map(run, jobs) if self._side_by_side else [run(job) for job in jobs]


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
