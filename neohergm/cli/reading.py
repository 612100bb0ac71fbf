"""The flags that say how to read files, for ``load`` and ``--file``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from neohergm.cli.options import Decorated

if TYPE_CHECKING:
    from neohergm.graph.network import Network

_FLAGS: dict[str, dict[str, Any]] = {
    "--nodes": {
        "metavar": "FILE",
        "multiple": True,
        "help": "A table or JSON file of node attributes; repeat for several.",
    },
    "--source": {"metavar": "COLUMN", "help": "The column of the package that depends."},
    "--target": {"metavar": "COLUMN", "help": "The column of the package depended on."},
    "--id": {"metavar": "COLUMN", "help": "The column of the nodes' ids."},
    "--where": {
        "metavar": "COLUMN=VALUE",
        "multiple": True,
        "help": "Keep only links with kind=normal,build or kind!=dev, say; repeat to narrow.",
    },
    "--header/--no-header": {
        "default": None,
        "help": "Whether a table's first row names its columns.",
    },
    "--comments/--no-comments": {
        "default": None,
        "help": "Whether lines that begin with # are comments.",
    },
    "--matrix": {
        "is_flag": True,
        "default": None,
        "help": "Read a bare square of numbers as an adjacency matrix, rows to columns.",
    },
    "--separator": {"metavar": "CHARACTER", "help": "What parts the cells; or 'tab' or 'space'."},
    "--decimal": {"metavar": "MARK", "help": "The decimal mark, '.' or ','."},
    "--encoding": {"metavar": "NAME", "help": "The encoding of text that is not Unicode."},
    "--sheet": {"metavar": "NAME", "help": "The worksheet with the links."},
    "--node-sheet": {"metavar": "NAME", "help": "The worksheet with the nodes."},
    "--service": {"metavar": "NAME", "help": "Take all the files for one service of this name."},
}
_ARGUMENTS = {flag: flag[2:].partition("/")[0].replace("-", "_") for flag in _FLAGS}


def reading_options(function: Decorated) -> Decorated:
    """The flags that :func:`read_files` understands."""
    for flag, settings in reversed(_FLAGS.items()):
        function = click.option(flag, **settings)(function)
    return function


def given_reading_flags(flags: Mapping[str, Any]) -> list[str]:
    """Those of the flags that the user gave, which mean nothing without a file."""
    return [flag for flag, name in _ARGUMENTS.items() if flags[name] not in (None, ())]


def read_files(files: Sequence[str], flags: Mapping[str, Any], *, undirected: bool) -> Network:
    """The network in the files, read as the flags say."""
    from neohergm.readers import read

    arguments = {name: flags[name] for name in _ARGUMENTS.values()}
    return read(files, directed=False if undirected else None, **arguments)
