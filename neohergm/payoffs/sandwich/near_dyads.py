"""The unordered pairs that are linked or share a neighbour, with the walks in both directions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.graph.adjacency import AdjacencyLists, rows_of, stacked
from neohergm.payoffs.counting.kernels import (
    LINKED,
    RETURNED,
    SEEN,
    STATE_BITS,
    CountingScratch,
    NearPairs,
    Walks,
    fetch_ahead,
    scratch_for,
)
from neohergm.payoffs.counting.node_classes import NodeClasses
from neohergm.payoffs.counting.pair_counter import PairCounter
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.hashing import MIX
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.parallel import PerThread
from neohergm.terms.statistic import Pairs

_CHUNK_DYADS = 1 << 17
"""The most in one chunk. Each may be a kind of its own, whose scores take some hundred bytes."""


class Dyads(NamedTuple):
    """Unordered pairs, each of one of some kinds.

    Attributes:
        ends: (pairs, 3): the two nodes, and the kind.
        directions: The kinds as ordered pairs from the first node; if directed, also to it.
    """

    ends: Ints
    directions: list[Pairs]


class _Found(NamedTuple):
    ends: Ints  # (room, 3)
    kinds: Ints  # (room, 3): a source, a target, and a key as in ``count_pairs``.
    walked: Floats  # (room, outputs of the walks)


class NearDyads:
    """Lists each such pair once, from its lower node, in chunks that stand alone.

    ``classes`` must tell apart all nodes that differ as sources or as targets.
    """

    def __init__(self, counter: PairCounter, classes: Ints) -> None:
        graph, nodes = counter.graph, counter.nodes._replace(source_class=classes)
        # NumPy sorts 16 bits by radix, several times faster.
        narrow = classes.astype(np.min_scalar_type(classes.max()))
        by_class = np.argsort(narrow, kind="stable").astype(np.int32)
        self._nodes, self._directed = nodes, graph.directed
        self._lists = (
            stacked(graph.out_lists, graph.in_lists) if graph.directed else graph.out_lists
        )
        self._walks, reach = _both_ways(counter)
        self._outputs = counter.walk_count * (1 + graph.directed)
        near = graph.out_degrees + graph.in_degrees * graph.directed + reach
        self._bounds = np.minimum(near, np.bincount(nodes.block)[nodes.block])
        cuts = np.flatnonzero(np.diff(np.cumsum(self._bounds[by_class]) // _CHUNK_DYADS)) + 1
        self.chunks: list[Ints] = np.split(by_class, cuts)
        self._scratch = PerThread(lambda: scratch_for(nodes, self._outputs))

    def find(self, sources: Ints) -> Dyads:
        """The pairs of one of the ``chunks``."""
        room = self._bounds[sources].sum()
        found = _Found(
            np.empty((room, 3), np.int32),
            np.empty((room, 3), np.int64),
            np.empty((room, self._outputs)),
        )
        pairs, kinds = _list_dyads(
            sources, self._nodes, self._lists, self._walks, self._scratch.mine(), found
        )
        first, second, keys = np.ascontiguousarray(found.kinds[:kinds].T)
        pattern = (keys >> STATE_BITS) & ((1 << self._nodes.codes.shape[1]) - 1)
        sent, returned = keys & LINKED, (keys & RETURNED) >> 1
        walked = [each.copy() for each in np.hsplit(found.walked[:kinds], 1 + self._directed)]
        directions = [Pairs(first, second, pattern, sent, returned, walked[0])]
        if self._directed:
            directions.append(Pairs(second, first, pattern, returned, sent, walked[1]))
        return Dyads(found.ends[:pairs], directions)


def _both_ways(counter: PairCounter) -> tuple[Walks | None, Ints]:
    """The walks from a node and, in further outputs, those to it; and how many each node has.

    A last column of ``steps`` is 1 for the latter, which are taken backward from their end.
    """
    graph, walks, reach = counter.graph, counter.plan.for_kernel(), counter.plan.reach
    if walks is None:
        return None, reach
    steps = np.column_stack([walks.steps, np.zeros(len(walks.steps), np.int64)])
    if not graph.directed:
        return walks._replace(steps=steps), reach
    back = steps[:, [1, 0, 3, 2, 4, 5]] + [0, 0, 0, 0, counter.walk_count, 1]
    back[:, :2] = graph.node_count - back[:, :2]
    for hubs, (first_against, second_against) in zip(walks.hubs, back[:, :2], strict=True):
        onward = (graph.in_degrees if second_against else graph.out_degrees) * (hubs == 0)
        reach = reach + (graph.inward if first_against else graph.outward) @ onward
    partners = walks.partners
    if len(partners):  # The lists of sources hold the same links, in order of target.
        partners = np.append(partners, partners[np.argsort(graph.outward.indices, kind="stable")])
    size = graph.node_count
    given = sparse.csr_array(walks.listed[::-1], (size, size * counter.walk_count))
    turned = [given[:, start : start + size].T for start in range(0, given.shape[1], size)]
    listed = sparse.hstack([given, *turned], format="csr")
    reach = reach + np.diff(listed.indptr) - np.diff(given.indptr)
    steps = np.ascontiguousarray(np.vstack([steps, back]))
    gains, hubs = np.tile(walks.gains, (2, 1)), np.tile(walks.hubs, (2, 1))
    return Walks(steps, gains, partners, hubs, rows_of(listed)), reach


@bare_kernel
def _walk_upward(
    source: int, lists: AdjacencyLists, walks: Walks, reached: NearPairs, count: np.int64
) -> np.int64:
    """As ``add_walks``, but only to later nodes, and for the pairs to the source too."""
    starts, neighbours = lists
    state, near, walked = reached
    steps, gains, partners, hubs, listed = walks
    for entry in range(listed.starts[source], listed.starts[source + 1]):
        output, node = divmod(listed.columns[entry], len(state))
        if node > source:
            near[count] = node
            count += state[node] == 0
            state[node] |= SEEN
            walked[node, output] += listed.values[entry]
    for walk in range(len(steps)):
        first_offset, second_offset, first_weighed, second_weighed, column, backward = steps[walk]
        for first in range(starts[source + first_offset], starts[source + first_offset + 1]):
            if hubs[walk, neighbours[first]]:
                continue
            middle = neighbours[first] + second_offset
            for second in range(np.int64(starts[middle + 1]) - 1, np.int64(starts[middle]) - 1, -1):
                target = neighbours[np.uint32(second)]
                if target <= source:  # The lists are sorted.
                    break
                marks = state[target]
                near[np.uint32(count)] = target
                count += marks == 0
                state[target] = marks | SEEN
                gain, own = 1.0, marks >> backward & 1
                if first_weighed or second_weighed:
                    gain = gains[walk, partners[first] - own] if first_weighed else 0.0
                    gain += gains[walk, partners[second] - own] if second_weighed else 0.0
                walked[target, np.uint32(column)] += gain
    return count


@bare_kernel
def _list_dyads(
    sources: Ints,
    nodes: NodeClasses,
    lists: AdjacencyLists,
    walks: Walks | None,
    scratch: CountingScratch,
    found: _Found,
) -> tuple[int, int]:
    """Fill ``found`` from ``sources``, which are in order of class; count the pairs and kinds."""
    classes, codes, memo = nodes.source_class, nodes.codes, scratch.memo
    state, near, walked = scratch.reached
    starts, neighbours = lists
    ends, kinds, values = found
    pairs = filled = first_kind = np.int64(0)
    for position in range(len(sources)):
        source = sources[position]
        if filled and classes[source] != classes[kinds[filled - 1, 0]]:
            first_kind = filled
        count = np.int64(0)
        for row in range(source, len(starts) - 1, len(classes)):
            fetch_ahead(sources, position, row - source, lists, classes, codes, state)
            for target in neighbours[starts[row] : starts[row + 1]]:
                if target > source:
                    near[count] = target
                    count += state[target] == 0
                    state[target] |= LINKED if row == source else RETURNED
        if walks is not None:
            count = _walk_upward(source, lists, walks, scratch.reached, count)
        for place in range(count):
            target = np.uint32(near[place])
            key = np.int64(classes[target])
            for bit in range(codes.shape[1] - 1, -1, -1):
                code = codes[target, bit]
                key = key << 1 | ((code == codes[np.uint32(source), bit]) & (code >= 0))
            key = key << STATE_BITS | state[target] & (LINKED | RETURNED)
            mixed = np.uint64(key) * MIX
            for output in range(walked.shape[1]):
                values[filled, output] = walked[target, output]
                mixed = (mixed + np.uint64(np.int64(walked[target, output] * 1e6))) * MIX
                walked[target, output] = 0
            slot = (mixed >> np.uint64(40)) & np.uint64(len(memo) - 1)
            kind = np.uint32(memo[slot])
            known = first_kind <= kind < filled and kinds[kind, 2] == key
            for output in range(walked.shape[1]):
                known = known and values[kind, output] == values[filled, output]
            if not known:
                kinds[filled, 0], kinds[filled, 1], kinds[filled, 2] = source, target, key
                kind = np.uint32(filled)
                memo[slot] = kind
                filled += 1
            ends[pairs, 0], ends[pairs, 1], ends[pairs, 2] = source, target, kind
            pairs += 1
            state[target] = 0
    return int(pairs), int(filled)
