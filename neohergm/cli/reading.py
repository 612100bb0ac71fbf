"""The flags that say how to read files, for ``load`` and ``--file``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from neohergm.cli.options import Decorated

if TYPE_CHECKING:
    from neohergm.network import Network


def reading_options(function: Decorated) -> Decorated:
    """The flags that :func:`read_files` understands."""
    return click.option("--nodes", metavar="FILE", help="A table of node attributes.")(function)


def read_files(files: Sequence[str], flags: Mapping[str, Any], *, undirected: bool) -> Network:
    """The network in the files, read as the flags say."""
    from neohergm.readers import read

    return read(list(files), nodes=flags["nodes"], directed=False if undirected else None)
