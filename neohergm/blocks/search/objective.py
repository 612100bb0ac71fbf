"""What the search maximises: a profile likelihood of hard labels, on links with weights."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.blocks.layout import Layout
from neohergm.blocks.models.masses import subset_products
from neohergm.runtime.arrays import Array, Floats, Ints

LEAST_GAIN = 1e-6
"""What a move must gain, in nats: above rounding, so that no node goes back and forth."""
_MEAN_WEIGHT = 16
"""Weights are whole, so that x log x can be looked up. At this mean, rounding costs about 2%."""
_MOST_WEIGHT = 8 * _MEAN_WEIGHT
"""So that a few links of a pattern that is rarely linked cannot outweigh the rest."""
_EVEN_ENOUGH = 0.95
"""Weights that keep this share of the effective sample lead to the same blocks as equal ones."""


class WeightedLinks(NamedTuple):
    """Each link from both ends, as in :class:`~neohergm.blocks.layout.Neighbours`.

    A link that weighs exp(−β · x) has the mean a_i b_j ω, so the covariates drop out of the
    search. An undirected link counts as one in each direction.

    Attributes:
        strengths: 2 × nodes: the weight of each node's links, out and in.
        unit: The weight that carries as much evidence as one link.
    """

    offsets: Ints
    splits: Ints
    nodes: Ints
    weights: Ints
    strengths: Ints
    unit: float
    directed: bool

    def ties(self) -> sparse.csr_array:
        """The weighted adjacency without direction; a mutual pair has two entries."""
        size = len(self.splits)
        rows = self.weights.astype(np.float32), self.nodes, self.offsets.astype(np.int32)
        return sparse.csr_array(rows, shape=(size, size))


def weightings(layout: Layout, homophily: Floats) -> list[Floats]:
    """Weights by pattern: all equal, and if they differ enough, those that undo this homophily."""
    counts, undoing = layout.links_by_pattern, subset_products(np.exp(-homophily))
    undoing *= _MEAN_WEIGHT * counts.sum() / (counts @ undoing)
    undoing = np.clip(np.rint(undoing), 1, _MOST_WEIGHT)
    evenness = (counts @ undoing) ** 2 / (counts @ undoing**2) / counts.sum()
    return [np.ones(len(counts)), *([undoing] if evenness < _EVEN_ENOUGH else [])]


def weighted_links(layout: Layout, by_pattern: Floats) -> WeightedLinks:
    """The links, each with its pattern's whole weight."""
    (offsets, splits, nodes, kinds), counts = layout.neighbours, layout.links_by_pattern
    weights = np.tile(by_pattern.astype(np.uint8), 2)[kinds]
    before = np.concatenate([[0], np.cumsum(weights, dtype=np.int64)])
    first, middle, last = before[offsets[:-1]], before[splits], before[offsets[1:]]
    strengths = [middle - first, last - middle] if layout.directed else [last - first] * 2
    unit = layout.times_counted * (counts @ by_pattern**2) / (counts @ by_pattern)
    return WeightedLinks(
        offsets, splits, nodes, weights, np.array(strengths), float(unit), layout.directed
    )


class Flows(NamedTuple):
    """The blocks × blocks weight of links, and the blocks' sizes."""

    links: sparse.csr_array
    sizes: Ints

    def volumes(self) -> Floats:
        """2 × blocks: the weight of each block's links, out and in."""
        return np.array([self.links.sum(axis=1), self.links.sum(axis=0)], float)

    def joined(self, labels: Ints) -> Flows:
        """The flows after each block, or node, has gone into the block that labels it."""
        count = int(labels.max()) + 1
        links = self.links
        columns = sparse.csr_array(
            (links.data, labels[links.indices], links.indptr), shape=(len(labels), count)
        )
        entries = np.ones(len(labels), np.int64), labels, np.arange(len(labels) + 1, dtype=np.int32)
        members = sparse.csc_array(entries, shape=(count, len(labels))).tocsr()
        return Flows(members @ columns, np.bincount(labels, self.sizes).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Objective(ABC):
    """The log-likelihood at the best rates and node effects, plus Σ n log n.

    The last term, over the blocks' sizes, is the labels' own log probability.
    """

    links: WeightedLinks

    @cached_property
    def _by_node(self) -> Flows:
        offsets, splits, nodes, weights, *_ = self.links
        size, outward = len(splits), np.ones(len(nodes), bool)
        if self.links.directed:
            outward = np.arange(len(nodes)) < np.repeat(splits, np.diff(offsets))
            offsets = np.concatenate([[0], np.cumsum(splits - offsets[:-1])])
        rows = weights[outward].astype(np.int64), nodes[outward], offsets.astype(np.int32)
        return Flows(sparse.csr_array(rows, shape=(size, size)), np.ones(size, np.int64))

    def flows(self, labels: Ints) -> Flows:
        """The flows between the blocks of these labels."""
        return self._by_node.joined(labels)

    @cached_property
    def ties(self) -> sparse.csr_array:
        """The weighted adjacency without direction."""
        return self.links.ties()

    def gain(self, labels: Ints) -> float:
        """How many nats the objective is higher with these labels than with one block."""
        flows = self.flows(labels)
        return self.value(flows) - self.value(flows.joined(np.zeros(len(flows.sizes), np.int32)))

    @abstractmethod
    def value(self, flows: Flows) -> float:
        """The objective, in nats, up to a constant."""

    @abstractmethod
    def merge_gains(self, flows: Flows) -> tuple[Ints, Ints, Floats]:
        """The pairs of blocks that are worth weighing, and what merging each would gain."""

    @abstractmethod
    def moved(self, labels: Ints, sweeps: int) -> Ints:
        """The labels after nodes have moved to their best blocks. No block empties."""

    def regrouped(self, labels: Ints, rng: np.random.Generator) -> Ints:
        """The labels after groups of nodes have moved together, if this objective can do that."""
        return labels


def x_log_x(values: Array) -> Floats:
    """Of values that are 0 or at least 1."""
    found: Floats = values * np.log(np.maximum(values, 1.0))
    return found
