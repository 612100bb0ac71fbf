"""What the agglomerative search maximises: a profile likelihood of labels, on weighted links."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from neohergm.blocks.indexed_graph import IndexedGraph
from neohergm.blocks.models.exposures import subset_products
from neohergm.runtime.arrays import Array, Floats, Ints, unsigned
from neohergm.runtime.kernels import no_alloc_kernel
from neohergm.runtime.parallel import map_slices

MIN_GAIN = 1e-6
"""What a move must gain, in nats: above rounding, so that no node goes back and forth."""
ENTRIES_PER_TASK = 100_000
"""Of the adjacency matrix: about half a millisecond, which pays for handing it to a thread."""
_MEAN_WEIGHT = 16
"""Weights are integers, so that x log x can be looked up. At this mean, rounding costs about 2%."""
_MAX_WEIGHT = 8 * _MEAN_WEIGHT
"""So that a few links of a pattern that is rarely linked cannot outweigh the rest."""
_MIN_EFFECTIVE_SHARE = 0.95
"""Weights that keep this share of the effective sample size give the same blocks as equal ones."""


class WeightedLinks(NamedTuple):
    """A :class:`WeightedGraph` for kernels: a CSR list of each link from both ends.

    Attributes:
        indptr: (nodes + 1,) uint32.
        splits: (nodes,) uint32. A node's entries before this are its outgoing links, and the rest
            its incoming ones. If undirected, all count as outgoing.
        indices: (entries,) uint32.
        weights: (entries,) Integers, as float32.
        strengths: (2, nodes) The weight of each node's links, out and in.
    """

    indptr: Array
    splits: Array
    indices: Array
    weights: Floats
    strengths: Ints


@dataclass(frozen=True, eq=False)
class WeightedGraph:
    """The network with a weight for each link. An undirected link is one in each direction.

    A link that weighs exp(−β · x) has the mean a_i b_j ω, so the covariates drop out of the search.

    Attributes:
        adjacency: The symmetric matrix that ``links`` shares its arrays with.
        link_weights: (patterns,) The weight of a link of each pattern.
        unit: The weight that carries as much evidence as one link.
    """

    adjacency: sparse.csr_array
    links: WeightedLinks
    link_weights: Floats
    unit: float
    directed: bool

    @property
    def link_count(self) -> int:
        return len(self.links.indices) // 2

    @cached_property
    def degrees(self) -> Ints:
        degrees: Ints = np.diff(self.adjacency.indptr)
        return degrees

    def block_counts(self, labels: Ints) -> BlockCounts:
        """The counts of these labels, with a dense matrix."""
        count, entries = int(labels.max()) + 1, len(self.links.indices)
        # Each task fills a matrix of its own, which must be worth its memory.
        tasks = math.ceil(entries / max(10 * ENTRIES_PER_TASK, 8 * count**2))
        compact = labels.astype(np.uint16)

        def part(start: int, stop: int) -> Ints:
            matrix = np.zeros((count, count), np.int64)
            _add_block_links(self.links, compact, start, stop, matrix)
            return matrix

        matrix = np.sum(map_slices(part, len(labels), math.ceil(len(labels) / tasks)), axis=0)
        volumes = np.array([matrix.sum(axis=1), matrix.sum(axis=0)])
        return BlockCounts(matrix, volumes, np.bincount(labels))


def candidate_link_weights(graph: IndexedGraph, homophily: Floats) -> list[Floats]:
    """Weights by pattern: all equal and, if they differ enough, those that cancel homophily."""
    counts, weights = graph.links_by_pattern, subset_products(np.exp(-homophily))
    weights *= _MEAN_WEIGHT * counts.sum() / (counts @ weights)
    weights = np.clip(np.rint(weights), 1, _MAX_WEIGHT)
    effective_share = (counts @ weights) ** 2 / (counts @ weights**2) / counts.sum()
    return [np.ones(len(counts)), *([weights] if effective_share < _MIN_EFFECTIVE_SHARE else [])]


def weighted_graph(graph: IndexedGraph, link_weights: Floats | None = None) -> WeightedGraph:
    """The graph with each link given its pattern's integer weight; by default 1."""
    (indptr, splits, indices, link_types, _), counts = graph.neighbours, graph.links_by_pattern
    if link_weights is None:
        link_weights = np.ones(graph.pattern_count)
    if (link_weights == 1).all():
        adjacency, strengths = graph.symmetric_adjacency(), graph.side_degrees
    else:
        weights = np.tile(link_weights.astype(np.float32), 2)[link_types]
        adjacency = graph.symmetric_adjacency(weights=weights)
        strengths = _strengths(graph, weights)
    outgoing_stops = splits if graph.directed else indptr[1:]
    links = WeightedLinks(
        unsigned(indptr),
        unsigned(outgoing_stops),
        unsigned(indices),
        adjacency.data,
        strengths[[0, -1]].astype(np.int64),
    )
    unit = graph.pairs_per_link * (counts @ link_weights**2) / (counts @ link_weights)
    return WeightedGraph(adjacency, links, link_weights, float(unit), graph.directed)


