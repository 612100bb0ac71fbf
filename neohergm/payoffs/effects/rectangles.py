"""All pairs of a part as a signed sum of rectangles, each of which holds one kind of pair.

A *cell* is the sources, or the targets, of one class that agree on a subset S of the matches. By
Möbius inversion the pairs of two cells count once for each T ⊆ S, as if they agreed on just T,
with the sign (−1)^|S − T|. Every pair is then left once, with its true pattern.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.errors import NeohergmError
from neohergm.graph.covariates import exact_patterns, subset_groups
from neohergm.payoffs.effects.kinds import NO_PAIR, Kinds
from neohergm.payoffs.effects.support import Support
from neohergm.runtime.arrays import Bools, Ints
from neohergm.terms.part_graph import PartGraph

MOST_RECTANGLES = 20_000_000
"""A fit goes through them a few hundred times, which takes minutes and 1 GB at this size."""
_JOINED_AT_ONCE = 1 << 20
"""Pairs of cells in hand before those with no rate are dropped: some tens of MB."""


class Cover(NamedTuple):
    """The rectangles, with the cells that they are made of."""

    cells: sparse.csr_array  # (2n, cells): the cells that each source and target is in.
    rectangles: Ints  # (rectangles, 4): the source cell, the target cell, the kind and the sign.
    loops: Ints  # (count, 4), as near pairs: they take out the pairs of a node with itself.


def zones_of(graph: PartGraph, support: Support) -> Ints:
    """The sets of nodes that no class straddles.

    Between blocks without rates, all pairs are counted and those within blocks are taken out
    again. The block with the most links is kept apart: if nearly all links touch it, the pairs
    inside it would have odds without bound.
    """
    if support.rated or not support.between:
        return support.labels
    ends = np.bincount(support.labels, graph.out_degrees + graph.in_degrees)
    return np.asarray(support.labels == ends.argmax(), np.int32)


def cover(support: Support, kinds: Kinds) -> Cover:
    """Every pair that is left to fit, taken as unlinked and far apart."""
    nodes, size = kinds.nodes, len(support.labels)
    classes = np.stack([nodes.source_class, nodes.target_class])
    subtracting = support.between and not support.rated
    layers: list[tuple[Ints | None, int]] = [(None if support.between else support.labels, 1)]
    if subtracting:
        layers.append((np.where(nodes.block == 1, -1, support.labels), -1))

    def counted(sources: Ints, targets: Ints) -> Bools:
        apart = subtracting & (nodes.block[sources] == 1) & (nodes.block[targets] == 1)
        return np.asarray(~apart & support.holds(sources, targets))

    slots, cells, rectangles, cell_count, count = [], [], [np.zeros((0, 4), np.int32)], 0, 0
    with_itself = np.zeros((1 << nodes.codes.shape[1], size), np.int16)
    for within, sign in layers:
        for subset, groups in enumerate(subset_groups(nodes.codes, within)):
            with_itself[subset, groups >= 0] += sign
            firsts, examples = [], []
            for side in range(2):
                members = np.flatnonzero(support.active[side] & (groups >= 0))
                keys = groups[members].astype(np.int64) * size + classes[side, members]
                _, places, numbers = np.unique(keys, return_index=True, return_inverse=True)
                slots.append((side * size + members).astype(np.int32))
                cells.append((cell_count + numbers).astype(np.int32))
                firsts.append(cell_count)
                examples.append(members[places])
                cell_count += len(places)
            patterns = np.flatnonzero(np.arange(subset + 1) & ~subset == 0)
            signs = np.where(np.bitwise_count(subset - patterns) % 2, -sign, sign)
            for left, right in _equal_pairs(groups[examples[0]], groups[examples[1]]):
                kept = counted(examples[0][left], examples[1][right])
                _check_count(count := count + int(kept.sum()) * len(patterns))
                left, right = (np.repeat(each[kept], len(patterns)) for each in (left, right))
                turns = np.arange(len(left)) % len(patterns)
                pairs = kinds.unrelated(examples[0][left], examples[1][right], patterns[turns])
                columns = [firsts[0] + left, firsts[1] + right, *kinds.number(pairs), signs[turns]]
                rectangles.append(np.stack(columns, axis=1).astype(np.int32))
    entries = (np.concatenate(slots), np.concatenate(cells))
    members = sparse.csr_array((np.ones(len(entries[0]), bool), entries), (2 * size, cell_count))
    with_itself[:, ~counted(np.arange(size), np.arange(size))] = 0
    return Cover(members, np.concatenate(rectangles), _loops(exact_patterns(with_itself), kinds))


def _equal_pairs(left: Ints, right: Ints) -> Iterator[tuple[Ints, Ints]]:
    """All pairs of positions at which two sorted arrays are equal, in batches."""
    lows = np.searchsorted(right, left)
    widths = np.searchsorted(right, left, "right") - lows
    before = np.cumsum(widths) - widths
    cuts = np.flatnonzero(np.diff(before // _JOINED_AT_ONCE)) + 1
    for batch in np.split(np.arange(len(left)), cuts) if len(left) else ():
        own = np.repeat(batch, widths[batch])
        yield own, lows[own] + np.arange(len(own)) - (before[own] - before[batch[0]])


def _loops(times: Ints, kinds: Kinds) -> Ints:
    """Rows that undo how many ``times`` (patterns, n) the rectangles pair a node with itself."""
    patterns, nodes = times.nonzero()
    (numbers,) = kinds.number(kinds.unrelated(nodes, nodes, patterns))
    counts = times[patterns, nodes]
    added, removed = np.where(counts < 0, numbers, NO_PAIR), np.where(counts > 0, numbers, NO_PAIR)
    rows = np.stack([nodes, nodes, added, removed], axis=1).astype(np.int32)
    return np.repeat(rows, np.abs(counts), axis=0)


def _check_count(count: int) -> None:
    if count > MOST_RECTANGLES:
        raise NeohergmError(
            f"Beside node effects or block pairs, the terms may tell {MOST_RECTANGLES:,} kinds of "
            "pair apart, and these tell more; add bins= to the terms on attributes with many "
            "values, or use fewer nodematch terms."
        )
