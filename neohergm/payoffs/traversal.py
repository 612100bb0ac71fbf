"""The traversal of near dyads: those that are linked, or joined by a walk of two steps.

:func:`visit_near_dyads` finds them for one source. Counting, the clustered variance, the fixed
effects and prediction all call it.

A hub of degree d carries d² walks. They need not be taken one by one: once the node classes record
which hubs a node is linked to, the walks through those hubs follow from the classes alone
(:class:`WalkPlan`).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.graph.adjacency import AdjacencyLists, SparseRows, sparse_rows
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.bitsets import NODES_IN_CACHE, prefetch
from neohergm.runtime.kernels import llvm_inline_kernel, no_alloc_kernel
from neohergm.runtime.unique_rows import HASH_MULTIPLIER
from neohergm.terms.statistic import Dyads, Requirements

LINKED, RECIPROCATED, VISITED = 1, 2, 4
"""The bits of a target's state: the source links to it; it links to the source; neither need hold.
"""
STATE_BITS = 2
CACHE_SLOTS = 1 << 14
"""The size of the direct-mapped cache of recent dyad types: 64 kB, to stay in the CPU's cache."""


class Walks(NamedTuple):
    """The two-step walks that the triangle terms sum over.

    A row of ``steps`` has the row offsets of both steps in the adjacency lists, whether each step
    is weighted, the output column, and 1 if the walk is taken backward from its end.
    """

    steps: Ints  # (walks, 6)
    gains: Floats  # (walks, largest degree + 1): a weighted step's value, by shared partners.
    partners: Ints  # The shared partners of each entry of the adjacency lists.
    hubs: Ints  # (walks, n): not 0 if walks through the node are counted from the classes.
    listed: SparseRows  # (n, n * outputs): explicit dyad values, at target + n * output.


class Neighbourhood(NamedTuple):
    """Workspace for the near dyads of one source. The caller zeroes what it has read."""

    state: Array  # (n,) of LINKED, RECIPROCATED and VISITED.
    near: Ints  # (n + 1,): the targets whose state is not 0.
    walk_sums: Floats  # (n, outputs)


def empty_neighbourhood(node_count: int, outputs: int) -> Neighbourhood:
    """A zeroed workspace."""
    state, near = np.zeros(node_count, np.uint8), np.empty(node_count + 1, np.int32)
    return Neighbourhood(state, near, np.zeros((node_count, outputs)))


@llvm_inline_kernel
def visit_near_dyads(
    source: np.int64,
    above: np.int64,
    lists: AdjacencyLists,
    sides: np.int64,
    walks: Walks | None,
    neighbourhood: Neighbourhood,
) -> np.int64:
    """Fill ``neighbourhood`` with the source's near targets over ``above``; return their number.

    Row s · n + i of the sorted ``lists`` has the nodes that get bit s of their state when i is
    the source, for s < ``sides``: i's targets, then its sources. Each walk source → k → target
    adds 1 to the target's sum or, if a step is weighted, the gain at that link's shared partners,
    not counting the dyad's own link. This is Gustavson's row-wise sparse matrix product.
    """
    indptr, indices = lists
    state, near, _ = neighbourhood
    count = np.int64(0)
    for side in range(sides):
        row = source + side * len(state)
        for target in indices[indptr[row] : indptr[row + 1]]:
            if target > above and target != source:
                near[np.uint32(count)] = target
                count += state[target] == 0
                state[target] |= 1 << side
    if walks is not None:
        count = _add_walks(source, above, lists, walks, neighbourhood, count)
    return count


