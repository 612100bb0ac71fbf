"""The ``HergmLoad`` node: what a load knew about a graph, and Neo4j has no other place for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from neohergm.errors import check_version
from neohergm.graphdb.connection import StoredGraph

SCHEMA_VERSION = 1
_RECORD = "(record:HergmLoad {label: $label, relationship: $relationship})"


@dataclass(frozen=True)
class LoadRecord:
    """How a graph was loaded.

    Attributes:
        directed: Whether the direction of its links means anything.
        types: The pandas type of each attribute that was loaded, in their order.
        finished: False while a load runs, and after one that was interrupted.
    """

    directed: bool
    types: Mapping[str, str]
    finished: bool = True


def read_record(graph: StoredGraph) -> LoadRecord | None:
    """The graph's record; None if it was put in Neo4j by other means."""
    rows = graph.query(f"MATCH {_RECORD} RETURN properties(record)", **_names(graph))
    if not rows:
        return None
    stored = rows[0][0]
    check_version("This graph was loaded with schema", stored["schemaVersion"], SCHEMA_VERSION)
    types = dict(zip(stored.get("attributes", []), stored.get("types", []), strict=True))
    return LoadRecord(stored["directed"], types, stored["finished"])


def other_relationships(graph: StoredGraph) -> list[str]:
    """The types of the other graphs that were loaded onto the same nodes."""
    rows = graph.query(
        "MATCH (record:HergmLoad {label: $label}) WHERE record.relationship <> $relationship "
        "RETURN record.relationship",
        **_names(graph),
    )
    return [name for (name,) in rows]


@contextmanager
def loading(graph: StoredGraph, during: LoadRecord, after: LoadRecord) -> Iterator[None]:
    """Mark the graph as unfinished, and make other loads of it wait, until the block is through.

    The lock is a write that stays open, which the server gives up when its client dies.
    """
    change = (
        "SET record.schemaVersion = $version, record.directed = $directed, "
        "record.attributes = $attributes, record.types = $types, record.finished = $finished"
    )

    def fields(record: LoadRecord) -> dict[str, object]:
        return _names(graph) | {
            "version": SCHEMA_VERSION,
            "directed": record.directed,
            "attributes": list(record.types),
            "types": list(record.types.values()),
            "finished": record.finished,
        }

    graph.query(f"MERGE {_RECORD} {change}", **fields(during))
    with graph.session() as session, session.begin_transaction(timeout=0) as lock:
        lock.run(f"MATCH {_RECORD} {change}", fields(after)).consume()
        yield


def _names(graph: StoredGraph) -> dict[str, object]:
    return {"label": graph.label, "relationship": graph.relationship}
