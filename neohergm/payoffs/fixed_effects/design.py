"""The design of a fixed-effects fit: all dyads as a signed sum of rectangles, with corrections.

A *cell* is the sources, or the targets, of one class that agree on a subset S of the ``nodematch``
attributes. A rectangle is all dyads from one cell to another, and has one dyad type. By Möbius
inversion the dyads of two cells count once for each T ⊆ S, as if they agreed on just T, with the
sign (−1)^|S − T|. Every dyad is then left once, with its true pattern. That doubles the cells with
each attribute, so one with few levels splits the classes instead. Near dyads whose type differs
from their rectangle's are listed as corrections.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.graph.adjacency import AdjacencyLists, adjacency_lists, stack_rows
from neohergm.graph.covariates import exact_patterns, subset_groups
from neohergm.payoffs.dyad_counts import CHUNK_ROWS, cheapest_plan, column_slots, sparse_design
from neohergm.payoffs.fixed_effects.support import Support
from neohergm.payoffs.node_classes import NodeClasses, TooManyDyadTypes
from neohergm.payoffs.traversal import (
    LINKED,
    RECIPROCATED,
    STATE_BITS,
    Neighbourhood,
    Walks,
    empty_neighbourhood,
    far_dyads,
    visit_near_dyads,
)
from neohergm.runtime.arrays import Array, Bools, Floats, Ints, aligned_zeros, unsigned
from neohergm.runtime.kernels import no_alloc_kernel
from neohergm.runtime.parallel import PerThread, thread_map, thread_stream
from neohergm.runtime.simd import LINE_WIDTH
from neohergm.runtime.unique_rows import unique_column_rows, unique_rows
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import PartGraph
from neohergm.terms.statistic import Dyads, Requirements

NO_DYAD = 0
"""The dyad type that adds nothing to any sum."""
_WALK_COST = 12
"""About one walk in three ends in a correction, which a fit goes through a few hundred times."""


class DyadTypeTable(NamedTuple):
    """The distinct dyad types, in order of appearance."""

    design: sparse.csr_array  # (types, coefficients)
    rates: Ints  # (types,): the row of ``Support.block_pairs``; -1 for NO_DYAD.
    numbers: Ints  # The type of each provisional number.


class DyadTypes:
    """Numbers the dyad types: distinct rows of change statistics, each with its pair of blocks.

    Numbers are provisional, and one type may get several, until :meth:`table` merges them.

    Attributes:
        nodes: The node classes, none of which crosses ``boundaries``.
        plan: The two-step walks of the triangle terms.
    """

    def __init__(
        self, model: BoundFormula, graph: PartGraph, support: Support, boundaries: Ints
    ) -> None:
        self.required = Requirements(graph)
        self._changes = [term.statistic.changes(self.required) for term in model.terms]
        self.plan, self.nodes = cheapest_plan(
            self.required, boundaries, 1 << len(self.required.matches), _WALK_COST
        )
        self._support, self.column_count = support, len(model.names)
        self._slots = column_slots(model, self._changes, len(self.required.walks))
        self._rows: list[Floats] = [np.array([[-1.0, *(-level for _, level in self._slots)]])]
        self.count = 1

    def as_far(self, sources: Ints, targets: Ints, patterns: Ints) -> Dyads:
        """The dyads as if they had no link, and shared no neighbour but the hubs."""
        dyads = far_dyads(sources, targets, patterns, len(self.required.walks))
        self.plan.add_hubs(dyads)
        return dyads

    def number(self, *batches: Dyads) -> list[Ints]:
        """A provisional number for each dyad of each batch; in one call, equal types share one."""
        rows = np.concatenate([self._rows_of(dyads) for dyads in batches])
        numbers, firsts = unique_rows(rows)
        numbers += self.count
        self._rows.append(rows[firsts])
        self.count += len(firsts)
        return np.split(numbers, np.cumsum([len(dyads.source) for dyads in batches])[:-1])

    def patterns(self, sources: Ints, targets: Ints, matches: Iterable[int]) -> Ints:
        """The bits of these matches in each dyad's pattern."""
        patterns = np.zeros(len(sources), np.int64)
        for bit in matches:
            column = self.nodes.codes[:, bit]
            own = column[sources]
            patterns |= ((own == column[targets]) & (own >= 0)) * (1 << bit)
        return patterns

    def group(
        self, sources: Ints, targets: Ints, states: Ints | int = 0, walk_sums: Floats | None = None
    ) -> tuple[Ints, Dyads]:
        """Group dyads that are sure to have one type: each one's group, and a dyad for each group.

        ``states`` has the dyads' own links. This changes nothing, so threads may share it.
        """
        source_class, target_class, _, first_class, codes, _ = self.nodes
        patterns = self.patterns(sources, targets, range(codes.shape[1]))
        keys = np.empty((len(sources), 2 + len(self.required.walks)), np.int64)
        keys[:, 0] = (
            source_class[sources].astype(np.int64) * first_class[-1] + target_class[targets]
        )
        keys[:, 1] = patterns << STATE_BITS | states
        keys.view(np.float64)[:, 2:] = 0.0 if walk_sums is None else walk_sums
        groups, firsts = unique_rows(keys)
        own_links = keys[firsts, 1]
        return groups, Dyads(
            sources[firsts],
            targets[firsts],
            patterns[firsts],
            own_links & LINKED,
            (own_links & RECIPROCATED) >> 1,
            keys.view(np.float64)[firsts, 2:],
        )

    def table(self) -> DyadTypeTable:
        """The distinct types behind all the numbers so far."""
        rows = np.concatenate(self._rows)
        numbers, firsts = unique_rows(rows)
        design = sparse_design(rows[firsts, 1:], self._slots, self.column_count)
        return DyadTypeTable(design, rows[firsts, 0].astype(np.int64), numbers)

    def _rows_of(self, dyads: Dyads) -> Floats:
        rates = self._support.rate_of(dyads.source, dyads.target)
        columns = [rates, *(each for change in self._changes for each in change(dyads))]
        return np.stack(columns, axis=1, dtype=np.float64)


