"""Threads for kernels that release the GIL."""

from __future__ import annotations

import contextvars
import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController

from neohergm.errors import check_int

Item = TypeVar("Item")
Value = TypeVar("Value")
Space = TypeVar("Space")

MAX_LINKS_SIDE_BY_SIDE = 2_000_000
"""On a larger graph, jobs that each take memory for every link run in turn, on all the threads."""


class _Team:
    """The threads of one analysis. All calls of :func:`thread_map` share them, nested ones too."""

    def __init__(self, size: int) -> None:
        self.size, self.idle, self.lock = size, size - 1, threading.Lock()


_team: contextvars.ContextVar[_Team | None] = contextvars.ContextVar("team", default=None)
_enclosing: contextvars.ContextVar[tuple[_SharedMap[Any, Any], ...]] = contextvars.ContextVar(
    "enclosing", default=()
)


def _current_team() -> _Team:
    """By default it has a thread for every core of this process."""
    if (team := _team.get()) is not None:
        return team
    if hasattr(os, "sched_getaffinity"):
        return _Team(len(os.sched_getaffinity(0)))
    return _Team(os.cpu_count() or 1)


def thread_count() -> int:
    """The threads that the caller can use now: itself, and those of the analysis that are idle."""
    return 1 + _current_team().idle


@contextmanager
def use_threads(threads: int | None) -> Iterator[None]:
    """Run an analysis on ``threads`` threads; ``None`` keeps the present number.

    BLAS is limited to one thread meanwhile, since its sums round differently on more. That reaches
    only the libraries already loaded: enter it again after importing SciPy's linear algebra.
    """
    token = _team.set(_current_team() if threads is None else _Team(check_int("threads", threads)))
    try:
        with _BLAS_LIMIT:
            yield
    finally:
        _team.reset(token)


@functools.lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> ThreadpoolController:
    """The search for BLAS libraries takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()


class _BlasLimit:
    """The limit is the whole process's, so it is lifted only when its last user leaves."""

    def __init__(self) -> None:
        self._lock, self._users, self._limits = threading.Lock(), 0, ExitStack()
        self._limited: ThreadpoolController | None = None

    def __enter__(self) -> None:
        with self._lock:
            if (libraries := _libraries(len(sys.modules))) is not self._limited:
                self._limits.enter_context(libraries.limit(limits=1, user_api="blas"))
            self._users, self._limited = self._users + 1, libraries

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limited = None
                self._limits.close()


_BLAS_LIMIT = _BlasLimit()


@functools.cache
def _pool(threads: int, depth: int) -> ThreadPoolExecutor:
    """Each depth of nesting has its own, so that one call meets no more threads than it may use."""
    return ThreadPoolExecutor(threads, thread_name_prefix="neohergm")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # A child has none of the threads.


def thread_map(function: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """``function`` of each item, in order, shared among the threads.

    A nested call runs in line while all threads are busy, and is joined by any that fall idle.
    After an interrupt it raises, so that a long job on another thread ends soon too.
    """
    if any(each.interrupted for each in _enclosing.get()):
        raise CancelledError
    items, team = list(items), _current_team()
    if team.size == 1 or len(items) <= 1:
        return [function(item) for item in items]
    return _SharedMap(function, items, team).run()


class _SharedMap(Generic[Item, Value]):
    """One call of :func:`thread_map`."""

    def __init__(self, function: Callable[[Item], Value], items: list[Item], team: _Team) -> None:
        self._function, self._items, self._team = function, items, team
        self._outer, self.interrupted = _enclosing.get(), False
        self._values: dict[int, Value] = {}
        self._failures: dict[int, Exception] = {}
        self._indices = deque(range(len(items)))
        self._helpers: list[Future[None]] = []
        self._working = 1

    def run(self) -> list[Value]:
        try:
            # The caller works too, so a short job never waits for a sleeping thread to wake.
            contextvars.copy_context().run(self._work, is_caller=True)
            for helper in self._helpers:
                if helper.cancel():
                    self._leave()
                else:
                    helper.result()
        except BaseException:
            self.interrupted = True
            raise
        if self._failures:
            raise self._failures[min(self._failures)]  # The one that a single thread would meet.
        return [self._values[index] for index in range(len(self._items))]

    def _work(self, *, is_caller: bool = False) -> None:
        _team.set(self._team)
        _enclosing.set((*self._outer, self))
        try:
            while not self._failures:
                if is_caller and self._team.idle:
                    self._recruit()
                try:
                    index = self._indices.popleft()
                except IndexError:
                    return
                try:
                    self._values[index] = self._function(self._items[index])
                except Exception as error:
                    self._failures[index] = error
        finally:
            self._indices.clear()
            self._leave()

    def _recruit(self) -> None:
        team = self._team
        with team.lock:
            count = max(min(team.idle, len(self._indices) - 1), 0)
            team.idle -= count
            self._working += count
        for _ in range(count):
            pool = _pool(team.size - 1, len(self._outer))
            self._helpers.append(pool.submit(contextvars.copy_context().run, self._work))

    def _leave(self) -> None:
        """The last thread to finish hands its turn to the caller, and the others fall idle."""
        with self._team.lock:
            self._working -= 1
            self._team.idle += self._working > 0


def run_together(first: Callable[[], Item], second: Callable[[], Value]) -> tuple[Item, Value]:
    """The values of two independent jobs, which run at the same time if a thread is idle."""
    jobs: list[Callable[[], Any]] = [first, second]
    one, other = thread_map(lambda job: job(), jobs)
    return one, other


def thread_stream(function: Callable[[Item], Value], items: Sequence[Item]) -> Iterator[Value]:
    """As :func:`thread_map`, for values too large to keep all at once: two for each thread."""
    batch = 2 * thread_count()
    for start in range(0, len(items), batch):
        yield from thread_map(function, items[start : start + batch])


def map_slices(function: Callable[[int, int], Value], length: int, size: int) -> list[Value]:
    """``function(start, stop)`` over ``range(length)`` in slices of ``size``, in order.

    The slices do not depend on the thread count, so adding up their values is reproducible.
    """
    return thread_map(
        lambda start: function(start, min(start + size, length)), range(0, length, size)
    )


class PerThread(Generic[Space]):
    """Scratch space that each thread makes once and then reuses; ``made`` lists them all."""

    def __init__(self, make: Callable[[], Space]) -> None:
        self._make = make
        self._by_thread: dict[int, Space] = {}

    def mine(self) -> Space:
        """The calling thread's own."""
        thread = threading.get_ident()
        if thread not in self._by_thread:
            self._by_thread[thread] = self._make()
        return self._by_thread[thread]

    @property
    def made(self) -> list[Space]:
        """Those of all the threads so far."""
        return list(self._by_thread.values())
