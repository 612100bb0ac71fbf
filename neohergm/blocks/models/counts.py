"""Expected links and pairs for each pattern and pair of blocks, in time linear in the network."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from neohergm.blocks.layout import Groups, Layout, Neighbours
from neohergm.blocks.membership import Membership
from neohergm.blocks.models.base import BlockModel
from neohergm.graph.covariates import exact_patterns
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import kernel

BETWEEN_AND_WITHIN = (1, 2)
"""The shape of the cells that only tell pairs in one block from the rest."""
TERMS_IN_A_TASK = 200_000
"""About a millisecond of work, far more than handing it to a thread costs."""
_MOST_TASKS = 32
"""Each task fills a table of its own, so this bounds their memory."""


@dataclass(frozen=True, eq=False)
class Counts:
    """The sufficient statistics of a membership, over ordered pairs even if undirected.

    Attributes:
        links: Indexed by pattern, source block and target block. With ``BETWEEN_AND_WITHIN``
            a pattern has just one row of two cells.
        pairs: The same for all pairs of different nodes.
        totals: The sum of the members' rows (T) for each large group. Row 0 is the blocks' sizes.
    """

    links: Floats
    pairs: Floats
    totals: Floats
    entropy: float


def expected_counts(model: BlockModel, membership: Membership, cells: tuple[int, int]) -> Counts:
    """Count under a membership. The tasks depend on the sizes alone, and so does the rounding.

    ``cells`` is blocks × blocks, or ``BETWEEN_AND_WITHIN``.
    """
    layout, shape = model.layout, (model.layout.pattern_count, *cells)
    subsets = math.ceil(TERMS_IN_A_TASK / layout.node_count)
    at_least, totals = np.zeros(shape), np.zeros((model.subset_rows[-1], model.block_count))

    def count_pairs(first: int) -> None:
        last = min(first + subsets, layout.pattern_count)
        _count_pairs(layout.groups, model.group_rows, membership, first, last, at_least, totals)

    jobs = [functools.partial(count_pairs, first) for first in range(0, shape[0], subsets)]
    links, entropy = expected_links(layout, layout.neighbours, membership, shape, jobs)
    return Counts(links, exact_patterns(at_least), totals, entropy)


def expected_links(
    layout: Layout,
    neighbours: Neighbours,
    membership: Membership,
    shape: tuple[int, ...],
    other_jobs: Sequence[Callable[[], None]] = (),
) -> tuple[Floats, float]:
    """The links by kind and cell, and the entropy. The threads share the other jobs too."""
    ends = len(neighbours.nodes)
    # Each task fills a table of its own, which must be worth its memory.
    tasks = min(max(1, ends // max(TERMS_IN_A_TASK, 2 * math.prod(shape))), _MOST_TASKS)
    cuts = np.arange(tasks + 1) * layout.node_count // tasks
    tables, entropies = [np.zeros(shape) for _ in range(tasks)], np.zeros(tasks)

    def count(task: int) -> None:
        first, last = cuts[task], cuts[task + 1]
        entropies[task] = _count_links(neighbours, membership, first, last, tables[task])

    jobs: list[Callable[[], None]] = [functools.partial(count, task) for task in range(tasks)]
    layout.map(lambda job: job(), [*jobs, *other_jobs])
    links = tables[0]
    for table in tables[1:]:
        links += table
    if not layout.directed:
        links = 2 * links if shape[1:] == BETWEEN_AND_WITHIN else links + links.transpose(0, 2, 1)
    return links, float(entropies.sum())


@kernel
def _count_links(
    neighbours: Neighbours, membership: Membership, start: int, stop: int, links: Floats
) -> float:
    """Add these nodes' links to the table, and return the entropy of their memberships."""
    offsets, splits, nodes, kinds = neighbours
    heads, blocks, weights = membership
    entropy, two_cells = 0.0, links.shape[1] < links.shape[2]
    for node in range(start, stop):
        for slot in range(max(1, -heads[node])):
            own, weight = blocks[node, slot], weights[node, slot]
            if 0.0 < weight < 1.0:
                entropy -= weight * math.log(weight)
            for entry in range(offsets[node], splits[node]):
                other, pattern = nodes[entry], kinds[entry]
                head = heads[other]
                if head >= 0:
                    if two_cells:
                        links[pattern, 0, np.int64(head == own)] += weight
                    else:
                        links[pattern, own, head] += weight
                    continue
                for place in range(-head):
                    block, both = blocks[other, place], weight * weights[other, place]
                    if two_cells:
                        links[pattern, 0, np.int64(block == own)] += both
                    else:
                        links[pattern, own, block] += both
    return entropy


@kernel
def _count_pairs(
    groups: Groups,
    group_rows: Ints,
    membership: Membership,
    first: int,
    last: int,
    pairs: Floats,
    totals: Floats,
) -> None:
    """For each subset, Σ T Tᵀ over its groups less each member's pair with itself.

    ``pairs`` is subsets × cells, and ``totals`` is large groups × blocks.
    """
    _, firsts, offsets, members = groups
    heads, blocks, weights = membership
    block_count, two_cells = totals.shape[1], pairs.shape[1] < pairs.shape[2]
    total, own_pairs = np.zeros(block_count), np.zeros(block_count)
    present = np.empty(block_count + 1, np.int64)
    for subset in range(first, last):
        for group in range(firsts[subset], firsts[subset + 1]):
            count = 0
            for entry in range(offsets[group], offsets[group + 1]):
                node = members[entry]
                head = heads[node]
                if head >= 0:
                    present[count] = head
                    count += total[head] == 0.0
                    total[head] += 1.0
                    own_pairs[head] += 1.0
                    continue
                for slot in range(-head):
                    block, weight = blocks[node, slot], weights[node, slot]
                    present[count] = block
                    count += (total[block] == 0.0) & (weight > 0.0)
                    total[block] += weight
                    if two_cells:
                        own_pairs[block] += weight * weight
                    else:
                        for place in range(-head):
                            pairs[subset, block, blocks[node, place]] -= (
                                weight * weights[node, place]
                            )
            within = 0.0
            for slot in range(count):
                block = present[slot]
                if two_cells:
                    within += total[block] * total[block] - own_pairs[block]
                else:
                    for place in range(count):
                        pairs[subset, block, present[place]] += total[block] * total[present[place]]
                    pairs[subset, block, block] -= own_pairs[block]
            if two_cells:
                size = offsets[group + 1] - offsets[group]
                pairs[subset, 0, 0] += size * (size - 1) - within
                pairs[subset, 0, 1] += within
            for slot in range(count):
                block = present[slot]
                if group_rows[group] >= 0:
                    totals[group_rows[group], block] = total[block]
                total[block] = own_pairs[block] = 0.0
