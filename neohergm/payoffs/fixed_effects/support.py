"""The support of the fit: the dyads that remain once infinite effects and rates are excluded."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from neohergm.payoffs.dyad_counts import block_pair_keys, linked_block_pairs, sorted_indices
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import PartGraph


class Support:
    """Which nodes take part as sources and as targets, and which pairs of blocks have links.

    A node with no link has the effect −∞, and one that is linked to all has +∞. Its pairs then
    drop out, which can leave other nodes with no link or with all, so this goes in rounds.

    Attributes:
        by_block: (n,), the nodes in order of block, in which near dyads lie close in memory.
        sides: (2,), whether sources and targets have effects.
        active: (2, n), whether a node takes part as a source and as a target.
        degrees: (2, n), each node's links in the support, as a source and as a target.
        bounds: (2, n), 0 where active, −∞ for a node with no link, and else ±1, ±2, … for
            ±∞. Those of an earlier round are larger, since they outweigh those of a later one.
        block_pairs: (rates, 2), the pairs of blocks that have a rate; undirected ones once.
    """

    def __init__(self, model: BoundFormula, graph: PartGraph, labels: Ints, between: bool) -> None:
        self.labels, self.between, self.directed = labels, between, graph.directed
        self.sides = np.array([model.effect_ends in (end, "both") for end in ("out", "in")])
        self.has_rates = model.block_pairs
        self.block_count = int(labels.max()) + 1
        narrow = labels.astype(np.min_scalar_type(self.block_count))  # For a radix sort.
        self.by_block = np.argsort(narrow, kind="stable").astype(np.int32)
        self._keys = linked_block_pairs(graph, labels) if self.has_rates else np.zeros(0, np.int64)
        self.block_pairs = np.column_stack(np.divmod(self._keys, self.block_count))
        self.active = np.ones((2, len(labels)), bool)
        self.degrees = self._degrees(graph)
        self.bounds = self._exclude_infinite_effects(graph)

    def rate_of(self, sources: Ints, targets: Ints) -> Ints:
        """Each dyad's row of ``block_pairs``, -1 if it has none; all 0 if there are no rates."""
        if not self.has_rates:
            return np.zeros(len(sources), np.int64)
        keys = block_pair_keys(self.labels, sources, targets, self.directed)
        return sorted_indices(self._keys, keys)

    def contains(self, sources: Ints, targets: Ints) -> Bools:
        """Which of these dyads of the part are in the support."""
        active = self.active[0, sources] & self.active[1, targets]
        return np.asarray(active & (self.rate_of(sources, targets) >= 0))

    def _degrees(self, graph: PartGraph) -> Ints:
        degrees = np.zeros(self.active.shape, np.int64)
        for sources, targets in graph.entry_chunks():
            if not self.active.all():
                kept = self.active[0, sources] & self.active[1, targets]
                sources, targets = sources[kept], targets[kept]
            np.add.at(degrees[0], sources, 1)
            np.add.at(degrees[1], targets, 1)
        return degrees

    def _exclude_infinite_effects(self, graph: PartGraph) -> Floats:
        rounds = np.zeros(self.active.shape, np.int64)
        for number in itertools.count(1):
            full = number % 2 == 0
            extreme = self.degrees == (self._remaining_dyads() if full else 0)
            found = self.active & self.sides[:, None] & extreme
            if number > 1 and not found.any():
                break
            rounds[found] = number
            self.active &= ~found
            if full:
                self.degrees = self._degrees(graph)
        signs = np.where(rounds % 2, -1, 1) * (rounds > 0)
        return np.where(rounds == 1, -np.inf, signs * (number - rounds))

    def _remaining_dyads(self) -> Floats:
        """(2, n): how many dyads each node still has, as a source and as a target."""
        others = self.active[::-1]
        counts = np.stack([np.bincount(self.labels, each, self.block_count) for each in others])
        if not self.between:
            return np.asarray(counts[:, self.labels] - others)
        if not self.has_rates:
            return np.asarray((counts.sum(axis=1, keepdims=True) - counts)[:, self.labels])
        shape = (self.block_count, self.block_count)
        linked = sparse.csr_array((np.ones(len(self._keys)), tuple(self.block_pairs.T)), shape)
        linked = linked if self.directed else linked + linked.T
        return np.stack([linked @ counts[0], linked.T @ counts[1]])[:, self.labels]
