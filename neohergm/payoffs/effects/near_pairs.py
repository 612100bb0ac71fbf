"""The pairs that are visited one by one: those that are linked or share a neighbour."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.errors import NeohergmError
from neohergm.graph.adjacency import AdjacencyLists, lists_of, stacked
from neohergm.payoffs.counting.kernels import (
    LINKED,
    RETURNED,
    NearPairs,
    Walks,
    add_walks,
    near_pairs_for,
)
from neohergm.payoffs.counting.pair_counter import CHUNK_ROWS
from neohergm.payoffs.effects.kinds import Kinds
from neohergm.payoffs.effects.support import Support
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.terms.part_graph import PartGraph
from neohergm.terms.statistic import Pairs

MOST_NEAR_PAIRS = 50_000_000
"""Each takes 16 bytes, and is visited a few hundred times: 800 MB and a few minutes."""
MOST_LISTED = 250_000
"""Up to this many pairs, which take some hundredths of a second, all are listed as dyads."""


class LinkedPairs(NamedTuple):
    """The ordered pairs with a link in either direction; in a small directed part, all pairs."""

    source: Ints
    target: Ints
    linked: Bools
    kind: Ints
    kind_alone: Ints  # What it would be without the link from target to source.


class NearPairListing(NamedTuple):
    """What differs from the rectangles."""

    corrections: list[Ints]  # Each (count, 4): source, target, true kind, kind as first counted.
    dyads: LinkedPairs
    complete: bool  # Whether ``dyads`` has every pair.


def list_near_pairs(graph: PartGraph, support: Support, kinds: Kinds) -> NearPairListing:
    """The near pairs among those that are left to fit."""
    size, walks, codes = graph.node_count, kinds.plan.for_kernel(), kinds.nodes.codes
    lists, complete = graph.out_lists, False
    if graph.directed:
        others = _all_if_few(support)
        complete = others is not None
        lists = stacked(lists, graph.in_lists)
        lists = lists if others is None else stacked(lists, lists_of(others))
    listed = np.diff(lists.starts.astype(np.int64)).reshape(-1, size).sum(axis=0)
    # Pairs that are set aside still get a kind, so that their effects can be made to outweigh it.
    possible = np.isfinite(support.bounds)
    sources = np.flatnonzero(possible[0]).astype(np.int32)
    bounds = np.minimum(listed + kinds.plan.reach, size)[sources]
    cuts = np.flatnonzero(np.diff((np.cumsum(bounds) - bounds) // CHUNK_ROWS)) + 1
    reached = near_pairs_for(size, len(kinds.needs.walks))
    corrections, dyads, count = [], [], 0
    for chunk, room in zip(np.split(sources, cuts), np.split(bounds, cuts), strict=True):
        rows = np.empty((room.sum(), 3), np.int32)
        walked = np.empty((len(rows), len(kinds.needs.walks)))
        filled = _list_pairs(chunk, lists, walks, reached, rows, walked)
        kept = np.flatnonzero(possible[1, rows[:filled, 1]])
        source, target, state = np.ascontiguousarray(rows[kept].T)
        agree = (codes[source] == codes[target]) & (codes[source] >= 0)
        far = kinds.unrelated(source, target, agree @ (1 << np.arange(codes.shape[1])))
        near = far._replace(
            linked=state & LINKED,
            returned=(state & RETURNED) >> 1,
            walked=far.walked + walked[kept],
        )
        held = support.holds(source, target)
        dyad = held & ((state & (LINKED | RETURNED) > 0) | complete)
        alone = Pairs(*(each[dyad] for each in near._replace(returned=far.returned)))
        true, counted, kind_alone = kinds.number(near, far, alone)
        moved = held & (true != counted)
        corrections.append(np.stack([source, target, true, counted], axis=1)[moved])
        dyads.append((source[dyad], target[dyad], alone.linked > 0, true[dyad], kind_alone))
        if (count := count + len(corrections[-1])) > MOST_NEAR_PAIRS:
            raise NeohergmError(
                f"Beside node effects, the triangle terms can visit {MOST_NEAR_PAIRS:,} pairs that "
                "share a neighbour, and these blocks have more; use more blocks, or ttriple or "
                "triangle in place of gwesp."
            )
    return NearPairListing(
        corrections, LinkedPairs(*map(np.concatenate, zip(*dyads, strict=True))), complete
    )


def _all_if_few(support: Support) -> sparse.csr_array | None:
    """The part's pairs among the nodes that both send and receive, unless they are many."""
    nodes = np.flatnonzero(support.active.all(axis=0))
    blocks = support.labels[nodes]
    inside = int((np.bincount(blocks) ** 2).sum())
    if (len(nodes) ** 2 if support.between else inside) > MOST_LISTED:
        return None
    shape = (len(support.labels), support.block_count)
    member = sparse.csr_array((np.ones(len(nodes)), (nodes, blocks)), shape)
    pairs = member @ member.T
    if support.between:
        anyone = sparse.csr_array(member.sum(axis=1)[:, None])
        pairs = anyone @ anyone.T - pairs
        pairs.eliminate_zeros()
    return sparse.csr_array(pairs)


@bare_kernel
def _list_pairs(
    sources: Ints,
    lists: AdjacencyLists,
    walks: Walks | None,
    reached: NearPairs,
    rows: Ints,
    values: Floats,
) -> int:
    """Write a row (source, target, state) for each near pair from ``sources``; return how many.

    Row s · n + i of ``lists`` has nodes that get bit s of i's state. ``rows`` is (room, 3), and
    ``values`` (room, outputs) gets what the walks add up to.
    """
    starts, ends = lists
    state, near, walked = reached
    filled = 0
    for source in sources:
        count = np.int64(0)
        for side in range((len(starts) - 1) // len(state)):
            row = source + side * len(state)
            for entry in range(starts[row], starts[row + 1]):
                near[count] = ends[entry]
                count += state[ends[entry]] == 0
                state[ends[entry]] |= 1 << side
        if walks is not None:
            count = add_walks(source, lists, walks, reached, count)
        for place in range(count):
            target = near[place]
            rows[filled, 0], rows[filled, 1], rows[filled, 2] = source, target, state[target]
            for column in range(walked.shape[1]):
                values[filled, column] = walked[target, column]
                walked[target, column] = 0
            state[target] = 0
            filled += target != source
    return filled
