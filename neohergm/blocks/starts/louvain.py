"""Louvain's communities, at the resolution that gives about as many as there are blocks.

igraph's methods hold the GIL and must begin again for each resolution. This one starts too fine
and lowers the resolution on the graph of communities, which costs next to nothing.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from neohergm.blocks.layout import Layout
from neohergm.blocks.starts.resize import sizeable_count
from neohergm.graph.adjacency import SparseRows, rows_of
from neohergm.runtime.arrays import Floats, Ints, unsigned
from neohergm.runtime.kernels import kernel
from neohergm.runtime.lanes import prefetch

_COARSENING = 0.85
"""Small steps, so that the number of communities does not fall far past the one wanted."""
_LEAST_RESOLUTION = 0.05
"""Below this only separate components are left apart."""
_MOST_VISITS = 12
"""Later passes move a handful of nodes, which the next level moves too."""


def planted_resolution(block_count: int) -> float:
    """The resolution at which modularity is the likelihood of equal blocks with 60% inside."""
    within, between = 0.6 * block_count + 0.4, 0.4
    return (within - between) / math.log(within / between)


def louvain_labels(layout: Layout, block_count: int, rng: np.random.Generator) -> Ints:
    """Each node's community."""
    return louvain(layout.ties(), planted_resolution(block_count), block_count, rng)


def louvain(ties: sparse.csr_array, resolution: float, most: int, rng: np.random.Generator) -> Ints:
    """The communities at this resolution, or a lower one that leaves ``most`` sizeable ones."""
    degrees = np.diff(ties.indptr)
    labels: Ints = np.arange(len(degrees), dtype=np.int32)
    graph, refined = ties, False
    while resolution > _LEAST_RESOLUTION:
        joined = _communities(graph, np.arange(graph.shape[0]), resolution, rng)
        if joined.max() + 1 < graph.shape[0]:
            labels, graph = joined[labels], _contracted(graph, joined)
        elif not refined:
            # Merging carries along nodes that belong elsewhere: let them move once more.
            labels, refined = _communities(ties, labels, resolution, rng), True
            graph = _contracted(ties, labels)
        elif sizeable_count(labels, degrees, most) > most:
            resolution *= _COARSENING
        else:
            break
    return labels


def _communities(
    graph: sparse.csr_array, labels: Ints, resolution: float, rng: np.random.Generator
) -> Ints:
    """The labels after moving single nodes, numbered from 0 without gaps."""
    strengths = graph @ np.ones(len(labels), np.float32)
    labels = labels.astype(np.int32)
    _move_nodes(
        rows_of(graph),
        strengths,
        np.bincount(labels, strengths, len(labels)).astype(np.float64),
        resolution / float(strengths.sum()),
        unsigned(rng.permutation(len(labels))),
        labels.view(np.uint32),
    )
    return (np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1)[labels]


def _contracted(graph: sparse.csr_array, labels: Ints) -> sparse.csr_array:
    """The graph of the communities, with the links inside each as a loop."""
    size, count = len(labels), int(labels.max()) + 1
    entries = np.ones(size, np.float32), labels, np.arange(size + 1, dtype=np.int32)
    to_communities = sparse.csr_array(
        (graph.data, labels[graph.indices], graph.indptr), shape=(size, count)
    )
    return sparse.csc_array(entries, shape=(count, size)).tocsr() @ to_communities


@kernel
def _move_nodes(
    graph: SparseRows,
    strengths: Floats,
    totals: Floats,
    penalty: float,
    order: Ints,
    labels: Ints,
) -> None:
    """Move nodes to their best communities, coming back to those whose neighbours moved.

    ``strengths`` is by node and ``totals`` by community. See Blondel and others (2008).
    """
    offsets, others, weights = graph
    size = len(labels)
    pull, visited = np.zeros(size, np.float32), np.zeros(size, np.bool_)
    seen = np.empty(size + 1, np.uint32)
    for _ in range(_MOST_VISITS):
        moves = 0
        for turn in range(size):
            # The order is random, so the lists of the nodes to come are fetched ahead.
            node, soon = order[turn], order[min(turn + 3, size - 1)]
            prefetch(offsets, order[min(turn + 8, size - 1)])
            if not visited[soon]:
                last = min(offsets[soon + 1] + 15, offsets[soon] + 128)
                for entry in range(offsets[soon], last, 16):
                    prefetch(others, entry)
                    prefetch(weights, entry)
            if visited[node]:
                continue
            visited[node] = True
            count = 0
            for entry in range(offsets[node], offsets[node + 1]):
                if others[entry] != node:
                    label = labels[others[entry]]
                    seen[np.uint32(count)] = label
                    count += pull[label] == 0.0
                    pull[label] += weights[entry]
            own, cost = labels[node], penalty * strengths[node]
            totals[own] -= strengths[node]
            best, best_gain = own, pull[own] - cost * totals[own] + 1e-9
            for place in range(count):
                label = seen[place]
                gain = pull[label] - cost * totals[label]
                pull[label] = 0.0
                if gain > best_gain:
                    best, best_gain = label, gain
            totals[best] += strengths[node]
            if best != own:
                labels[node] = best
                moves += 1
                for entry in range(offsets[node], offsets[node + 1]):
                    visited[others[entry]] &= labels[others[entry]] == best
        if moves == 0:
            break
