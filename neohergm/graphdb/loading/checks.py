"""Refusing, before the first write, a Network that Neo4j cannot hold."""

from __future__ import annotations

from typing import Any

import pandas as pd

from neohergm.errors import NeohergmError, argument, listed, warn
from neohergm.graph.network import Network
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.cypher import is_ours
from neohergm.graphdb.properties import to_properties

_LONGEST_KEY = 8000  # Bytes; an index of Neo4j takes few more.


def checked_columns(graph: StoredGraph, network: Network) -> dict[str, list[Any]]:
    """The attributes to store beside the key, refusing a network that Neo4j cannot hold."""
    graph.definition.check_loadable()
    key = graph.definition.key
    _check_ids(network.ids)
    table = network.attributes
    if ours := [name for name in table.columns if is_ours(name)]:
        warn(f"Names that begin with 'hergm' are kept for results, so {listed(ours)} stays out.")
    if any(not name or "\0" in name for name in table.columns):
        raise NeohergmError("An attribute has no name that Neo4j can store; give its column one.")
    if key in table and [*map(str, table[key])] != [*map(str, network.ids)]:
        raise NeohergmError(
            f"The ids go in the property {key!r}, but an attribute has that name and other "
            f"values; choose another property with {argument('key')}."
        )
    return {name: to_properties(table[name]) for name in table.columns if name not in (key, *ours)}


def _check_ids(ids: pd.Index[Any]) -> None:
    if not len(ids):
        raise NeohergmError("The network has no nodes, so there is nothing to load.")
    for each in to_properties(pd.Series(ids, index=ids, name="id")):
        if isinstance(each, bool) or not isinstance(each, str | int | float):
            raise NeohergmError(f"An id in Neo4j must be text or a number, not {each!r}.")
        if isinstance(each, str) and len(each.encode()) > _LONGEST_KEY:
            raise NeohergmError(
                f"Neo4j cannot index an id of over {_LONGEST_KEY:,} bytes, such as the one that "
                f"begins {each[:30]!r}."
            )
