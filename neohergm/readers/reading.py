"""From files to a network, and the account of what was read."""

from __future__ import annotations

import gc
import logging
import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from neohergm.errors import NeohergmError, counted
from neohergm.graph.conditions import Where
from neohergm.graph.network import Network, describe
from neohergm.graph.services.naming import as_one_service
from neohergm.readers.files.compression import open_source
from neohergm.readers.gathering import gathered
from neohergm.readers.settings import (
    ReadSettings,
    parse_conditions,
    parse_encoding,
    parse_separator,
)
from neohergm.readers.subgraph import to_network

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
    service: str | None = None,
    matrix: bool = False,
) -> Network:
    """Read a :class:`Network` from files, whose formats are recognised by their content.

    >>> import io, neohergm
    >>> links = io.StringIO("from;to;kind\\napp;lib;normal\\nlib;libc;normal\\napp;lint;dev\\n")
    >>> neohergm.read(links, where="kind=normal")
    <Network: 3 nodes, 2 directed links; dropped 1 filtered link>

    Args:
        files: One or more paths, folders or open files; ``"-"`` is standard input. They may be
            tables of links, graph files, SBOMs, lock files or an ecosystem's package lists. A
            project's folder stands for the lock files and SBOMs in it.
        nodes: One or more tables or JSON files of node attributes.
        directed: ``False`` ignores direction. By default a graph is undirected if its file says.
        source: The column of a link's dependent, by name or by number from 1.
        target: The column of its dependency, likewise.
        id: The column of the nodes' ids, or a graph file's attribute to take as ids.
        where: Keeps the links that meet ``"kind=normal,build"`` or ``"kind!=dev"``, all of a list
            of those, or a mapping like ``{"kind": "normal"}``.
        header: Whether a table's first row names its columns.
        separator: What parts the cells of a text table: a character, ``"tab"`` or ``"space"``.
        decimal: The decimal mark, ``"."`` or ``","``, where a value like ``1,234`` leaves it open.
        comments: Whether lines that begin with ``#`` are comments.
        encoding: The encoding of text files that have no byte-order mark.
        sheet: The worksheet with the links.
        node_sheet: The worksheet with the nodes.
        matrix: Says that a table is an adjacency matrix, which one with labels shows by itself.
        service: Takes all the files for one service of this name. By default each SBOM or lock
            file is a service, named for its project.
    """
    source, target, id = (None if name is None else str(name) for name in (source, target, id))
    settings = ReadSettings(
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
        matrix=bool(matrix),
    )
    encoding = parse_encoding(encoding)
    link_files, node_files = _as_list(files), _as_list(nodes)
    if not link_files:
        raise NeohergmError("Name at least one file to read.")
    if sum(isinstance(file, str) and file == "-" for file in (*link_files, *node_files)) > 1:
        raise NeohergmError("Standard input can be read only once; name a file for the rest.")
    with ExitStack() as scratch:
        if gc.isenabled():  # It would go over millions of new objects again and again, for nothing.
            gc.disable()
            scratch.callback(gc.enable)
        given = [open_source(file, scratch, encoding) for file in link_files]
        given_nodes = [open_source(file, scratch, encoding) for file in node_files]
        subgraph, names = gathered(given, given_nodes, settings)
    origin = given[0].name if len(given) == 1 else counted(len(given), "file")
    if subgraph.ids.empty:
        raise NeohergmError(f"No nodes and no links were found in {origin}, so the graph is empty.")
    network = to_network(subgraph, directed)
    if service is not None:
        network = as_one_service(network, service, [each.name for each in given])
    logger.info("Read %s (%s): %s.", origin, ", ".join(names), describe(network))
    for note in subgraph.notes:
        logger.info("%s", note)
    return network


def _as_list(files: Any) -> list[Any]:
    if files is None:
        return []
    is_one = isinstance(files, str | bytes | pd.DataFrame) or hasattr(files, "read")
    many = [files] if is_one or not isinstance(files, Iterable) else files
    return [Path(file) if isinstance(file, os.PathLike) else file for file in many]
