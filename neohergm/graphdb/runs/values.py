"""A result's values on the user's nodes."""

from __future__ import annotations

from collections.abc import Collection, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, listed
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.cypher import is_ours, quote
from neohergm.graphdb.definition import GraphDefinition
from neohergm.graphdb.properties import bolt_values
from neohergm.graphdb.reading.nodes import repeated_keys
from neohergm.graphdb.runs.records import Run, Source, query
from neohergm.results.node_properties import property_name
from neohergm.runtime import progress
from neohergm.runtime.arrays import Bools, Ints

if TYPE_CHECKING:
    from neo4j import Transaction

_BATCH = 20_000
"""Nodes in one statement: a few megabytes of parameters, beside which a round trip is nothing."""


def property_names(nodes: pd.DataFrame) -> dict[str, str]:
    """The property of each column of a node table: ``block`` gives ``hergmBlock``."""
    return {column: property_name(column) for column in nodes.columns if column != "id"}


@dataclass(frozen=True)
class Placement:
    """Which row of a node table belongs to each node of the label, found in one scan.

    Attributes:
        nodes: The node table.
        elements: Each node's element id.
        keys: Its key.
        rows: Its row of the table, or -1.
        carrying: Whether it has any of the properties that were asked about.
        respelt: Whether some row was found only by how its id is spelt.
    """

    graph: StoredGraph
    nodes: pd.DataFrame
    elements: list[str]
    keys: list[Any]
    rows: Ints
    carrying: Bools
    respelt: bool

    @property
    def absent(self) -> int:
        """The number of rows that have no node."""
        return len(self.nodes) - int((self.rows >= 0).sum())

    def value_counts(self) -> dict[str, int]:
        """For each property of the table, the number of nodes that get it."""
        rows = self.rows[self.rows >= 0]
        return {
            name: int(self.nodes[column].notna().to_numpy()[rows].sum())
            for column, name in property_names(self.nodes).items()
        }

    def table(self) -> pd.DataFrame:
        """The node table, with its ids as the database spells them."""
        if not self.respelt:
            return self.nodes
        places = np.flatnonzero(self.rows >= 0)
        places = places[np.argsort(self.rows[places])]
        ids = [self.keys[place] for place in places.tolist()]
        return self.nodes.iloc[self.rows[places]].assign(id=ids).reset_index(drop=True)

    def writes(
        self, columns: Sequence[str], cleared: Collection[str] = (), batch_size: int | None = None
    ) -> Generator[tuple[str, dict[str, Any]], None, None]:
        """Statements, with their parameters, that set these columns and remove other properties."""
        values = self.nodes[list(columns)]
        written = list(property_names(values).values())
        statement = _setting_statement(self.graph, written, _checked([*written, *cleared]))
        found = self.rows >= 0
        given = values.notna().any(axis=1).to_numpy()[self.rows] & found
        targets = np.flatnonzero(given | self.carrying)
        size = batch_size or _BATCH
        with progress.task("Writing to Neo4j", len(targets)) as advance:
            for start in range(0, len(targets), size):
                batch = targets[start : start + size]
                table = values.iloc[self.rows[batch]]
                parameters = {
                    "elements": [self.elements[place] for place in batch.tolist()],
                    "keys": [self.keys[place] for place in batch.tolist()],
                    "columns": [_column(table[name], found[batch]) for name in columns],
                }
                yield statement, parameters
                advance(len(batch))


def place_rows(
    source: Source, graph: StoredGraph, nodes: pd.DataFrame, properties: Collection[str]
) -> Placement:
    """Match a node table with the label's nodes by key, which therefore needs no index."""
    elements, keys, carrying = query(
        source,
        f"MATCH {graph.definition.node('n')} WITH n, {graph.definition.key_of('n')} AS key "
        "WHERE key IS NOT NULL "
        f"RETURN collect(elementId(n)), collect(key), collect({_carries(_checked(properties))})",
    )[0]
    rows, respelt = _find_rows(graph, nodes["id"], keys)
    return Placement(graph, nodes, elements, keys, rows, np.array(carrying, bool), respelt)


def write_values(
    transaction: Transaction,
    graph: StoredGraph,
    nodes: pd.DataFrame,
    columns: Sequence[str],
    earlier: Collection[str],
) -> Placement:
    """Make the label's nodes carry these columns, and no other property of the table or earlier."""
    properties = [*property_names(nodes).values(), *earlier]
    placement = place_rows(transaction, graph, nodes, properties)
    with closing(placement.writes(columns, properties)) as writes:
        for statement, parameters in writes:
            query(transaction, statement, **parameters)
    keyless = f"{graph.definition.key_of('n')} IS NULL"
    clear_values(transaction, graph.definition, properties, where=keyless)
    return placement


