"""The nodes of a graph: the server's numbers for them, their keys and their properties.

The server reuses a deleted node's number, so one is good only within a single read or load.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, counted, listed, unknown
from neohergm.graphdb.connection import StoredGraph, is_ours, quote
from neohergm.graphdb.properties import native
from neohergm.runtime.arrays import Ints

PAGE_VALUES = 500_000
"""The server holds a whole page on its heap."""


@dataclass(frozen=True)
class Nodes:
    """The graph's nodes in the server's order."""

    numbers: Ints
    keys: pd.Index[Any]


def read_nodes(graph: StoredGraph) -> Nodes:
    """All the nodes, refusing a key that does not tell them apart."""
    [(found,)] = graph.query(f"MATCH (node:{quote(graph.label)}) RETURN collect(id(node))")
    numbers = np.array(found, np.int64)
    [keys] = read_properties(graph, numbers, [graph.key])
    if None in keys:
        _refuse_absent_keys(graph)
        # No node lacks it, so those were deleted just now.
        numbers = numbers[[key is not None for key in keys]]
        keys = [key for key in keys if key is not None]
    if odd := set(map(type, keys)) - {str, int, float}:
        raise NeohergmError(
            f"The key {graph.key!r} must be text or a number, but on some {graph.label!r} nodes "
            f"it is a {odd.pop().__name__}; name another with --key."
        )
    index = pd.Index(keys)
    if not index.is_unique:
        raise repeated_keys(graph, index[index.duplicated()].unique())
    return Nodes(numbers, index)


def repeated_keys(graph: StoredGraph, keys: Iterable[object]) -> NeohergmError:
    """The error for a key that does not tell the nodes apart."""
    return NeohergmError(
        f"The key {graph.key!r} must be unique among the {graph.label!r} nodes, but these repeat: "
        f"{listed(keys, 5)}; name another with --key."
    )


def read_properties(graph: StoredGraph, numbers: Ints, names: Sequence[str]) -> list[list[Any]]:
    """For each name, its value on each of the nodes; None where it or the node is absent."""
    # collect() would drop the nulls, and so shift the values; a comprehension keeps them.
    lists = ", ".join(
        f"[node IN nodes | node.{quote(name)}] AS column{place}" for place, name in enumerate(names)
    )
    text = (
        "UNWIND range(0, size($numbers) - 1) AS place "
        f"MATCH (node:{quote(graph.label)}) WHERE id(node) = $numbers[place] "
        f"WITH collect(place) AS places, collect(node) AS nodes RETURN places, {lists}"
    )
    columns: list[list[Any]] = [[] for _ in names]
    size = max(1, PAGE_VALUES // (len(names) + 2))
    for start in range(0, len(numbers) if names else 0, size):
        page = numbers[start : start + size].tolist()
        [(places, *parts)] = graph.query(text, numbers=page)
        in_order = places == list(range(len(page)))
        for column, part in zip(columns, parts, strict=True):
            if not in_order:
                by_place = dict(zip(places, part, strict=True))
                part = [by_place.get(place) for place in range(len(page))]
            column += native(part)
    return columns


def property_names(graph: StoredGraph) -> list[str]:
    """The user's own properties on the graph's nodes, sorted."""
    rows = graph.query(f"MATCH (node:{quote(graph.label)}) RETURN DISTINCT keys(node)")
    return sorted({name for (names,) in rows for name in names if not is_ours(name)})


def _refuse_absent_keys(graph: StoredGraph) -> None:
    [(total, keyed)] = graph.query(
        f"MATCH (node:{quote(graph.label)}) RETURN count(node), count(node.{quote(graph.key)})"
    )
    if total and not keyed:
        error = unknown("key", graph.key, property_names(graph))
        raise NeohergmError(str(error).replace("; ", f" on the {graph.label!r} nodes (--key); ", 1))
    if keyed < total:
        raise NeohergmError(
            f"The key {graph.key!r} is missing on {total - keyed:,} of "
            f"{counted(total, f'{graph.label!r} node')}; fill it in, or name another with --key."
        )
