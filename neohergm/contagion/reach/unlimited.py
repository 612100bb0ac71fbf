"""Exact reach with no limit on the steps.

Each cycle collapses to one component, and the components are numbered so that every link leads
to a higher number. One pass in that order then carries 512 packages to all that they depend on.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.contagion.reach.weights import NO_WEIGHTS, fill_byte_sums, new_byte_sums, row_weight
from neohergm.graph.adjacency import AdjacencyLists
from neohergm.graph.network import Network
from neohergm.graph.search.components import collapsed
from neohergm.runtime import lanes, progress
from neohergm.runtime.arrays import Array, Bools, Floats, Ints
from neohergm.runtime.kernels import kernel
from neohergm.runtime.lanes import LANES, WORDS
from neohergm.runtime.parallel import PerThread, map_slices

_AHEAD = 48  # Links whose work lasts about as long as one fetch from memory.


class _Space(NamedTuple):
    """One thread's scratch arrays and share of the sums, for c components.

    Attributes:
        rows: (c, 8): the lanes that have come to each component; empty between batches.
        pending: (c): whether it has any.
        byte_sums: (64, 256): see :func:`fill_byte_sums`.
        counts: (c): the nodes that reach it.
        weighted: (c), or empty with no weights: their weight.
    """

    rows: Array
    pending: Bools
    byte_sums: Floats
    counts: Ints
    weighted: Floats


def unlimited_reach(network: Network, weights: Floats = NO_WEIGHTS) -> tuple[Ints, Floats]:
    """How many other nodes lie downstream of each, and their weight if there are weights."""
    components, sources, links = collapsed(network)
    size = len(links.starts) - 1
    spaces = PerThread(
        lambda: _Space(
            lanes.new_rows(size),
            np.zeros(size, bool),
            new_byte_sums(),
            np.zeros(size, np.int64),
            np.zeros(size if len(weights) else 0),
        )
    )
    with progress.task("Counting unlimited reach", len(sources)) as advance:

        def carry(start: int, stop: int) -> None:
            _carry(links, components, sources[start:stop], weights, spaces.mine())
            advance(stop - start)

        map_slices(carry, len(sources), 4 * LANES)
    counts = np.sum([space.counts for space in spaces.made], axis=0)
    weighted = np.sum([space.weighted for space in spaces.made], axis=0)
    return counts[components] - 1, weighted[components] - weights if len(weights) else weights


@kernel
def _carry(
    links: AdjacencyLists, components: Array, sources: Array, weights: Floats, space: _Space
) -> None:
    """Add the sources, which come in the order of their components, to all that they reach."""
    starts, ends = links
    rows, pending, byte_sums, counts, weighted = space
    for first in range(0, len(sources), LANES):
        batch = sources[first : first + LANES]
        for lane in range(len(batch)):
            rows[components[batch[lane]], lane >> 6] |= np.uint64(1) << np.uint64(lane & 63)
            pending[components[batch[lane]]] = True
        if len(weights):
            fill_byte_sums(weights, batch, byte_sums)
        for component in range(np.int64(components[batch[0]]), len(pending)):
            if not pending[np.uint64(component)]:
                continue
            row = lanes.load(rows, component)
            counts[component] += lanes.count(row)
            if len(weights):
                weighted[component] += row_weight(rows, component, byte_sums)
            for link in range(starts[component], starts[component + 1]):
                lanes.prefetch(rows, WORDS * ends[min(link + _AHEAD, len(ends) - 1)])
                end = ends[np.uint64(link)]
                lanes.store(rows, end, lanes.either(lanes.load(rows, end), row))
                pending[end] = True
            lanes.store(rows, component, lanes.repeated(0))
            pending[component] = False
