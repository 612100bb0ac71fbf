"""The nodes that hang from a run: its tables, estimates, blocks and further rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from neohergm.graphdb.cypher import quote
from neohergm.graphdb.properties import bolt_values
from neohergm.graphdb.runs.parquet import pack
from neohergm.graphdb.runs.records import query
from neohergm.graphdb.storage import Storage
from neohergm.results import Result
from neohergm.results.node_properties import camel_case

if TYPE_CHECKING:
    from neo4j import Transaction

_ROWS_BATCH = 2_000
"""A row can list a thousand services, and a statement should stay at some megabytes."""
_BLOCK_LINKS_BATCH = 50_000
"""Keeps one statement's parameters to a few megabytes, with thousands of blocks too."""


def attach(
    transaction: Transaction, run_id: str, result: Result, nodes: pd.DataFrame, storage: Storage
) -> None:
    """Store the result's parts, with ``nodes`` for its node table."""
    _create_tables(transaction, run_id, result, nodes)
    _create_estimates(transaction, run_id, result.estimates)
    if storage.block_graph and "blocks" in result.tables:
        _create_blocks(transaction, run_id, result.tables)
    for label, table_of in storage.rows.items():
        _create_rows(transaction, run_id, label, table_of(result))


def _create_rows(transaction: Transaction, run_id: str, label: str, table: pd.DataFrame) -> None:
    for start in range(0, len(table), _ROWS_BATCH):
        query(
            transaction,
            "MATCH (r:HergmRun {id: $id}) UNWIND $rows AS row "
            f"CREATE (r)-[:HERGM_FOUND]->(n:{quote(label)}) SET n = row",
            id=run_id,
            rows=_rows(table.iloc[start : start + _ROWS_BATCH]),
        )


def _create_tables(
    transaction: Transaction, run_id: str, result: Result, nodes: pd.DataFrame
) -> None:
    """Keep what the run's JSON summary lacks."""
    tables = {
        name: table
        for name, table in result.tables.items()
        if name in result._bulky_tables and name not in result._folder_only_tables
    }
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
