"""Publishing a result that is too large for one transaction.

Neo4j's memory for a commit grows faster than the number of properties changed on a node, so one
property can be switched on far more nodes than fifteen can. There are three stages:

1. The outgoing run's values, all but the main one, are taken off the nodes in batches.
2. One transaction switches the main value and the run.
3. The new run's other values are put on in batches.

So every value on a node is always the current run's. While some are missing, that run's status is
``partial``.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.errors import QueryFailed
from neohergm.graphdb.locks import write_alone
from neohergm.graphdb.runs.records import Run, query
from neohergm.graphdb.runs.restoring import open_run
from neohergm.graphdb.runs.values import (
    Batch,
    clear_values,
    place_rows,
    property_names,
    setting_statement,
)
from neohergm.graphdb.storage import Storage

if TYPE_CHECKING:
    from neo4j import Transaction

_UNITS = {"B": 1, "KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40}
_LIMITS = (
    "dbms.memory.transaction.total.max",
    "db.memory.transaction.total.max",
    "db.memory.transaction.max",
)
_ASSUMED_LIMIT = 2**28
"""For a server that hides its limit: under the 70% of a 512 MB heap that a small one allows."""
_LARGEST_BATCH = 20_000
"""Larger batches are no quicker, and keep the user's writers waiting for longer."""


def main_column(storage: Storage, columns: Collection[str]) -> str:
    """The analysis's main value, or else the first column."""
    declared = (column.name for column in storage.columns if column.name in columns)
    return next(declared, next(iter(columns)))


def is_far_too_large(graph: StoredGraph, nodes: pd.DataFrame) -> bool:
    """Whether trying one transaction would only waste time, and press on the server's heap."""
    values = nodes.drop(columns="id").notna()
    needed = int(values.any(axis=1).sum()) * _bytes_per_node(len(values.columns))
    if needed < _ASSUMED_LIMIT:
        return False
    limit = _memory_limit(graph)
    return limit is not None and needed > 2 * limit


def batch_size(graph: StoredGraph, properties: int) -> int:
    """How many nodes can have so many properties changed with a quarter of the server's limit."""
    room = (_memory_limit(graph) or _ASSUMED_LIMIT) // 4
    return max(1, min(room // _bytes_per_node(properties), _LARGEST_BATCH))


def set_aside(graph: StoredGraph, run: Run, keep: Collection[str]) -> None:
    """Take a current run's values off the nodes, all but those of the properties to keep."""
    names = [name for name in run.value_counts if name not in keep]

    def clear(transaction: Transaction) -> None:
        # The batches commit by themselves; the lock keeps a new run's values out of their way.
        if _is_current(transaction, run.id):
            size = batch_size(graph, len(run.value_counts))
            clear_values(graph, run.definition, names, batch_size=size)

    if names:
        write_alone(graph, partial(_set_status, run_id=run.id, status="partial"))
        write_alone(graph, clear)


def put_back(graph: StoredGraph, run: Run) -> None:
    """Undo :func:`set_aside`, from the run's own copy of its node table."""
    result = open_run(graph, run)
    if result is not None and run.value_counts and len(result.nodes):
        its_graph = replace(graph, definition=run.definition)
        complete(its_graph, run.id, result.nodes)


def complete(
    graph: StoredGraph, run_id: str, nodes: pd.DataFrame, placed: Collection[str] = ()
) -> None:
    """Put a run's columns on the nodes, but for those ``placed``, as long as it stays current."""

    def write(transaction: Transaction, batch: Batch) -> bool:
        if not _is_current(transaction, run_id):
            return False
        query(transaction, statement, batch=batch)
        return True

    names = property_names(nodes)
    columns = [column for column in names if column not in placed]
    statement = setting_statement(graph, columns, compare=False)
    placement, size = place_rows(graph, graph, nodes), batch_size(graph, len(names))
    with closing(placement.batches(columns, placement.given(columns), size)) as batches:
        for batch in batches:
            if not write_alone(graph, partial(write, batch=batch)):
                return
    write_alone(graph, partial(_set_status, run_id=run_id, status="complete"))


def _is_current(transaction: Transaction, run_id: str) -> bool:
    statement = "MATCH (:HergmRun {id: $id, current: true}) RETURN 1"
    return bool(query(transaction, statement, id=run_id))


def _set_status(transaction: Transaction, run_id: str, status: str) -> None:
    query(
        transaction,
        "MATCH (r:HergmRun {id: $id, current: true}) SET r.status = $status",
        id=run_id,
        status=status,
    )


def _bytes_per_node(properties: int) -> int:
    """Fitted to the peaks that Neo4j 5.26 reports when it commits new values of 1, 6 and 15."""
    return 1200 + 130 * properties + 70 * properties**2


def _memory_limit(graph: StoredGraph) -> int | None:
    """The bytes that one transaction may use, if there is a limit and we may see it."""
    try:
        records = graph.query("SHOW SETTINGS $names YIELD value", names=list(_LIMITS))
    except QueryFailed:
        return None
    sizes = (re.fullmatch(r"([\d.]+)(B|[KMGT]iB)", str(record[0])) for record in records)
    limits = [int(float(size[1]) * _UNITS[size[2]]) for size in sizes if size]
    return min((limit for limit in limits if limit), default=None)