MAX_RECTANGLES = 20_000_000
"""A fit goes through them a few hundred times, which takes minutes and 1 GB at this size."""
_JOIN_BATCH = 1 << 20
"""Pairs of cells that are formed before those with no rate are dropped: some tens of MB."""


class RectangleCover(NamedTuple):
    """The rectangles, with the cells that they are made of."""

    cells: sparse.csr_array  # (2n, cells): the cells that each source and target is in.
    rectangles: Ints  # (rectangles, 4): the source cell, the target cell, the type and the sign.
    loops: Ints  # (count, 4), as corrections: they remove the dyad of a node with itself.


def class_boundaries(graph: PartGraph, support: Support) -> Ints:
    """A partition of the nodes that the node classes must respect.

    Between blocks without rates, all dyads are counted and those within blocks are subtracted. The
    block with the most links is kept apart: if nearly all links touch it, the dyads inside it would
    have unbounded odds.
    """
    if support.has_rates or not support.between:
        return support.labels
    ends = np.bincount(support.labels, graph.out_degrees + graph.in_degrees)
    return np.asarray(support.labels == ends.argmax(), np.int32)


def split_classes(support: Support, nodes: NodeClasses, levels: int) -> tuple[Ints, list[int]]:
    """The classes (2, n), split by each match for which that is less work; and those matches.

    If a split multiplies the rectangles by L², the inversion would by 1 + 2 L, and would also put
    each of the ``levels`` in twice as many cells.
    """
    groups = np.zeros_like(support.labels) if support.between else support.labels

    def count_rectangles(classes: Ints) -> int:
        counts = []
        for own, active in zip(classes, support.active, strict=True):
            group_of = np.full(len(groups), -1)
            group_of[own[active]] = groups[active]
            counts.append(np.bincount(group_of + 1, minlength=support.block_count + 1)[1:])
        return max(int(counts[0] @ counts[1]), 1)

    classes, matches = np.stack([nodes.source_class, nodes.target_class]), []
    before = count_rectangles(classes)
    for bit in np.argsort(nodes.codes.max(axis=0), kind="stable").tolist():
        split = np.stack([unique_column_rows(own, nodes.codes[:, bit])[0] for own in classes])
        after = count_rectangles(split)
        if after > before + 2 * (before * after) ** 0.5 + levels:
            break
        classes, before = split, after
        matches.append(bit)
    return classes, matches


