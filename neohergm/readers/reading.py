"""From files to a network, and the account of what was read."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from neohergm.errors import NeohergmError, counted, warn
from neohergm.graph.network import Network, describe
from neohergm.readers import detection, formats
from neohergm.readers.joining import with_nodes
from neohergm.readers.opening import open_source
from neohergm.readers.parts import Part, merge, to_network
from neohergm.readers.settings import (
    NODE_TABLES,
    Settings,
    Where,
    parse_conditions,
    parse_encoding,
    parse_separator,
)
from neohergm.readers.sources import Source

logger = logging.getLogger(__name__)

File: TypeAlias = str | os.PathLike[str] | IO[Any]


def read(
    files: File | Iterable[File],
    nodes: File | Iterable[File] | None = None,
    *,
    directed: bool | None = None,
    source: str | None = None,
    target: str | None = None,
    id: str | None = None,
    where: Where | None = None,
    header: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    comments: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    node_sheet: str | None = None,
) -> Network:
    """Read a :class:`Network` from files, whose formats are recognised by their content.

    >>> import io, neohergm
    >>> links = io.StringIO("from;to;kind\\napp;lib;normal\\nlib;libc;normal\\napp;lint;dev\\n")
    >>> neohergm.read(links, where="kind=normal")
    <Network: 3 nodes, 2 directed links; dropped 1 filtered link>

    Args:
        files: One or more paths, folders or open files; ``"-"`` is standard input. They may be
            tables of links, GraphML, SBOMs, lock files or an ecosystem's package lists.
        nodes: One or more tables or JSON files of node attributes.
        directed: ``False`` ignores direction. By default only GraphML can be undirected.
        source, target: The columns of a link's ends, by name or by number from 1.
        id: The column of the nodes' ids, or the GraphML attribute to take as ids.
        where: Keeps the links that meet ``"kind=normal,build"`` or ``"kind!=dev"``, all of a list
            of those, or a mapping like ``{"kind": "normal"}``.
        header: Whether a table's first row names its columns.
        separator: What parts the cells of a text table: a character, ``"tab"`` or ``"space"``.
        decimal: The decimal mark, ``"."`` or ``","``, where a value like ``1,234`` leaves it open.
        comments: Whether lines that begin with ``#`` are comments.
        encoding: The encoding of text files that have no byte-order mark.
        sheet, node_sheet: The worksheets with the links and with the nodes.
    """
    source, target, id = (None if name is None else str(name) for name in (source, target, id))
    settings = Settings(
        source=source,
        target=target,
        id=id,
        conditions=parse_conditions(where),
        header=header,
        separator=parse_separator(separator),
        decimal=decimal,
        comments=comments,
        sheet=sheet,
        node_sheet=node_sheet,
    )
    encoding = parse_encoding(encoding)
    link_files, node_files = _as_list(files), _as_list(nodes)
    if not link_files:
        raise NeohergmError("Name at least one file to read.")
    if sum(isinstance(file, str) and file == "-" for file in (*link_files, *node_files)) > 1:
        raise NeohergmError("Standard input can be read only once; name a file for the rest.")
    with ExitStack() as scratch:
        given = [open_source(file, scratch, encoding) for file in link_files]
        given_nodes = [open_source(file, scratch, encoding) for file in node_files]
        part, kinds = _read_all(given, given_nodes, settings)
    origin = given[0].name if len(given) == 1 else counted(len(given), "file")
    if part.ids.empty:
        raise NeohergmError(f"No nodes and no links were found in {origin}, so the graph is empty.")
    network = to_network(part, directed)
    logger.info("Read %s (%s): %s.", origin, ", ".join(dict.fromkeys(kinds)), describe(network))
    for note in part.notes:
        logger.info("%s", note)
    return network


def _as_list(files: Any) -> list[Any]:
    if files is None:
        return []
    is_one = isinstance(files, str | bytes | pd.DataFrame) or hasattr(files, "read")
    many = [files] if is_one or not isinstance(files, Iterable) else files
    return [Path(file) if isinstance(file, os.PathLike) else file for file in many]


def _read_all(
    given: Sequence[Source], given_nodes: Sequence[Source], settings: Settings
) -> tuple[Part, list[str]]:
    files = list(detection.expanded(given))
    # Among several files, as in an archive, one called nodes.csv is what its name says.
    link_files = [file for file in files if not _is_node_table(*file)] or files
    node_files = [file for file in files if len(link_files) < len(files) and _is_node_table(*file)]
    node_files += detection.expanded(given_nodes)
    node_files = node_files or [file for file in link_files if formats.node_sheet(*file, settings)]
    parts, kinds = formats.read_parts(link_files, settings)
    _warn_of_idle_flags(settings, kinds, [kind for kind, _ in node_files])
    for condition in settings.conditions:
        condition.check_met()
    part = merge(parts)
    return (with_nodes(part, node_files, settings) if node_files else part), kinds


def _is_node_table(kind: str, source: Source) -> bool:
    return kind in (*detection.TABLES, detection.JSON) and source.stem.lower() in NODE_TABLES


def _warn_of_idle_flags(
    settings: Settings, kinds: Sequence[str], node_kinds: Sequence[str]
) -> None:
    has_table = any(kind in detection.TABLES for kind in kinds)
    has_nodes = bool(node_kinds) or detection.GRAPHML in kinds
    for flag, value, applies, what in (
        ("--source", settings.source, has_table, "a table of links"),
        ("--target", settings.target, has_table, "a table of links"),
        ("--id", settings.id, has_nodes, "--nodes or GraphML"),
        ("--sheet", settings.sheet, detection.WORKBOOK in kinds, "a workbook of links"),
        (
            "--node-sheet",
            settings.node_sheet,
            detection.WORKBOOK in node_kinds,
            "a workbook of nodes",
        ),
    ):
        if value is not None and not applies:
            warn(f"{flag} has no effect without {what}.")
