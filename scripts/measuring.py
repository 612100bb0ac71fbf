"""What the benchmarks share: running a job in a process of its own, and printing the table."""

from __future__ import annotations

import os
import platform
import resource
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

NEOHERGM = (sys.executable, "-m", "neohergm")


@dataclass(frozen=True)
class Measurement:
    """A finished process. ``failure`` is empty, or says why it gave no answer."""

    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str
    failure: str


def measure(
    command: Sequence[object], *, cap_gigabytes: float | None = None, timeout: float = 1800
) -> Measurement:
    """Wall time, processor time and peak resident memory of a command."""

    def cap() -> None:
        if cap_gigabytes is not None:
            limit = int(cap_gigabytes * 2**30)
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))

    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        # A process inherits its parent's peak memory, so a small one in between does the counting.
        with tempfile.NamedTemporaryFile("r") as usage:
            process = subprocess.Popen(
                [sys.executable, "-c", _COUNTER, usage.name, *map(str, command)],
                stdout=output,
                stderr=errors,
                preexec_fn=cap,
                start_new_session=True,
            )
            timer = threading.Timer(timeout, os.killpg, (process.pid, 9))
            timer.start()
            process.wait()
            timer.cancel()
            seconds = time.perf_counter() - started
            cpu_seconds, kilobytes = map(float, usage.read().split() or ("nan", "nan"))
        output.seek(0)
        errors.seek(0)
        failure = ""
        if process.returncode:
            last_line = (errors.read().strip().splitlines() or [f"exit {process.returncode}"])[-1]
            failure = f"over {timeout:.0f} s" if seconds >= timeout else last_line[:120]
        return Measurement(seconds, cpu_seconds, kilobytes / 1024, output.read(), failure)


_COUNTER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[2:])
used = resource.getrusage(resource.RUSAGE_CHILDREN)
scale = 1024 if sys.platform == "darwin" else 1
open(sys.argv[1], "w").write(f"{used.ru_utime + used.ru_stime} {used.ru_maxrss / scale}")
sys.exit(code)
"""


def timed(
    work: Callable[[], Any], repeats: int = 1, *, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """The least time of several calls, and the last value."""
    times = []
    for _ in range(repeats):
        started = clock()
        value = work()
        times.append(clock() - started)
    return min(times), value


def processor_timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The processor time of a call, and its value."""
    return timed(work, clock=time.process_time)


def print_table(title: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows as a Markdown table, with the machine that they were measured on."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    print(f"\n## {title} ({os.cpu_count()} cores, {platform.machine()})\n")
    print("| " + " | ".join(columns) + " |\n|" + "---|" * len(columns))
    for row in rows:
        print("| " + " | ".join(_cell(row.get(name, "")) for name in columns) + " |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
