"""Each node's sums over all its pairs, counting every pair as if it were far apart.

Such a pair's score f depends on its two classes and its pattern of matches. With g the Möbius
transform of f over patterns, a node's sum is that of g over the subsets of the matches and over
the classes in its group for that subset. So the cost is that of counting the pairs once more.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.payoffs.counting.far_cells import Cells, FarCells
from neohergm.payoffs.counting.node_classes import ClassHistograms, NodeClasses
from neohergm.payoffs.counting.profiles import Profiles
from neohergm.payoffs.sandwich.pair_scores import PairScorer, ScoreRows, far_pairs
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel, inline_kernel
from neohergm.runtime.parallel import thread_stream


class _Scratch(NamedTuple):
    """Working memory for one class of sources, whose block has at most w classes of target."""

    transformed: Floats  # (2^m, w, 2 · slots)
    columns: Ints  # (w, slots)
    total: Floats  # (p, 2)
    members: Ints  # (q,): for each group, how many of the sources' nodes it has; 0 between uses.
    last: Ints  # (q,): for each group, the last of the sources in it.
    earlier: Ints  # (q,): for each source, the one before it in its group.


class _Totals(NamedTuple):
    profiles: Floats  # (q, p, 2), for one node of each.
    incoming: Floats  # (entries of the histograms, p, 2), or empty if links have no direction.


def far_sums(scorer: PairScorer, profiles: Profiles, kept_as: Ints) -> Floats:
    """The sums (n, p, 2), in which ``kept_as`` gives each coefficient's column."""
    counter, nodes, directed = scorer.counter, profiles.classes, scorer.counter.graph.directed
    far = FarCells(profiles, counter.patterns, ordered=True)
    groups, sums = far.groups, np.zeros((len(nodes.block), kept_as[-1] + 1, 2))
    shape = int(np.diff(nodes.first_class).max()), len(counter.slots)
    scratch = _Scratch(
        np.empty((len(groups.group), shape[0], 2 * shape[1])),
        np.empty(shape, np.int32),
        np.empty(sums.shape[1:]),
        *np.zeros((3, len(sums)), np.int32),
    )
    totals = _Totals(sums, np.zeros((len(groups.classes) * directed, *sums.shape[1:])))

    def scored(sources: Ints) -> tuple[Ints, Cells, ScoreRows]:
        cells = far.count(sources)
        ends = profiles.examples[cells.source], profiles.examples[cells.target]
        rows = scorer.rows(far_pairs(*ends, cells.pattern, counter.walk_count))
        return sources, cells, ScoreRows(kept_as[rows.columns], rows.amounts)

    for sources, cells, rows in thread_stream(scored, far.chunks):
        _add_classes(sources, cells, rows, nodes, groups, scratch, totals)
    if directed:
        _add_incoming(far.by_class, nodes.target_class, groups, groups.starts.copy(), totals)
    return np.take(sums, profiles.of, axis=0)


@bare_kernel
def _add_classes(
    sources: Ints,
    cells: Cells,
    rows: ScoreRows,
    nodes: NodeClasses,
    groups: ClassHistograms,
    scratch: _Scratch,
    totals: _Totals,
) -> None:
    """Add the pairs from ``sources``, which are in order of class, as are their ``cells``."""
    transformed, columns = scratch.transformed, scratch.columns
    subsets, _, stride = transformed.shape
    start = row = np.int64(0)
    while start < len(sources):
        leader, stop = sources[start], start + 1
        while stop < len(sources) and (
            nodes.source_class[sources[stop]] == nodes.source_class[leader]
        ):
            stop += 1
        low = nodes.first_class[nodes.block[leader]]
        width = nodes.first_class[nodes.block[leader] + 1] - low
        for place in range(width):
            for slot in range(stride // 2):
                columns[place, slot] = 0
        for subset in range(subsets):
            for place in range(width):
                for entry in range(stride):
                    transformed[subset, place, entry] = 0
        while row < len(cells.source) and cells.source[row] == leader:
            place, pattern = nodes.target_class[cells.target[row]] - low, cells.pattern[row]
            for slot in range(stride // 2):
                # A slot's level depends on the two classes alone, or is absent with amounts of 0.
                columns[place, slot] = max(columns[place, slot], rows.columns[row, slot])
                transformed[pattern, place, 2 * slot] = rows.amounts[row, slot, 0]
                transformed[pattern, place, 2 * slot + 1] = rows.amounts[row, slot, 1]
            row += 1
        for bit in range(nodes.codes.shape[1]):
            for subset in range(subsets):
                if subset >> bit & 1:
                    less = subset ^ 1 << bit
                    for place in range(width):
                        for entry in range(stride):
                            transformed[subset, place, entry] -= transformed[less, place, entry]
        for subset in range(subsets):
            _add_subset(sources[start:stop], subset, nodes, groups, scratch, totals)
        start = stop


@bare_kernel
def _add_subset(
    sources: Ints,
    subset: int,
    nodes: NodeClasses,
    groups: ClassHistograms,
    scratch: _Scratch,
    totals: _Totals,
) -> None:
    """Add what one class of sources sends in its groups: to them, and to the groups' classes."""
    transformed, columns, total, members, last, earlier = scratch
    group_of, amounts = groups.group[subset], transformed[subset]
    sums, incoming = totals
    low, ends = nodes.first_class[nodes.block[sources[0]]], 2.0 if len(incoming) else 1.0
    for node in sources:
        own = group_of[node]
        if own >= 0:
            earlier[node] = last[own] if members[own] else -1
            last[own] = node
            members[own] += nodes.copies[node]
            place = nodes.target_class[node] - low  # It is no pair with itself.
            _add_row(sums[node], columns[place], amounts[place], -ends)
    for node in sources:
        own = group_of[node]
        if own < 0 or members[own] == 0:
            continue
        for column in range(len(total)):
            total[column, 0] = total[column, 1] = 0
        group = groups.first_group[subset] + own
        for entry in range(groups.starts[group], groups.stops[group]):
            place = groups.classes[entry] - low
            _add_row(total, columns[place], amounts[place], 1.0 * groups.sizes[entry])
            if len(incoming):
                _add_row(incoming[entry], columns[place], amounts[place], 1.0 * members[own])
        member = last[own]
        while member >= 0:
            for column in range(len(total)):
                sums[member, column, 0] += total[column, 0]
                sums[member, column, 1] += total[column, 1]
            member = earlier[member]
        members[own] = 0


@inline_kernel
def _add_row(sums: Floats, columns: Ints, amounts: Floats, times: float) -> None:
    for slot in range(len(columns)):
        sums[np.uint32(columns[slot]), 0] += times * amounts[2 * slot]
        sums[np.uint32(columns[slot]), 1] += times * amounts[2 * slot + 1]


@bare_kernel
def _add_incoming(
    by_class: Ints, target_class: Ints, groups: ClassHistograms, entries: Ints, totals: _Totals
) -> None:
    """Give each node what its class receives in each of its groups; ``entries`` are the starts."""
    sums, incoming = totals
    for subset in range(len(groups.group)):
        for node in by_class:
            if groups.group[subset, node] >= 0:
                group = groups.first_group[subset] + groups.group[subset, node]
                entries[group] += groups.classes[entries[group]] != target_class[node]
                entry = entries[group]
                for column in range(sums.shape[1]):
                    sums[node, column, 0] += incoming[entry, column, 0]
                    sums[node, column, 1] += incoming[entry, column, 1]
