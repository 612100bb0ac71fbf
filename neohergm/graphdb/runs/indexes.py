"""The indexes that the saved queries use."""

from __future__ import annotations

import hashlib
from collections.abc import Collection

from neohergm.errors import warn
from neohergm.graphdb.connection import QueryFailed, StoredGraph, quote
from neohergm.graphdb.storage import Catalogue
from neohergm.results.node_properties import property_name

_PREFIX = "hergm_"
_WAIT_SECONDS = 60
"""A change of schema waits for every open transaction that writes to the label."""


def indexed_properties(catalogue: Catalogue) -> list[str]:
    """The node properties that saved queries search by."""
    columns = (column for storage in catalogue.kinds.values() for column in storage.columns)
    return [property_name(column.name) for column in columns if column.indexed]


def create_indexes(graph: StoredGraph, properties: Collection[str]) -> None:
    """Index those of a run's properties that queries search by. Without, they are only slower."""
    from neo4j import Query

    digest = hashlib.sha256(graph.label.encode()).hexdigest()[:12]
    for name in (name for name in indexed_properties(graph.catalogue) if name in properties):
        try:
            if _is_indexed(graph, name):
                continue
            statement = (
                f"CREATE INDEX {_PREFIX}values_{name}_{digest} IF NOT EXISTS "
                f"FOR (n:{quote(graph.label)}) ON (n.{name})"
            )
            with graph.session() as session:
                session.run(Query(statement, timeout=_WAIT_SECONDS)).consume()
        except QueryFailed as error:
            if not error.code.endswith("AlreadyExists"):
                warn(f"The run is stored, but {name} has no index. {error}")


def drop_indexes(graph: StoredGraph) -> int:
    """Drop all that we made, on any label and when loading too, and count them."""
    records = graph.query(
        "SHOW INDEXES YIELD name WHERE name STARTS WITH $prefix RETURN name", prefix=_PREFIX
    )
    for (name,) in records:
        graph.query(f"DROP INDEX {quote(name)} IF EXISTS")
    return len(records)


def _is_indexed(graph: StoredGraph, name: str) -> bool:
    return bool(
        graph.query(
            "SHOW RANGE INDEXES YIELD labelsOrTypes, properties "
            "WHERE labelsOrTypes = [$label] AND properties = [$name] RETURN 1",
            label=graph.label,
            name=name,
        )
    )