def cover_with_rectangles(support: Support, types: DyadTypes, levels: int) -> RectangleCover:
    """Cover every dyad of the support, taken as far. The nodes have about so many ``levels``."""
    nodes, size = types.nodes, len(support.labels)
    classes, in_classes = split_classes(support, nodes, levels)
    inverted = np.setdiff1d(np.arange(nodes.codes.shape[1]), in_classes)
    subsets = np.arange(1 << len(inverted))
    pattern_of = (subsets[:, None] >> np.arange(len(inverted)) & 1) @ (1 << inverted)

    def dyad_types(sources: Ints, targets: Ints, agreeing: Ints) -> Ints:
        patterns = pattern_of[agreeing] | types.patterns(sources, targets, in_classes)
        return types.number(types.as_far(sources, targets, patterns))[0]

    subtracting = support.between and not support.has_rates
    layers: list[tuple[Ints | None, int]] = [(None if support.between else support.labels, 1)]
    if subtracting:
        layers.append((np.where(nodes.block == 1, -1, support.labels), -1))

    def counted(sources: Ints, targets: Ints) -> Bools:
        apart = subtracting & (nodes.block[sources] == 1) & (nodes.block[targets] == 1)
        return np.asarray(~apart & support.contains(sources, targets))

    member_levels, cells, rectangles, cell_count, count = [], [], [np.zeros((0, 4), np.int32)], 0, 0
    with_itself = np.zeros((len(subsets), size), np.int16)
    for within, sign in layers:
        for subset, groups in enumerate(subset_groups(nodes.codes[:, inverted], within)):
            with_itself[subset, groups >= 0] += sign
            firsts, representatives = [], []
            for side in range(2):
                members = np.flatnonzero(support.active[side] & (groups >= 0))
                keys = groups[members].astype(np.int64) * size + classes[side, members]
                _, indices, numbers = np.unique(keys, return_index=True, return_inverse=True)
                member_levels.append((side * size + members).astype(np.int32))
                cells.append((cell_count + numbers).astype(np.int32))
                firsts.append(cell_count)
                representatives.append(members[indices])
                cell_count += len(indices)
            patterns = np.flatnonzero(np.arange(subset + 1) & ~subset == 0)
            signs = np.where(np.bitwise_count(subset - patterns) % 2, -sign, sign)
            for left, right in _equijoin(groups[representatives[0]], groups[representatives[1]]):
                kept = counted(representatives[0][left], representatives[1][right])
                _check_count(count := count + int(kept.sum()) * len(patterns))
                left, right = (np.repeat(each[kept], len(patterns)) for each in (left, right))
                variants = np.arange(len(left)) % len(patterns)
                ends = representatives[0][left], representatives[1][right]
                own_types = dyad_types(*ends, patterns[variants])
                columns = [firsts[0] + left, firsts[1] + right, own_types, signs[variants]]
                rectangles.append(np.stack(columns, axis=1).astype(np.int32))
    entries = (np.concatenate(member_levels), np.concatenate(cells))
    members = sparse.csr_array((np.ones(len(entries[0]), bool), entries), (2 * size, cell_count))
    with_itself[:, ~counted(np.arange(size), np.arange(size))] = 0
    times = exact_patterns(with_itself)
    agreeing, looped = times.nonzero()
    loops = _self_loops(looped, dyad_types(looped, looped, agreeing), times[agreeing, looped])
    return RectangleCover(members, np.concatenate(rectangles), loops)


