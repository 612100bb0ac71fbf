"""Coordinate ascent: each node in turn takes the membership ξ ∝ η exp(Ω)."""

from __future__ import annotations

import math

import numpy as np

from neohergm.blocks.membership import Membership, from_labels
from neohergm.blocks.models.base import BlockModel, State
from neohergm.blocks.models.scores import (
    Scoring,
    Workspace,
    label_probabilities,
    new_workspace,
    score_node,
    shortlist,
)
from neohergm.blocks.updates.base import Update
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.lanes import prefetch
from neohergm.runtime.parallel import thread_count, thread_map

_LOG_NEGLIGIBLE = math.log(1e-3)
"""Dropping a block with these odds costs the bound a thousandth, and keeps most nodes sure."""
_LEAST_GAIN = 1e-4
"""A node that would gain less stays, which spares shifting the fields of all its groups."""


class CoordinateAscent(Update):
    """Keeps a few blocks for each node, so that nothing is nodes × blocks."""

    iterations = 500  # Several times what the benchmarks' fits take.
    window, tolerance = 6, 1e-5  # Slower gains move only nodes that are in doubt anyway.
    refines_starts = True

    def begin(self, labels: Ints, block_count: int) -> Membership:
        return from_labels(labels)

    def step(self, model: BlockModel, state: State) -> State:
        return cavi_step(model, state)

    def probabilities(self, model: BlockModel, state: State, labels: Ints) -> Floats:
        return label_probabilities(model, state, labels)


def cavi_step(model: BlockModel, state: State) -> State:
    """One sweep over the nodes and an M step. The bound does not fall.

    A large network is swept in batches whose nodes move at the same time. That is not sure to
    raise the bound, so a sweep that lowers it is done again one node at a time.
    """
    if not model.layout.small:
        batched = model.maximise(_sweep_in_batches(model, state), state)
        if batched.bound >= state.bound:
            return batched
    return model.maximise(_sweep_in_turn(model, state), state)


def _sweep_in_turn(model: BlockModel, state: State) -> Membership:
    scoring, membership = model.scoring(state), state.membership.copy()
    nodes = np.arange(model.layout.node_count, dtype=np.int32)
    proposals, moved = from_labels(np.zeros(1, np.int32)), np.zeros(1, np.bool_)
    space = new_workspace(scoring)
    _propose(scoring, membership, space, nodes, proposals, moved, True)
    return membership


def _sweep_in_batches(model: BlockModel, state: State) -> Membership:
    """No result depends on how a batch, or the subsets, are shared among the threads."""
    scoring, membership = model.scoring(state), state.membership.copy()
    threads, subsets = thread_count(), model.layout.pattern_count
    longest = max(map(len, model.layout.batches)) // threads + 1
    spaces = [new_workspace(scoring) for _ in range(threads)]
    proposals = [from_labels(np.zeros(longest, np.int32)) for _ in range(threads)]
    moved = np.zeros((threads, longest), np.bool_)
    parts: list[Ints] = []

    def propose(part: int) -> None:
        _propose(
            scoring, membership, spaces[part], parts[part], proposals[part], moved[part], False
        )

    def accept(share: int) -> None:
        first, last = share * subsets // threads, (share + 1) * subsets // threads
        for nodes, proposed, flags in zip(parts, proposals, moved, strict=True):
            _shift_fields(scoring, state.membership, nodes, proposed, flags, first, last)
        _store(membership, parts[share], proposals[share], moved[share])

    for batch in model.layout.batches:
        parts[:] = np.array_split(batch, threads)
        thread_map(propose, range(threads))
        thread_map(accept, range(threads))
    return membership


