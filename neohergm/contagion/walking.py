"""What the searches share: links as plain arrays, and one plain search."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.graph.network import Network, link_positions, with_links
from neohergm.runtime.arrays import Array, Ints, unsigned
from neohergm.runtime.kernels import kernel


class Links(NamedTuple):
    """Node v leads to ``ends[starts[v]:starts[v + 1]]``. Unsigned, so indexing needs no check."""

    starts: Array
    ends: Array


def links_of(matrix: sparse.csr_array) -> Links:
    """A matrix's rows as :class:`Links`."""
    return Links(unsigned(matrix.indptr), unsigned(matrix.indices))


def renumbered(matrix: sparse.csr_array, order: Ints) -> tuple[Array, Links]:
    """Each node's place in ``order``, and the links in those numbers."""
    numbers = np.empty(len(order), np.uint32)
    numbers[order] = np.arange(len(order))
    starts, ends = links_of(matrix[order])
    return numbers, Links(starts, numbers[ends])


NOBODY = unsigned(np.empty(0, np.int32))


def cut_off(network: Network, positions: Ints) -> Network:
    """The network in which these nodes have no links: they neither catch nor pass on anything."""
    if len(positions) == 0:
        return network
    is_open = np.ones(network.node_count, bool)
    is_open[positions] = False
    sources, targets = link_positions(network)
    kept = is_open[sources] & is_open[targets]
    return with_links(network, sources[kept], targets[kept])


def within(links: Links, origins: Ints, steps: int, blocked: Ints = NOBODY) -> tuple[Array, Ints]:
    """The origins and all within ``steps`` of them, nearest first, and each node's predecessor.

    The search enters no blocked node. An origin is its own predecessor; one not reached has -1.
    """
    parents = np.full(len(links.starts) - 1, -1, np.int32)
    parents[blocked] = 0
    queue = np.empty(len(parents), np.uint32)
    queue[: len(origins)] = parents[origins] = origins
    size = _breadth_first(*links, len(origins), steps, queue, parents)
    parents[np.setdiff1d(blocked, origins)] = -1
    return queue[:size], parents


@kernel
def _breadth_first(
    starts: Array, ends: Array, size: int, steps: int, queue: Array, parents: Ints
) -> int:
    first = 0
    for _ in range(steps):
        last = size
        for place in range(first, last):
            node = queue[place]
            for link in range(starts[node], starts[node + 1]):
                if parents[ends[link]] < 0:
                    parents[ends[link]] = node
                    queue[size] = ends[link]
                    size += 1
        if size == last:
            break
        first = last
    return size
