"""Attribute files: node attributes, which are joined to the links by id, and dyad covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, argument, counted, listed, warn
from neohergm.files.document import Document, Syntax
from neohergm.files.source import open_source
from neohergm.readers.formats import require_format
from neohergm.readers.interface import TableFormat
from neohergm.readers.settings import ReadSettings
from neohergm.readers.subgraph import Subgraph, is_in, overlay, reindex_rows
from neohergm.readers.tables.links import link_header
from neohergm.readers.tables.nodes import node_header, read_json_nodes, read_nodes
from neohergm.readers.tables.table import Column, read_columns
from neohergm.readers.tables.values import typed_columns
from neohergm.runtime.text_type import TEXT


def with_nodes(subgraph: Subgraph, files: Sequence[Document], settings: ReadSettings) -> Subgraph:
    """The subgraph with the nodes and attributes in the files."""
    joined = pd.DataFrame(index=subgraph.ids[:0])
    known = subgraph.ids.append(pd.Index(list(subgraph.aliases), dtype=TEXT))
    for index, document in enumerate(files):
        table, notes = _read_attributes(document, known, settings)
        table = _resolve_aliases(table, subgraph.aliases, document.name)
        subgraph.notes += notes
        if len(table) and len(subgraph.ids) and not is_in(subgraph.ids, table.index).any():
            warn(
                f"No id in {document.name}, such as {table.index[0][:60]!r}, is among the links' "
                f"ids, such as {subgraph.ids[0][:60]!r}; name the right column with "
                f"{argument('id')}."
            )
        _check_agreement(joined, table, document.name)
        if index > 0:
            ids = joined.index.append(table.index[~is_in(table.index, joined.index)])
            table = overlay(reindex_rows(joined, ids), reindex_rows(table, ids))
        joined = table
    unlisted = subgraph.ids[~is_in(subgraph.ids, joined.index)]
    if len(unlisted) and subgraph.attributes is None:
        subgraph.notes.append(
            f"{counted(len(unlisted), 'id')} found only in the links became "
            f"{'a node' if len(unlisted) == 1 else 'nodes'} with missing attributes: "
            f"{listed(unlisted.tolist(), 3)}."
        )
    # The tables' values override those of an SBOM or GraphML.
    ids = subgraph.ids.append(joined.index[~is_in(joined.index, subgraph.ids)])
    own = subgraph.attributes
    own = pd.DataFrame(index=ids) if own is None else reindex_rows(own, ids)
    return replace(subgraph, ids=ids, attributes=overlay(own, reindex_rows(joined, ids)))


def _read_attributes(
    document: Document, linked: pd.Index[str], settings: ReadSettings
) -> tuple[pd.DataFrame, list[str]]:
    """The attributes in a file of nodes, indexed by id, and notes."""
    if document.syntax is Syntax.JSON:
        return read_json_nodes(document.source, settings), []
    found = require_format(document, as_table=True)
    if not isinstance(found, TableFormat):
        raise NeohergmError(
            f"{argument('nodes')} takes a table or JSON, but {document.name} is {found.name}."
        )
    table = found.open(document.source, node_header(settings), settings, True)
    return read_nodes(table, document.source.stem, linked, settings)


def _resolve_aliases(table: pd.DataFrame, aliases: Mapping[str, str], name: str) -> pd.DataFrame:
    """The table with an id in place of each alias, and still one row for each node."""
    if not aliases:
        return table
    table = table.set_axis(pd.Index([aliases.get(node, node) for node in table.index], dtype=TEXT))
    first = table.groupby(level=0, sort=False).first()
    _check_agreement(first, table, name)
    return first


def _check_agreement(earlier: pd.DataFrame, table: pd.DataFrame, name: str) -> None:
    for column in earlier.columns.intersection(table.columns):
        one, other = earlier[column].dropna().align(table[column].dropna(), join="inner")
        for at in np.flatnonzero(one.astype(object) != other.astype(object))[:1].tolist():
            raise NeohergmError(
                f"The {column!r} of the node {one.index[at]!r} is {str(other.iloc[at])[:40]!r} in "
                f"{name} but {str(one.iloc[at])[:40]!r} earlier on; keep one of them."
            )


def read_pairs(path: str | PathLike[str]) -> pd.DataFrame:
    """Values for pairs of nodes, which are named by ``source`` and ``target`` or by columns 1-2."""
    settings = ReadSettings(header=True)
    with ExitStack() as scratch:
        document = Document(open_source(Path(path), scratch, None))
        found = require_format(document)
        if not isinstance(found, TableFormat):
            raise NeohergmError(f"Pairs must be in a table, but {document.name} is {found.name}.")
        table = found.open(document.source, link_header(settings), settings, False)
        read = read_columns(table, [[position] for position in table.used_columns])
        columns = {each.text_at(0): Column(each.texts, each.codes[1:]) for each in read}
        if len(columns) < len(read):
            raise NeohergmError(f"Two columns of {document.name} have one name; rename one.")
        ends = [name for name in columns if name.casefold() in ("source", "target")]
        ends = ends if len(ends) == 2 else list(columns)[:2]
        texts = {name: each.texts.take(each.codes).to_pylist() for name, each in columns.items()}
        values = typed_columns({n: c for n, c in columns.items() if n not in ends}, None, table)
    return pd.DataFrame({name: texts[name] for name in ends} | values)[
        pd.DataFrame(texts).ne("").any(axis=1)
    ]