@no_alloc_kernel
def _add_walks(
    source: np.int64,
    above: np.int64,
    lists: AdjacencyLists,
    walks: Walks,
    neighbourhood: Neighbourhood,
    count: np.int64,
) -> np.int64:
    """The second half of :func:`visit_near_dyads`, which has found ``count`` targets so far."""
    indptr, indices = lists
    state, near, walk_sums = neighbourhood
    steps, gains, partners, hubs, listed = walks
    for entry in range(listed.indptr[source], listed.indptr[source + 1]):
        output, node = divmod(np.int64(listed.indices[entry]), len(state))
        if node > above:
            near[count] = node
            count += state[node] == 0
            state[node] |= VISITED
            walk_sums[node, output] += listed.values[entry]
    for walk in range(len(steps)):
        first_offset, second_offset, first_weighted, second_weighted, column, backward = steps[walk]
        for first in range(indptr[source + first_offset], indptr[source + first_offset + 1]):
            if hubs[walk, indices[first]]:
                continue
            middle = indices[first] + second_offset
            for second in range(np.int64(indptr[middle + 1]) - 1, np.int64(indptr[middle]) - 1, -1):
                target = indices[np.uint32(second)]
                if target <= above:
                    break
                if target == source:
                    continue
                marks = state[target]
                near[np.uint32(count)] = target
                count += marks == 0
                state[target] = marks | VISITED
                gain = 1.0
                if first_weighted or second_weighted:
                    own = marks >> backward & 1
                    gain = gains[walk, partners[first] - own] if first_weighted else 0.0
                    gain += gains[walk, partners[second] - own] if second_weighted else 0.0
                walk_sums[target, np.uint32(column)] += gain
    return count


@llvm_inline_kernel
def prefetch_neighbours(
    sources: Ints,
    position: int,
    lists: AdjacencyLists,
    sides: np.int64,
    classes: Ints,
    codes: Ints,
    state: Array,
) -> None:
    """Prefetch the lists of the next ``sources``, and their neighbours' state, class and codes."""
    if len(state) > NODES_IN_CACHE:
        (indptr, indices), last = lists, len(sources) - 1
        for offset in range(0, sides * len(state), len(state)):
            prefetch(indptr, sources[min(position + 6, last)] + offset)
            first = indptr[sources[min(position + 3, last)] + offset]
            prefetch(indices, first)
            prefetch(indices, first + 16)
            row = sources[min(position + 1, last)] + offset
            for node in indices[indptr[row] : indptr[row + 1]]:
                prefetch(state, node)
                prefetch(classes, node)
                prefetch(codes, node * codes.shape[1])
                prefetch(codes, (node + 1) * codes.shape[1] - 1)


@llvm_inline_kernel
def match_pattern(codes: Ints, source: np.uint32, target: np.uint32) -> np.int64:
    """The bit mask of the columns of ``codes`` (n, m) on which two nodes agree; -1 never does."""
    pattern = np.int64(0)
    for bit in range(codes.shape[1]):
        code = codes[target, bit]
        pattern |= np.int64((code == codes[source, bit]) & (code >= 0)) << bit
    return pattern


@llvm_inline_kernel
def cache_slot(key: np.int64, walk_sums: Floats, target: np.uint32) -> np.uint64:
    """A multiplicative hash, below ``CACHE_SLOTS``, of a dyad's key and its row of walk sums."""
    mixed = np.uint64(key) * HASH_MULTIPLIER
    for output in range(walk_sums.shape[1]):
        mixed = (mixed + np.uint64(np.int64(walk_sums[target, output] * 1e6))) * HASH_MULTIPLIER
    return np.uint64((mixed >> np.uint64(40)) & np.uint64(CACHE_SLOTS - 1))


def far_dyads(sources: Ints, targets: Ints, patterns: Ints, outputs: int) -> Dyads:
    """The dyads as they would be with no link and no common neighbour."""
    none = np.zeros(len(sources), np.int64)
    return Dyads(sources, targets, patterns, none, none, np.zeros((len(sources), outputs)))


MIN_HUB_WALKS = 250_000
"""A node with fewer walks through it is never a hub: they take about a millisecond, which is less
than splitting the classes costs."""


