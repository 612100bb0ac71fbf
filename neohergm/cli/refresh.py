"""``neohergm refresh``."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from neohergm.cli.analysis import AnalysisCommand, Job, Plan, Stored, show_json, show_sections
from neohergm.cli.options import json_option
from neohergm.errors import NeohergmError
from neohergm.refresh.commands import KINDS

if TYPE_CHECKING:
    from neohergm.refresh.refreshing import Outcome


class TableCommand:
    """An analysis command that takes its flags from a table of a refresh file.

    The table is spelt out as a command line, so each flag's own checks and defaults apply.
    """

    def __init__(self, kind: str) -> None:
        self._command: AnalysisCommand = importlib.import_module(f"neohergm.cli.{kind}").command
        self._params = {_key(param): param for param in self._command.own_params}
        self.keys = list(self._params)

    def parse(self, table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        """The value of each flag; paths are taken from ``folder``."""
        options: list[str] = []
        arguments: list[str] = []
        for key, param in self._params.items():
            if key in table:
                words = options if isinstance(param, click.Option) else arguments
                words += _words(key, param, table[key], folder)
        parser = click.Command(None, params=self._command.own_params, add_help_option=False)
        try:
            return parser.make_context(None, [*options, "--", *arguments]).params
        except click.BadParameter as error:
            if error.param is None:
                raise NeohergmError(error.format_message()) from error
            if isinstance(error, click.MissingParameter):
                raise NeohergmError(f"The key {_key(error.param)!r} is required.") from error
            raise NeohergmError(f"Bad value for {_key(error.param)}: {error.message}") from error

    def plan(
        self, flags: Mapping[str, Any], *, seed: int, stored: Stored, continuing: bool
    ) -> Plan:
        """The command's own plan."""
        try:
            return self._command.plan(Job(seed, stored, continuing), **flags)
        except click.UsageError as error:
            raise NeohergmError(error.format_message()) from error


def _key(param: click.Parameter) -> str:
    return max(param.opts, key=len).lstrip("-").replace("-", "_")


def _words(key: str, param: click.Parameter, value: Any, folder: Path) -> list[str]:
    """What one would type to give the parameter this value."""
    flag = max(param.opts, key=len)
    if isinstance(param, click.Option) and param.is_flag:
        if not isinstance(value, bool):
            raise NeohergmError(f"{key} must be true or false, not {value!r}.")
        return [flag] if value else param.secondary_opts[:1]
    values = value if isinstance(value, list) else [value]
    if not all(type(each) in (str, int, float) for each in values):
        raise NeohergmError(f"{key} takes what {flag} takes on the command line, not {value!r}.")
    if isinstance(param.type, click.Path):
        values = [folder / Path(str(each)).expanduser() for each in values]
    texts = [str(each) for each in values]
    if not param.multiple and param.nargs == 1:
        if len(texts) != 1 and not all(isinstance(each, int) for each in values):
            raise NeohergmError(f"{key} takes one value, not a list.")
        texts = [",".join(texts)]
    return [f"{flag}={text}" for text in texts] if isinstance(param, click.Option) else texts


@click.command("refresh")
@click.argument("config", type=click.Path(path_type=Path))
@click.option("--check", is_flag=True, help="Only check the file; use no database.")
@click.option("--force", is_flag=True, help="Run even what is up to date.")
@click.option("--afresh", is_flag=True, help="As --force, and do not start from the last blocks.")
@json_option
def command(config: Path, check: bool, force: bool, afresh: bool, as_json: bool) -> None:
    """Update the analyses in Neo4j, and say what changed.

    CONFIG is a TOML file with a table for each of fit, select, systemicness and protect that is
    wanted. A table's keys are that command's flags:

    \b
        [graph]
        label = "Package"
        [fit]
        formula = "edges + nodematch(architecture) + twopath"
        blocks = 32
        [systemicness]
        steps = 5

    Exit codes: 0 success, 2 bad configuration, 3 the server is unreachable, 4 another refresh is
    running, 1 anything else.
    """
    from neohergm.refresh.configuration import read_configuration
    from neohergm.refresh.refreshing import refresh

    configuration = read_configuration(config, {kind: TableCommand(kind) for kind in KINDS})
    if check:
        kinds = [analysis.kind for analysis in configuration.analyses]
        if as_json:
            show_json({"analyses": [{"kind": kind} for kind in kinds]})
        else:
            click.echo(f"{config} is valid, and runs {', '.join(kinds)}.")
        return
    documents: list[dict[str, Any]] = []
    with (
        configuration.connect() as database,
        closing(refresh(database, configuration, force=force, afresh=afresh)) as outcomes,
    ):
        for outcome in outcomes:
            if not as_json:
                _show(outcome)
            documents.append(_document(outcome))
    if as_json:
        show_json({"analyses": documents})


def _document(outcome: Outcome) -> dict[str, Any]:
    return {
        "kind": outcome.kind,
        "status": "skipped" if outcome.result is None else "published",
        "run": outcome.run,
        "changes": None if outcome.result is None else outcome.result.figures.get("changes"),
    }


def _show(outcome: Outcome) -> None:
    from neohergm.refresh.changes import change_sections

    if outcome.result is None:
        click.echo(
            f"{outcome.kind}: skipped; graph and settings are unchanged since run {outcome.run}."
        )
    elif changes := outcome.result.figures.get("changes"):
        click.echo(f"{outcome.kind}: published as run {outcome.run}.\n")
        show_sections(change_sections(changes))
        click.echo()
    else:
        click.echo(
            f"{outcome.kind}: published as run {outcome.run}, the first of its kind; "
            f"'neohergm runs show {outcome.run}' prints it."
        )
