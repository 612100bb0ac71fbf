"""The links of a graph as the server's node numbers, by plain Cypher."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.reading.nodes import node_numbers
from neohergm.runtime import progress
from neohergm.runtime.arrays import Ints

if TYPE_CHECKING:
    from neo4j import ManagedTransaction

Ends: TypeAlias = tuple[Ints, Ints]
"""The positions of the links' sources and targets in an array of node numbers."""

PAGE_LINKS = 500_000
"""The server holds a whole page on its heap."""


def count_links(graph: StoredGraph) -> int:
    """The links that start at the graph's nodes, wherever they end, or the rows of its query.

    For one label and no condition, the server knows it at once.
    """
    match = graph.definition.match_links(graph.definition.node(), "()")
    return int(graph.read(f"{match} RETURN count(*)")[0][0])


def links_by_cypher(graph: StoredGraph, numbers: Ints, link_count: int) -> Ends:
    """The links among the nodes with these numbers, as stored, repeats and loops included."""
    match = graph.definition.match_links()
    if graph.definition.links is not None:
        both = f"{match} WHERE source IS NOT NULL AND target IS NOT NULL"
        return gather(numbers, [node_numbers(graph, both, "source", "target")], 1)
    text = (
        f"UNWIND $numbers AS number {match} "
        "WHERE id(source) = number RETURN collect(number), collect(id(target))"
    )

    def read(transaction: ManagedTransaction, page: slice) -> list[Any]:
        return transaction.run(text, numbers=numbers[page].tolist()).values()[0]

    count = -(-link_count // PAGE_LINKS)
    pages = graph.in_batches(len(numbers), -(-len(numbers) // count), read) if count else ()
    return gather(numbers, (ends for _, ends in pages), count)


def gather(numbers: Ints, pages: Iterable[Sequence[list[int] | Ints]], count: int) -> Ends:
    """Join pages of sources and targets, without the links that end at some other node."""
    index = pd.Index(numbers)
    parts = [np.empty((2, 0), np.int32)]
    with progress.task("Reading links", count) as advance:
        for page in pages:
            ends = np.array([index.get_indexer(pd.Index(np.array(end, np.int64))) for end in page])
            parts.append(ends[:, ends.min(axis=0) >= 0].astype(np.int32))
            advance(1)
    sources, targets = np.concatenate(parts, axis=1)
    return sources, targets
