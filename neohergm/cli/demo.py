"""``neohergm demo``. Its analyses run while the database downloads and starts."""

from __future__ import annotations

import logging
import os
import queue
import shlex
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import click

from neohergm.cli.options import Command
from neohergm.cli.output import show_line, show_sections, warnings_unless_noted
from neohergm.database import connect
from neohergm.errors import NeohergmError, warn
from neohergm.graphdb.connection import read_password
from neohergm.graphdb.definition import GraphDefinition
from neohergm.graphdb.queries.templates import browser_query
from neohergm.runtime.parallel import run_together

if TYPE_CHECKING:
    from neohergm.database import Database
    from neohergm.graph.network import Network
    from neohergm.graphdb.local import Status
    from neohergm.results import Result


logger = logging.getLogger(__name__)


@click.command("demo", cls=Command)
@click.option("--label", default="Package", help="The label to give Debian's packages.")
@click.option(
    "--use-my-server", is_flag=True, help="Load into NEO4J_URI instead of the local database."
)
@click.option(
    "--report",
    type=click.Path(dir_okay=False, path_type=Path),
    default="neohergm-report.html",
    help="Where to write the HTML report.",
)
def command(label: str, use_my_server: bool, report: Path) -> None:
    """Load Debian's dependency graph into Neo4j and analyse it."""
    from neohergm.graphdb import local

    named = os.environ.get("NEO4J_URI")
    if use_my_server and not named:
        raise NeohergmError("--use-my-server needs NEO4J_URI to name that server.")
    if named and not use_my_server:
        logger.info("The demo uses the local database; --use-my-server would use NEO4J_URI.")
    noted: list[Result] = []
    with warnings_unless_noted(noted):
        background = None if use_my_server else BackgroundAnalyses(_debian)
        status = None if use_my_server else local.start()
        debian = _debian() if background is None else background.expected()
        with _connect(status, label) as database:
            network = _stored(database, debian, label)
            timed = list(analyses(network) if background is None else background.of(network))
            results = [result for _, result in timed]
            noted += results[:1]  # Only the fit's notes are printed.
            written, _ = run_together(
                lambda: _write_report(results, report),
                lambda: [database.write(result, started_at=started) for started, result in timed],
            )
    click.echo()
    _show_findings(results)
    if written is not None:
        click.echo(f"\nThe full report, to read or forward: {written.resolve().as_uri()}")
    _point_to_browser(status, label)
    _suggest(label, local=status is not None)


def _debian() -> Network:
    """Its import takes seconds in a new environment, which the download need not wait for."""
    from neohergm.readers import snapshot

    return snapshot.debian()


def _connect(status: Status | None, label: str) -> Database:

    if status is None:
        return connect(label=label)
    password = read_password(Path(status.password_file))
    return connect(
        status.uri, label=label, username=status.username, password=password, database="neo4j"
    )


def _stored(database: Database, debian: Network, label: str) -> Network:
    """The graph as the database gives it back, loaded first if it is not there whole."""
    from neohergm.graph.network import describe
    from neohergm.graphdb.elements import read_nodes
    from neohergm.readers import snapshot

    logger.info("The graph is %s.", snapshot.source())
    if not read_nodes(database._graph).keys.isin(debian.ids).all():
        raise NeohergmError(
            f"The database contains another graph under the label {label!r}; keep the two apart "
            "with 'neohergm demo --label DebianPackage'."
        )
    logger.info("Loading it into Neo4j ...")
    # Neo4j Browser captions a node with its property 'name'.
    database.load(replace(debian, attributes=debian.attributes.assign(name=debian.ids)))
    network = database.read(attributes=attributes())
    logger.info("Read from Neo4j: %s.", describe(network))
    return network


def _show_findings(results: list[Result]) -> None:
    from neohergm.cli.demo_text import demo_sections

    show_sections(demo_sections(*results))


def _write_report(results: list[Result], path: Path) -> Path | None:
    """If the folder cannot be written, the demo goes on without the report."""
    from neohergm.report import write_report

    try:
        return write_report(results, path, title="Debian's dependency graph")
    except NeohergmError as error:
        warn(f"There is no report; --report names another path for it. {error}")
        return None


def _point_to_browser(status: Status | None, label: str) -> None:
    from neohergm.graphdb.local import browser_link

    query = browser_query(GraphDefinition.of(label))
    if status is None:
        show_line(f"\nTo see the graph, paste this into Neo4j Browser:\n{query}")
        return
    click.echo(
        f"\nTo see the graph, open this link and sign in as {status.username} with the password in"
        f"\n{status.password_file}:\n{browser_link(status, query)}"
    )


def _suggest(label: str, *, local: bool) -> None:
    flag = "" if label == "Package" else f" --label {shlex.quote(label)}"
    steps = {
        f"neohergm query{flag}": "lists further questions to ask of this graph",
        "neohergm load FILE --label Mine": "puts an SBOM, lock file or table of yours beside it",
    }
    if local:
        steps["neohergm db stop"] = "stops the database"
    width = max(map(len, steps))
    unset = local and os.environ.get("NEO4J_URI")
    click.echo("\nNext, with NEO4J_URI unset:" if unset else "\nNext:")
    for words, meaning in steps.items():
        show_line(f"  {words:{width}}  {meaning}")


FORMULA = (
    "edges + sender + receiver + nodematch(architecture) + nodematch(multi_arch)"
    " + nodematch(installed_size, bins=4)"
)
BLOCKS = 32
"""Enough for each of Debian's languages and desktops to have one, and few enough to read."""

TimedResult: TypeAlias = "tuple[datetime, Result]"


def attributes() -> list[str]:
    """Those that the analyses read: the formula's, and the one that describes the blocks."""
    from neohergm.terms.formula import parse

    return [*parse(FORMULA).attributes, "section"]


def analyses(network: Network) -> Iterator[TimedResult]:
    """Each result, with the time at which its analysis began."""
    from neohergm.analyses.fit.compute import fit
    from neohergm.analyses.protect.compute import protect
    from neohergm.analyses.systemicness.compute import systemicness

    def run(doing: str, analysis: Callable[[], Result]) -> TimedResult:
        logger.info("%s ...", doing)
        return datetime.now(UTC), analysis()

    fitted = run(
        f"Grouping the packages into {BLOCKS} blocks, and estimating why links form",
        lambda: fit(network, FORMULA, blocks=BLOCKS),
    )
    yield fitted
    yield run(
        "Counting what a vulnerability in each package would reach",
        lambda: systemicness(network, blocks_from=fitted[1], top=10),
    )
    yield run("Choosing ten packages to protect", lambda: protect(network, budget=10))


class BackgroundAnalyses:
    """Reads the graph that is about to be loaded and analyses it, at once on another thread."""

    def __init__(self, read: Callable[[], Network]) -> None:
        self._read = read
        self._expected: Future[Network] = Future()
        self._done: queue.SimpleQueue[TimedResult | Exception | None] = queue.SimpleQueue()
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

    def of(self, network: Network) -> Iterator[TimedResult]:
        """The results for the graph that the database gave back: computed again if it differs."""
        from neohergm.graph.network import fingerprint

        same = fingerprint(network, attributes()) == fingerprint(self.expected(), attributes())
        while (done := self._done.get()) is not None:
            if isinstance(done, Exception):
                raise done
            if same:
                yield done
        if not same:
            yield from analyses(network)
