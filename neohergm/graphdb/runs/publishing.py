"""Publishing a result of any kind, in one transaction."""

from __future__ import annotations

import json
import secrets
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import pandas as pd

from neohergm import __version__
from neohergm.errors import NeohergmError, warn
from neohergm.graphdb.connection import Graph, quote
from neohergm.graphdb.runs.indexes import create_indexes
from neohergm.graphdb.runs.locks import write_alone
from neohergm.graphdb.runs.records import SCHEMA_VERSION, Run, check_schema, list_runs, query
from neohergm.graphdb.runs.tables import pack
from neohergm.graphdb.runs.values import (
    bolt_values,
    camel_case,
    clear_values,
    property_names,
    write_values,
)
from neohergm.results import Result

if TYPE_CHECKING:
    from neo4j import Transaction

_BLOCK_LINKS_BATCH = 50_000


def write_run(
    graph: Graph,
    result: Result,
    *,
    started_at: datetime | None = None,
    inputs: Mapping[str, Any] | None = None,
    before_commit: Callable[[], None] | None = None,
) -> str:
    """Make the result the graph's current run of its kind, wholly or not at all; return its id.

    Args:
        inputs: Kept as :attr:`Run.inputs`.
        before_commit: The last word: if it raises, nothing is published.
    """
    if not isinstance(result, Result):
        raise NeohergmError(f"Only an analysis's result can be written, not a {type(result)}.")
    check_schema(graph)
    run_id = secrets.token_hex(5)
    document = result.to_dict()
    has_values = bool(len(result.nodes) and property_names(result.nodes))
    description = {
        "id": run_id,
        "kind": result.kind,
        "label": graph.label,
        "relationship": graph.relationship,
        "key": graph.key,
        "status": "complete",
        "current": True,
        "latest": True,
        "startedAt": (started_at or datetime.now(UTC)).astimezone(UTC),
        "schemaVersion": SCHEMA_VERSION,
        "version": __version__,
        "nodes": result.node_count,
        "links": result.link_count,
        "directed": result.directed,
        "settings": json.dumps(document["settings"]),
        "summary": json.dumps(document),
        "inputs": json.dumps(inputs or {}),
    }

    def publish(transaction: Transaction) -> list[Run]:
        latest = list_runs(transaction, result.kind, latest_only=True)
        own = [run for run in latest if run.is_on(graph)]
        rivals = [run for run in latest if _is_rival(transaction, graph, run, has_values)]
        earlier = [name for run in own + rivals for name in run.value_counts]
        nodes, counts = result.nodes, dict[str, int]()
        if has_values:
            nodes, counts = write_values(transaction, graph, nodes, earlier)
        else:
            clear_values(transaction, graph.label, [n for r in own for n in r.value_counts])
        for run in rivals:
            _clear_beyond(transaction, graph, run)
        _retire(transaction, own, rivals)
        _create_run(transaction, description, counts)
        _create_tables(transaction, run_id, result, nodes)
        _create_estimates(transaction, run_id, result.estimates)
        if result.kind == "fit" and "blocks" in result.tables:
            _create_blocks(transaction, run_id, result.tables)
        if before_commit is not None:
            before_commit()
        return rivals

    for run in write_alone(graph, publish):
        warn(
            f"The {run.kind} run on {run.describe_graph()} is no longer current: a node holds one "
            "set of values, and this run has written to the same nodes."
        )
    create_indexes(graph, property_names(result.nodes).values())
    return run_id


def _is_rival(transaction: Transaction, graph: Graph, run: Run, has_values: bool) -> bool:
    """Whether a run is current on another graph, and has values on nodes that we write to."""
    if not run.current or run.is_on(graph):
        return False
    if (run.label, run.relationship) == (graph.label, graph.relationship):
        return True  # The same graph under another key.
    if not (has_values and run.value_counts):
        return False
    both = f"MATCH (:{quote(graph.label)}:{quote(run.label)}) RETURN 1 LIMIT 1"
    return bool(query(transaction, both))


