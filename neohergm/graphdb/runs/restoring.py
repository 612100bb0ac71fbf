"""A stored run as a Result again."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING

from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.runs.records import Run, damaged, latest_run

if TYPE_CHECKING:
    from neohergm.results import Result


def current_run(
    graph: StoredGraph, kind: str, columns: Sequence[str] | None = None
) -> Result | None:
    """The result of the graph's latest run of a kind, or None.

    It comes from the run's own copy, so it is whole whatever has happened to the nodes since.

    Args:
        columns: The columns of the node table besides ``id``: None for all, empty for no table.
    """
    run = latest_run(graph, kind)
    while run is not None:
        result = open_run(graph, run, columns)
        # A run that is published meanwhile removes the node table of the one before.
        opened, run = run, latest_run(graph, kind)
        if run is not None and run.id == opened.id:
            return result
    return None


def open_run(graph: StoredGraph, run: Run, columns: Sequence[str] | None = None) -> Result | None:
    """A run's result, or None if it has been removed. Only a latest run has a node table."""
    from neohergm.graphdb.runs.parquet import unpack

    records = graph.read(
        """
        MATCH (r:HergmRun {id: $id})
        RETURN r.summary, [(r)-[:HERGM_HOLDS]->(t:HergmTable)
                           WHERE $withNodes OR t.name <> 'nodes' | [t.name, t.data]]
        """,
        id=run.id,
        withNodes=columns is None or len(columns) > 0,
    )
    if not records:
        return None
    summary, packed = records[0]
    wanted = None if columns is None else ["id", *columns]
    try:
        document = json.loads(summary)
        tables = {
            name: unpack(data, wanted if name == "nodes" else None)
            for name, data in packed
            if data is not None
        }
    except (OSError, TypeError, ValueError) as error:
        raise damaged(run.id) from error
    return graph.catalogue.restore(document, tables)
