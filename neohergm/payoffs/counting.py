"""The kernels that count pairs by kind without visiting most of them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import bare_kernel

LINKED, RETURNED, SEEN = 1, 2, 4
STATE_BITS = 2
_MEMO = 1 << 14
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Nodes(NamedTuple):
    """The nodes' classes and match codes. Classes are numbered block by block."""

    source_class: Ints
    target_class: Ints
    block: Ints
    first_class: Ints  # Of the targets, for each block and one past the last.
    codes: Ints


class Groups(NamedTuple):
    """For each subset of the matches, the nodes' joint groups and the classes in each group."""

    group: Ints
    first_group: Ints  # For each subset.
    starts: Ints  # For each group: where its classes begin and end.
    stops: Ints
    classes: Ints
    sizes: Ints


class Walks(NamedTuple):
    """Each row of ``steps``: both steps' row offsets, whether each is weighed, the output."""

    steps: Ints
    gains: Floats
    partners: Ints  # For each entry of the neighbour lists.
    hubs: Ints  # For each walk and node: not 0 if walks through it are counted elsewhere.


@bare_kernel
def fill_histograms(by_class: Ints, target_class: Ints, groups: Groups) -> None:
    """List each group's classes with their sizes, visiting the nodes in order of class."""
    group_of, first_group, starts, stops, classes, sizes = groups
    for subset in range(len(group_of)):
        for node in by_class:
            if group_of[subset, node] >= 0:
                group = first_group[subset] + group_of[subset, node]
                end = stops[group]
                if end > starts[group] and classes[end - 1] == target_class[node]:
                    sizes[end - 1] += 1
                else:
                    classes[end] = target_class[node]
                    sizes[end] = 1
                    stops[group] = end + 1


@bare_kernel
def _count_all(sources: Ints, nodes: Nodes, groups: Groups, seen: Ints, cells: Ints) -> None:
    """Count the pairs from sources of one class, by exact pattern and the target's class."""
    group_of, first_group, starts, stops, classes, sizes = groups
    low = nodes.first_class[nodes.block[sources[0]]]
    width = nodes.first_class[nodes.block[sources[0]] + 1] - low
    for subset in range(len(group_of)):
        for place in range(width):
            cells[subset, place] = 0
        for node in sources:
            if group_of[subset, node] >= 0:
                seen[group_of[subset, node]] += 1
                cells[subset, nodes.target_class[node] - low] -= 1
        for node in sources:
            own = group_of[subset, node]
            if own >= 0 and seen[own]:
                group = first_group[subset] + own
                for entry in range(starts[group], stops[group]):
                    cells[subset, classes[entry] - low] += np.int64(seen[own]) * sizes[entry]
                seen[own] = 0
    for bit in range(nodes.codes.shape[1]):
        for subset in range(len(group_of)):
            if not subset >> bit & 1:
                for place in range(width):
                    cells[subset, place] -= cells[subset | 1 << bit, place]


@bare_kernel
def _walk(
    source: int,
    starts: Ints,
    neighbours: Ints,
    walks: Walks,
    state: Array,
    near: Ints,
    count: np.int64,
    walked: Floats,
) -> np.int64:
    """Add up the two-step walks from the source, listing the nodes that they reach in ``near``."""
    steps, gains, partners, hubs = walks
    for walk in range(len(steps)):
        row, column = source + steps[walk, 0], steps[walk, 4]
        first_weighed, second_weighed = steps[walk, 2], steps[walk, 3]
        for first in range(starts[row], starts[row + 1]):
            if hubs[walk, neighbours[first]]:
                continue
            middle = neighbours[first] + steps[walk, 1]
            for second in range(starts[middle], starts[middle + 1]):
                target = np.uint32(neighbours[np.uint32(second)])
                if target == source:
                    continue
                marks = state[target]
                near[np.uint32(count)] = target
                count += marks == 0
                state[target] = marks | SEEN
                gain = 0.0 if first_weighed or second_weighed else 1.0
                if first_weighed:
                    gain += gains[walk, partners[first] - (marks & LINKED)]
                if second_weighed:
                    gain += gains[walk, partners[second] - (marks & LINKED)]
                walked[target, np.uint32(column)] += gain
    return count


