"""The writes of a load, each in batches that commit on their own."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from neohergm.graphdb.connection import StoredGraph, quote
from neohergm.runtime import progress
from neohergm.runtime.arrays import Ints

BATCH_LINKS = 50_000
"""Enough to hide the cost of a commit, and well within a small server's transaction memory."""
BATCH_VALUES = 100_000
"""Properties in a batch; a property is cheaper to commit than a link."""
BATCH_DELETIONS = 10_000
"""Fewer, since a deletion also holds all that it deletes until the commit."""


def create_nodes(graph: StoredGraph, columns: Mapping[str, list[Any]]) -> Ints:
    """Create a node for each row, and give their numbers."""
    fields = ", ".join(f"{quote(name)}: $columns[{at}][row]" for at, name in enumerate(columns))
    text = (
        "UNWIND range(0, size($columns[0]) - 1) AS row "
        f"CREATE (node:{quote(graph.label)} {{{fields}}}) RETURN collect(row), collect(id(node))"
    )
    numbers = np.empty(len(columns[graph.key]), np.int64)
    for batch in _batches("Creating nodes", len(numbers), BATCH_VALUES // (len(columns) + 1)):
        [(rows, created)] = _write(graph, text, columns=[each[batch] for each in columns.values()])
        numbers[batch][rows] = created
    return numbers


def set_property(graph: StoredGraph, name: str, numbers: Ints, values: list[Any]) -> None:
    """Set one property on those nodes; None removes it."""
    text = (
        f"UNWIND range(0, size($numbers) - 1) AS row MATCH (node:{quote(graph.label)}) "
        f"WHERE id(node) = $numbers[row] SET node.{quote(name)} = $values[row]"
    )
    for batch in _batches("Updating nodes", len(numbers), BATCH_VALUES // 4):
        _write(graph, text, numbers=numbers[batch].tolist(), values=values[batch])


def create_links(graph: StoredGraph, sources: Ints, targets: Ints) -> None:
    """Link those nodes; it is quickest if each source's links stand together."""
    text = (
        "UNWIND range(0, size($sources) - 1) AS row "
        "MATCH (source) WHERE id(source) = $sources[row] "
        "UNWIND $targets[row] AS number MATCH (target) WHERE id(target) = number "
        f"CREATE (source)-[:{quote(graph.relationship)}]->(target)"
    )
    for batch in _batches("Creating links", len(sources), BATCH_LINKS):
        _write(graph, text, **_by_source(sources[batch], targets[batch]))


def delete_links(graph: StoredGraph, sources: Ints, targets: Ints) -> None:
    """Delete every link of the graph's type between those nodes."""
    text = (
        "UNWIND range(0, size($sources) - 1) AS row "
        f"MATCH (source)-[link:{quote(graph.relationship)}]->(target) "
        "WHERE id(source) = $sources[row] AND id(target) + 0 IN $targets[row] DELETE link"
    )  # With "+ 0" the planner must start from the source, and never walks a hub's dependents.
    for batch in _batches("Removing links", len(sources), BATCH_DELETIONS):
        _write(graph, text, **_by_source(sources[batch], targets[batch]))


def remove_nodes(graph: StoredGraph, numbers: Ints, shared_with: Sequence[str]) -> tuple[int, int]:
    """Take nodes out of the graph; count those deleted and those that only lost the label.

    A node that has another label or relationship is not the graph's alone, so it loses only the
    label. It keeps that too while it has links of a type in ``shared_with``.
    """
    label = quote(graph.label)
    match = f"UNWIND $numbers AS number MATCH (node:{label}) WHERE id(node) = number AND "
    delete = match + "size(labels(node)) = 1 AND NOT EXISTS { (node)--() } DELETE node"
    unlabel = match + (
        f"NOT EXISTS {{ (node)-[link]-() WHERE type(link) IN $shared }} REMOVE node:{label}"
    )
    deleted = unlabelled = 0
    for batch in _batches("Removing nodes", len(numbers), BATCH_DELETIONS):
        given = {"numbers": numbers[batch].tolist(), "shared": list(shared_with)}
        deleted += _write(graph, f"{delete} RETURN count(*)", **given)[0][0]
        unlabelled += _write(graph, f"{unlabel} RETURN count(*)", **given)[0][0]
    return deleted, unlabelled


def index_key(graph: StoredGraph) -> None:
    """Index the key unless it is, and wait until the index can be used."""
    name = "hergm_key_" + hashlib.sha256(repr((graph.label, graph.key)).encode()).hexdigest()[:12]
    graph.query(
        f"CREATE INDEX {name} IF NOT EXISTS "
        f"FOR (node:{quote(graph.label)}) ON (node.{quote(graph.key)})"
    )
    if graph.query("SHOW INDEXES YIELD name WHERE name = $name", name=name):
        graph.query("CALL db.awaitIndex($name, 3600)", name=name)


def _batches(title: str, count: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    with progress.task(title, count) as advance:
        for start in range(0, count, size):
            yield slice(start, start + size)
            advance(size)


def _by_source(sources: Ints, targets: Ints) -> dict[str, list[Any]]:
    starts = np.flatnonzero(np.diff(sources, prepend=-1)).tolist()
    ends = targets.tolist()
    return {
        "sources": sources[starts].tolist(),
        "targets": [ends[a:b] for a, b in zip(starts, [*starts[1:], len(ends)], strict=True)],
    }


def _write(graph: StoredGraph, text: str, **parameters: Any) -> list[Any]:
    """The client commits, so that a dead one's batch cannot land behind the next load's back."""
    with graph.session() as session, session.begin_transaction() as transaction:
        return list(transaction.run(text, parameters))
