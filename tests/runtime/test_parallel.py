import contextvars
import io
import sys
import threading
import time
import weakref
from concurrent.futures import CancelledError

import numba
import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

from neohergm import NeohergmError
from neohergm.runtime import progress
from neohergm.runtime.garbage import collector_paused
from neohergm.runtime.parallel import map_slices, thread_count, thread_map, use_threads
from neohergm.runtime.rng import next_below, next_uniform, states
from tests.waiting import PATIENCE, wait_until


def test_items_run_at_once_and_come_back_in_order():
    meeting = threading.Barrier(3, timeout=PATIENCE)

    def meet(item):
        meeting.wait()
        available = thread_count()
        meeting.wait()
        return item, available

    with use_threads(3):
        assert thread_map(meet, "abc") == [("a", 1), ("b", 1), ("c", 1)]
        assert thread_count() == 3


@pytest.mark.parametrize("long_job", [0, 1], ids=["the caller's", "a helper's"])
def test_a_thread_that_falls_idle_joins_a_nested_call(long_job):
    outer, inner = (threading.Barrier(2, timeout=PATIENCE) for _ in range(2))

    def job(number):
        outer.wait()
        if number == long_job:
            wait_until(lambda: thread_count() == 2)
            return sorted(thread_map(lambda _: inner.wait(), "ab"))

    with use_threads(2):
        assert thread_map(job, [0, 1])[long_job] == [0, 1]
        assert thread_count() == 2


@pytest.mark.parametrize("threads", [2, 3])
def test_nested_calls_never_use_more_threads_than_were_given(threads):
    busy, most = set(), []

    def tree(depth):
        if depth:
            return sum(thread_map(tree, range(depth)))
        busy.add(threading.get_ident())
        time.sleep(0.001)
        most.append(len(busy))
        busy.remove(threading.get_ident())
        return 1

    with use_threads(threads):
        assert tree(8) == 128
        assert thread_count() == threads
    assert max(most) <= threads


def test_an_interrupt_ends_a_long_job_on_another_thread():
    caller, both = threading.get_ident(), threading.Barrier(2, timeout=PATIENCE)
    ended = threading.Event()

    def job(_):
        both.wait()
        if threading.get_ident() == caller:
            raise KeyboardInterrupt
        with pytest.raises(CancelledError):
            wait_until(lambda: not thread_map(str, "a"))
        ended.set()

    with use_threads(2), pytest.raises(KeyboardInterrupt):
        thread_map(job, "ab")
    assert ended.wait(PATIENCE)


def test_blas_keeps_one_thread_until_the_last_analysis_ends():
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    first, second = use_threads(1), use_threads(1)
    contexts = contextvars.copy_context(), contextvars.copy_context()
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        contexts[0].run(first.__enter__)
        contexts[1].run(second.__enter__)
        contexts[0].run(first.__exit__, None, None, None)
        assert blas_threads() <= {1}
        contexts[1].run(second.__exit__, None, None, None)
        assert blas_threads() == before


def test_the_values_are_freed_without_the_garbage_collector():
    with use_threads(2), collector_paused():
        references = [weakref.ref(each) for each in thread_map(np.zeros, [1, 2, 3])]
        wait_until(lambda: all(each() is None for each in references))


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_slices_are_the_same_at_any_thread_count(threads):
    with use_threads(threads):
        assert map_slices(lambda *ends: ends, 10, 4) == [(0, 4), (4, 8), (8, 10)]


def test_an_error_in_a_thread_reaches_the_caller():
    with use_threads(2), pytest.raises(ZeroDivisionError):
        thread_map(lambda item: 1 / item, [1, 0, 2])


def test_of_several_errors_the_first_items_is_raised_though_it_comes_last():
    later_failed = threading.Event()

    def fail(item):
        if item == 0:
            later_failed.wait(PATIENCE)
        later_failed.set()
        raise ValueError(f"item {item}")

    with use_threads(2), pytest.raises(ValueError, match="item 0"):
        thread_map(fail, range(5))


def test_bad_thread_counts_and_seeds_are_refused():
    with pytest.raises(NeohergmError, match="threads must be"), use_threads(0):
        pass
    with pytest.raises(NeohergmError, match="seed must be"):
        states(-1, 1)


def test_streams_are_uniform_and_independent():
    def draw(starts, uniforms, digits):
        for stream in range(len(starts)):
            state = starts[stream]
            for place in range(uniforms.shape[1]):
                state, uniforms[stream, place] = next_uniform(state)
                state, digits[stream, place] = next_below(state, 10)

    uniforms, digits = np.empty((2, 20_000)), np.empty((2, 20_000), np.int64)
    numba.njit(draw)(states(7, 2), uniforms, digits)
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 0.01
    assert stats.chisquare(np.bincount(digits.ravel(), minlength=10)).pvalue > 0.01
    assert abs(np.corrcoef(uniforms)[0, 1]) < 0.03
    assert (states(7, 5)[:2] == states(7, 2)).all()
    assert states(7, 1, 1) != states(7, 1, 2)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    with progress.task("Counting [red]", 2) as advance, progress.task("Inner"):
        advance(1)
    assert ("Counting [red]" in stream.getvalue()) if terminal else stream.getvalue() == ""