@bare_kernel
def count_pairs(
    sources: Ints,
    nodes: Nodes,
    groups: Groups,
    starts: Ints,
    neighbours: Ints,
    inward: int,
    ordered: bool,
    patterns: int,
    walks: Walks | None,
    scratch: tuple[Ints, Ints, Array, Ints, Floats, Ints],
    rows: Ints,
    values: Floats,
) -> int:
    """Write a row (source, key, pairs) for each kind of pair from ``sources``; return how many.

    A key holds the target's class, the pattern and the pair's own links. All pairs are first
    counted as if far apart; those that are linked or joined by a walk then move to rows of their
    own. Rows from ``inward`` on list each node's senders, unless that is 0. Without ``ordered``,
    targets of a lower class are left out, as are all patterns from ``patterns`` up.
    """
    cells, seen, state, near, walked, memo = scratch
    source_class, target_class, block, first_class, codes = nodes
    bits = codes.shape[1]
    filled = start = np.int64(0)
    while start < len(sources):
        leader, stop = sources[start], start + 1
        while stop < len(sources) and source_class[sources[stop]] == source_class[leader]:
            stop += 1
        _count_all(sources[start:stop], nodes, groups, seen, cells)
        low, high = first_class[block[leader]], first_class[block[leader] + 1]
        lowest = low if ordered else target_class[leader]
        first_row = filled
        for source in sources[start:stop]:
            count = np.int64(0)
            for side in range(2 if inward else 1):
                row = source + side * inward
                for entry in range(starts[row], starts[row + 1]):
                    near[count] = neighbours[entry]
                    count += state[neighbours[entry]] == 0
                    state[neighbours[entry]] |= RETURNED if side else LINKED
            if walks is not None:
                count = _walk(source, starts, neighbours, walks, state, near, count, walked)
            for place in range(count):
                target = np.uint32(near[place])
                if target_class[target] >= lowest:
                    pattern = 0
                    for bit in range(bits):
                        code = codes[target, bit]
                        pattern |= ((code == codes[np.uint32(source), bit]) & (code >= 0)) << bit
                    cells[np.uint32(pattern), np.uint32(target_class[target] - low)] -= 1
                    key = (np.int64(target_class[target]) << bits | pattern) << STATE_BITS
                    key |= state[target] & (LINKED | RETURNED)
                    # A forgetful memo finds most repeats; one that it misses only costs a row.
                    mixed = np.uint64(key) * _MIX
                    for column in range(walked.shape[1]):
                        mixed = (mixed + np.uint64(np.int64(walked[target, column] * 1e6))) * _MIX
                    slot = (mixed >> np.uint64(40)) & np.uint64(_MEMO - 1)
                    known = np.uint32(memo[slot])
                    same = first_row <= known < filled and rows[known, 1] == key
                    for column in range(walked.shape[1]):
                        same = same and values[known, column] == walked[target, column]
                    if same:
                        rows[known, 2] += 1
                    else:
                        rows[filled, 0], rows[filled, 1], rows[filled, 2] = leader, key, 1
                        for column in range(walked.shape[1]):
                            values[filled, column] = walked[target, column]
                        memo[slot] = filled
                        filled += 1
                state[target] = 0
                for column in range(walked.shape[1]):
                    walked[target, column] = 0
        for pattern in range(patterns):
            for kind in range(lowest, high):
                if cells[pattern, kind - low]:
                    rows[filled, 0] = leader
                    rows[filled, 1] = (kind << bits | pattern) << STATE_BITS
                    rows[filled, 2] = cells[pattern, kind - low]
                    filled += 1
        start = stop
    return int(filled)


def scratch_for(nodes: Nodes, walk_count: int) -> tuple[Ints, Ints, Array, Ints, Floats, Ints]:
    """Working memory for one call of :func:`count_pairs`."""
    size, bits = nodes.codes.shape
    return (
        np.empty((1 << bits, np.diff(nodes.first_class).max()), np.int64),
        np.zeros(size, np.int32),
        np.zeros(size, np.uint8),
        np.empty(size + 1, np.int32),
        np.zeros((size, walk_count)),
        np.zeros(_MEMO, np.int32),
    )


@bare_kernel
def number_rows(rows: Array, slots: Ints, numbers: Ints, firsts: Ints) -> int:
    """Number the distinct rows of a uint64 matrix in order of appearance; return how many.

    ``slots`` is a hash table of zeros, a power of two in size and longer than ``rows``.
    """
    mask = np.uint64(len(slots) - 1)
    count = 0
    for row in range(len(rows)):
        mixed = np.uint64(0)
        for column in range(rows.shape[1]):
            mixed = (mixed ^ rows[row, column]) * _MIX
            mixed ^= mixed >> np.uint64(32)
        slot = ((mixed * _MIX) >> np.uint64(32)) & mask
        while slots[slot]:
            other = firsts[slots[slot] - 1]
            same = True
            for column in range(rows.shape[1]):
                same &= rows[other, column] == rows[row, column]
            if same:
                break
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            firsts[count] = row
            count += 1
            slots[slot] = count
        numbers[row] = slots[slot] - 1
    return count
