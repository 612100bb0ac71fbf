"""Breadth-first search in NumPy and SciPy, for commands that should not wait for a compiler.

:func:`breadth_first` is one search, with its tree. :func:`frontiers` is many searches at once, as
sparse matrix products.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.runtime.arrays import Ints

MAX_PAIRS_WITHOUT_KERNEL = 2**23
"""Pairs of an origin and a node that it may reach. These take about as long as importing numba."""


class Tree(NamedTuple):
    """Each node's distance from the origins and its predecessor; -1 where it has none."""

    depths: Ints
    parents: Ints

    def path(self, node: int) -> list[int]:
        """From a node that was reached back to its origin."""
        path = [node]
        while (parent := self.parents.item(path[-1])) >= 0:
            path.append(parent)
        return path


def breadth_first(
    links: sparse.csr_array,
    origins: Ints,
    steps: int | None = None,
    *,
    later: Ints | None = None,
    sought: Ints | None = None,
    blocked: Ints | None = None,
) -> Tree:
    """Search from all the origins at once. Among equally near predecessors, the lowest is taken.

    Args:
        steps: The greatest distance to search to; by default any.
        later: Further origins, which lie at distance 1.
        sought: The search ends once it has reached all of these.
        blocked: Nodes, other than origins, that the search does not enter.
    """
    size = links.shape[0]
    depths, parents = np.full(size, -1, np.int32), np.full(size, size, np.int32)
    frontier, depth = np.asarray(origins), 0
    depths[frontier] = 0
    if blocked is not None:
        depths[blocked] = 0  # As if visited.
    while depth != steps and (len(frontier) or depth == 0):
        if sought is not None and (depths[sought] >= 0).all():
            break
        depth += 1
        predecessors, neighbours = _row_entries(links, frontier)
        unvisited = depths[neighbours] < 0
        predecessors, neighbours = predecessors[unvisited], neighbours[unvisited]
        np.minimum.at(parents, neighbours, predecessors)
        frontier = neighbours[parents[neighbours] == predecessors]
        depths[frontier] = depth
        if depth == 1 and later is not None:
            frontier = np.concatenate([frontier, later[depths[later] < 0]])
            depths[frontier] = depth
    parents[parents == size] = -1
    if blocked is not None:
        depths[blocked] = -1
    return Tree(depths, parents)


def _row_entries(links: sparse.csr_array, rows: Ints) -> tuple[Ints, Ints]:
    """The row and the column of every entry in these rows."""
    offsets = links.indptr[rows]
    counts = links.indptr[rows + 1] - offsets
    shifts = np.repeat(offsets - (np.cumsum(counts) - counts), counts)
    return np.repeat(rows.astype(np.int32), counts), links.indices[shifts + np.arange(len(shifts))]


def frontiers(
    links: sparse.csr_array, origins: sparse.csr_array
) -> Iterator[tuple[sparse.csr_array, sparse.csr_array]]:
    """Many searches at once. For each distance from 1: the nodes at it, and all visited so far.

    Args:
        links: (nodes, nodes).
        origins: (searches, nodes): where each search starts. If these and the links are numbers
            rather than booleans, a frontier's entries count the shortest paths.
    """
    frontier, visited = origins, origins.astype(bool, copy=False)
    while True:
        paths = frontier @ links
        unvisited = paths.astype(bool, copy=False) > visited
        if not unvisited.nnz:
            return
        frontier = unvisited if paths.dtype == bool else paths * unvisited
        visited = visited + unvisited
        yield frontier, visited


def reached_labels(
    links: sparse.csr_array, origins: sparse.csr_array, labels: Ints, max_reached: int
) -> Iterator[sparse.csr_array]:
    """For each search, the labels of all that it reaches, as rows of a pattern, batch by batch.

    Args:
        links: (nodes, nodes).
        origins: (searches, nodes): where each search starts. These count as reached.
        labels: (nodes,), or -1 for a node with none.
        max_reached: A bound on the nodes that one origin reaches.
    """
    if origins.nnz * max_reached > MAX_PAIRS_WITHOUT_KERNEL:
        from neohergm.graph.search.closure import searched_one_by_one  # It imports numba.

        yield from searched_one_by_one(links, origins, labels)
        return
    reached = origins.astype(bool)
    for _, visited in frontiers(links.astype(bool), reached):
        reached = visited
    labelled = np.flatnonzero(labels >= 0)
    entries = np.ones(len(labelled), bool), (labelled, labels[labelled])
    yield reached @ sparse.csr_array(entries, (len(labels), labels.max(initial=0) + 1))
