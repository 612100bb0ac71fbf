"""Files of node attributes, joined to the links by id."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, counted, listed, warn
from neohergm.readers import formats
from neohergm.readers.parts import Part, among, overlaid
from neohergm.readers.settings import Settings
from neohergm.readers.sources import Source


def with_nodes(part: Part, files: Sequence[tuple[str, Source]], settings: Settings) -> Part:
    """The part with the nodes and attributes in the files, each given with its format."""
    joined = pd.DataFrame(index=part.ids[:0])
    known = part.ids.append(pd.Index(list(part.aliases), dtype="str"))
    for kind, source in files:
        table, notes = formats.read_attributes(kind, source, known, settings)
        table = _under_own_ids(table, part.aliases, source.name)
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
    # The tables' values override those of an SBOM or GraphML.
    ids = part.ids.append(joined.index[~among(joined.index, part.ids)])
    own = pd.DataFrame(index=ids) if part.attributes is None else part.attributes.reindex(ids)
    return replace(part, ids=ids, attributes=overlaid(own, joined.reindex(ids)))


def _under_own_ids(table: pd.DataFrame, aliases: Mapping[str, str], name: str) -> pd.DataFrame:
    """The table with an id in place of each alias, and still one row for each node."""
    if not aliases:
        return table
    table = table.set_axis(pd.Index([aliases.get(node, node) for node in table.index], dtype="str"))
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
