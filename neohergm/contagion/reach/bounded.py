"""Exact reach within k steps, by 512 breadth-first searches at a time.

The searches run *up* the links, from packages to what they depend on. Those searches are short
and meet in the same libraries, so they share their work; and the number of lanes that arrive at a
library is what they add to its systemicness.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.contagion.reach.weights import NO_WEIGHTS, fill_byte_sums, new_byte_sums, row_weight
from neohergm.graph.adjacency import AdjacencyLists, lists_of, renumbered
from neohergm.graph.network import Network
from neohergm.graph.search.breadth_first import NOBODY
from neohergm.graph.search.multi_source import SearchSpace, new_space, search_batch
from neohergm.runtime import lanes, progress
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import kernel
from neohergm.runtime.lanes import LANES
from neohergm.runtime.parallel import PerThread, map_slices

MOST_STEPS_LISTED = 50
"""Each step listed costs a column of n numbers, and real chains are shorter than this."""
_SLICE = 4 * LANES  # Enough work to hide a task's cost, and still many tasks for each thread.
_RENUMBERED_FROM = 100_000  # Below it the rows stay in the cache, and sorting does not pay.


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


class _Sums(NamedTuple):
    """One thread's room for adding up lanes.

    Attributes:
        counters: (8, 8): a byte for each lane.
        byte_sums: (64, 256): see :func:`fill_byte_sums`.
        weighted: (n), or empty with no weights: this thread's share of each weighted reach.
    """

    counters: Array
    byte_sums: Floats
    weighted: Floats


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
        self._spaces = PerThread(lambda: new_space(self._links, columns))
        self._sums = PerThread(
            lambda: _Sums(lanes.new_rows(8), new_byte_sums(), np.zeros(len(weights)))
        )

    def upstream(
        self, sources: Ints, blocked: Ints = NOBODY, advance: progress.Advance | None = None
    ) -> Ints:
        """How many other nodes each source reaches past the blocked ones, of which it is none."""
        sources, blocked = self._numbers[sources], self._numbers[blocked]
        starts = self._links.starts
        turns = np.flatnonzero(starts[sources] < starts[sources + 1])
        if self._rarest is not None:
            turns = turns[np.argsort(self._rarest[sources[turns]])]
        reached = np.zeros(len(sources), np.int64)
        sources = sources[turns]

        def search(start: int, stop: int) -> None:
            counts = np.zeros(stop - start, np.int64)
            part, space, sums = sources[start:stop], self._spaces.mine(), self._sums.mine()
            _search(self._links, part, blocked, self._steps, self._weights, space, sums, counts)
            reached[turns[start:stop]] = counts - 1  # Each search counts its own source.
            if advance:
                advance(stop - start)

        map_slices(search, len(sources), _SLICE)
        return reached

    def downstream(self) -> tuple[Ints, Floats]:
        """Each node's reach by step, and its weighted reach, after one search from every node."""
        first, *others = self._spaces.made or [self._spaces.mine()]
        arrivals = sum((space.arrivals for space in others), first.arrivals)
        weighted = sum((sums.weighted for sums in self._sums.made), np.zeros(len(self._weights)))
        for step in range(1, len(arrivals)):
            arrivals[step] += arrivals[step - 1]
        by_step = arrivals.take(self._numbers, axis=1).T
        return by_step, weighted[self._numbers] if len(weighted) else weighted


@kernel
def _search(
    links: AdjacencyLists,
    sources: Array,
    blocked: Array,
    steps: int,
    weights: Floats,
    space: SearchSpace,
    sums: _Sums,
    reached: Ints,
) -> None:
    """Search from each source. A blocked node looks as if every lane had been there before."""
    seen = space.seen
    counters, byte_sums, weighted = sums
    for node in blocked:
        lanes.store(seen, node, lanes.repeated(-1))
    for first in range(0, len(sources), LANES):
        batch = sources[first : first + LANES]
        visited = space.visited[: search_batch(links, batch, steps, space)]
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
