"""Tasks in stages."""

import threading
import time

import numpy as np
import pytest

from neohergm.runtime.parallel import use_threads
from neohergm.runtime.stages import finish_task, next_task, run_stages


@pytest.mark.parametrize(("threads", "free"), [(1, 1), (2, 2), (5, 5), (4, 1)])
def test_each_task_is_done_once_and_after_all_of_the_earlier_stages(threads, free):
    sizes, events = [3, 0, 1, 7, 2], []

    def work(turns, thread):
        while (task := next_task(turns)) >= 0:
            events.append(task)
            time.sleep(0.002 * (task % 3))  # Longer than the others watch, so that they sleep.
            events.append(task)
            finish_task(turns)

    with use_threads(free):
        run_stages(sizes, work, threads)
    assert sorted(events) == sorted(2 * list(range(sum(sizes))))
    assert (np.diff(np.repeat(range(len(sizes)), sizes)[events]) >= 0).all()


@pytest.mark.parametrize("failing", [0, 1])
def test_a_thread_that_fails_leaves_no_other_waiting(failing):
    both_began, ended = threading.Barrier(2, timeout=60), threading.Event()
    began = set()

    def work(turns, thread):
        while next_task(turns) >= 0:
            if thread not in began:
                began.add(thread)
                both_began.wait()
            if thread == failing:
                raise ZeroDivisionError
            finish_task(turns)

    def run():
        with use_threads(2), pytest.raises(ZeroDivisionError):
            run_stages([2, 2], work, 2)
        ended.set()

    threading.Thread(target=run, daemon=True).start()
    assert ended.wait(60)
