"""Waiting for what another thread or process does, without guessing how long it takes."""

import time

PATIENCE = 120
"""Seconds. Only a failing test waits so long, so it can be far more than a busy machine needs."""


def wait_until(condition):
    """Return as soon as ``condition()`` is true."""
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"It did not happen in {PATIENCE} s."
        time.sleep(0.01)
