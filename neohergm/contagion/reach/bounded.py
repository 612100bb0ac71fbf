"""Exact reach within k steps, by 512 breadth-first searches at a time.

The searches run *up* the links, from packages to what they depend on. Those searches are short
and meet in the same libraries, so they share their work; and the number of lanes that arrive at a
library is what they add to its systemicness.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.contagion.reach.weights import NO_WEIGHTS, fill_byte_sums, new_byte_sums, row_weight
from neohergm.graph.adjacency import lists_of, renumbered
from neohergm.graph.network import Network
from neohergm.graph.search.breadth_first import NOBODY
from neohergm.runtime import lanes, progress
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import kernel
from neohergm.runtime.lanes import LANES, WORDS
from neohergm.runtime.parallel import PerThread, map_slices

MOST_STEPS_LISTED = 50
_SLICE = 4 * LANES
_LINKS_AT_ONCE = 2048
_AHEAD = 32
_RENUMBERED_FROM = 100_000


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
    dependers = np.count_nonzero(np.diff(network.adjacency.indptr))
    with progress.task("Counting reach", int(dependers)) as advance:
        upstream = searches.upstream(np.arange(network.node_count), advance=advance)
    return Reach(*searches.downstream(), upstream)


class _Space:
    """One thread's rows, which are empty between batches, and its share of the sums."""

    def __init__(self, size: int, most_links: int, columns: int, weighted: bool) -> None:
        self.arrivals = np.zeros((columns, size), np.int32)
        self.weighted = np.zeros(size if weighted else 0)
        self.arrays: tuple[Array, ...] = (
            *(lanes.new_rows(size + 1) for _ in range(3)),
            np.empty((2, size + 1), np.uint32),
            np.zeros(size // 64 + 1, np.int64),
            np.zeros((_LINKS_AT_ONCE + most_links + _AHEAD, 2), np.uint32),
            lanes.new_rows(8),
            new_byte_sums(),
            self.arrivals,
            self.weighted,
        )


class Searches:
    """Searches up the links of one network, which keep their scratch space between calls.

    On a large network memory sets their pace. Its nodes are renumbered with the most depended on
    first, and a batch takes sources that share their rarest dependency.
    """

    def __init__(
        self, network: Network, steps: int, columns: int = 1, weights: Floats = NO_WEIGHTS
    ) -> None:
        size, weighted = network.node_count, len(weights) > 0
        self._numbers = np.arange(size, dtype=np.uint32)
        self._links = lists_of(network.adjacency)
        self._steps, self._weights = min(steps, size), weights
        self._rarest: Array | None = None
        if size >= _RENUMBERED_FROM:
            order = np.argsort(-np.diff(network.dependents.indptr), kind="stable")
            self._numbers, self._links = renumbered(network.adjacency, order)
            self._weights = weights[order] if weighted else weights
            self._rarest = np.maximum.reduceat(
                np.append(self._links.ends, 0), self._links.starts[:-1]
            )
        most_links = int(np.diff(self._links.starts).max())
        self._spaces = PerThread(lambda: _Space(size, most_links, columns, weighted))

    def upstream(
        self, sources: Ints, blocked: Ints = NOBODY, advance: progress.Advance | None = None
    ) -> Ints:
        """How many other nodes each source reaches past the blocked ones, of which it is none."""
        sources, blocked = self._numbers[sources], self._numbers[blocked]
        starts, ends = self._links
        turns = np.flatnonzero(starts[sources] < starts[sources + 1])
        if self._rarest is not None:
            turns = turns[np.argsort(self._rarest[sources[turns]])]
        reached = np.zeros(len(sources), np.int64)
        sources = sources[turns]

        def search(start: int, stop: int) -> None:
            counts = np.zeros(stop - start, np.int64)
            part, space = sources[start:stop], self._spaces.mine().arrays
            _search(starts, ends, part, blocked, self._steps, self._weights, counts, *space)
            reached[turns[start:stop]] = counts - 1  # Each search counts its own source.
            if advance:
                advance(stop - start)

        map_slices(search, len(sources), _SLICE)
        return reached

    def downstream(self) -> tuple[Ints, Floats]:
        """Each node's reach by step, and its weighted reach, after one search from every node."""
        first, *others = self._spaces.made or [self._spaces.mine()]
        arrivals = sum((space.arrivals for space in others), first.arrivals)
        weighted = sum((space.weighted for space in others), first.weighted)
        for step in range(1, len(arrivals)):
            arrivals[step] += arrivals[step - 1]
        by_step = arrivals.take(self._numbers, axis=1).T
        return by_step, weighted[self._numbers] if len(weighted) else weighted


@kernel
def _search(
    starts: Array,
    ends: Array,
    sources: Array,
    blocked: Array,
    steps: int,
    weights: Floats,
    reached: Ints,
    seen: Array,
    incoming: Array,
    outgoing: Array,
    lists: Array,
    touched: Ints,
    waiting: Array,
    counters: Array,
    byte_sums: Floats,
    arrivals: Ints,
    weighted: Floats,
) -> None:
    """Search from each source. A blocked node looks as if every lane had been there before."""
    for node in blocked:
        lanes.store(seen, node, lanes.repeated(-1))
    for first in range(0, len(sources), LANES):
        batch = sources[first : first + LANES]
        size = _spread(
            starts, ends, batch, steps, seen, incoming, outgoing, lists, touched, waiting, arrivals
        )
        visited = lists[0, :size]
        if len(weights):
            fill_byte_sums(weights, batch, byte_sums)
            for node in batch:
                weighted[node] -= weights[node]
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
    touched: Ints,
    waiting: Array,
    arrivals: Ints,
) -> int:
    """Run one batch. ``seen`` ends with the lanes that came to each node; those nodes are listed.

    A bit map marks the nodes that a step touches, so that they are met in memory's own order.
    The lists grow without a branch: write the next place, and keep it only if it is wanted.
    """
    visited, frontier = lists[0], lists[1]
    size = width = len(batch)
    for lane in range(size):
        node = visited[lane] = frontier[lane] = batch[lane]
        seen[node, lane >> 6] = np.uint64(1) << np.uint64(lane & 63)
        lanes.store(outgoing, lane, lanes.load(seen, node))
    for step in range(steps):
        _push(starts, ends, frontier[:width], outgoing, incoming, touched, waiting)
        column = np.uint64(min(step, arrivals.shape[0] - 1))
        width = 0
        for word in range(len(touched)):
            bits = touched[word]
            touched[word] = 0
            while bits:
                node = np.uint32(64 * word + lanes.lowest_bit(bits))
                bits &= bits - 1
                before = lanes.load(seen, node)
                fresh = lanes.without(lanes.load(incoming, node), before)
                lanes.store(incoming, node, lanes.repeated(0))
                lanes.store(seen, node, lanes.either(before, fresh))
                arrived = lanes.count(fresh)
                arrivals[column, node] += arrived
                visited[np.uint64(size)] = frontier[np.uint64(width)] = node
                lanes.store(outgoing, width, fresh)
                size += lanes.is_empty(before)
                width += arrived > 0
        if width == 0:
            break
    return size


@kernel
def _push(
    starts: Array,
    ends: Array,
    frontier: Array,
    outgoing: Array,
    incoming: Array,
    touched: Ints,
    waiting: Array,
) -> None:
    """Send the frontier's rows along its links, listed first so that rows can be fetched ahead."""
    count = 0
    for place in range(len(frontier)):
        node = frontier[place]
        lanes.prefetch(ends, starts[frontier[min(place + 8, len(frontier) - 1)]])
        for link in range(starts[node], starts[node + 1]):
            waiting[np.uint64(count), 0] = ends[np.uint64(link)]
            waiting[np.uint64(count), 1] = place
            count += 1
        if count < _LINKS_AT_ONCE and place < len(frontier) - 1:
            continue
        for item in range(count):
            lanes.prefetch(incoming, WORDS * waiting[item + _AHEAD, 0])
            end, row = waiting[item, 0], lanes.load(outgoing, waiting[item, 1])
            lanes.store(incoming, end, lanes.either(lanes.load(incoming, end), row))
            touched[np.uint64(end >> 6)] |= 1 << (end & 63)
        count = 0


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
