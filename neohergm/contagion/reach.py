"""Exact reach within k steps, by 512 breadth-first searches at a time.

The searches run *up* the links, from packages to what they depend on. Those searches are short
and meet in the same libraries, so they share their work; and the number of lanes that arrive at a
library is what they add to its systemicness.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.arrays import Array, Floats, Ints
from neohergm.contagion import lanes
from neohergm.contagion.lanes import LANES
from neohergm.contagion.walking import NOBODY, PerThread, links_of, unsigned
from neohergm.contagion.weights import NO_WEIGHTS, fill_byte_sums, new_byte_sums, row_weight
from neohergm.network import Network
from neohergm.runtime import progress
from neohergm.runtime.kernels import kernel
from neohergm.runtime.parallel import map_slices

MOST_STEPS_LISTED = 50
_SLICE = 4 * LANES


class Reach(NamedTuple):
    """For each node, counts of other nodes.

    Attributes:
        by_step: Column d: those within d + 1 steps downstream. The last column is for all the
            steps, also when they are more than ``MOST_STEPS_LISTED``.
        weighted: The weight of those in the last column, if there are weights.
        upstream: Those within the steps upstream.
    """

    by_step: Ints
    weighted: Floats
    upstream: Ints


def reach(network: Network, steps: int, weights: Floats = NO_WEIGHTS) -> Reach:
    """Every node's reach within ``steps``."""
    searches = Searches(network, steps, min(steps, MOST_STEPS_LISTED + 1), weights)
    upstream = np.zeros(network.node_count, np.int64)
    with progress.task("Counting reach", network.node_count) as advance:
        upstream[:] = searches.upstream(np.arange(network.node_count), advance=advance)
    first, *others = searches.spaces.made
    arrivals, weighted = first.arrivals, first.weighted
    for space in others:
        arrivals += space.arrivals
        weighted += space.weighted
    for step in range(1, arrivals.shape[1]):
        arrivals[:, step] += arrivals[:, step - 1]
    return Reach(arrivals, weighted - weights, upstream)


class _Space:
    """One thread's rows, which are empty between batches, and its share of the sums."""

    def __init__(self, size: int, columns: int, weighted: bool) -> None:
        self.rows = lanes.new_rows(size), lanes.new_rows(size), lanes.new_rows(size)
        self.lists = np.empty((3, size + 1), np.uint32)
        self.counters = lanes.new_rows(8)
        self.byte_sums = new_byte_sums()
        self.arrivals = np.zeros((size, columns), np.int32)
        self.weighted = np.zeros(size if weighted else 0)


class Searches:
    """Searches up the links of one network, which keep their scratch space between calls."""

    def __init__(
        self, network: Network, steps: int, columns: int = 1, weights: Floats = NO_WEIGHTS
    ) -> None:
        size = network.node_count
        self._links = links_of(network.adjacency)
        self._steps = min(steps, size)
        self._weights = weights
        self.spaces = PerThread(lambda: _Space(size, columns, len(weights) > 0))

    def upstream(
        self, sources: Ints, blocked: Ints = NOBODY, advance: progress.Advance | None = None
    ) -> Ints:
        """How many other nodes each source reaches past the blocked ones, of which it is none."""
        sources, blocked = unsigned(sources), unsigned(blocked)
        reached = np.full(len(sources), -1, np.int64)  # Each search counts its own source.

        def search(start: int, stop: int) -> None:
            space = self.spaces.mine()
            _search(
                *self._links,
                sources[start:stop],
                blocked,
                self._steps,
                self._weights,
                *space.rows,
                space.lists,
                space.counters,
                space.byte_sums,
                space.arrivals,
                space.weighted,
                reached[start:stop],
            )
            if advance:
                advance(stop - start)

        map_slices(search, len(sources), _SLICE)
        return reached


@kernel
def _search(
    starts: Array,
    ends: Array,
    sources: Array,
    blocked: Array,
    steps: int,
    weights: Floats,
    seen: Array,
    incoming: Array,
    outgoing: Array,
    lists: Array,
    counters: Array,
    byte_sums: Floats,
    arrivals: Ints,
    weighted: Floats,
    reached: Ints,
) -> None:
    for node in blocked:
        lanes.store(seen, node, lanes.repeated(-1))
    for first in range(0, len(sources), LANES):
        batch = sources[first : first + LANES]
        size = _spread(starts, ends, batch, steps, seen, incoming, outgoing, lists, arrivals)
        visited = lists[0, :size]
        if len(weights):
            fill_byte_sums(weights, batch, byte_sums)
            for node in visited:
                weighted[node] += row_weight(seen, np.int64(node), byte_sums)
        _count_and_clear(seen, visited, counters, reached[first : first + LANES])
    for node in blocked:
        lanes.store(seen, node, lanes.repeated(0))


@kernel
def _spread(
    starts: Array,
    ends: Array,
    batch: Array,
    steps: int,
    seen: Array,
    incoming: Array,
    outgoing: Array,
    lists: Array,
    arrivals: Ints,
) -> int:
    """Run one batch. ``seen`` ends with the lanes that came to each node; those nodes are listed.

    The lists grow without a branch: write the next place, and keep it only if it is wanted.
    """
    visited, frontier, touched = lists[0], lists[1], lists[2]
    size = width = len(batch)
    for lane in range(size):
        node = visited[lane] = frontier[lane] = batch[lane]
        seen[node, lane >> 6] = np.uint64(1) << np.uint64(lane & 63)
        lanes.store(outgoing, lane, lanes.load(seen, node))
    for step in range(steps):
        touches = 0
        for place in range(width):
            row = lanes.load(outgoing, place)
            node = frontier[place]
            for link in range(starts[node], starts[node + 1]):
                end = ends[np.uint64(link)]
                before = lanes.load(incoming, end)
                lanes.store(incoming, end, lanes.either(before, row))
                touched[np.uint64(touches)] = end
                touches += lanes.is_empty(before)
        column = min(step, arrivals.shape[1] - 1)
        width = 0
        for place in range(touches):
            node = touched[place]
            before = lanes.load(seen, node)
            fresh = lanes.without(lanes.load(incoming, node), before)
            lanes.store(incoming, node, lanes.repeated(0))
            lanes.store(seen, node, lanes.either(before, fresh))
            arrived = lanes.count(fresh)
            arrivals[node, column] += arrived
            visited[size] = frontier[width] = node
            lanes.store(outgoing, width, fresh)
            size += lanes.is_empty(before)
            width += arrived > 0
        if width == 0:
            break
    return size


@kernel
def _count_and_clear(seen: Array, visited: Array, counters: Array, reached: Ints) -> None:
    """Add to each lane's count the nodes that it came to, and empty their rows."""
    for first in range(0, len(visited), 255):
        for place in range(first, min(first + 255, len(visited))):
            lanes.tally(counters, lanes.load(seen, visited[place]))
            lanes.store(seen, visited[place], lanes.repeated(0))
        for lane in range(len(reached)):
            reached[lane] += (np.int64(counters[lane & 7, lane >> 6]) >> (lane & 56)) & 255
        for bit in range(8):
            lanes.store(counters, bit, lanes.repeated(0))