def _equijoin(left: Ints, right: Ints) -> Iterator[tuple[Ints, Ints]]:
    """All pairs of positions at which two sorted arrays are equal, in batches."""
    lows = np.searchsorted(right, left)
    widths = np.searchsorted(right, left, "right") - lows
    before = np.cumsum(widths) - widths
    cuts = np.flatnonzero(np.diff(before // _JOIN_BATCH)) + 1
    for batch in np.split(np.arange(len(left)), cuts) if len(left) else ():
        own = np.repeat(batch, widths[batch])
        yield own, lows[own] + np.arange(len(own)) - (before[own] - before[batch[0]])


def _self_loops(nodes: Ints, numbers: Ints, counts: Ints) -> Ints:
    """Corrections for nodes that rectangles pair with themselves so often, under these types."""
    added, removed = np.where(counts < 0, numbers, NO_DYAD), np.where(counts > 0, numbers, NO_DYAD)
    rows = np.stack([nodes, nodes, added, removed], axis=1).astype(np.int32)
    return np.repeat(rows, np.abs(counts), axis=0)


def _check_count(count: int) -> None:
    if count > MAX_RECTANGLES:
        raise TooManyDyadTypes(
            f"The formula has more than {MAX_RECTANGLES:,} distinct dyad types, the limit with "
            "node effects or block-pair rates; bin its numeric attributes with bins=, or use fewer "
            "nodematch terms or fewer blocks."
        )


MAX_NEAR_DYADS = 50_000_000
"""Each takes 16 bytes, and is visited a few hundred times: 800 MB and a few minutes."""
MAX_LISTED_DYADS = 250_000
"""A part with no more dyads than this lists them all, which takes some hundredths of a second."""


_CONCURRENT_CHUNKS = 8
"""Chunks of links that are in memory together, and are shared among the threads."""
_MIN_PARALLEL_CORRECTIONS = 200_000
_CORRECTION_SLICES = 4
"""More corrections than the one, about a millisecond's worth, are cut into up to the other's number
of slices. That does not depend on the threads, so neither do the sums."""


class ListedDyads(NamedTuple):
    """Some ordered dyads of the support: its links or, in a small directed part, more.

    The reverse of i → j is j → i. Its type is ``NO_DYAD`` if it is not in the support, and in an
    undirected part.
    """

    source: Ints
    target: Ints
    linked: Bools
    dyad_type: Ints
    reverse_linked: Bools
    reverse_type: Ints
    reverse_type_alone: Ints  # What the reverse's type would be without the link i → j.


class NearDyadListing(NamedTuple):
    """What differs from the rectangles, in chunks."""

    corrections: list[Ints]  # Each (count, 4): source, target, true type, type as a far dyad.
    dyads: list[ListedDyads]


def list_links(graph: PartGraph, support: Support, types: DyadTypes) -> NearDyadListing:
    """The links of the support, where no term depends on a dyad's links or walks.

    Every dyad then has its rectangle's type, and nothing needs correcting.
    """
    chunks = graph.entry_chunks()
    with_reverse = graph.directed and bool(types.column_count)
    mutual = graph.outward.multiply(graph.outward.T.tocsr()) if with_reverse else None

    def grouped(ends: tuple[Ints, Ints]) -> tuple[Ints, Ints, list[tuple[Ints, Dyads]]]:
        sources, targets = ends
        if not (kept := support.active[0, sources] & support.active[1, targets]).all():
            sources, targets = sources[kept], targets[kept]
        directions = [(sources, targets), (targets, sources)][: 1 + with_reverse]
        return sources, targets, [types.group(*each) for each in directions]

    listed = []
    while batch := list(itertools.islice(chunks, _CONCURRENT_CHUNKS)):
        for sources, targets, directions in thread_map(grouped, batch):
            numbers = types.number(*(dyads for _, dyads in directions))
            reverse = np.broadcast_to(np.int32(NO_DYAD), len(sources))
            reciprocated = np.broadcast_to(False, len(sources))
            if mutual is not None and len(sources):
                groups, dyads = directions[1]
                has_rate = support.rate_of(dyads.source, dyads.target) >= 0
                reverse = np.where(has_rate, numbers[1], NO_DYAD)[groups]
                reverse *= support.active[0, targets] & support.active[1, sources]
                reciprocated = mutual[sources, targets] if mutual.nnz else reciprocated
            linked, own = np.broadcast_to(True, len(sources)), numbers[0][directions[0][0]]
            listed.append(
                ListedDyads(sources, targets, linked, own, reciprocated, reverse, reverse)
            )
    return NearDyadListing([], listed)


def list_near_dyads(
    graph: PartGraph, support: Support, types: DyadTypes, others: sparse.csr_array | None
) -> NearDyadListing:
    """The near dyads of the support. ``others`` are further dyads to list beside the links."""
    size, walks, outputs = graph.node_count, types.plan.for_kernel(), len(types.required.walks)
    lists = stack_rows(graph.out_lists, graph.in_lists) if graph.directed else graph.out_lists
    lists = lists if others is None else stack_rows(lists, adjacency_lists(others))
    neighbours = np.diff(lists.indptr.astype(np.int64)).reshape(-1, size).sum(axis=0)
    # Excluded dyads still get a type, so that their effects can be made to outweigh it.
    possible = np.isfinite(support.bounds)
    sources = support.by_block[possible[0, support.by_block]]
    bounds = np.minimum(neighbours + types.plan.walk_counts, size)
    cuts = np.flatnonzero(np.diff((np.cumsum(bounds[sources]) - bounds[sources]) // CHUNK_ROWS)) + 1
    workspace = PerThread(lambda: empty_neighbourhood(size, outputs))

    def visit(chunk: Ints) -> tuple[Ints, Ints, Ints, Dyads]:
        rows = np.empty((bounds[chunk].sum(), 3), np.int32)
        walk_sums = np.empty((len(rows), outputs))
        filled = _list_near(chunk, possible[1], lists, walks, workspace.mine(), rows, walk_sums)
        source, target, state = np.ascontiguousarray(rows[:filled].T)
        own_links = state & (LINKED | RECIPROCATED)
        return source, target, *types.group(source, target, own_links, walk_sums[:filled])

    corrections, listed, count = [], [], 0
    for source, target, groups, near in thread_stream(visit, np.split(sources, cuts)):
        far = types.as_far(near.source, near.target, near.pattern)
        types.plan.add_hubs(near)
        actual, counted, alone = types.number(near, far, near._replace(reciprocated=far.linked))
        supported = support.active[0, source] & support.active[1, target]
        supported &= (support.rate_of(near.source, near.target) >= 0)[groups]
        kept = np.flatnonzero(supported & (actual != counted)[groups])
        columns = source[kept], target[kept], actual[groups[kept]], counted[groups[kept]]
        corrections.append(np.stack(columns, axis=1))
        if others is None:
            supported &= (near.linked + near.reciprocated > 0)[groups]
        own = groups[supported]
        listed.append(
            (source[supported], target[supported], near.linked[own] > 0, actual[own], alone[own])
        )
        if (count := count + len(kept)) > MAX_NEAR_DYADS:
            raise TooManyDyadTypes(
                f"With node effects, the triangle terms can visit {MAX_NEAR_DYADS:,} pairs that "
                "share a neighbour, and these blocks have more; use more blocks, or ttriple or "
                "triangle in place of gwesp."
            )
    source, target, linked, actual, alone = map(np.concatenate, zip(*listed, strict=True))
    kept = np.flatnonzero(linked | (others is not None))
    reverse = np.zeros(len(kept), np.int64)  # Its position from 1, or 0.
    if graph.directed and len(kept):
        positions = sparse.csr_array((np.arange(len(source)) + 1, (source, target)), (size, size))
        reverse = positions[target[kept], source[kept]]
    fields = [each[kept] for each in (source, target, linked, actual)]
    fields += [np.insert(each, 0, NO_DYAD)[reverse] for each in (linked, actual, alone)]
    return NearDyadListing(corrections, [ListedDyads._make(fields)])


def _all_if_few(support: Support) -> sparse.csr_array | None:
    """The part's dyads among the nodes that both send and receive, unless they are many."""
    nodes = np.flatnonzero(support.active.all(axis=0))
    blocks = support.labels[nodes]
    inside = int((np.bincount(blocks) ** 2).sum())
    if (len(nodes) ** 2 if support.between else inside) > MAX_LISTED_DYADS:
        return None
    shape = (len(support.labels), support.block_count)
    member = sparse.csr_array((np.ones(len(nodes)), (nodes, blocks)), shape)
    dyads = member @ member.T
    if support.between:
        anyone = sparse.csr_array(member.sum(axis=1)[:, None])
        dyads = anyone @ anyone.T - dyads
        dyads.eliminate_zeros()
    return sparse.csr_array(dyads)


@no_alloc_kernel
def _list_near(
    sources: Ints,
    wanted: Bools,
    lists: AdjacencyLists,
    walks: Walks | None,
    neighbourhood: Neighbourhood,
    rows: Ints,
    values: Floats,
) -> int:
    """Write a row (source, target, state) for each near dyad from ``sources``; return how many.

    Only ``wanted`` (n,) targets are kept. ``rows`` is (capacity, 3), and ``values`` (capacity,
    outputs) gets the walk sums.
    """
    state, near, walk_sums = neighbourhood
    sides, filled = np.int64((len(lists.indptr) - 1) // len(state)), 0
    for source in sources:
        count = visit_near_dyads(np.int64(source), np.int64(-1), lists, sides, walks, neighbourhood)
        for target in near[:count]:
            rows[filled, 0], rows[filled, 1], rows[filled, 2] = source, target, state[target]
            for column in range(walk_sums.shape[1]):
                values[filled, column] = walk_sums[target, column]
                walk_sums[target, column] = 0
            state[target] = 0
            filled += wanted[target]
    return filled


class NodeLevels(NamedTuple):
    """The levels of the sources, and after them those of the targets."""

    of_node: Ints  # (2, n): each node's level as a source and as a target; -1 if it is excluded.
    representatives: Ints  # (levels,): side · n + node, for one node of each.
    multiplicity: Floats  # (levels,): how many nodes share it.

    def by_node(self, values: Floats) -> Floats:
        """(2, n, ...): each node's ``values`` (levels or more, ...); 0 if it is excluded."""
        own = values[: len(self.multiplicity)]
        return np.concatenate([own, np.zeros((1, *own.shape[1:]))])[self.of_node]


def node_levels(support: Support, nodes: NodeClasses | None, *, self_loops: bool) -> NodeLevels:
    """A level for each node or, given their classes, for each set of interchangeable nodes.

    Without corrections, a node's effect solves an equation in which only its block, class, match
    codes and degree appear, so nodes that agree in those have the same estimate. If ``self_loops``
    are subtracted, the equation also contains the node's effect at the other end.
    """
    size = len(support.labels)
    of_node = np.full((2, size), -1, np.int32)
    representatives: list[Ints] = []
    for side in range(2):
        members = support.by_block[support.active[side, support.by_block]]
        levels: Ints = np.arange(len(members), dtype=np.int32)
        firsts = levels
        if nodes is not None:
            classes = np.stack([nodes.source_class, nodes.target_class])
            degrees = np.where(support.active, support.degrees * support.sides[:, None], -1)
            sides = [0, 1] if self_loops else [side]
            keys = support.labels, nodes.codes, classes[sides].T, degrees[sides].T
            levels, firsts = unique_column_rows(*(each[members] for each in keys))
        of_node[side, members] = levels + sum(map(len, representatives))
        representatives.append(side * size + members[firsts])
    multiplicity = np.bincount(of_node[of_node >= 0]).astype(np.float64)
    return NodeLevels(of_node, np.concatenate(representatives), multiplicity)


class CorrectionSlice(NamedTuple):
    """The levels of a slice of corrections in CSR form, with a row for each run of one source."""

    sources: Array
    indptr: Array
    targets: Array


class CorrectionRows(NamedTuple):
    """Corrections as dyads: each adds its dyad under the true type, and removes it as far."""

    levels: sparse.csr_array  # (dyads, levels): the indicators of each one's three levels.
    transposed: sparse.csc_array
    counts: Floats  # (dyads,): how many times it is added.


class FixedEffectsDesign:
    """The levels of the sources, targets and dyad types, and how the parameters map to them.

    An undirected dyad is counted in both orders, each with the ``weight`` 1/2.

    Attributes:
        first_type: The number of the nodes' levels, and so the level of dyad type 0.
        effects: (levels, effects), the indicators of the node effects and then of the rates.
        terms: (levels, coefficients), the types' change statistics.
        columns: Both of those, side by side; ``transposed`` is the transpose.
        unit_weights: (levels,), weights whose sum is 1 for every dyad.
        links: (levels,), the ordered links of each level.
        dyad_counts: (types,), the ordered dyads of each type.
        far_types: The types below this are those of the rectangles.
        corrections: Slices (count, 4) of a source's level, a target's, the true and the far type.
        complete: Whether ``dyads`` has every dyad whose reverse is in the support too.
    """

    def __init__(self, model: BoundFormula, graph: PartGraph, support: Support) -> None:
        self.weight = 1.0 if graph.directed else 0.5
        self.model, self.graph, self.support = model, graph, support
        types = DyadTypes(model, graph, support, class_boundaries(graph, support))
        others = _all_if_few(support) if graph.directed and model.terms else None
        self.complete, self.has_walks = others is not None, bool(types.required.walks)
        all_far = not (model.dependent or self.has_walks)
        levels = 0 if all_far else int(support.active.sum())  # Shared levels are few.
        cells, rectangles, loops = cover_with_rectangles(support, types, levels)
        if all_far and others is None:
            corrections, dyads = list_links(graph, support, types)
        else:
            corrections, dyads = list_near_dyads(graph, support, types, others)
        self.nodes = node_levels(
            support, types.nodes if all_far else None, self_loops=len(loops) > 0
        )
        self.first_type = len(self.nodes.multiplicity)

        changes, self.rates, numbers = types.table()
        self.dyads = [_renumbered(dyads.pop(0), numbers) for _ in range(len(dyads))]
        loops = loops[np.isin(loops[:, 0], self.nodes.representatives)]
        self.corrections = self._correction_slices([loops, *corrections], numbers)
        rectangles[:, 2] = numbers[rectangles[:, 2]]
        cells = cells[self.nodes.representatives]
        self.dyad_counts = self._count_dyads(cells, rectangles)
        # The rectangles of a type that no dyad has cancel out, as do the cells of only those.
        self.rectangles = rectangles[self.dyad_counts[rectangles[:, 2]] > 0]
        used, indices = np.unique(self.rectangles[:, :2], return_inverse=True)
        self.cells, self.rectangles[:, :2] = cells[:, used], indices.reshape(-1, 2)
        self.far_types = int(self.rectangles[:, 2].max(initial=0)) + 1

        none = sparse.csr_array((self.first_type, changes.shape[1]))
        self.terms = sparse.vstack([none, changes], format="csr")
        self.effects, self.node_effect_count = self._effect_columns()
        self.columns = sparse.hstack([self.effects, self.terms], format="csr")
        self.transposed = self.columns.T
        self.unit_weights = 1.0 * (np.arange(self.terms.shape[0]) >= self.first_type)
        by_node = support.degrees[support.active], self.nodes.of_node[support.active]
        self.links = np.bincount(by_node[1], by_node[0], self.terms.shape[0]).astype(np.float64)
        for each in self.dyads:
            np.add.at(self.links[self.first_type :], each.dyad_type[each.linked], 1.0)

    @cached_property
    def correction_lists(self) -> list[CorrectionSlice]:
        """``corrections`` without their types, which takes a quarter of the memory to read."""
        slices = []
        for rows in self.corrections:
            firsts = np.flatnonzero(np.diff(rows[:, 0], prepend=-1))
            columns = rows[firsts, 0], np.append(firsts, len(rows)), rows[:, 1]
            slices.append(CorrectionSlice(*map(unsigned, columns)))
        return slices

    @cached_property
    def correction_scratch(self) -> list[Floats]:
        """(levels, lanes) for each slice, which Newton's steps reuse, as fresh memory is slow."""
        return [aligned_zeros((self.terms.shape[0], LINE_WIDTH)) for _ in self.corrections]

    @cached_property
    def correction_rows(self) -> CorrectionRows:
        """``corrections`` as a sparse matrix."""
        rows = np.concatenate([np.zeros((0, 4), np.int32), *self.corrections])
        own, is_far = (rows[:, 2:] != NO_DYAD).nonzero()
        indices = np.column_stack([rows[own, :2], self.first_type + rows[own, 2 + is_far]]).ravel()
        entries = np.ones(len(indices)), indices, np.arange(0, len(indices) + 1, 3, dtype=np.int32)
        levels = sparse.csr_array(entries, (len(own), self.terms.shape[0]))
        counts = self.nodes.multiplicity[rows[own, 0]] * (1 - 2 * is_far)
        return CorrectionRows(levels, levels.T, counts)

    @cached_property
    def node_rates(self) -> tuple[Ints, Ints]:
        """Within blocks, the nodes' levels in runs of one rate: each run's column and start."""
        nodes = self.nodes.representatives % len(self.support.labels)
        rates = np.maximum(self.support.rate_of(nodes, nodes), 0)  # One with none has no dyads.
        starts = np.flatnonzero(np.diff(rates, prepend=-1))
        return self.node_effect_count + rates[starts], starts

    def levels_of(self, sources: Ints, targets: Ints, types: Ints) -> tuple[Ints, Ints, Ints]:
        """The three levels of each of these dyads of the support."""
        of_node = self.nodes.of_node
        return of_node[0][sources], of_node[1][targets], self.first_type + types

    def _correction_slices(self, chunks: list[Ints], numbers: Ints) -> list[Ints]:
        for rows in chunks:
            for side in range(2):
                rows[:, side] = self.nodes.of_node[side][rows[:, side]]
            rows[:, 2:] = numbers[rows[:, 2:]]
        rows = np.concatenate(chunks)
        count = min(len(rows) // _MIN_PARALLEL_CORRECTIONS + 1, _CORRECTION_SLICES)
        return np.array_split(rows, count) if len(rows) else []

    def _count_dyads(self, cells: sparse.csr_array, rectangles: Ints) -> Floats:
        multiplicity, count = self.nodes.multiplicity, len(self.rates)
        sizes = multiplicity @ cells
        areas = sizes[rectangles[:, 0]] * sizes[rectangles[:, 1]] * rectangles[:, 3]
        dyad_counts = np.bincount(rectangles[:, 2], areas, count).astype(np.float64)
        for rows in self.corrections:
            copies = multiplicity[rows[:, 0]]
            dyad_counts += np.bincount(rows[:, 2], copies, count)
            dyad_counts -= np.bincount(rows[:, 3], copies, count)
        dyad_counts[NO_DYAD] = 0
        return dyad_counts

    def _effect_columns(self) -> tuple[sparse.csr_array, int]:
        support = self.support
        levels = np.flatnonzero(support.sides[self.nodes.representatives // len(support.labels)])
        count = len(levels) if support.directed else len(levels) // 2
        rated_types = np.flatnonzero((self.rates >= 0) & support.has_rates)
        rows = np.concatenate([levels, self.first_type + rated_types])
        columns = np.concatenate(
            [np.arange(len(levels)) % max(count, 1), count + self.rates[rated_types]]
        )
        shape = (self.terms.shape[0], count + len(support.block_pairs))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape), count


def _renumbered(dyads: ListedDyads, numbers: Ints) -> ListedDyads:
    """The dyads with their provisional type numbers replaced by the final ones."""
    reverse = numbers[dyads.reverse_type] if dyads.reverse_type.any() else dyads.reverse_type
    same = dyads.reverse_type_alone is dyads.reverse_type
    return dyads._replace(
        dyad_type=numbers[dyads.dyad_type],
        reverse_type=reverse,
        reverse_type_alone=reverse if same else numbers[dyads.reverse_type_alone],
    )