def _strengths(graph: IndexedGraph, weights: Floats) -> Floats:
    """(sides, nodes) The sum of the weights on each side of each node."""
    lengths = graph.side_degrees.T.ravel().astype(np.int64)
    bounds = np.concatenate([[0], np.cumsum(lengths)])

    def part(start: int, stop: int) -> Floats:
        cumulative = np.zeros(bounds[stop] - bounds[start] + 1)
        np.cumsum(weights[bounds[start] : bounds[stop]], dtype=float, out=cumulative[1:])
        sums: Floats = np.diff(cumulative[bounds[start : stop + 1] - bounds[start]])
        return sums

    sums = np.concatenate(map_slices(part, len(lengths), ENTRIES_PER_TASK))
    return sums.reshape(graph.node_count, -1).T


@no_alloc_kernel
def _add_block_links(
    links: WeightedLinks, labels: Array, start: int, stop: int, matrix: Ints
) -> None:
    """Add the weights of these nodes' outgoing links to ``matrix`` (blocks, blocks)."""
    indptr, splits, indices, weights, _ = links
    for node in range(start, stop):
        own = labels[node]
        for entry in range(indptr[node], splits[node]):
            matrix[own, labels[indices[entry]]] += np.int64(weights[entry])


class BlockCounts(NamedTuple):
    """The sufficient statistics of hard labels.

    Attributes:
        links: (blocks, blocks) The weight of the links between blocks, as the objective keeps it.
        volumes: (2, blocks) The weight of each block's links, out and in.
        sizes: (blocks,) The number of nodes in each.
    """

    links: Any
    volumes: Ints
    sizes: Ints

    def merged(self, into: Ints) -> BlockCounts:
        """The counts after each block has become part of the block that ``into`` gives it."""
        count = int(into.max()) + 1
        if sparse.issparse(self.links):
            old = self.links.tocoo()
            links = sparse.csr_array((old.data, (into[old.row], into[old.col])), (count, count))
        else:
            cells = (count * into[:, None] + into).ravel()
            links = np.bincount(cells, self.links.ravel()).astype(np.int64).reshape(count, count)
        volumes = np.array([np.bincount(into, side) for side in self.volumes], np.int64)
        return BlockCounts(links, volumes, np.bincount(into, self.sizes).astype(np.int64))


@dataclass(frozen=True, eq=False)
class Objective(ABC):
    """The log-likelihood at the best rates and node effects, plus Σ n log n over the blocks' sizes.

    That last term is the labels' own log probability.
    """

    graph: WeightedGraph

    @abstractmethod
    def counts(self, labels: Ints) -> BlockCounts:
        """The counts that the other methods take."""

    @abstractmethod
    def value(self, counts: BlockCounts) -> float:
        """The objective, in nats, up to a constant."""

    @abstractmethod
    def merge_gains(self, counts: BlockCounts) -> tuple[Ints, Ints, Floats]:
        """The pairs of blocks that are candidates for a merge, and what each merge would gain."""

    @abstractmethod
    def move_nodes(self, labels: Ints, sweeps: int) -> Ints:
        """The labels after nodes have moved to their best blocks. No block empties."""

    def move_groups(self, labels: Ints, rng: np.random.Generator) -> Ints:
        """The labels after groups of nodes have moved together, if this objective can do that."""
        return labels

    def gain(self, labels: Ints) -> float:
        """How many nats the objective is higher with these labels than with one block."""
        counts = self.counts(labels)
        return self.value(counts) - self.value(counts.merged(np.zeros(len(counts.sizes), np.int32)))


def x_log_x(values: Array) -> Floats:
    """x log x, of values that are 0 or at least 1."""
    products: Floats = values * np.log(np.maximum(values, 1.0))
    return products
