"""Progress bars: shown on a terminal and in a notebook, absent from a log."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeAlias

from neohergm.runtime.notebook_progress import in_notebook, notebook_task

if TYPE_CHECKING:
    from rich.progress import Progress

Advance: TypeAlias = Callable[[float], None]

_lock = threading.Lock()
_display: Progress | None = None


@contextmanager
def task(title: str, total: float | None = None) -> Iterator[Advance]:
    """Show a bar while the block runs; call what it yields with each amount done.

    Tasks nest, and may be opened and advanced from any thread.
    """
    global _display
    if in_notebook():
        with notebook_task(title, total) as advance:
            yield advance
        return
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda amount: None
        return
    with _lock:
        display = _display = _display or _start()
        bar = display.add_task(title, total=total)
    try:
        yield lambda amount: display.advance(bar, amount)
    finally:
        with _lock:
            display.remove_task(bar)
            if not display.task_ids:
                display.stop()
                _display = None


def _start() -> Progress:
    from rich import progress
    from rich.console import Console

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    display.start()
    return display