class WalkPlan:
    """Which walks are taken one by one, and which are counted from the node classes.

    Args:
        walk_cost: What a walk costs the caller, in walks that are only counted. The dearer they
            are, the fewer make a node a hub.

    Attributes:
        required: What the model requires of a dyad, with the nodes' links to the hubs added.
        walk_counts: (n,), the walks from each node that must still be taken.
        more_hubs: Whether a larger ``hubs_per_block`` would find more hubs.
    """

    def __init__(
        self, required: Requirements, labels: Ints, hubs_per_block: int, walk_cost: int = 1
    ) -> None:
        graph = required.graph
        self.required = replace(
            required, source_keys=[*required.source_keys], target_keys=[*required.target_keys]
        )
        self.walk_counts = np.zeros(graph.node_count, np.int64)
        for values in required.listed.values():
            self.walk_counts += np.diff(values.indptr)
        self.more_hubs = False
        self._walks = [
            (column, walk) for column, each in enumerate(required.walks) for walk in each
        ]
        self._hubs = np.zeros((len(self._walks), graph.node_count), np.int8)
        self._links_to_hubs: list[tuple[int, Ints, Ints]] = []
        for hubs, (column, walk) in zip(self._hubs, self._walks, strict=True):
            first = graph.inward if walk.first_against else graph.outward
            incoming = graph.out_degrees if walk.first_against else graph.in_degrees
            outgoing = graph.in_degrees if walk.second_against else graph.out_degrees
            if walk.gain is None:
                nodes, ranks = _ranked_hubs(walk_cost * incoming * outgoing, labels)
                hubs[nodes[ranks < hubs_per_block]] = 1 << ranks[ranks < hubs_per_block]
                self.more_hubs |= bool((ranks >= hubs_per_block).any())
            if hubs.any():
                last = graph.outward if walk.second_against else graph.inward
                sources, targets = first @ hubs.astype(np.int64), last @ hubs.astype(np.int64)
                self.required.node_values(sources, "out")
                self.required.node_values(targets, "in")
                self._links_to_hubs.append((column, sources, targets))
            self.walk_counts += first @ (outgoing * (hubs == 0))

    def add_hubs(self, dyads: Dyads) -> None:
        """Add the walks through hubs to those that were taken."""
        for column, sources, targets in self._links_to_hubs:
            dyads.walk_sums[:, column] += np.bitwise_count(
                sources[dyads.source] & targets[dyads.target]
            )

    def for_kernel(self) -> Walks | None:
        """The walks as :func:`visit_near_dyads` takes them."""
        if not self.required.walks:
            return None
        graph = self.required.graph
        steps = np.array([[*walk[:4], column, 0] for column, walk in self._walks], np.int64)
        steps = steps.reshape(-1, 6)
        steps[:, :2] *= graph.node_count if graph.directed else 0
        gains = np.zeros((len(steps), graph.out_degrees.max() + 1))
        for row, (_, walk) in enumerate(self._walks):
            if walk.gain is not None:
                gains[row] = walk.gain
        partners: Ints = np.zeros(0, np.int32)
        if steps[:, 2:4].any():  # Only steps along links are weighted, so only those rows count.
            partners = graph.two_paths(graph.entry_sources, graph.outward.indices)
        none = sparse.csr_array(graph.outward.shape)
        outputs = [
            self.required.listed.get(column, none) for column in range(len(self.required.walks))
        ]
        listed = sparse_rows(sparse.hstack(outputs, format="csr"))
        return Walks(steps, gains, partners, self._hubs, listed)


def _ranked_hubs(walks: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """The nodes with many walks through them, and each one's rank in its block from 0."""
    nodes = np.flatnonzero(walks >= MIN_HUB_WALKS)
    nodes = nodes[np.lexsort((-walks[nodes], labels[nodes]))]
    return nodes, np.arange(len(nodes)) - np.searchsorted(labels[nodes], labels[nodes])
