"""The expected sufficient statistics of a membership ξ, in time linear in the network.

Sums over links visit each link once. Sums over all pairs come from totals over the covariates'
groups: the pairs in a group give T Tᵀ, where T = Σ ξ_i, less each node's pair with itself.

A table has an entry for each *cell*, a set of block pairs that share a rate. The cells' shape is
(blocks, blocks), or ``TIED_CELLS``.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.blocks.indexed_graph import Groups, IndexedGraph, Neighbours
from neohergm.blocks.membership import Membership
from neohergm.blocks.models.base import BlockModel
from neohergm.graph.covariates import exact_patterns
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.bitsets import NODES_IN_CACHE, PREFETCH_DISTANCE, prefetch
from neohergm.runtime.kernels import kernel, no_alloc_kernel
from neohergm.runtime.parallel import thread_map

TIED_CELLS = (1, 2)
"""One row of two cells: the pairs between blocks, and those within a block."""
TERMS_PER_TASK = 200_000
"""About a millisecond of work, far more than handing it to a thread costs."""
_MAX_LINK_TASKS = 32
"""Each task fills a table of its own, so this bounds their memory."""


# Links, for both families of models


class LinkCounts(NamedTuple):
    """What one pass over the nodes and their links gives.

    Attributes:
        links: (link types, *cells) The expected links, over ordered pairs even if undirected.
        sizes: (blocks,) The expected number of nodes in each block.
        entropy: −Σ ξ log ξ.
    """

    links: Floats
    sizes: Floats
    entropy: float


def expected_links(
    model: BlockModel,
    neighbours: Neighbours,
    membership: Membership,
    shape: tuple[int, ...],
    other_jobs: Sequence[Callable[[], None]] = (),
) -> LinkCounts:
    """Count the links into a table of this shape. The threads share the other jobs too.

    The tasks depend on the sizes alone, so the rounding does not depend on the thread count.
    """
    graph, entries = model.graph, len(neighbours.indices)
    # Each task fills a table of its own, which must be worth its memory.
    tasks = min(max(1, entries // max(TERMS_PER_TASK, 2 * math.prod(shape))), _MAX_LINK_TASKS)
    bounds = np.arange(tasks + 1) * graph.node_count // tasks
    tables, entropies = [np.zeros(shape) for _ in range(tasks)], np.zeros(tasks)
    sizes = np.zeros((tasks, model.block_count))

    def count(task: int) -> None:
        start, stop = bounds[task], bounds[task + 1]
        entropies[task] = _add_links(neighbours, membership, start, stop, tables[task], sizes[task])

    jobs: list[Callable[[], None]] = [functools.partial(count, task) for task in range(tasks)]
    graph.map(lambda job: job(), [*jobs, *other_jobs])
    links = tables[0]
    for table in tables[1:]:
        links += table
    if not graph.directed:
        links = 2 * links if shape[1:] == TIED_CELLS else links + links.transpose(0, 2, 1)
    return LinkCounts(links, sizes.sum(axis=0), float(entropies.sum()))


@no_alloc_kernel
def _add_links(
    neighbours: Neighbours,
    membership: Membership,
    start: int,
    stop: int,
    links: Floats,
    sizes: Floats,
) -> float:
    """Add ξ_i ξ_jᵀ for each link i → j of these nodes to ``links`` (link types, *cells).

    It also adds ξ_i to ``sizes`` (blocks,), and returns the nodes' entropy.
    """
    indptr, splits, indices, link_types, type_shift = neighbours
    heads, blocks, weights = membership
    entropy, tied = 0.0, links.shape[1] < links.shape[2]
    for node in range(start, stop):
        if len(heads) > NODES_IN_CACHE:
            near, far = min(node + 2, stop - 1), indptr[min(node + 8, stop - 1)]
            prefetch(indices, far)
            prefetch(indices, far + 16)
            prefetch(link_types, far)
            for entry in range(np.uint64(indptr[near]), np.uint64(splits[near])):
                prefetch(heads, indices[entry])
        for slot in range(max(1, -heads[node])):
            own, weight = np.uint32(heads[node]), 1.0
            if heads[node] < 0:
                own, weight = np.uint32(blocks[node, slot]), weights[node, slot]
                entropy -= weight * math.log(weight) if weight > 0.0 else 0.0
            sizes[own] += weight
            for entry in range(np.uint64(indptr[node]), np.uint64(splits[node])):
                other, table = np.uint32(indices[entry]), np.uint32(link_types[entry] >> type_shift)
                head = heads[other]
                if head >= 0:
                    if tied:
                        links[table, 0, np.uint32(head == own)] += weight
                    else:
                        links[table, own, np.uint32(head)] += weight
                    continue
                for other_slot in range(-head):
                    block = np.uint32(blocks[other, other_slot])
                    product = weight * weights[other, other_slot]
                    if tied:
                        links[table, 0, np.uint32(block == own)] += product
                    else:
                        links[table, own, block] += product
    return entropy


# Pairs, for the Bernoulli family


@dataclass(frozen=True, eq=False)
class Counts:
    """The Bernoulli family's statistics, over ordered pairs even if undirected.

    Attributes:
        links: (patterns, *cells) The expected number of links.
        pairs: (patterns, *cells) The expected number of pairs of different nodes.
        totals: (large groups, blocks) T for each large group. Row 0 is the blocks' sizes.
    """

    links: Floats
    pairs: Floats
    totals: Floats
    entropy: float


def expected_counts(model: BlockModel, membership: Membership, cells: tuple[int, int]) -> Counts:
    """The expected links and pairs of each pattern in each cell."""
    graph, shape = model.graph, (model.graph.pattern_count, *cells)
    terms_per_subset = np.square(np.minimum(membership.heads, -1), dtype=np.int64).sum()
    subsets_per_task = math.ceil(TERMS_PER_TASK / terms_per_subset)
    by_subset, totals = np.zeros(shape), np.zeros((model.subset_rows[-1], model.block_count))

    def count_pairs(start: int) -> None:
        stop = min(start + subsets_per_task, graph.pattern_count)
        _add_pairs(graph.groups, model.group_rows, membership, start, stop, by_subset, totals)

    jobs = [functools.partial(count_pairs, start) for start in range(0, shape[0], subsets_per_task)]
    links, _, entropy = expected_links(model, graph.neighbours, membership, shape, jobs)
    return Counts(links, exact_patterns(by_subset), totals, entropy)


@kernel
def _add_pairs(
    groups: Groups,
    group_rows: Ints,
    membership: Membership,
    start: int,
    stop: int,
    pairs: Floats,
    totals: Floats,
) -> None:
    """For each subset from ``start`` to ``stop``, Σ_groups (T Tᵀ − Σ_members ξ_i ξ_iᵀ).

    It fills those rows of ``pairs`` (subsets, *cells), and ``totals`` (large groups, blocks).
    """
    _, _, subset_indptr, indptr, members = groups
    heads, blocks, weights = membership
    block_count, tied = totals.shape[1], pairs.shape[1] < pairs.shape[2]
    total, self_diagonal = np.zeros(block_count), np.zeros(block_count)
    self_off_diagonal = np.zeros(pairs.shape[1:])  # Each product is in one of its two cells.
    present, last_member = np.empty(block_count + 1, np.int64), len(members) - 1
    for subset in range(start, stop):
        any_uncertain = False
        for group in range(subset_indptr[subset], subset_indptr[subset + 1]):
            count = 0
            for entry in range(indptr[group], indptr[group + 1]):
                prefetch(heads, members[np.uint64(min(entry + 2 * PREFETCH_DISTANCE, last_member))])
                node = np.uint32(members[np.uint64(entry)])
                head = heads[node]
                if head >= 0:
                    own = np.uint32(head)
                    present[np.uint32(count)] = own
                    count += total[own] == 0.0
                    total[own] += 1.0
                    self_diagonal[own] += 1.0
                    continue
                for slot in range(-head):
                    own, weight = np.uint32(blocks[node, slot]), weights[node, slot]
                    present[np.uint32(count)] = own
                    count += (total[own] == 0.0) & (weight > 0.0)
                    total[own] += weight
                    self_diagonal[own] += weight * weight
                    for other_slot in range(0 if tied else slot):
                        product = weight * weights[node, other_slot]
                        self_off_diagonal[own, np.uint32(blocks[node, other_slot])] += product
                any_uncertain = True
            within = 0.0
            for index in range(count):
                block = present[index]
                if tied:
                    within += total[block] * total[block] - self_diagonal[block]
                else:
                    for other_index in range(count):
                        other = present[other_index]
                        pairs[subset, block, other] += total[block] * total[other]
                    pairs[subset, block, block] -= self_diagonal[block]
            if tied:
                size = indptr[group + 1] - indptr[group]
                pairs[subset, 0, 0] += size * (size - 1) - within
                pairs[subset, 0, 1] += within
            for index in range(count):
                block = present[index]
                if group_rows[group] >= 0:
                    totals[group_rows[group], block] = total[block]
                total[block] = self_diagonal[block] = 0.0
        for block in range(block_count if any_uncertain and not tied else 0):
            for other in range(block + 1):
                product = self_off_diagonal[block, other] + self_off_diagonal[other, block]
                self_off_diagonal[block, other] = self_off_diagonal[other, block] = 0.0
                pairs[subset, block, other] -= product
                pairs[subset, other, block] -= product


def dense_counts(model: BlockModel, weights: Floats) -> Counts:
    """:func:`expected_counts` for a dense ξ (nodes, blocks), as the MM update has.

    The kernels would spend blocks² on each link here. Matrix products spend it on each node.
    """
    graph = model.graph
    by_type, subset_indptr = graph.adjacency_by_type, graph.groups.subset_indptr

    def count(mask: int) -> tuple[Floats, Floats, Floats]:
        """The links of the pattern with this bit mask, and the pairs of the subset."""
        nodes, matrix = by_type[mask]
        members, _, totals = dense_group_totals(graph, mask, weights)
        own = weights[members]
        large = model.group_rows[subset_indptr[mask] : subset_indptr[mask + 1]] >= 0
        return weights[nodes].T @ (matrix @ weights), totals.T @ totals - own.T @ own, totals[large]

    links, by_subset, totals = zip(*thread_map(count, range(graph.pattern_count)), strict=True)
    pairs = exact_patterns(np.array(by_subset))
    entropy = -np.vdot(weights, np.log(np.where(weights > 0, weights, 1.0)))
    return Counts(np.array(links), pairs, np.concatenate(totals), float(entropy))


def dense_group_totals(
    graph: IndexedGraph, subset: int, weights: Floats
) -> tuple[Ints, Ints, Floats]:
    """The nodes that are in a group for this subset, the group of each, and the groups' T."""
    *_, subset_indptr, indptr, members = graph.groups
    indptr = indptr[subset_indptr[subset] : subset_indptr[subset + 1] + 1]
    members, sizes = members[indptr[0] : indptr[-1]], np.diff(indptr)
    entries = np.ones(len(members)), members, indptr - indptr[0]
    totals = sparse.csr_array(entries, shape=(len(sizes), len(weights))) @ weights
    return members, np.repeat(np.arange(len(sizes)), sizes), totals
