"""A result's values on the user's nodes."""

from __future__ import annotations

import logging
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from neohergm.arrays import Bools, Ints
from neohergm.errors import NeohergmError, counted, listed
from neohergm.graphdb.connection import Graph, is_ours, quote
from neohergm.graphdb.runs.records import Run, query
from neohergm.runtime import progress

if TYPE_CHECKING:
    from neo4j import Transaction

logger = logging.getLogger(__name__)

_BATCH = 20_000


def camel_case(column: str) -> str:
    """``std_error`` gives ``stdError``."""
    first, *rest = column.split("_")
    return first + "".join(word[:1].upper() + word[1:] for word in rest)


def property_names(nodes: pd.DataFrame) -> dict[str, str]:
    """The property of each column of a node table: ``block`` gives ``hergmBlock``."""
    return {column: camel_case(f"hergm_{column}") for column in nodes.columns if column != "id"}


def bolt_values(column: pd.Series[Any]) -> list[Any]:
    """Python's own numbers and texts, with None for a missing value: Neo4j would store a NaN."""
    return list(column.astype(object).where(column.notna(), None).tolist())


def write_values(
    transaction: Transaction, graph: Graph, nodes: pd.DataFrame, earlier: Collection[str]
) -> tuple[pd.DataFrame, dict[str, int]]:
    """Make the label's nodes carry the table's values, and none of the ``earlier`` properties.

    One scan finds the nodes, so the key needs no index.

    Returns:
        The table with ids as the database spells them, and how many nodes got each property.
    """
    names = property_names(nodes)
    properties = _checked([*names.values(), *earlier])
    label, key = quote(graph.label), quote(graph.key)
    elements, keys, carrying = query(
        transaction,
        f"MATCH (n:{label}) WITH n, n.{key} AS key WHERE key IS NOT NULL "
        f"RETURN collect(elementId(n)), collect(key), collect({_carries(properties)})",
    )[0]
    rows, respelt = _find_rows(graph, nodes["id"], keys)
    found = rows >= 0
    values = nodes[list(names)].rename(columns=names).reset_index(drop=True)
    present = values.notna().to_numpy()[rows] & found[:, None]
    targets = np.flatnonzero(present.any(axis=1) | np.array(carrying, dtype=bool))

    statement = _setting_statement(graph, list(values.columns), properties)
    with progress.task("Writing to Neo4j", len(targets)) as advance:
        for start in range(0, len(targets), _BATCH):
            batch = targets[start : start + _BATCH]
            table = values.iloc[rows[batch]]
            query(
                transaction,
                statement,
                elements=[elements[place] for place in batch.tolist()],
                keys=[keys[place] for place in batch.tolist()],
                columns=[_column(table[name], found[batch]) for name in table.columns],
            )
            advance(len(batch))
    clear_values(transaction, graph.label, properties, where=f"n.{key} IS NULL")

    if absent := len(nodes) - int(found.sum()):
        logger.info("Left out %s that the graph no longer has.", counted(absent, "node"))
    if respelt:
        places = np.flatnonzero(found)
        places = places[np.argsort(rows[places])]
        ids = [keys[place] for place in places.tolist()]
        nodes = nodes.iloc[rows[places]].assign(id=ids).reset_index(drop=True)
    return nodes, dict(zip(values.columns, present.sum(axis=0).tolist(), strict=True))


def clear_values(
    transaction: Transaction, label: str, properties: Collection[str], where: str = "true"
) -> None:
    """Take these properties off the label's nodes."""
    if properties := _checked(properties):
        query(
            transaction,
            f"MATCH (n:{quote(label)}) WHERE {where} AND ({_carries(properties)}) "
            f"REMOVE {', '.join(f'n.{quote(name)}' for name in properties)}",
        )


def values_in_place(graph: Graph, run: Run) -> bool:
    """Whether as many nodes carry the run's values as were given them.

    They do not if the graph has been deleted and loaded again.
    """
    if not run.value_counts:
        return True
    counts = ", ".join(f"count(n.{quote(name)})" for name in run.value_counts)
    record = graph.query(f"MATCH (n:{quote(graph.label)}) RETURN [{counts}]")[0]
    return bool(record[0] == list(run.value_counts.values()))


def _checked(properties: Collection[str]) -> list[str]:
    """Names can come from a stored run, so make sure that none is the user's."""
    return [name for name in dict.fromkeys(properties) if is_ours(name)]


def _carries(properties: Collection[str]) -> str:
    return " OR ".join(f"n.{quote(name)} IS NOT NULL" for name in properties)


def _column(column: pd.Series[Any], found: Bools) -> list[Any]:
    values = bolt_values(column)
    for place in np.flatnonzero(~found).tolist():
        values[place] = None
    return values


def _setting_statement(graph: Graph, written: list[str], properties: list[str]) -> str:
    """Sets a batch of nodes, passing over those whose values stay as they are."""
    values = dict.fromkeys(properties, "null")
    values |= {name: f"$columns[{place}][i]" for place, name in enumerate(written)}
    pairs = [(f"n.{quote(name)}", value) for name, value in values.items()]
    same = " AND ".join(
        f"coalesce({held} = {value}, {held} IS NULL AND {value} IS NULL)" for held, value in pairs
    )
    # An element id is used again after its node is deleted, so label and key are checked too.
    # Inside coalesce, they cannot tempt the planner away from the direct look-up.
    return f"""
        UNWIND range(0, size($elements) - 1) AS i
        MATCH (n) WHERE elementId(n) = $elements[i]
          AND coalesce(n:{quote(graph.label)} AND n.{quote(graph.key)} = $keys[i], false)
          AND NOT ({same})
        SET {", ".join(f"{held} = {value}" for held, value in pairs)}
    """


def _find_rows(graph: Graph, ids: pd.Series[Any], keys: list[Any]) -> tuple[Ints, bool]:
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
            f"No {graph.label!r} node has an id of this result, such as {listed(ids[:1])}, in "
            f"{graph.key!r}; check the label and the key, or load the graph first."
        )
    if matches.max() > 1:
        raise NeohergmError(
            f"The key {graph.key!r} must be unique among the {graph.label!r} nodes, but these "
            f"repeat: {listed(ids[matches > 1], 5)}."
        )
    return rows, bool((rows[~exact] >= 0).any())
