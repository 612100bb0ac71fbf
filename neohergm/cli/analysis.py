"""The command of an analysis: it reads the graph, runs, prints, saves and writes back.

Its flags come from the analysis's settings.
"""

from __future__ import annotations

import logging
import shlex
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from neohergm.analyses import ANALYSES
from neohergm.analyses.analysis import Analysis
from neohergm.analyses.settings import Declared, Settings, StoredRuns, nothing_stored
from neohergm.analyses.value_types import Bool, Choice, Int, NonNegative, Probability, ValueType
from neohergm.cli.options import (
    DATE_FLAGS,
    GRAPH_FLAGS,
    INPUT,
    OUTPUT,
    Command,
    folder_option,
    given_graph_flags,
    given_reading_flags,
    json_option,
    option,
    read_files,
    reading_options,
    schema_options,
    undirected_option,
)
from neohergm.cli.output import show, warnings_unless_noted
from neohergm.errors import NeohergmError, warn
from neohergm.lazy import defer_submodule
from neohergm.runtime.garbage import collector_paused

if TYPE_CHECKING:
    from neohergm.database import Database
    from neohergm.results import Result


logger = logging.getLogger(__name__)

_NUMERICAL_FLAGS = ("seed", "threads", "matrix", "decimal", "undirected")
"""An analysis that only looks packages up accepts these, but its help leaves them out."""


@click.command()
@option(
    INPUT,
    "--file",
    "files",
    multiple=True,
    metavar="FILE",
    help="Read this file or folder instead of Neo4j; repeat to merge several.",
)
@reading_options
@schema_options
@undirected_option
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Seed of every random choice.")
@click.option("--threads", type=click.IntRange(min=1), help="Threads to use.  [default: all cores]")
@json_option
@folder_option
@option(OUTPUT, "--no-write", is_flag=True, help="Do not write the result to Neo4j.")
def _shared() -> None:
    """Carries the flags that every analysis takes."""


class AnalysisCommand(Command):
    """The command of one analysis, with its settings as flags."""

    def __init__(self, analysis: Analysis) -> None:
        own = [parameter(each) for each in analysis.settings.declared()]
        shared = [copy(each) for each in _shared.params]
        for each in shared:
            if isinstance(each, click.Option) and each.name in _NUMERICAL_FLAGS:
                each.hidden = not analysis.settings.numerical
        super().__init__(
            analysis.kind, callback=self._run, params=[*own, *shared], help=analysis.help
        )
        self._analysis = analysis

    def invoke(self, ctx: click.Context) -> Any:
        """Run it without the work that Python and SciPy would do for nothing."""
        with nullcontext() if self._analysis.settings.numerical else collector_paused():
            import numpy as np

            for name in ("f2py", "testing"):  # SciPy imports all of NumPy, and these are slow.
                defer_submodule(np, name)
            return super().invoke(ctx)

    def _run(self, **flags: Any) -> None:
        from neohergm.graph.dates import DateOptions
        from neohergm.graph.network import describe
        from neohergm.readers.interface import NothingReadable
        from neohergm.results.files import check_writable
        from neohergm.runtime.parallel import use_threads

        settings = settings_from(self._analysis.settings, flags)
        if flags["out"] is not None:
            check_writable(flags["out"])
        started = datetime.now(UTC)
        failures: list[NeohergmError | None] = []
        with _database(flags) as database, use_threads(flags["threads"]):
            settings = settings.with_stored(_stored_runs(database))
            undirected = flags["undirected"] or settings.undirected()
            publishing = database is not None and not flags["no_write"]
            notes: tuple[str, ...] = ()
            links = None
            if database is None:
                try:
                    network = read_files(flags["files"], flags, undirected=undirected)
                except NothingReadable as error:
                    if not settings.reports_unread:
                        raise
                    network = error.network
            else:
                dates = DateOptions(
                    *(flags[name] for name in ("as_of", "added", "removed", "created"))
                )
                reading = database._read(
                    settings.command_attributes(),
                    directed=not undirected,
                    to_publish=publishing,
                    links=settings.needs_links(),
                    dates=dates if dates.requested or settings.needs_dates() else None,
                )
                network, notes = reading.network, reading.notes
                links = None if reading.has_links else reading.link_count
                logger.info("Read from Neo4j: %s.", describe(network, links))
            printed: list[Result] = []
            with warnings_unless_noted(printed):
                result = self._analysis.run(network, settings)
                printed += [] if flags["as_json"] else [result]
            if notes:
                result = replace(result, notes=(*notes, *result.notes))
            if links is not None:
                result = replace(result, link_count=links)
            # Printing can be cut short, so it comes last. Each step runs even if another fails.
            with ExitStack() as steps:
                steps.callback(show, result, as_json=flags["as_json"])
                steps.callback(lambda: failures.append(settings.deliver(result)))
                if database is not None and publishing:
                    steps.callback(_publish, database, result, started)
                if flags["out"] is not None:
                    _save(result, flags["out"])
        for failure in filter(None, failures):
            raise failure