def clear_values(
    source: Source,
    definition: GraphDefinition | None,
    properties: Collection[str],
    *,
    where: str = "true",
    batch_size: int | None = None,
) -> int:
    """Take these properties off a graph's nodes, or off all nodes, and count those nodes.

    With a ``batch_size``, each batch is a transaction of its own.
    """
    if not (properties := _checked(properties)):
        return 0
    node = "(n)" if definition is None else definition.node("n")
    removal = f"REMOVE {', '.join(f'n.{quote(name)}' for name in properties)}"
    if batch_size is not None:
        removal = f"CALL {{ WITH n {removal} }} IN TRANSACTIONS OF {batch_size} ROWS"
    statement = f"MATCH {node} WHERE {where} AND ({_carries(properties)}) {removal} RETURN count(*)"
    records = source.query(statement) if isinstance(source, StoredGraph) else source.run(statement)
    return int(next(iter(records))[0])


def values_in_place(graph: StoredGraph, run: Run) -> bool:
    """Whether as many nodes carry the run's values as were given them.

    They do not if the graph has been deleted and loaded again.
    """
    if run.status != "complete":
        return False
    if not run.value_counts:
        return True
    counts = ", ".join(f"count(n.{quote(name)})" for name in run.value_counts)
    record = graph.read(f"MATCH {graph.definition.node('n')} RETURN [{counts}]")[0]
    return bool(record[0] == list(run.value_counts.values()))


def _checked(properties: Collection[str]) -> list[str]:
    """Names can come from a stored run, so make sure that none is the user's."""
    return [name for name in dict.fromkeys(properties) if is_ours(name)]


def _carries(properties: Collection[str]) -> str:
    return " OR ".join(f"n.{quote(name)} IS NOT NULL" for name in properties) or "false"


def _column(column: pd.Series[Any], found: Bools) -> list[Any]:
    values = bolt_values(column)
    for place in np.flatnonzero(~found).tolist():
        values[place] = None
    return values


def _setting_statement(graph: StoredGraph, written: list[str], properties: list[str]) -> str:
    """Sets a batch of nodes, passing over those whose values stay as they are."""
    values = dict.fromkeys(properties, "null")
    values |= {name: f"$columns[{place}][i]" for place, name in enumerate(written)}
    pairs = [(f"n.{quote(name)}", value) for name, value in values.items()]
    same = " AND ".join(
        f"coalesce({held} = {value}, {held} IS NULL AND {value} IS NULL)" for held, value in pairs
    )
    node, key = graph.definition.node("n"), graph.definition.key_of("n")
    # An element id is used again after its node is deleted, so label and key are checked too.
    # Inside coalesce, they cannot tempt the planner away from the direct look-up.
    return f"""
        UNWIND range(0, size($elements) - 1) AS i
        MATCH (n) WHERE elementId(n) = $elements[i]
          AND coalesce({node} AND {key} = $keys[i], false)
          AND NOT ({same})
        SET {", ".join(f"{held} = {value}" for held, value in pairs)}
    """


def _find_rows(graph: StoredGraph, ids: pd.Series[Any], keys: list[Any]) -> tuple[Ints, bool]:
    """Each node's row of the table or -1, and whether any was found only by its spelling.

    Ids that were read from a file are text, where the keys may be integers, or the reverse.
    """
    row_of = {each: row for row, each in enumerate(ids.tolist())}
    if len(row_of) < len(ids):
        repeated = ids[ids.duplicated()].unique()
        raise NeohergmError(f"The result's ids must be unique, but {listed(repeated, 5)} repeat.")
    rows = np.array(
        [-1 if isinstance(key, list | bytearray) else row_of.get(key, -1) for key in keys],
        dtype=np.int64,
    )
    exact = rows >= 0
    if not exact.all():
        spare = np.setdiff1d(np.arange(len(ids)), rows)
        spelt = dict(zip(map(str, ids.iloc[spare].tolist()), spare.tolist(), strict=True))
        others = np.flatnonzero(~exact).tolist()
        rows[others] = [spelt.get(str(keys[place]), -1) for place in others]
    matches = np.bincount(rows[rows >= 0], minlength=len(ids))
    if not matches.any():
        raise NeohergmError(
            f"No {graph.definition.label!r} node has an id of this result, such as "
            f"{listed(ids[:1])}, in {graph.definition.key!r}; check the label and the key, or "
            "load the graph first."
        )
    if matches.max() > 1:
        raise repeated_keys(graph, ids[matches > 1])
    return rows, bool((rows[~exact] >= 0).any())
