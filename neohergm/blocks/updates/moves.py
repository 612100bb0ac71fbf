"""Carrying out the moves that nodes have chosen: in the membership, and in their groups' fields."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.blocks.membership import SLOTS, Membership, from_labels
from neohergm.blocks.models.scores import Scoring
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.lanes import prefetch

_AHEAD = 6
"""How many moves take as long as fetching a row that another thread has."""


class Moves(NamedTuple):
    """Some nodes, with the row of the membership that each moves to."""

    nodes: Ints
    rows: Membership

    def part(self, start: int, stop: int) -> Moves:
        """A view of some."""
        return Moves(self.nodes[start:stop], Membership(*(each[start:stop] for each in self.rows)))


class Pending(NamedTuple):
    """What large groups have gained in each block, before it is multiplied into their fields.

    ``gains`` is flattened, and 0 between uses; ``places`` lists where it is not.
    """

    gains: Floats
    places: Ints


def room_for_moves(count: int) -> Moves:
    """Room for this many moves."""
    return Moves(np.zeros(count, np.int32), from_labels(np.zeros(count, np.int32)))


def nothing_pending(scoring: Scoring, moves: Moves, threads: int) -> list[Pending]:
    """One for each thread. They share the gains, so no two may shift the same subset."""
    gains = np.zeros(0 if scoring.diagonal else scoring.fields[0].size)
    room = 2 * SLOTS * len(moves.nodes) + 1
    return [Pending(gains, np.empty(room, np.int64)) for _ in range(threads)]


@bare_kernel
def shift_fields(
    scoring: Scoring,
    before: Membership,
    moves: Moves,
    made: Ints,
    pending: Pending,
    first: int | np.int64,
    last: int,
) -> None:
    """Bring the fields of the subsets from ``first`` to ``last`` up to date with moves ``made``."""
    profiles, of_profile = scoring.groups.profiles, scoring.groups.of_profile
    tables, fields, group_rows = scoring.tables, scoring.fields, scoring.group_rows
    places, scales, effects = scoring.unlinked
    gains, touched = pending
    block_count = fields.shape[2]
    for subset in range(first, last):
        for side in range(len(effects)):
            table, count = places[side, subset], 0
            for position in range(len(made)):
                move, soon = made[position], made[min(position + _AHEAD, len(made) - 1)]
                prefetch(before.weights, np.int64(moves.nodes[soon]) * SLOTS)
                prefetch(before.blocks, np.int64(moves.nodes[soon]) * SLOTS)
                node = moves.nodes[move]
                group = of_profile[profiles[node], subset]
                if group < 0 or group_rows[group] < 0:
                    continue
                row = np.int64(group_rows[group])
                scale = scales[subset] * effects[len(effects) - 1 - side, node]
                for (heads, blocks, weights), at, sign in (
                    (before, np.uint32(node), -scale),
                    (moves.rows, np.uint32(move), scale),
                ):
                    for slot in range(max(1, -heads[at])):
                        block, amount = np.uint32(blocks[at, slot]), sign * weights[at, slot]
                        if scoring.diagonal:
                            fields[side, row, block] += amount * tables[table, 0, 0]
                        else:
                            place = np.uint64(row * block_count + block)
                            touched[np.uint64(count)] = place
                            count += gains[place] == 0.0
                            gains[place] += amount
            for position in range(count):
                row, block = divmod(touched[position], block_count)
                amount, gains[touched[position]] = gains[touched[position]], 0.0
                for other in range(block_count if amount != 0.0 else 0):
                    fields[side, row, other] += amount * tables[table, block, other]


@bare_kernel
def store_moves(membership: Membership, moves: Moves, made: Ints) -> None:
    """Give the nodes of the moves ``made`` their new rows."""
    heads, blocks, weights = membership
    for position in range(len(made)):
        move, soon = made[position], made[min(position + _AHEAD, len(made) - 1)]
        prefetch(weights, np.int64(moves.nodes[soon]) * SLOTS)
        prefetch(blocks, np.int64(moves.nodes[soon]) * SLOTS)
        node = moves.nodes[move]
        heads[node] = moves.rows.heads[move]
        for slot in range(SLOTS):
            blocks[node, slot] = moves.rows.blocks[move, slot]
            weights[node, slot] = moves.rows.weights[move, slot]
