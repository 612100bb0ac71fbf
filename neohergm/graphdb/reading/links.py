"""The links of a graph as the server's node numbers, by plain Cypher."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from neohergm.graphdb.connection import StoredGraph, quote
from neohergm.runtime import progress
from neohergm.runtime.arrays import Ints

Ends: TypeAlias = tuple[Ints, Ints]
"""The positions of the links' sources and targets in an array of node numbers."""

PAGE_LINKS = 500_000
"""The server holds a whole page on its heap."""


def count_links(graph: StoredGraph) -> int:
    """The links that leave the graph's nodes, wherever they end. The server knows it at once."""
    pattern = f"(:{quote(graph.label)})-[link:{quote(graph.relationship)}]->()"
    return int(graph.query(f"MATCH {pattern} RETURN count(link)")[0][0])


def links_by_cypher(graph: StoredGraph, numbers: Ints) -> Ends:
    """The links among the nodes with these numbers, repeats and loops included."""
    text = (
        f"UNWIND $numbers AS number MATCH (source)-[:{quote(graph.relationship)}]->(target) "
        "WHERE id(source) = number RETURN collect(number), collect(id(target))"
    )
    count = -(-count_links(graph) // PAGE_LINKS)
    pages = np.array_split(numbers, count) if count else []
    return gather(numbers, (graph.query(text, numbers=page.tolist())[0] for page in pages), count)


def gather(numbers: Ints, pages: Iterable[Sequence[list[int]]], count: int) -> Ends:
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
