"""A Network from Neo4j."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, spelling_of, unknown, warn
from neohergm.graph.network import Network, from_positions
from neohergm.graphdb.connection import StoredGraph, is_ours, quote
from neohergm.graphdb.load_record import LoadRecord, read_record
from neohergm.graphdb.properties import to_column
from neohergm.graphdb.reading import projection
from neohergm.graphdb.reading.links import Ends, count_links, links_by_cypher
from neohergm.graphdb.reading.nodes import property_names, read_nodes, read_properties
from neohergm.runtime import progress
from neohergm.runtime.arrays import Ints

PROJECTED_LINKS = range(1, 16_000_000)
"""The sizes that go through GDS. It cannot project a type that has no links, and cannot seek in
its stream, so a larger graph would go through the whole projection for each of many pages."""


def read_network(
    graph: StoredGraph, attributes: Sequence[str] | None, *, directed: bool
) -> Network:
    """The graph with the named node properties, or with all the user's own."""
    projection.drop_abandoned(graph)
    record = read_record(graph)
    with progress.task("Reading Neo4j"):
        nodes = read_nodes(graph)
        if not len(nodes.numbers):
            raise _unknown_label(graph)
        if record is None:
            _check_relationship(graph)
            record = LoadRecord(directed=True, types={})
        names = _attribute_names(graph, attributes, record.types)
        sources, targets = _read_links(graph, nodes.numbers)
        keys, *columns = read_properties(graph, nodes.numbers, [graph.key, *names])
    if not record.finished:
        warn("A load of this graph is running or was interrupted, so part of it may be missing.")
    table = pd.DataFrame(
        {
            name: to_column(values, record.types.get(name))
            for name, values in zip(names, columns, strict=True)
        },
        index=range(len(keys)),
    )
    ids = nodes.keys
    if keys != (before := ids.tolist()):
        # Deleted during the read: their numbers, and those links, may by now be other nodes'.
        kept = np.array([now == then for now, then in zip(keys, before, strict=True)])
        linked, position = kept[sources] & kept[targets], np.cumsum(kept) - 1
        sources, targets = position[sources[linked]], position[targets[linked]]
        ids, table = ids[kept], table[kept]
    return from_positions(ids, sources, targets, table, directed=directed and record.directed)


def _read_links(graph: StoredGraph, numbers: Ints) -> Ends:
    ends = None
    if count_links(graph) in PROJECTED_LINKS and projection.has_gds(graph):
        ends = projection.links_by_projection(graph, numbers)
    return ends or links_by_cypher(graph, numbers)


def _attribute_names(
    graph: StoredGraph, wanted: Sequence[str] | None, loaded: Mapping[str, str]
) -> list[str]:
    """The stored spelling of each name. As in a file, letter case counts only where it must."""

    @functools.cache
    def own() -> list[str]:
        found = [name for name in property_names(graph) if name != graph.key]
        return list(dict.fromkeys([*loaded, *found]))

    def stored(name: str) -> str:
        if name in loaded or graph.query(
            f"MATCH (node:{quote(graph.label)}) WHERE node[$name] IS NOT NULL RETURN 1 LIMIT 1",
            name=name,
        ):
            return name
        return spelling_of("node attribute", name, own())

    if wanted is None:
        return own()
    return list(dict.fromkeys(map(stored, [wanted] if isinstance(wanted, str) else wanted)))


def _unknown_label(graph: StoredGraph) -> NeohergmError:
    labels = sorted(name for (name,) in graph.query("CALL db.labels()") if not is_ours(name))
    if labels:
        return unknown("label", graph.label, labels)
    return NeohergmError("The database holds no graph; put one in with 'neohergm load FILE'.")


def _check_relationship(graph: StoredGraph) -> None:
    if count_links(graph):
        return
    label = quote(graph.label)
    rows = graph.query(f"MATCH (:{label})-[link]->(:{label}) RETURN DISTINCT type(link)")
    if not rows:
        raise NeohergmError(
            f"There are no {graph.relationship!r} links, nor any others, among the "
            f"{graph.label!r} nodes, so there is nothing to analyse."
        )
    raise unknown("relationship", graph.relationship, sorted(name for (name,) in rows))