def _stored_runs(database: Database | None) -> StoredRuns:
    if database is None:
        return nothing_stored
    from neohergm.graphdb.runs import current_run

    return partial(current_run, database._graph)


def _save(result: Result, folder: Path) -> None:
    from neohergm.results.files import check_writable

    check_writable(folder)  # The analysis itself may have read files.
    result.save(folder)
    logger.info("Saved in %s.", folder)


def _publish(database: Database, result: Result, started: datetime) -> None:
    logger.info("Written to Neo4j as run %s.", database.write(result, started_at=started))


@contextmanager
def _database(flags: dict[str, Any]) -> Iterator[Database | None]:
    if flags["files"]:
        for name in given_graph_flags():
            if name in ("reverse", "links"):
                raise NeohergmError(f"--{name} is for a graph in Neo4j, and cannot go with --file.")
            if name != "where":
                warn(f"--{name} is for a graph in Neo4j, so it has no effect with --file.")
        yield None
        return
    if given := [
        flag for flag in given_reading_flags(flags) if flag not in ("--where", *DATE_FLAGS)
    ]:
        raise NeohergmError(
            f"{given[0]} says how to read a file, so it goes with --file or with 'neohergm load'."
        )
    from neohergm.database import connect

    with connect(**{name: flags[name] for name in GRAPH_FLAGS}) as database:
        yield database


def parameter(setting: Declared) -> click.Parameter:
    """The flag or argument that gives a setting."""
    declared, value_type = setting.option, setting.option.value_type
    shape: dict[str, Any] = {"required": setting.required, "metavar": declared.metavar}
    if not (setting.required or value_type.repeats):
        shape["default"] = setting.default
    if declared.positional:
        count = -1 if value_type.repeats else 1
        return click.Argument([setting.name], nargs=count, type=_type(setting), **shape)
    word = setting.key.replace("_", "-")
    if isinstance(value_type, Bool):
        flag = f"--{word}" if setting.default is False else f"--{word}/--no-{word}"
        return click.Option([flag, setting.name], is_flag=True, help=declared.help, **shape)
    shape |= {"type": _type(setting), "multiple": value_type.repeats, "help": declared.help}
    return click.Option([f"--{word}", setting.name], **shape)


def settings_from(settings_class: type[Settings], flags: Mapping[str, Any]) -> Settings:
    """The checked settings, from the values of all the command's flags."""
    values = {}
    for each in settings_class.declared():
        value_type, value = each.option.value_type, flags[each.name]
        values[each.name] = value_type.gather(value) if value_type.repeats else value
    return settings_class(seed=flags["seed"], **values)


def as_flag(name: str, value: object) -> str:
    """A Python argument as one types it; a value of ``...`` is left to the user."""
    if (name, value) == ("directed", False):
        return "--undirected"
    own = {each.name: each.key for kind in ANALYSES.values() for each in kind.settings.declared()}
    word = own.get(name, name).replace("_", "-")
    if value is ... or isinstance(value, bool):
        return f"--no-{word}" if value is False else f"--{word}"
    return f"--{word} {shlex.quote(str(value))}"


def _type(setting: Declared) -> Any:
    """Click's own type where it has one, since ``--help`` then shows the range or the choices."""
    match value_type := setting.option.value_type:
        case Choice():
            return click.Choice(list(value_type.names))
        case Int():
            return click.IntRange(min=value_type.least)
        case Probability():
            return click.FloatRange(0, 1)
        case NonNegative():
            return click.FLOAT
    return _Typed(setting.name, value_type)


class _Typed(click.ParamType):  # type: ignore[type-arg]  # Older clicks take no parameter.
    name = "text"

    def __init__(self, setting: str, value_type: ValueType) -> None:
        self._setting, self._value_type = setting, value_type

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._value_type.parse(self._setting, value) if isinstance(value, str) else value
        except NeohergmError as error:
            self.fail(str(error), param, ctx)
