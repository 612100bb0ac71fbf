"""The distributions that goodness of fit compares."""

from __future__ import annotations

import numpy as np

from neohergm.graph.network import Network
from neohergm.runtime.arrays import Array, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.terms.part_graph import PartGraph

UNREACHABLE = "unreachable"
_WORD = 64


def distributions(network: Network, sources: Ints) -> dict[str, Ints]:
    """How many nodes, links or pairs have each value; distance 0 holds the unreachable pairs."""
    graph = PartGraph(network.adjacency, network.directed)
    degrees = {"in_degree": graph.in_degrees, "out_degree": graph.out_degrees}
    if not network.directed:
        degrees = {"degree": graph.out_degrees}
    return {
        **{name: np.bincount(values) for name, values in degrees.items()},
        "shared_partners": np.bincount(graph.shared_partners, minlength=1),
        "distance": distance_counts(graph, sources),
    }


def distance_counts(graph: PartGraph, sources: Ints) -> Ints:
    """The pairs from the sources to other nodes at each distance, the unreachable ones at 0.

    An undirected pair counts once if every node is a source.
    """
    size = graph.node_count
    starts, targets = (
        np.asarray(each, np.int32) for each in (graph.outward.indptr, graph.outward.indices)
    )
    counts = np.zeros(size + 1, np.int64)
    for first in range(0, len(sources), _WORD):
        batch = sources[first : first + _WORD].astype(np.int32)
        words, queues = np.zeros((3, size), np.uint64), np.empty((2, size + 1), np.int32)
        _spread(starts, targets, batch, words, queues, counts)
    counts[0] = len(sources) * (size - 1) - counts.sum()
    if not graph.directed and len(sources) == size:
        counts //= 2
    return counts[: np.flatnonzero(counts).max(initial=0) + 1]


@bare_kernel
def _spread(
    starts: Ints, targets: Ints, sources: Ints, words: Array, queues: Ints, counts: Ints
) -> None:
    """Breadth-first search from up to 64 sources at once, each a bit of every node's word."""
    seen, fresh, arriving = words[0], words[1], words[2]
    waiting = len(sources)
    for bit in range(waiting):
        seen[sources[bit]] = fresh[sources[bit]] = np.uint64(1) << np.uint64(bit)
        queues[0, bit] = sources[bit]
    distance = 0
    while waiting:
        queue, following = queues[distance & 1], queues[~distance & 1]
        distance += 1
        reached = 0
        for node in queue[:waiting]:
            word = fresh[node]
            for entry in range(starts[node], starts[node + 1]):
                target = np.uint32(targets[np.uint32(entry)])
                following[np.uint32(reached)] = target
                reached += arriving[target] == 0
                arriving[target] |= word
        if reached > len(seen) // 8:  # Many nodes are quicker to go through in their own order.
            reached = 0
            for node in range(len(seen)):
                following[reached] = node
                reached += arriving[node] != 0
        waiting = 0
        for node in following[:reached]:
            word = fresh[node] = arriving[node] & ~seen[node]
            seen[node] |= word
            arriving[node] = 0
            following[waiting] = node
            waiting += word != 0
            pairs = 0
            while word:  # The compiler turns this loop into one instruction.
                word &= word - np.uint64(1)
                pairs += 1
            counts[distance] += pairs
