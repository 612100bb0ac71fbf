"""The indexes on the key and on our values. Without them, queries are only slower."""

from __future__ import annotations

import hashlib
from collections.abc import Collection

from neohergm.errors import warn
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.cypher import quote
from neohergm.graphdb.errors import QueryFailed
from neohergm.graphdb.storage import Catalogue
from neohergm.results.node_properties import property_name

_PREFIX = "hergm_"
_WAIT_SECONDS = 5.0
"""A change of schema waits for every open transaction that writes to the label, and new writers
wait behind it. A few seconds let short ones finish, and the next load or run tries again."""
_FILLING_SECONDS = 3600
"""Filling an index blocks nobody, and takes minutes on the largest graphs."""


def indexed_properties(catalogue: Catalogue) -> list[str]:
    """The node properties that saved queries search by."""
    columns = (column for storage in catalogue.kinds.values() for column in storage.columns)
    return [property_name(column.name) for column in columns if column.indexed]


def create_indexes(graph: StoredGraph, properties: Collection[str]) -> None:
    """Index those of a run's properties that queries search by."""
    for label in graph.definition.labels:
        for name in (name for name in indexed_properties(graph.catalogue) if name in properties):
            index = f"{_PREFIX}values_{name}_{_digest(label)}"
            _create(graph, index, label, name, "The run is stored")


def index_key(graph: StoredGraph) -> None:
    """Index the key of a loaded graph unless it is, and wait until the index can be used."""
    label, key = graph.definition.label, graph.definition.key
    index = f"{_PREFIX}key_{_digest(repr((label, key)))}"
    _create(graph, index, label, key, "The graph is loaded", filled=True)


def drop_indexes(graph: StoredGraph) -> int:
    """Drop all that we made, on any label and when loading too, and count them."""
    records = graph.query(
        "SHOW INDEXES YIELD name WHERE name STARTS WITH $prefix RETURN name", prefix=_PREFIX
    )
    for (name,) in records:
        graph.write(f"DROP INDEX {quote(name)} IF EXISTS")
    return len(records)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _create(
    graph: StoredGraph, index: str, label: str, name: str, done: str, *, filled: bool = False
) -> None:
    from neo4j import Query

    statement = f"CREATE INDEX {index} IF NOT EXISTS FOR (n:{quote(label)}) ON (n.{quote(name)})"
    try:
        if graph.read(
            "SHOW RANGE INDEXES YIELD labelsOrTypes, properties "
            "WHERE labelsOrTypes = [$label] AND properties = [$name] RETURN 1",
            label=label,
            name=name,
        ):
            return
        with graph.session() as session:
            session.run(Query(statement, timeout=_WAIT_SECONDS)).consume()
        if filled:
            graph.query("CALL db.awaitIndex($index, $limit)", index=index, limit=_FILLING_SECONDS)
    except QueryFailed as error:
        if error.code.endswith("AlreadyExists"):
            return
        if "TimedOut" in error.code or "Lock" in error.code:
            reason = "Another transaction is writing to those nodes; the next time tries again."
        elif ".Security." in error.code:
            reason = "This user lacks the privilege SHOW INDEX or CREATE INDEX."
        else:
            reason = str(error)
        warn(f"{done}, but (:{label}) has no index on {name}, so queries are slower. {reason}")
