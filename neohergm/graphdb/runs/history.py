"""Removing runs: some, the oldest, or everything that we ever wrote."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from neohergm.errors import unknown
from neohergm.graphdb.connection import Graph, quote
from neohergm.graphdb.runs.indexes import drop_indexes
from neohergm.graphdb.runs.locks import labels_with_locks, refresh_lock, write_alone
from neohergm.graphdb.runs.records import check_schema, list_runs, query
from neohergm.graphdb.runs.values import clear_values

if TYPE_CHECKING:
    from neo4j import Transaction


def remove_runs(graph: Graph, ids: Collection[str]) -> None:
    """Remove these runs of any graph. A current one takes its values off the nodes."""
    check_schema(graph)
    known = [record[0] for record in graph.query("MATCH (r:HergmRun) RETURN r.id")]
    for each in ids:
        if each not in known:
            raise unknown("run", each, known)
    write_alone(graph, partial(_remove, ids=list(ids)))


def prune_runs(graph: Graph, keep: int, kinds: Collection[str] | None = None) -> int:
    """Remove all but the graph's newest ``keep`` runs of each kind, and count those removed.

    Any run that is not complete goes too; readers pass over those.
    """
    ids: dict[str, list[str]] = {}
    for run in list_runs(graph):
        if run.is_on(graph) and (kinds is None or run.kind in kinds):
            ids.setdefault(run.kind, []).append(run.id)
    unfinished = "MATCH (r:HergmRun) WHERE coalesce(r.status, '') <> 'complete' RETURN r.id"
    old = [each for newest_first in ids.values() for each in newest_first[keep:]]
    old += [record[0] for record in graph.query(unfinished)]
    for each in old:  # One at a time: a fit may have a great many links between its blocks.
        write_alone(graph, partial(_remove, ids=[each]))
    return len(old)


def remove_everything(graph: Graph) -> dict[str, int]:
    """Remove every run, value and index that analyses wrote in this database, on any graph.

    It is refused while a refresh is running.
    """
    check_schema(graph)
    with ExitStack() as locks:
        for label in labels_with_locks(graph):
            locks.enter_context(refresh_lock(replace(graph, label=label)))
        return write_alone(graph, lambda _: _sweep(graph))


def _sweep(graph: Graph) -> dict[str, int]:
    """Runs go first and the rest in batches, so that no size is too large.

    If this is cut short, no run claims values that are gone, and a second call finishes the job.
    """
    runs = graph.query("MATCH (r:HergmRun) DETACH DELETE r RETURN count(*)")[0][0]
    indexes = drop_indexes(graph)
    _in_batches(graph, "MATCH (:HergmBlock)-[n:HERGM_LINKS_TO]->()", "DELETE n")
    for label in ("HergmEstimate", "HergmBlock", "HergmTable"):
        _in_batches(graph, f"MATCH (n:{label})", "DETACH DELETE n")
    keys = graph.query("CALL db.propertyKeys() YIELD propertyKey RETURN propertyKey")
    names = [f"n.{quote(name)}" for (name,) in keys if _is_value(name)]
    nodes = 0
    if names:
        carriers = "MATCH (n) WHERE " + " OR ".join(f"{name} IS NOT NULL" for name in names)
        nodes = _in_batches(graph, carriers, "REMOVE " + ", ".join(names))
    return {"runs": runs, "nodes": nodes, "indexes": indexes}


def _is_value(name: str) -> bool:
    return name.startswith("hergm") and name[5:6].isupper()


def _in_batches(graph: Graph, match: str, change: str) -> int:
    batches = f"CALL {{ WITH n {change} }} IN TRANSACTIONS OF 20000 ROWS"
    return int(graph.query(f"{match} {batches} RETURN count(*)")[0][0])


def _remove(transaction: Transaction, ids: Sequence[str]) -> None:
    for label, properties in query(
        transaction,
        "MATCH (r:HergmRun {current: true}) WHERE r.id IN $ids AND r.label IS NOT NULL "
        "RETURN r.label, coalesce(r.properties, [])",
        ids=ids,
    ):
        clear_values(transaction, label, properties)
    query(
        transaction,
        """
        MATCH (r:HergmRun) WHERE r.id IN $ids
        OPTIONAL MATCH (r)-[:HERGM_ESTIMATED|HERGM_FOUND|HERGM_HOLDS]->
                       (part:HergmEstimate|HergmBlock|HergmTable)
        DETACH DELETE part, r
        """,
        ids=ids,
    )
