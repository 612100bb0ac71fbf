"""The demo's analyses, which can run while the database downloads and starts."""

from __future__ import annotations

import logging
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from neohergm.graph.network import Network
    from neohergm.results import Result

logger = logging.getLogger(__name__)

FORMULA = (
    "edges + sender + receiver + nodematch(architecture) + nodematch(multi_arch)"
    " + nodematch(installed_size, bins=4)"
)
BLOCKS = 32
"""Enough for each of Debian's languages and desktops to have one, and few enough to read."""

Started: TypeAlias = "tuple[datetime, Result]"


def attributes() -> list[str]:
    """Those that the analyses read: the formula's, and the one that describes the blocks."""
    from neohergm.terms.formula import parse

    return [*parse(FORMULA).attributes, "section"]


def analyses(network: Network) -> Iterator[Started]:
    """Each result, with the time at which its analysis began."""
    from neohergm.analyses.fit.run import fit
    from neohergm.analyses.protect.run import protect
    from neohergm.analyses.systemicness.run import systemicness

    def run(doing: str, analysis: Callable[[], Result]) -> Started:
        logger.info("%s ...", doing)
        return datetime.now(UTC), analysis()

    fitted = run(
        f"Grouping the packages into {BLOCKS} blocks, and estimating why links form",
        lambda: fit(network, FORMULA, blocks=BLOCKS),
    )
    yield fitted
    yield run(
        "Counting what a flaw in each package would reach",
        lambda: systemicness(network, blocks_from=fitted[1], top=10),
    )
    yield run("Choosing ten packages to protect", lambda: protect(network, budget=10))


class AnalysesAhead:
    """Reads the graph that is about to be loaded and analyses it, at once on another thread."""

    def __init__(self, read: Callable[[], Network]) -> None:
        self._read = read
        self._expected: Future[Network] = Future()
        self._done: queue.SimpleQueue[Started | Exception | None] = queue.SimpleQueue()
        threading.Thread(target=self._run, daemon=True).start()  # An error need not wait for it.

    def expected(self) -> Network:
        """The graph that is being analysed, as soon as it has been read."""
        return self._expected.result()

    def _run(self) -> None:
        try:
            self._expected.set_result(network := self._read())
            for each in analyses(replace(network, attributes=network.attributes[attributes()])):
                self._done.put(each)
        except Exception as error:
            if not self._expected.done():
                self._expected.set_exception(error)
            self._done.put(error)
        self._done.put(None)

    def of(self, network: Network) -> Iterator[Started]:
        """The results for the graph that the database gave back: anew, if it is another."""
        from neohergm.graph.network import fingerprint

        same = fingerprint(network, attributes()) == fingerprint(self.expected(), attributes())
        while (done := self._done.get()) is not None:
            if isinstance(done, Exception):
                raise done
            if same:
                yield done
        if not same:
            yield from analyses(network)
