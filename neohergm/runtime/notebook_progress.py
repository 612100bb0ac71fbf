"""Progress in a Jupyter cell. It needs no widgets, which rich's display there would."""

from __future__ import annotations

import contextvars
import html
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_PERIOD = 0.5
"""Seconds before the first bar and between updates, so that a quick call leaves no output."""


@dataclass(eq=False)
class _Bar:
    title: str
    total: float | None
    done: float = 0.0

    def markup(self) -> str:
        extent = f' value="{self.done:g}" max="{self.total:g}"' if self.total else ""
        return f"<div><progress{extent}></progress> {html.escape(self.title)}</div>"


_lock = threading.Lock()
_bars: list[_Bar] = []


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def notebook_task(title: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """As ``progress.task``. The outermost task draws those inside it too."""
    bar, ended, painter = _Bar(title, total), threading.Event(), None

    def advance(amount: float) -> None:
        with _lock:
            bar.done += amount

    with _lock:
        if not _bars:  # The context tells the kernel which cell the output is for.
            painter = threading.Thread(target=contextvars.copy_context().run, args=(_paint, ended))
            painter.start()
        _bars.append(bar)
    try:
        yield advance
    finally:
        with _lock:
            _bars.remove(bar)
        if painter is not None:
            ended.set()
            painter.join()


def _paint(ended: threading.Event) -> None:
    """Draw the bars until the end, and then empty their place."""
    display, handle, shown = sys.modules["IPython"].display.display, None, ""
    while not ended.wait(_PERIOD):
        with _lock:
            markup = "".join(bar.markup() for bar in _bars)
        if handle is None:
            handle = display({"text/html": markup}, raw=True, display_id=True)
        elif markup != shown:
            handle.update({"text/html": markup}, raw=True)
        shown = markup
    if handle is not None:
        handle.update({"text/html": ""}, raw=True)
