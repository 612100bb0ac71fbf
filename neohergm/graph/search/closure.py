"""The kernel behind ``breadth_first.reached_labels``, for searches too many for SciPy."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from neohergm.graph.adjacency import AdjacencyLists, adjacency_lists
from neohergm.runtime.arrays import Array, Ints
from neohergm.runtime.kernels import no_alloc_kernel
from neohergm.runtime.parallel import PerThread, thread_stream

_SEARCHES_PER_TASK = 256
"""Their labels are in memory together."""


def searched_one_by_one(
    links: sparse.csr_array, origins: sparse.csr_array, labels: Ints
) -> Iterator[sparse.csr_array]:
    """As ``reached_labels``."""
    size, label_count = len(labels), int(labels.max(initial=0)) + 1
    graph, starts = adjacency_lists(links), adjacency_lists(origins)
    labels = labels.astype(np.int32, copy=False)
    workspaces = PerThread(
        lambda: (
            np.full(size, -1, np.int32),
            np.full(label_count, -1, np.int32),
            np.empty(size, np.uint32),
        )
    )

    def search(first: int) -> sparse.csr_array:
        stop = min(first + _SEARCHES_PER_TASK, origins.shape[0])
        counts, parts, done = np.zeros(stop - first + 1, np.int32), [], first
        while done < stop:
            found = np.empty(4 * label_count, np.int32)
            done, filled = _search(
                graph,
                starts,
                labels,
                done,
                stop,
                *workspaces.mine(),
                counts[done - first + 1 :],
                found,
            )
            parts.append(found[:filled].copy())
        indices, indptr = np.concatenate(parts), np.cumsum(counts)
        return sparse.csr_array(
            (np.ones(len(indices), bool), indices, indptr), (stop - first, label_count)
        )

    return thread_stream(search, range(0, origins.shape[0], _SEARCHES_PER_TASK))


@no_alloc_kernel
def _search(
    links: AdjacencyLists,
    origins: AdjacencyLists,
    labels: Ints,
    first: int,
    stop: int,
    visited_by: Ints,
    listed_by: Ints,
    queue: Array,
    counts: Ints,
    found: Ints,
) -> tuple[int, int]:
    """Do searches from ``first`` on, for as long as ``found`` is sure to have room for the labels.

    ``counts`` gets each one's number of labels. ``visited_by`` (nodes,) and ``listed_by`` (labels,)
    have the last search that met each. It returns the next search, and the labels written.
    """
    search, filled = first, 0
    while search < stop and filled + len(listed_by) <= len(found):
        head, tail, before = 0, 0, filled
        for origin in origins.indices[origins.indptr[search] : origins.indptr[search + 1]]:
            # Origin by origin, the search stays in one part of a graph that has several.
            if visited_by[origin] != search:
                visited_by[origin], queue[tail] = search, origin
                tail += 1
            while head < tail:
                node = queue[head]
                head += 1
                label = labels[node]
                if label >= 0 and listed_by[label] != search:
                    listed_by[label], found[filled] = search, label
                    filled += 1
                for entry in range(links.indptr[node], links.indptr[node + 1]):
                    other = links.indices[entry]
                    if visited_by[other] != search:
                        visited_by[other], queue[tail] = search, other
                        tail += 1
        counts[search - first] = filled - before
        search += 1
    return search, filled
