"""What every analysis command shares: read the graph, run, print, save and write back."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click

from neohergm.analyses.analysis import Analysis
from neohergm.analyses.settings import nothing_stored
from neohergm.cli.flags import parameter, settings_from
from neohergm.cli.options import folder_option, graph_options, json_option, undirected_option
from neohergm.cli.reading import given_reading_flags, read_files, reading_options
from neohergm.cli.showing import show
from neohergm.errors import NeohergmError, warn

if TYPE_CHECKING:
    from neohergm.database import Database

logger = logging.getLogger(__name__)


@click.command()
@click.option(
    "--file",
    "files",
    multiple=True,
    metavar="FILE",
    help="Read this file and use no database; repeat to merge several.",
)
@reading_options
@graph_options
@undirected_option
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Seed of every random choice.")
@click.option("--threads", type=click.IntRange(min=1), help="Threads to use.  [default: all cores]")
@json_option
@folder_option
@click.option("--no-write", is_flag=True, help="Leave the database as it is.")
def _shared() -> None:
    """Holds the flags that every analysis takes."""


class AnalysisCommand(click.Command):
    """The command of one analysis, with its settings as flags."""

    def __init__(self, analysis: Analysis) -> None:
        own = [parameter(each) for each in analysis.settings.declared()]
        super().__init__(
            analysis.kind, callback=self._run, params=[*own, *_shared.params], help=analysis.help
        )
        self._analysis = analysis

    def _run(self, **flags: Any) -> None:
        from neohergm.graph.network import describe
        from neohergm.results.folder import check_writable
        from neohergm.runtime.parallel import use_threads

        settings = settings_from(self._analysis.settings, flags)
        if flags["out"] is not None:
            check_writable(flags["out"])
        started = datetime.now(UTC)
        with _database(flags) as database, use_threads(flags["threads"]):
            stored = nothing_stored if database is None else database.current
            settings = settings.with_stored(stored)
            undirected = flags["undirected"] or settings.undirected()
            if database is None:
                network = read_files(flags["files"], flags, undirected=undirected)
            else:
                network = database.read(attributes=settings.attributes(), directed=not undirected)
                logger.info("Read from Neo4j: %s.", describe(network))
            result = self._analysis.run(network, settings)
            show(result, as_json=flags["as_json"])
            if flags["out"] is not None:
                result.save(flags["out"])
                logger.info("Saved in %s.", flags["out"])
            if database is not None and not flags["no_write"]:
                run = database.write(result, started_at=started)
                logger.info("Written to Neo4j as run %s.", run)
        if failure := settings.deliver(result):
            raise failure


@contextmanager
def _database(flags: dict[str, Any]) -> Iterator[Database | None]:
    if flags["files"]:
        source = click.get_current_context().get_parameter_source
        for name in ("label", "relationship", "key"):
            if source(name) is click.core.ParameterSource.COMMANDLINE:
                warn(f"--{name} is for a graph in Neo4j, so it has no effect with --file.")
        yield None
        return
    if given := given_reading_flags(flags):
        raise NeohergmError(
            f"{given[0]} says how to read a file, so it goes with --file or with 'neohergm load'."
        )
    from neohergm.database import connect

    with connect(label=flags["label"], relationship=flags["relationship"], key=flags["key"]) as db:
        yield db
