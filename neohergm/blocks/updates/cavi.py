"""Coordinate ascent: each node in turn takes the membership ξ ∝ η exp(Ω)."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from neohergm.blocks.membership import SLOTS, Membership, from_labels
from neohergm.blocks.models.base import BlockModel, State
from neohergm.blocks.models.scores import (
    Scoring,
    Workspace,
    fetch_ahead,
    label_probabilities,
    new_workspace,
    score_node,
    shortlist,
)
from neohergm.blocks.updates.base import Update
from neohergm.blocks.updates.moves import (
    Moves,
    Pending,
    nothing_pending,
    room_for_moves,
    shift_fields,
    store_moves,
)
from neohergm.runtime import strips
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel, merged_kernel
from neohergm.runtime.lanes import lowest_bit
from neohergm.runtime.parallel import thread_count, thread_map

_LOG_NEGLIGIBLE = math.log(1e-3)
"""Dropping a block with these odds costs the bound a thousandth, and keeps most nodes sure."""
_LEAST_GAIN = 1e-4
"""A node that would gain less stays, which spares shifting the fields of all its groups."""
_LEAST_SHIFTS_FOR_THREADS = 20_000
"""Fewer take less time than waking a thread."""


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
    scoring, membership, moves = model.scoring(state), state.membership.copy(), room_for_moves(1)
    nodes = np.arange(model.layout.node_count, dtype=np.int32)
    (pending,) = nothing_pending(scoring, moves, 1)
    _propose(scoring, membership, new_workspace(scoring), nodes, moves, pending, True)
    return membership


def _sweep_in_batches(model: BlockModel, state: State) -> Membership:
    """No result depends on how a batch, or the subsets, are shared among the threads."""
    scoring, membership = model.scoring(state), state.membership.copy()
    threads, subsets = thread_count(), model.layout.pattern_count
    spaces = [new_workspace(scoring) for _ in range(threads)]
    moves = room_for_moves(max(map(len, model.layout.batches)))
    pending = nothing_pending(scoring, moves, threads)

    def propose(batch: Ints, part: int) -> Ints:
        start, stop = part * len(batch) // threads, (part + 1) * len(batch) // threads
        own = batch[start:stop], moves.part(start, stop), pending[part]
        count = _propose(scoring, membership, spaces[part], *own, False)
        return np.arange(start, start + count, dtype=np.int32)

    def accept(made: Ints, shares: int, share: int) -> None:
        first, last = share * subsets // shares, (share + 1) * subsets // shares
        shift_fields(scoring, state.membership, moves, made, pending[share], first, last)
        store_moves(membership, moves, np.array_split(made, shares)[share])

    for batch in model.layout.batches:
        made = np.concatenate(thread_map(partial(propose, batch), range(threads)))
        shares = threads if len(made) * subsets >= _LEAST_SHIFTS_FOR_THREADS else 1
        thread_map(partial(accept, made, shares), range(shares))
    return membership


@bare_kernel
def _propose(
    scoring: Scoring,
    membership: Membership,
    space: Workspace,
    nodes: Ints,
    moves: Moves,
    pending: Pending,
    at_once: bool,
) -> int:
    """List the nodes whose best few blocks beat those that they have, and count them.

    With ``at_once`` the nodes are all, in order, and each moves before the next is weighed.
    """
    heads, blocks, weights = membership
    new_heads, new_blocks, new_weights = moves.rows
    scores, likely, subsets = space.scores, space.blocks, scoring.groups.of_profile.shape[1]
    row = np.uint32(0)
    for position in range(len(nodes)):
        node: int = np.int64(nodes[position])  # type: ignore[assignment]
        fetch_ahead(nodes, position, scoring, membership)
        best, near = _likeliest(node, scoring, membership, space)
        if near == 1 and likely[0] == heads[node]:
            continue
        kept = 0
        for place in range(near):
            block = likely[place]
            score = scores[block] - best
            if kept < SLOTS or score > new_weights[row, SLOTS - 1]:
                kept = min(kept + 1, SLOTS)
                slot = kept - 1
                while slot > 0 and new_weights[row, slot - 1] < score:
                    new_blocks[row, slot] = new_blocks[row, slot - 1]
                    new_weights[row, slot] = new_weights[row, slot - 1]
                    slot -= 1
                new_blocks[row, slot], new_weights[row, slot] = block, score
        new_weights[row, 0] = total = 1.0
        for slot in range(1, kept):
            new_weights[row, slot] = math.exp(new_weights[row, slot])
            total += new_weights[row, slot]

        # Dropping entries costs a little, so the new row is not always the better one.
        gain = math.log(total)
        if heads[node] >= 0:
            gain -= scores[heads[node]] - best
        for slot in range(-heads[node]):
            weight = weights[node, slot]
            gain -= weight * (scores[np.uint32(blocks[node, slot])] - best - math.log(weight))
        if not gain > _LEAST_GAIN:
            continue
        for slot in range(SLOTS):
            new_weights[row, slot] = new_weights[row, slot] / total if slot < kept else 0.0
            new_blocks[row, slot] = new_blocks[row, slot] if slot < kept else 0
        moves.nodes[row], new_heads[row] = node, new_blocks[row, 0] if kept == 1 else -kept
        if at_once:
            shift_fields(scoring, membership, moves, nodes[:1], pending, np.int64(0), subsets)
            store_moves(membership, moves, nodes[:1])
        else:
            row = np.uint32(row + 1)
    return int(row)


@merged_kernel
def _likeliest(
    node: int, scoring: Scoring, membership: Membership, space: Workspace
) -> tuple[float, int]:
    """The node's best score, and how many blocks come near it; ``space.blocks`` lists those."""
    scores, candidates, likely = space.scores, space.candidates, space.blocks
    listed, best, count = len(scores), -math.inf, 0
    if scoring.shortlists:
        listed = shortlist(node, scoring.neighbours, membership, space)
    score_node(node, scoring, membership, space, listed)
    if scoring.shortlists:
        for place in range(listed):
            best = max(best, scores[candidates[place]])
        for place in range(listed):
            likely[count] = candidates[place]
            count += scores[candidates[place]] > best + _LOG_NEGLIGIBLE
        return best, count
    for first in range(0, listed, strips.WIDTH):
        best = max(best, strips.greatest(strips.load(scores, first)))
    for first in range(0, listed, strips.WIDTH):
        near = strips.above(strips.load(scores, first), best + _LOG_NEGLIGIBLE)
        while near:
            likely[count] = first + lowest_bit(near)
            near &= near - 1
            count += 1
    return best, count
