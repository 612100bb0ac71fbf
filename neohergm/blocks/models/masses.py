"""Sums of node effects over all pairs, from the covariates' groups, in time linear in the nodes.

With c_S = Π_{p∈S} (exp(β_p) − 1), a pair's exp(β · x) is the sum of c_S over the subsets S of the
covariates on which it agrees. So each sum over pairs is a sum over groups, less the pairs i = j.
"""

from __future__ import annotations

import math

import numpy as np

from neohergm.blocks.layout import Groups, Layout
from neohergm.blocks.membership import Membership
from neohergm.blocks.models.base import BlockModel
from neohergm.blocks.models.counts import TERMS_IN_A_TASK
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import kernel

_MOST_TASKS = 8
"""Each task fills a table of blocks × blocks, so this bounds their memory."""


def subset_products(factors: Floats) -> Floats:
    """The product of the factors in each subset; entry S is for bit mask S."""
    products = np.ones(1)
    for factor in factors:
        products = np.concatenate([products, products * factor])
    return products


def pair_masses(
    model: BlockModel,
    membership: Membership,
    effects: Floats,
    scales: Floats,
    cells: tuple[int, int],
) -> tuple[Floats, Floats]:
    """Σ a_i b_j exp(β · x_ij) ξ_ik ξ_jl over ordered pairs, by cell, and the large groups' totals.

    Args:
        effects: Sides × nodes: a then b, or a alone if undirected.
        scales: c_S for each subset.

    Returns:
        The masses, and sides × large groups × blocks of Σ effect × ξ.
    """
    layout = model.layout
    totals = np.zeros((len(effects), model.subset_rows[-1], model.block_count))

    def add(subsets: Ints) -> Floats:
        masses = np.zeros(cells)
        for subset in subsets:
            groups, rows, scale = layout.groups, model.group_rows, scales[subset]
            _add_masses(groups, rows, membership, effects, subset, scale, masses, totals)
        return masses

    return np.maximum(sum(layout.map(add, _tasks(layout)), np.zeros(cells)), 0.0), totals


def exposures(layout: Layout, membership: Membership, partners: Floats, rates: Floats) -> Floats:
    """Subsets × nodes: Σ_j partners_j ξ_iᵀ rates ξ_j over the others who agree with i on it."""
    found, rates = np.zeros((layout.pattern_count, layout.node_count)), np.ascontiguousarray(rates)
    block_count = max(len(rates), int(membership.blocks.max()) + 1)

    def fill(subsets: Ints) -> None:
        for subset in subsets:
            row = found[subset]
            _fill_exposures(layout.groups, membership, partners, rates, block_count, subset, row)

    layout.map(fill, _tasks(layout))
    return found


def _tasks(layout: Layout) -> list[Ints]:
    """The subsets in shares that depend on the sizes alone, and so does the rounding."""
    count = math.ceil(len(layout.groups.members) / TERMS_IN_A_TASK)
    count = max(1, min(count, layout.pattern_count, _MOST_TASKS))
    return [np.arange(task, layout.pattern_count, count) for task in range(count)]


@kernel
def _add_masses(
    groups: Groups,
    group_rows: Ints,
    membership: Membership,
    effects: Floats,
    subset: int,
    scale: float,
    masses: Floats,
    totals: Floats,
) -> None:
    _, _, firsts, offsets, members = groups
    heads, blocks, weights = membership
    block_count, two_cells = totals.shape[2], masses.shape[0] < masses.shape[1]
    sent, taken, own = np.zeros(block_count), np.zeros(block_count), np.zeros(block_count)
    present, seen_in = np.empty(block_count, np.int64), np.full(block_count, -1)
    for group in range(firsts[subset], firsts[subset + 1]):
        count, all_own = 0, 0.0
        for entry in range(offsets[group], offsets[group + 1]):
            node = members[entry]
            head, sender, receiver = heads[node], effects[0, node], effects[-1, node]
            all_own += sender * receiver
            for slot in range(max(1, -head)):
                block, weight = (
                    (head, 1.0) if head >= 0 else (blocks[node, slot], weights[node, slot])
                )
                if seen_in[block] != group:
                    seen_in[block], present[count] = group, block
                    count += 1
                sent[block] += sender * weight
                taken[block] += receiver * weight
                if two_cells or head >= 0:
                    own[block] += sender * receiver * weight * weight
                else:
                    both = scale * sender * receiver * weight
                    for place in range(-head):
                        masses[block, blocks[node, place]] -= both * weights[node, place]
        within = all_sent = all_taken = 0.0
        for slot in range(count):
            block = present[slot]
            if two_cells:
                within += sent[block] * taken[block] - own[block]
                all_sent, all_taken = all_sent + sent[block], all_taken + taken[block]
            else:
                for place in range(count):
                    masses[block, present[place]] += scale * sent[block] * taken[present[place]]
                masses[block, block] -= scale * own[block]
        if two_cells:
            masses[0, 0] += scale * (all_sent * all_taken - all_own - within)
            masses[0, 1] += scale * within
        for slot in range(count):
            block, row = present[slot], group_rows[group]
            if row >= 0:
                totals[0, row, block], totals[-1, row, block] = sent[block], taken[block]
            sent[block] = taken[block] = own[block] = 0.0


@kernel
def _fill_exposures(
    groups: Groups,
    membership: Membership,
    partners: Floats,
    rates: Floats,
    block_count: int,
    subset: int,
    out: Floats,
) -> None:
    """``rates`` is blocks × blocks, or one row of the rates between and within."""
    _, _, firsts, offsets, members = groups
    heads, blocks, weights = membership
    two_cells = rates.shape[0] < rates.shape[1]
    total, field = np.zeros(block_count), np.zeros(block_count)
    present, seen_in = np.empty(block_count, np.int64), np.full(block_count, -1)
    for group in range(firsts[subset], firsts[subset + 1]):
        count, everyone = 0, 0.0
        for entry in range(offsets[group], offsets[group + 1]):
            node = members[entry]
            head = heads[node]
            everyone += partners[node]
            for slot in range(max(1, -head)):
                block, weight = (
                    (head, 1.0) if head >= 0 else (blocks[node, slot], weights[node, slot])
                )
                if seen_in[block] != group:
                    seen_in[block], present[count], total[block] = group, block, 0.0
                    count += 1
                total[block] += partners[node] * weight
        for slot in range(count):
            block, value = present[slot], 0.0
            if two_cells:
                value = rates[0, 0] * (everyone - total[block]) + rates[0, 1] * total[block]
            else:
                for place in range(count):
                    value += rates[block, present[place]] * total[present[place]]
            field[block] = value
        for entry in range(offsets[group], offsets[group + 1]):
            node = members[entry]
            head = heads[node]
            if head >= 0:
                value = field[head]
                own = rates[0, 1] if two_cells else rates[head, head]
            else:
                value = own = 0.0
                for slot in range(-head):
                    block, weight = blocks[node, slot], weights[node, slot]
                    value += weight * field[block]
                    if two_cells:
                        own += weight * (rates[0, 0] * (1 - weight) + rates[0, 1] * weight)
                    else:
                        for place in range(-head):
                            own += weight * weights[node, place] * rates[block, blocks[node, place]]
            out[node] = value - partners[node] * own
