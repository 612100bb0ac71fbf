"""The tables of a refresh file as command lines."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from neohergm.cli.analysis import AnalysisCommand
from neohergm.errors import NeohergmError
from neohergm.planning import Job, Plan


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

    def plan(self, job: Job, flags: Mapping[str, Any]) -> Plan:
        """The command's own plan."""
        try:
            return self._command.plan(job, **flags)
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
