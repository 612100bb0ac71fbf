"""How well each block suits a node (Ω), given the rates and the other nodes' memberships.

A node's scores are a weighted sum of table rows: one for each block of each neighbour, and for
the pairs without a link, one for each group that the node is in.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from neohergm.blocks.layout import Groups, Neighbours
from neohergm.blocks.membership import Membership
from neohergm.blocks.models.base import BlockModel, State
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel, merged_kernel
from neohergm.runtime.parallel import map_slices

_NODES_IN_A_TASK = 4096
"""A few milliseconds of work, which pays for a workspace."""
_BLOCKS_SAMPLED = 24
"""Blocks without a neighbour score much alike, so a few stand for them all."""


class Unlinked(NamedTuple):
    """How every pair, linked or not, adds to a node's scores, by way of the covariates' groups.

    For each side (the node as sender, then as receiver, or one for both) and each subset S that
    nodes i and j agree on, j adds ``effects[side, i] * effects[-1 - side, j] * scales[S]`` times
    its row of table ``tables[side, S]``. A last entry after the subsets stands for their sum.
    """

    tables: Ints
    scales: Floats
    effects: Floats


class Scoring(NamedTuple):
    """What the kernels score nodes from.

    ``tables[t, l, k]`` is what another node in block l adds to the score of block k. The first
    are for each kind of link. Where ``diagonal`` is set, a table is one number, added for k = l:
    that leaves out only what all blocks share. ``fields`` is sides × large groups × blocks, and
    holds what each such group's members add together.
    """

    neighbours: Neighbours
    groups: Groups
    group_rows: Ints
    tables: Floats
    unlinked: Unlinked
    fields: Floats
    log_shares: Floats
    diagonal: bool
    shortlists: bool
    most_terms: int


class Workspace(NamedTuple):
    """One thread's scratch arrays.

    ``scores`` is indexed by block. ``candidates`` lists the blocks being weighed, and
    ``listed_for`` the last node for which each block was listed. The rest hold a node's terms.
    """

    scores: Floats
    candidates: Ints
    listed_for: Ints
    tables: Ints
    blocks: Ints
    amounts: Floats


def scoring_of(
    model: BlockModel,
    state: State,
    neighbours: Neighbours,
    tables: Floats,
    unlinked: Unlinked,
    totals: Floats,
) -> Scoring:
    """The tables with their fields, from sides × large groups × blocks of Σ effect × ξ."""
    layout, fields, diagonal = model.layout, np.empty_like(totals), tables.shape[1] == 1
    combine = np.multiply if diagonal else np.matmul
    for side, places in enumerate(unlinked.tables):
        for subset, (first, last) in enumerate(pairwise(model.subset_rows)):
            rows = fields[side, first:last]
            combine(totals[-1 - side, first:last], tables[places[subset]], out=rows)
            rows *= unlinked.scales[subset]
    in_groups = len(totals) * layout.pattern_count * model.largest_small_group
    nodes_seen = int(layout.degrees.max()) + in_groups + 4
    most_terms = nodes_seen * state.membership.blocks.shape[1]
    return Scoring(
        neighbours,
        layout.groups,
        model.group_rows,
        tables,
        unlinked,
        fields,
        state.log_shares,
        diagonal,
        model.shortlists,
        most_terms,
    )


def new_workspace(scoring: Scoring) -> Workspace:
    """Scratch arrays that list every block as a candidate."""
    block_count, terms = len(scoring.log_shares), scoring.most_terms
    return Workspace(
        np.zeros(block_count),
        np.arange(block_count, dtype=np.uint32),
        np.full(block_count, -1, np.int32),
        np.empty(terms, np.uint32),
        np.empty(terms, np.uint32),
        np.empty(terms),
    )


def label_probabilities(model: BlockModel, state: State, labels: Ints) -> Floats:
    """Each node's probability of its label given all other nodes, among all the blocks.

    With shortlists, an evenly spaced sample stands for the blocks that are not on a node's list.
    """
    scoring = model.scoring(state)
    probabilities = np.empty(len(labels))

    def fill(start: int, stop: int) -> None:
        space = new_workspace(scoring)
        _fill_probabilities(scoring, state.membership, space, labels, start, stop, probabilities)

    map_slices(fill, len(labels), _NODES_IN_A_TASK)
    return probabilities


@bare_kernel
def shortlist(node: int, neighbours: Neighbours, membership: Membership, space: Workspace) -> int:
    """List the blocks of the node and its neighbours as the candidates, and count them."""
    offsets, _, nodes, _ = neighbours
    heads, blocks, _ = membership
    candidates, listed_for = space.candidates, space.listed_for
    count = 0
    for entry in range(offsets[node] - 1, offsets[node + 1]):
        other = node if entry < offsets[node] else nodes[entry]
        for slot in range(max(1, -heads[other])):
            block = heads[other] if heads[other] >= 0 else blocks[other, slot]
            if listed_for[block] != node:
                listed_for[block] = node
                candidates[count] = block
                count += 1
    return count


@merged_kernel
def score_node(
    node: int, scoring: Scoring, membership: Membership, space: Workspace, listed: int
) -> None:
    """Set the node's scores for the first ``listed`` candidates."""
    offsets, _, nodes, kinds = scoring.neighbours
    of_node, _, group_offsets, members = scoring.groups
    tables, fields, group_rows = scoring.tables, scoring.fields, scoring.group_rows
    scores, candidates, _, term_tables, term_blocks, amounts = space
    heads, blocks, weights = membership
    block_count, subsets = len(scores), of_node.shape[1]
    every_block = listed == block_count
    for place in range(listed):
        scores[candidates[place]] = 0.0

    count = 0
    for entry in range(offsets[node], offsets[node + 1]):
        other = nodes[entry]
        head = heads[other]
        if head >= 0:
            term_tables[count], term_blocks[count], amounts[count] = kinds[entry], head, 1.0
            count += 1
        else:
            for slot in range(-head):
                term_tables[count], term_blocks[count] = kinds[entry], blocks[other, slot]
                amounts[count] = weights[other, slot]
                count += 1

    # A large group's field includes the node itself, which is taken out again: in one step if it
    # is in a large group for every subset, as it is whenever its finest group is large.
    finest = of_node[node, subsets - 1]
    all_large = finest >= 0 and group_rows[finest] >= 0
    places, scales, effects = scoring.unlinked
    for side in range(len(effects)):
        own = effects[side, node]
        for subset in range(subsets if own > 0 else 0):
            group = of_node[node, subset]
            if group < 0:
                continue
            row, term, sign = group_rows[group], subset, own
            first, last = group_offsets[group], group_offsets[group + 1]
            if row >= 0:
                if every_block:
                    for block in range(block_count):
                        scores[block] += own * fields[side, row, block]
                else:
                    for place in range(listed):
                        scores[candidates[place]] += own * fields[side, row, candidates[place]]
                if all_large and subset < subsets - 1:
                    continue
                last, sign, term = first + 1, -own, subset + all_large
            table, scale = places[side, term], sign * scales[term]
            for entry in range(first, last):
                other = node if row >= 0 else members[entry]
                if row >= 0 or other != node:
                    head, amount = heads[other], scale * effects[len(effects) - 1 - side, other]
                    if head >= 0:
                        term_tables[count], term_blocks[count], amounts[count] = table, head, amount
                        count += 1
                    for slot in range(-head):
                        term_tables[count], term_blocks[count] = table, blocks[other, slot]
                        amounts[count] = amount * weights[other, slot]
                        count += 1

    if scoring.diagonal:
        for term in range(count):
            scores[term_blocks[term]] += amounts[term] * tables[term_tables[term], 0, 0]
    elif every_block:
        # Four rows at a time, so that the scores are loaded and stored less often.
        for term in range(count, count + 3):
            term_tables[term], term_blocks[term], amounts[term] = 0, 0, 0.0
        for term in range(0, count, 4):
            t0, b0, a0 = term_tables[term], term_blocks[term], amounts[term]
            t1, b1, a1 = term_tables[term + 1], term_blocks[term + 1], amounts[term + 1]
            t2, b2, a2 = term_tables[term + 2], term_blocks[term + 2], amounts[term + 2]
            t3, b3, a3 = term_tables[term + 3], term_blocks[term + 3], amounts[term + 3]
            for block in range(block_count):
                scores[block] += (a0 * tables[t0, b0, block] + a1 * tables[t1, b1, block]) + (
                    a2 * tables[t2, b2, block] + a3 * tables[t3, b3, block]
                )
    else:
        for term in range(count):
            for place in range(listed):
                block = candidates[place]
                scores[block] += amounts[term] * tables[term_tables[term], term_blocks[term], block]


@bare_kernel
def _fill_probabilities(
    scoring: Scoring,
    membership: Membership,
    space: Workspace,
    labels: Ints,
    start: int,
    stop: int,
    out: Floats,
) -> None:
    scores, candidates, listed_for = space.scores, space.candidates, space.listed_for
    block_count, log_shares = len(scores), scoring.log_shares
    for node in range(start, stop):
        listed = exact = block_count
        if scoring.shortlists:
            listed = exact = shortlist(node, scoring.neighbours, membership, space)
            for step in range(_BLOCKS_SAMPLED):
                block = (node + step * block_count // _BLOCKS_SAMPLED) % block_count
                if listed_for[block] != node:
                    candidates[listed] = block
                    listed += 1
        score_node(node, scoring, membership, space, listed)
        own = scores[labels[node]] + log_shares[labels[node]]
        odds = 0.0
        for place in range(listed):
            block = candidates[place]
            stands_for = 1.0 if place < exact else (block_count - exact) / (listed - exact)
            odds += stands_for * math.exp(min(scores[block] + log_shares[block] - own, 600.0))
        out[node] = 1.0 / odds