def _clear_beyond(transaction: Transaction, graph: Graph, rival: Run) -> None:
    """Take a rival's values off its other nodes too, where they would pass for ours."""
    if rival.label != graph.label:
        outside = f"NOT n:{quote(graph.label)}"
        clear_values(transaction, rival.label, rival.value_counts, where=outside)


def _retire(transaction: Transaction, own: list[Run], rivals: list[Run]) -> None:
    query(
        transaction,
        """
        MATCH (r:HergmRun) WHERE r.id IN $own OR r.id IN $rivals
        SET r.current = false, r.latest = r.id IN $rivals
        WITH r WHERE r.id IN $own
        MATCH (r)-[:HERGM_HOLDS]->(t:HergmTable {name: 'nodes'})
        DETACH DELETE t
        """,
        own=[run.id for run in own],
        rivals=[run.id for run in rivals],
    )


def _create_run(
    transaction: Transaction, description: dict[str, Any], counts: dict[str, int]
) -> None:
    query(
        transaction,
        """
        MATCH (earlier:HergmRun) WITH coalesce(max(earlier.sequence), 0) + 1 AS sequence
        CREATE (r:HergmRun) SET r = $run, r.sequence = sequence
        """,
        run=description
        | {
            "properties": list(counts),
            "valueCounts": list(counts.values()),
            "finishedAt": datetime.now(UTC),
        },
    )


def _create_tables(
    transaction: Transaction, run_id: str, result: Result, nodes: pd.DataFrame
) -> None:
    """Keep what the run's JSON summary lacks."""
    tables = {name: result.tables[name] for name in result._bulky_tables if name in result.tables}
    for name, table in (("nodes", nodes), ("estimates", result.estimates)):
        if len(table):
            tables[name] = table
    for name, table in tables.items():
        query(
            transaction,
            "MATCH (r:HergmRun {id: $id}) "
            "CREATE (r)-[:HERGM_HOLDS]->(:HergmTable {name: $name, data: $data})",
            id=run_id,
            name=name,
            data=pack(table),
        )


def _create_estimates(transaction: Transaction, run_id: str, estimates: pd.DataFrame) -> None:
    if len(estimates):
        query(
            transaction,
            "MATCH (r:HergmRun {id: $id}) UNWIND $rows AS row "
            "CREATE (r)-[:HERGM_ESTIMATED]->(e:HergmEstimate) SET e = row",
            id=run_id,
            rows=_rows(estimates.assign(position=range(len(estimates)))),
        )


def _create_blocks(
    transaction: Transaction, run_id: str, tables: Mapping[str, pd.DataFrame]
) -> None:
    records = query(
        transaction,
        "MATCH (r:HergmRun {id: $id}) UNWIND $rows AS row "
        "CREATE (r)-[:HERGM_FOUND]->(b:HergmBlock) SET b = row RETURN b.block, elementId(b)",
        id=run_id,
        rows=_rows(tables["blocks"]),
    )
    element = {record[0]: record[1] for record in records}
    if (links := tables.get("block_links")) is None or links.empty:
        return
    links = links[links["links"] > 0]
    for start in range(0, len(links), _BLOCK_LINKS_BATCH):
        batch = links.iloc[start : start + _BLOCK_LINKS_BATCH]
        query(
            transaction,
            """
            UNWIND range(0, size($sources) - 1) AS i
            MATCH (source) WHERE elementId(source) = $sources[i]
            MATCH (target) WHERE elementId(target) = $targets[i]
            CREATE (source)-[:HERGM_LINKS_TO {links: $links[i], probability: $rates[i]}]->(target)
            """,
            sources=[element[block] for block in batch["source_block"].tolist()],
            targets=[element[block] for block in batch["target_block"].tolist()],
            links=bolt_values(batch["links"]),
            rates=bolt_values(batch["probability"]),
        )


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    names = [camel_case(column) for column in table.columns]
    columns = [bolt_values(table[column]) for column in table.columns]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