@bare_kernel
def _propose(
    scoring: Scoring,
    membership: Membership,
    space: Workspace,
    nodes: Ints,
    proposals: Membership,
    moved: Bools,
    at_once: bool,
) -> None:
    """Find each node's best few blocks, and flag it if they beat those that it has.

    With ``at_once`` each move is made before the next node is weighed.
    """
    heads, blocks, weights = membership
    new_heads, new_blocks, new_weights = proposals
    scores, candidates, log_shares = space.scores, space.candidates, scoring.log_shares
    slots, subsets = blocks.shape[1], scoring.groups.of_node.shape[1]
    for position in range(len(nodes)):
        node: int = np.int64(nodes[position])  # type: ignore[assignment]
        row = 0 if at_once else position
        soon = nodes[min(position + 4, len(nodes) - 1)]  # A batch's nodes lie far apart.
        prefetch(weights, soon * slots)
        prefetch(blocks, soon * slots)
        prefetch(scoring.groups.of_node, soon * subsets)
        prefetch(scoring.neighbours.nodes, scoring.neighbours.offsets[soon])
        prefetch(scoring.neighbours.kinds, scoring.neighbours.offsets[soon])
        listed = len(scores)
        if scoring.shortlists:
            listed = shortlist(node, scoring.neighbours, membership, space)
        score_node(node, scoring, membership, space, listed)
        best = -math.inf
        for place in range(listed):
            block = candidates[place]
            scores[block] += log_shares[block]
            best = max(best, scores[block])

        kept = 0
        for place in range(listed):
            block = candidates[place]
            score = scores[block] - best
            if score > _LOG_NEGLIGIBLE and (kept < slots or score > new_weights[row, slots - 1]):
                kept = min(kept + 1, slots)
                slot = kept - 1
                while slot > 0 and new_weights[row, slot - 1] < score:
                    new_blocks[row, slot] = new_blocks[row, slot - 1]
                    new_weights[row, slot] = new_weights[row, slot - 1]
                    slot -= 1
                new_blocks[row, slot], new_weights[row, slot] = block, score
        new_heads[row] = new_blocks[row, 0] if kept == 1 else -kept
        if kept == 1 and new_heads[row] == heads[node]:
            moved[row] = False
            continue
        total = 0.0
        for slot in range(kept):
            new_weights[row, slot] = math.exp(new_weights[row, slot])
            total += new_weights[row, slot]
        for slot in range(slots):
            new_weights[row, slot] = new_weights[row, slot] / total if slot < kept else 0.0

        # Dropping entries costs a little, so the new row is not always the better one.
        gain = math.log(total)
        for slot in range(max(1, -heads[node])):
            weight = weights[node, slot]
            gain -= weight * (scores[blocks[node, slot]] - best - math.log(weight))
        moved[row] = gain > _LEAST_GAIN
        if at_once and moved[row]:
            single = nodes[position : position + 1]
            _shift_fields(scoring, membership, single, proposals, moved, np.int64(0), subsets)
            _store(membership, single, proposals, moved)


@bare_kernel
def _shift_fields(
    scoring: Scoring,
    before: Membership,
    nodes: Ints,
    proposals: Membership,
    moved: Bools,
    first: int | np.int64,
    last: int,
) -> None:
    """Bring the fields of the subsets from ``first`` to ``last`` up to date with the moves."""
    of_node, group_rows = scoring.groups.of_node, scoring.group_rows
    tables, fields = scoring.tables, scoring.fields
    heads, blocks, weights = before
    new_heads, new_blocks, new_weights = proposals
    places, scales, effects = scoring.unlinked
    for position in range(len(nodes)):
        if not moved[position]:
            continue
        node = nodes[position]
        old, new = max(1, -heads[node]), max(1, -new_heads[position])
        for slot in range(old + new):
            # A block that is in both rows is shifted once, by the difference.
            if slot < old:
                block, change = blocks[node, slot], -weights[node, slot]
                for place in range(new):
                    if new_blocks[position, place] == block:
                        change += new_weights[position, place]
            else:
                block, change = new_blocks[position, slot - old], new_weights[position, slot - old]
                for place in range(old):
                    if blocks[node, place] == block:
                        change = 0.0
            if change == 0.0:
                continue
            for subset in range(first, last):
                group = of_node[node, subset]
                if group < 0 or group_rows[group] < 0:
                    continue
                for side in range(len(effects)):
                    row, table = group_rows[group], places[side, subset]
                    amount = change * scales[subset] * effects[len(effects) - 1 - side, node]
                    if scoring.diagonal:
                        fields[side, row, block] += amount * tables[table, 0, 0]
                    elif amount != 0.0:
                        for other in range(fields.shape[2]):
                            fields[side, row, other] += amount * tables[table, block, other]


@bare_kernel
def _store(membership: Membership, nodes: Ints, proposals: Membership, moved: Bools) -> None:
    for position in range(len(nodes)):
        if moved[position]:
            node = nodes[position]
            membership.heads[node] = proposals.heads[position]
            for slot in range(membership.blocks.shape[1]):
                membership.blocks[node, slot] = proposals.blocks[position, slot]
                membership.weights[node, slot] = proposals.weights[position, slot]
