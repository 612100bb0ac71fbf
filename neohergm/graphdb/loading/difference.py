"""A Network into Neo4j: see what is stored, and write only the difference."""

from __future__ import annotations

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, counted, listed, warn
from neohergm.graph.network import Network, link_positions
from neohergm.graphdb.connection import StoredGraph, is_ours
from neohergm.graphdb.load_record import LoadRecord, loading, other_relationships, read_record
from neohergm.graphdb.loading import batches
from neohergm.graphdb.properties import to_properties
from neohergm.graphdb.reading.links import Ends, count_links, links_by_cypher
from neohergm.graphdb.reading.nodes import Nodes, read_nodes, read_properties
from neohergm.runtime.arrays import Ints

logger = logging.getLogger(__name__)

CHANGES = ("nodes_added", "nodes_updated", "nodes_removed", "links_added", "links_removed")
_LONGEST_KEY = 8000  # Bytes; an index of Neo4j takes few more.
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


def checked_columns(graph: StoredGraph, network: Network) -> dict[str, list[Any]]:
    """The attributes to store beside the key, refusing a network that Neo4j cannot hold."""
    _check_ids(network.ids)
    table = network.attributes
    if ours := [name for name in table.columns if is_ours(name)]:
        warn(f"Names that begin with 'hergm' are kept for results, so {listed(ours)} stays out.")
    if any(not name or "\0" in name for name in table.columns):
        raise NeohergmError("An attribute has no name that Neo4j can store; give its column one.")
    if graph.key in table and [*map(str, table[graph.key])] != [*map(str, network.ids)]:
        raise NeohergmError(
            f"The ids go in the property {graph.key!r}, but an attribute has that name and other "
            "values; choose another property with --key."
        )
    return {
        name: to_properties(table[name]) for name in table.columns if name not in (graph.key, *ours)
    }


def load_network(
    graph: StoredGraph, network: Network, columns: Mapping[str, list[Any]], *, replace: bool
) -> dict[str, int]:
    """Bring the graph in line with the network and its checked columns; count the changes."""
    before = read_record(graph) or LoadRecord(directed=True, types={})
    read_nodes(graph)  # Refuses stored nodes that the key does not tell apart.
    if before.directed != network.directed and not replace and count_links(graph):
        stored, given = ("directed", "undirected")[:: 1 if before.directed else -1]
        raise NeohergmError(
            f"The stored links are {stored} and these are {given}; load with --replace, or under "
            "another --relationship."
        )
    table = network.attributes
    types = {name: str(table[name].dtype) for name in table.columns if not is_ours(name)}
    during = LoadRecord(network.directed, {**before.types, **types}, finished=False)
    after = LoadRecord(network.directed, types if replace else during.types)
    if replace:
        gone = [name for name in before.types if name not in types and name != graph.key]
        columns = {**columns, **{name: [None] * network.node_count for name in gone}}
    with loading(graph, during, after):
        changes = _write_difference(graph, network, columns, replace)
        batches.index_key(graph)
    return dict.fromkeys(CHANGES, 0) | changes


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


def _write_difference(
    graph: StoredGraph, network: Network, columns: Mapping[str, list[Any]], replace: bool
) -> dict[str, int]:
    """Add before removing, so that an interrupted load has taken nothing away too soon."""
    stored = read_nodes(graph)
    keys = _as_stored(network.ids, stored.keys)
    places = stored.keys.get_indexer(pd.Index(keys))
    old, new = np.flatnonzero(places >= 0), np.flatnonzero(places < 0)
    linked = links_by_cypher(graph, stored.numbers)
    updated = _update(graph, stored.numbers[places[old]], _rows(columns, old), replace)
    created = batches.create_nodes(graph, _rows({graph.key: keys, **columns}, new))
    places[new] = len(stored.numbers) + np.arange(len(new))
    numbers = np.concatenate([stored.numbers, created])
    lacking, surplus = _link_difference(network, places, linked, len(numbers))
    batches.create_links(graph, numbers[lacking[0]], numbers[lacking[1]])
    changes = {"nodes_added": len(new), "nodes_updated": updated, "links_added": len(lacking[0])}
    if replace:
        batches.delete_links(graph, numbers[surplus[0]], numbers[surplus[1]])
        changes["links_removed"] = len(surplus[0])
        changes["nodes_removed"] = _remove(graph, stored, places[old])
    elif others := len(stored.numbers) - len(old):
        logger.info(
            "The graph also keeps %s from before; --replace removes such nodes, and another "
            "--label keeps two graphs apart.",
            counted(others, "other node"),
        )
    return changes


def _as_stored(ids: pd.Index[Any], stored: pd.Index[Any]) -> list[Any]:
    """The ids in the type of the stored keys: a file's "7" means the node whose key is 7."""
    given: list[Any] = [
        each.item() if isinstance(each, np.generic) else each for each in ids.tolist()
    ]
    kinds = set(map(type, stored.tolist()))
    if kinds == {str}:
        keys: list[Any] = [str(each) for each in given]
    elif kinds:
        known, numeric = set(stored.tolist()), str not in kinds
        keys = [
            int(each)
            if isinstance(each, str)
            and each not in known
            and _INTEGER.fullmatch(each)
            and (numeric or int(each) in known)
            else each
            for each in given
        ]
    else:
        return given
    return keys if len(set(keys)) == len(keys) else given


def _rows(columns: Mapping[str, list[Any]], rows: Ints) -> dict[str, list[Any]]:
    wanted = rows.tolist()
    return {name: [values[row] for row in wanted] for name, values in columns.items()}


def _update(
    graph: StoredGraph, numbers: Ints, columns: Mapping[str, list[Any]], replace: bool
) -> int:
    """Set the values that differ; a missing one removes a stored one only when replacing."""
    changed = np.zeros(len(numbers), bool)
    stored = read_properties(graph, numbers, list(columns))
    for (name, values), present in zip(columns.items(), stored, strict=True):
        rows = [
            row
            for row, (new, old) in enumerate(zip(values, present, strict=True))
            if (new != old or isinstance(new, bool) != isinstance(old, bool))
            and (replace or new is not None)
        ]
        batches.set_property(graph, name, numbers[rows], [values[row] for row in rows])
        changed[rows] = True
    return int(changed.sum())


def _link_difference(network: Network, places: Ints, stored: Ends, size: int) -> tuple[Ends, Ends]:
    """The links that the database lacks, and those that only it has, each sorted by source."""
    sources, targets = (places[end].astype(np.int64) for end in link_positions(network))
    wanted = sources * size + targets
    present = stored[0].astype(np.int64) * size + stored[1]
    if not network.directed:  # A link that is stored the other way round will do.
        backward = targets * size + sources
        wanted = np.where(_among(backward, present) & ~_among(wanted, present), backward, wanted)
    lacking, surplus = wanted[~_among(wanted, present)], present[~_among(present, wanted)]
    return np.divmod(np.sort(lacking), size), np.divmod(np.sort(surplus), size)


def _among(codes: Ints, others: Ints) -> Any:
    return pd.Index(codes).isin(others) if len(others) else np.zeros(len(codes), bool)


def _remove(graph: StoredGraph, stored: Nodes, kept: Ints) -> int:
    gone = np.delete(stored.numbers, kept)
    deleted, unlabelled = batches.remove_nodes(graph, gone, other_relationships(graph))
    if unlabelled:
        warn(
            f"Of the nodes that are gone, {unlabelled:,} had other labels or relationships, and "
            f"so lost only the label {graph.label!r} and their links in this graph."
        )
    return deleted + unlabelled
