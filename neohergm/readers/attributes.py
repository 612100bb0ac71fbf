"""Files of node attributes, joined to the links by id."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, argument, counted, listed, warn
from neohergm.readers.files.document import Document, Syntax
from neohergm.readers.formats import format_of
from neohergm.readers.interface import TableFormat
from neohergm.readers.settings import ReadSettings
from neohergm.readers.subgraph import Subgraph, among, overlaid, rows_for
from neohergm.readers.tables import nodejson
from neohergm.readers.tables.nodes import node_header, read_nodes
from neohergm.runtime.text_type import TEXT


def with_nodes(subgraph: Subgraph, files: Sequence[Document], settings: ReadSettings) -> Subgraph:
    """The subgraph with the nodes and attributes in the files."""
    joined = pd.DataFrame(index=subgraph.ids[:0])
    known = subgraph.ids.append(pd.Index(list(subgraph.aliases), dtype=TEXT))
    for document in files:
        table, notes = _attributes(document, known, settings)
        table = _under_own_ids(table, subgraph.aliases, document.name)
        subgraph.notes += notes
        if len(table) and len(subgraph.ids) and not among(subgraph.ids, table.index).any():
            warn(
                f"No id in {document.name}, such as {table.index[0][:60]!r}, is among the links' "
                f"ids, such as {subgraph.ids[0][:60]!r}; name the right column with "
                f"{argument('id')}."
            )
        _check_agreement(joined, table, document.name)
        ids = joined.index.append(table.index[~among(table.index, joined.index)])
        joined = overlaid(rows_for(joined, ids), rows_for(table, ids))
    unlisted = subgraph.ids[~among(subgraph.ids, joined.index)]
    if len(unlisted) and subgraph.attributes is None:
        subgraph.notes.append(
            f"{counted(len(unlisted), 'id')} found only in the links became "
            f"{'a node' if len(unlisted) == 1 else 'nodes'} with missing attributes: "
            f"{listed(unlisted.tolist(), 3)}."
        )
    # The tables' values override those of an SBOM or GraphML.
    ids = subgraph.ids.append(joined.index[~among(joined.index, subgraph.ids)])
    own = subgraph.attributes
    own = pd.DataFrame(index=ids) if own is None else rows_for(own, ids)
    return replace(subgraph, ids=ids, attributes=overlaid(own, rows_for(joined, ids)))


def _attributes(
    document: Document, linked: pd.Index[str], settings: ReadSettings
) -> tuple[pd.DataFrame, list[str]]:
    """The attributes in a file of nodes, indexed by id, and notes."""
    if document.syntax is Syntax.JSON:
        return nodejson.read(document.source, settings), []
    found = format_of(document, as_table=True)
    if not isinstance(found, TableFormat):
        raise NeohergmError(
            f"{argument('nodes')} takes a table or JSON, but {document.name} is {found.name}."
        )
    table = found.open(document.source, node_header(settings), settings, True)
    return read_nodes(table, document.source.stem, linked, settings)


def _under_own_ids(table: pd.DataFrame, aliases: Mapping[str, str], name: str) -> pd.DataFrame:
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
