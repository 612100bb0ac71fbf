"""The two-step walks of the triangle terms, and a short cut through hubs.

A hub of degree d carries d² walks. They need not be taken one by one: once the classes record
which hubs a node is linked to, the walks through those hubs follow from the classes alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from neohergm.graph.adjacency import rows_of
from neohergm.payoffs.counting.kernels import Walks
from neohergm.runtime.arrays import Ints
from neohergm.terms.statistic import Needs, Pairs

HUB_WALKS = 250_000
"""The fewest walks through a node that can make it a hub. Fewer take about a millisecond, which
is less than splitting the classes costs."""


class WalkPlan:
    """A plan for the walks, with up to ``hubs_per_block`` hubs for each block and kind of walk.

    Attributes:
        needs: The model's needs, and the nodes' links to the hubs.
        reach: For each node, the walks from it that are still to be taken.
        more_hubs: Whether a larger allowance would find more hubs.
    """

    def __init__(self, needs: Needs, labels: Ints, hubs_per_block: int) -> None:
        graph = needs.graph
        self.needs = replace(
            needs, source_keys=[*needs.source_keys], target_keys=[*needs.target_keys]
        )
        self.reach = np.zeros(graph.node_count, np.int64)
        for values in needs.listed.values():
            self.reach += np.diff(values.indptr)
        self.more_hubs = False
        self._walks = [(column, walk) for column, each in enumerate(needs.walks) for walk in each]
        self._hubs = np.zeros((len(self._walks), graph.node_count), np.int8)
        self._links_to_hubs: list[tuple[int, Ints, Ints]] = []
        for hubs, (column, walk) in zip(self._hubs, self._walks, strict=True):
            first = graph.inward if walk.first_against else graph.outward
            arriving = graph.out_degrees if walk.first_against else graph.in_degrees
            onward = graph.in_degrees if walk.second_against else graph.out_degrees
            if walk.gain is None:
                nodes, ranks = _ranked_hubs(arriving * onward, labels)
                hubs[nodes[ranks < hubs_per_block]] = 1 << ranks[ranks < hubs_per_block]
                self.more_hubs |= bool((ranks >= hubs_per_block).any())
            if hubs.any():
                last = graph.outward if walk.second_against else graph.inward
                sources, targets = first @ hubs.astype(np.int64), last @ hubs.astype(np.int64)
                self.needs.node_values(sources, "out")
                self.needs.node_values(targets, "in")
                self._links_to_hubs.append((column, sources, targets))
            self.reach += first @ (onward * (hubs == 0))

    def add_hubs(self, pairs: Pairs) -> None:
        """Add the walks through hubs to those that were taken."""
        for column, sources, targets in self._links_to_hubs:
            pairs.walked[:, column] += np.bitwise_count(
                sources[pairs.source] & targets[pairs.target]
            )

    def for_kernel(self) -> Walks | None:
        """The walks as the counting kernel takes them."""
        if not self.needs.walks:
            return None
        graph = self.needs.graph
        steps = np.array([[*walk[:4], column] for column, walk in self._walks], np.int64)
        steps = steps.reshape(-1, 5)
        steps[:, :2] *= graph.node_count if graph.directed else 0
        gains = np.zeros((len(steps), graph.out_degrees.max() + 1))
        for row, (_, walk) in enumerate(self._walks):
            if walk.gain is not None:
                gains[row] = walk.gain
        partners: Ints = np.zeros(0, np.int32)
        if steps[:, 2:4].any():  # Only steps along links are weighed, so only those rows count.
            partners = graph.two_paths(graph.entry_sources, graph.outward.indices)
        none = sparse.csr_array(graph.outward.shape)
        outputs = [self.needs.listed.get(column, none) for column in range(len(self.needs.walks))]
        listed = rows_of(sparse.hstack(outputs, format="csr"))
        return Walks(steps, gains, partners, self._hubs, listed)


def _ranked_hubs(walks: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """The nodes with many walks through them, and each one's rank in its block from 0."""
    nodes = np.flatnonzero(walks >= HUB_WALKS)
    nodes = nodes[np.lexsort((-walks[nodes], labels[nodes]))]
    return nodes, np.arange(len(nodes)) - np.searchsorted(labels[nodes], labels[nodes])
