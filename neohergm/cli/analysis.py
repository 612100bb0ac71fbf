"""What every analysis command shares: read the graph, run, print, save and write back."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import click

from neohergm.cli.options import graph_options, json_option, undirected_option
from neohergm.cli.reading import given_reading_flags, read_files, reading_options
from neohergm.errors import NeohergmError, warn

if TYPE_CHECKING:
    from neohergm.graphdb import Database
    from neohergm.network import Network
    from neohergm.results import Result, Section

logger = logging.getLogger(__name__)


class Stored(Protocol):
    """The graph's current run of a kind, with those of its node columns that are named."""

    def __call__(self, kind: str, columns: Sequence[str] | None = None) -> Result | None: ...


@dataclass(frozen=True)
class Job:
    """What a command knows besides its own flags.

    Attributes:
        seed: The seed of every random choice.
        stored: Finds earlier runs; with ``--file`` there are none.
        continuing: Whether to build on the current run, as a refresh does.
    """

    seed: int
    stored: Stored
    continuing: bool = False


@dataclass(frozen=True)
class Plan:
    """An analysis whose settings have been checked, ready for its network.

    Attributes:
        run: Does the work.
        attributes: The node attributes to read from the database; None for all.
        directed: The direction to read the graph with, where that is not up to the flags.
    """

    run: Callable[[Network], Result]
    attributes: Sequence[str] | None = ()
    directed: bool | None = None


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
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="Save the result's files in this folder.",
)
@click.option("--no-write", is_flag=True, help="Leave the database as it is.")
def _shared() -> None:
    """Holds the flags that every analysis takes."""


class AnalysisCommand(click.Command):
    """A command whose function turns a :class:`Job` and its own flags into a :class:`Plan`.

    ``refresh`` takes its keys from ``own_params`` and calls ``plan`` too, so the two never differ.
    """

    def __init__(
        self, *, callback: Callable[..., Plan], params: list[click.Parameter], **settings: Any
    ) -> None:
        super().__init__(callback=self._run, params=[*params, *_shared.params], **settings)
        self.plan = callback
        self.own_params = params

    def _run(self, **flags: Any) -> None:
        from neohergm.network import describe
        from neohergm.results.folder import check_writable
        from neohergm.runtime.parallel import use_threads

        own = {str(param.name): flags.pop(str(param.name)) for param in self.own_params}
        if flags["out"] is not None:
            check_writable(flags["out"])
        started = datetime.now(UTC)
        with _database(flags) as database, use_threads(flags["threads"]):
            stored = _nothing_stored if database is None else database.current
            plan = self.plan(Job(flags["seed"], stored), **own)
            undirected = flags["undirected"] or plan.directed is False
            if database is None:
                network = read_files(flags["files"], flags, undirected=undirected)
            else:
                network = database.read(attributes=plan.attributes, directed=not undirected)
                logger.info("Read from Neo4j: %s.", describe(network))
            result = plan.run(network)
            show(result, as_json=flags["as_json"])
            if flags["out"] is not None:
                result.save(flags["out"])
                logger.info("Saved in %s.", flags["out"])
            if database is not None and not flags["no_write"]:
                run = database.write(result, started_at=started)
                logger.info("Written to Neo4j as run %s.", run)


def _nothing_stored(kind: str, columns: Sequence[str] | None = None) -> None:
    return None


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
    from neohergm.graphdb import connect

    with connect(label=flags["label"], relationship=flags["relationship"], key=flags["key"]) as db:
        yield db


def show(result: Result, *, as_json: bool = False) -> None:
    """Print a result on standard output."""
    from neohergm.results.result import sections

    if as_json:
        show_json(result.to_dict())
    else:
        show_sections(sections(result))


def show_json(document: object) -> None:
    """Print strict JSON on standard output."""
    click.echo(json.dumps(document, indent=2, allow_nan=False))


def show_sections(sections: Sequence[Section]) -> None:
    """Print text and tables on standard output: fitted to a terminal, plain in a log."""
    from rich.console import Console

    from neohergm.results.text import as_text, render

    if sys.stdout.isatty():
        render(sections, Console())
    else:
        click.echo(as_text(sections, width=120))
