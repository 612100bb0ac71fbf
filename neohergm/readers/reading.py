"""From files to a network, and the account of what was read."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from neohergm.errors import NeohergmError, counted, listed, warn
from neohergm.network import Network, describe
from neohergm.readers import formats
from neohergm.readers.parts import Part, among, merge, overlaid, to_network, with_attributes
from neohergm.readers.settings import (
    Settings,
    Where,
    parse_conditions,
    parse_encoding,
    parse_separator,
)
from neohergm.readers.sources import Source, open_source

logger = logging.getLogger(__name__)

File: TypeAlias = str | os.PathLike[str] | IO[Any]

_NODE_TABLES = ("nodes", "vertices")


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
    files = list(formats.expanded(given))
    # Among several files, as in an archive, one called nodes.csv is what its name says.
    link_files = [file for file in files if not _is_node_table(*file)] or files
    node_files = [file for file in files if len(link_files) < len(files) and _is_node_table(*file)]
    node_files += formats.expanded(given_nodes)
    parts, kinds = formats.read_parts(link_files, settings)
    for condition in settings.conditions:
        condition.check_met()
    part = merge(parts)
    return (_with_nodes(part, node_files, settings) if node_files else part), kinds


def _is_node_table(kind: str, source: Source) -> bool:
    return kind in (*formats.TABLES, formats.JSON) and source.stem.lower() in _NODE_TABLES


def _with_nodes(part: Part, files: Sequence[tuple[str, Source]], settings: Settings) -> Part:
    joined = pd.DataFrame(index=part.ids[:0])
    for kind, source in files:
        table, notes = formats.read_attributes(kind, source, part.ids, settings)
        part.notes += notes
        if len(table) and len(part.ids) and not among(part.ids, table.index).any():
            warn(
                f"No id in {source.name}, such as {table.index[0][:60]!r}, is among the links' "
                f"ids, such as {part.ids[0][:60]!r}; name the right column with --id."
            )
        _check_agreement(joined, table, source.name)
        ids = joined.index.append(table.index[~among(table.index, joined.index)])
        joined = overlaid(joined.reindex(ids), table.reindex(ids))
    unlisted = part.ids[~among(part.ids, joined.index)]
    if len(unlisted) and part.attributes is None:
        part.notes.append(
            f"{counted(len(unlisted), 'id')} found only in the links became "
            f"{'a node' if len(unlisted) == 1 else 'nodes'} with missing attributes: "
            f"{listed(unlisted.tolist(), 3)}."
        )
    return with_attributes(part, joined)


def _check_agreement(earlier: pd.DataFrame, table: pd.DataFrame, name: str) -> None:
    for column in earlier.columns.intersection(table.columns):
        one, other = earlier[column].dropna().align(table[column].dropna(), join="inner")
        for node in one.index[one.astype(object) != other.astype(object)][:1]:
            raise NeohergmError(
                f"The {column!r} of the node {node!r} is {str(other[node])[:40]!r} in {name} but "
                f"{str(one[node])[:40]!r} in an earlier file; keep one of them."
            )
