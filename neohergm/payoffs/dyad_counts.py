"""The pseudolikelihood's design matrix, as distinct rows of change statistics with their counts.

The rows are those of Strauss and Ikeda (1990). :func:`count_dyads` counts them without visiting the
far dyads, :class:`DyadCounter` runs it in chunks of sources, and :class:`DyadTable` has the
result or, if that is too large, recounts it for each pass.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from neohergm.graph.adjacency import AdjacencyLists, stack_rows
from neohergm.payoffs.node_classes import (
    ClassHistograms,
    NodeClasses,
    Profiles,
    check_dyad_types,
    class_histograms,
    classify,
    far_row_bounds,
    profiles_of,
)
from neohergm.payoffs.traversal import (
    CACHE_SLOTS,
    LINKED,
    RECIPROCATED,
    STATE_BITS,
    Neighbourhood,
    WalkPlan,
    Walks,
    cache_slot,
    empty_neighbourhood,
    far_dyads,
    match_pattern,
    prefetch_neighbours,
    visit_near_dyads,
)
from neohergm.runtime import progress
from neohergm.runtime.arrays import Array, Bools, Floats, Ints
from neohergm.runtime.kernels import no_alloc_kernel
from neohergm.runtime.parallel import PerThread, thread_map
from neohergm.runtime.unique_rows import unique_rows
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import PartGraph
from neohergm.terms.statistic import ChangeStatistics, Dyads, Requirements


class Rows(NamedTuple):
    """Distinct rows: the block and the change statistics, with their counts of links and dyads."""

    changes: Floats
    links: Floats
    dyads: Floats


def merge_equal_rows(rows: Rows) -> Rows:
    """The rows with equal ones added together."""
    numbers, firsts = unique_rows(rows.changes)
    links, dyads = (np.bincount(numbers, each, len(firsts)).astype(np.float64) for each in rows[1:])
    return Rows(rows.changes[firsts], links, dyads)


class DyadScope(NamedTuple):
    """Which dyads are counted, and which of their own links are looked up."""

    lists: AdjacencyLists
    sides: np.int64  # 2 if a dyad's type includes the link back from its target, else 1.
    ordered: bool  # If not, targets of a lower class than the source are left out.
    patterns: int  # Match patterns from this one up are left out.


class CountingWorkspace(NamedTuple):
    """One thread's working memory for :func:`count_dyads`."""

    cells: Ints  # (2^m, most classes in a block): dyads by pattern and target class.
    group_sizes: Ints  # (n,), by joint group; all 0 between uses.
    profile_sizes: Ints  # (n,), by profile; likewise.
    cache: Ints  # (CACHE_SLOTS,): recently written rows.
    neighbourhood: Neighbourhood


def counting_workspace(nodes: NodeClasses, outputs: int) -> CountingWorkspace:
    """Working memory for these classes."""
    size, bits = nodes.codes.shape
    cells = np.empty((1 << bits, np.diff(nodes.first_class).max()), np.int64)
    (groups, profiles), cache = np.zeros((2, size), np.int32), np.zeros(CACHE_SLOTS, np.int32)
    return CountingWorkspace(cells, groups, profiles, cache, empty_neighbourhood(size, outputs))


@no_alloc_kernel
def _count_as_far(
    sources: Ints, nodes: NodeClasses, groups: ClassHistograms, workspace: CountingWorkspace
) -> None:
    """Fill ``cells`` with all dyads from one class of sources, by pattern and target class.

    The histograms give N(S), the dyads that agree at least on the subset S of the attributes.
    Möbius inversion gives those with exactly the pattern T, as Σ_{S ⊇ T} (−1)^|S − T| N(S).
    """
    group_of, columns, first_group, starts, stops, classes, sizes = groups
    cells, group_sizes, profile_sizes, _, (_, representatives, _) = workspace
    low = nodes.first_class[nodes.block[sources[0]]]
    width = nodes.first_class[nodes.block[sources[0]] + 1] - low
    distinct = 0
    for node in sources:
        representatives[distinct] = node
        distinct += profile_sizes[columns[node]] == 0
        profile_sizes[columns[node]] += nodes.multiplicity[node]
    for subset in range(len(group_of)):
        for index in range(width):
            cells[subset, index] = 0
        for node in representatives[:distinct]:
            own = group_of[subset, columns[node]]
            if own >= 0:
                group_sizes[own] += profile_sizes[columns[node]]
                cells[subset, nodes.target_class[node] - low] -= profile_sizes[columns[node]]
        for node in representatives[:distinct]:
            own = group_of[subset, columns[node]]
            if own >= 0 and group_sizes[own]:
                group = first_group[subset] + own
                for entry in range(starts[group], stops[group]):
                    cells[subset, classes[entry] - low] += np.int64(group_sizes[own]) * sizes[entry]
                group_sizes[own] = 0
    for node in representatives[:distinct]:
        profile_sizes[columns[node]] = 0
    for bit in range(nodes.codes.shape[1]):
        for subset in range(len(group_of)):
            if not subset >> bit & 1:
                for index in range(width):
                    cells[subset, index] -= cells[subset | 1 << bit, index]


@no_alloc_kernel
def count_dyads(
    sources: Ints,
    nodes: NodeClasses,
    groups: ClassHistograms,
    scope: DyadScope,
    walks: Walks | None,
    workspace: CountingWorkspace,
    rows: Ints,
    values: Floats,
) -> int:
    """Write a row (source, key, dyads) for each dyad type from ``sources``; return how many.

    ``sources`` are sorted by class. A key packs the target's class, the match pattern and the
    dyad's own links. All dyads are first counted as far, and the near ones then move to rows of
    their own. ``rows`` is (capacity, 3), and ``values`` (capacity, outputs) gets the walk sums.
    """
    cells, _, _, cache, neighbourhood = workspace
    state, near, walk_sums = neighbourhood
    lists, sides, ordered, patterns = scope
    source_class, target_class, block, first_class, codes, _ = nodes
    bits = codes.shape[1]
    filled = start = np.int64(0)
    while start < len(sources):
        first, stop = sources[start], start + 1
        while stop < len(sources) and source_class[sources[stop]] == source_class[first]:
            stop += 1
        _count_as_far(sources[start:stop], nodes, groups, workspace)
        low, high = first_class[block[first]], first_class[block[first] + 1]
        lowest = low if ordered else target_class[first]
        first_row = filled
        for position in range(start, stop):
            source = np.int64(sources[position])
            prefetch_neighbours(sources, position, lists, sides, target_class, codes, state)
            for index in range(
                visit_near_dyads(source, np.int64(-1), lists, sides, walks, neighbourhood)
            ):
                target = np.uint32(near[index])
                if target_class[target] >= lowest:
                    pattern = match_pattern(codes, np.uint32(source), target)
                    cells[np.uint32(pattern), np.uint32(target_class[target] - low)] -= 1
                    key = (np.int64(target_class[target]) << bits | pattern) << STATE_BITS
                    key |= state[target] & (LINKED | RECIPROCATED)
                    # The cache finds most repeated types; a miss only costs a row.
                    slot = cache_slot(key, walk_sums, target)
                    known = np.uint32(cache[slot])
                    same = first_row <= known < filled and rows[known, 1] == key
                    for column in range(walk_sums.shape[1]):
                        same = same and values[known, column] == walk_sums[target, column]
                    if same:
                        rows[known, 2] += 1
                    else:
                        rows[filled, 0], rows[filled, 1], rows[filled, 2] = first, key, 1
                        for column in range(walk_sums.shape[1]):
                            values[filled, column] = walk_sums[target, column]
                        cache[slot] = filled
                        filled += 1
                state[target] = 0
                for column in range(walk_sums.shape[1]):
                    walk_sums[target, column] = 0
        for far_pattern in range(patterns):
            for far_class in range(lowest, high):
                if cells[far_pattern, far_class - low]:
                    rows[filled, 0] = first
                    rows[filled, 1] = (far_class << bits | far_pattern) << STATE_BITS
                    rows[filled, 2] = cells[far_pattern, far_class - low]
                    filled += 1
        start = stop
    return int(filled)


CHUNK_ROWS = 1 << 18
"""The rows of one chunk: a few MB for each thread, yet enough to dwarf the cost of a call."""
_WALKS_PER_ROW = 20
"""About how many walks take as long as one row."""


class DyadCounter:
    """Counts the dyads within blocks, or those between them, in independent chunks.

    Attributes:
        chunks: Ranges of sources, each of which gives a bounded number of rows.
        slots: For each column of change statistics after the block: its term's first coefficient,
            and whether the column has a factor's level in place of a number.
        profiles: The nodes that are equal in their classes and match codes.
        patterns: How many match patterns this part's dyads can have.
        far_rows: An upper bound on the rows of the far dyads.
        block_pairs: With ``by_block_pair``, the sorted keys of the pairs of blocks that have
            links. A row's block is then an index into them, and other pairs have no rows.
    """

    def __init__(
        self,
        model: BoundFormula,
        graph: PartGraph,
        labels: Ints,
        *,
        between: bool = False,
        by_block_pair: bool = False,
    ) -> None:
        self.graph = graph
        required = Requirements(graph)
        self._changes = [term.statistic.changes(required) for term in model.terms]
        self.patterns = patterns = 1 << len(required.matches)
        self._labels, self.block_pairs = labels, None
        if by_block_pair:
            required.node_values(labels, "both")
            self.block_pairs = linked_block_pairs(graph, labels)
        if between:  # One block, in which dyads that match on the real blocks are left out.
            required.match(labels)
            labels = np.zeros_like(labels)
        self.plan, nodes = cheapest_plan(required, labels, patterns)
        self.nodes = nodes
        self._sources = np.argsort(nodes.source_class, kind="stable").astype(np.int32)
        check_dyad_types(nodes, graph.directed)
        far = far_row_bounds(nodes, patterns, graph.directed)
        self.profiles = of_node, representatives, profiles, group = profiles_of(nodes)
        by_class = np.argsort(profiles.target_class, kind="stable").astype(np.int32)
        firsts = np.flatnonzero(np.diff(profiles.target_class[by_class], prepend=-1))
        self._representatives = representatives[by_class[firsts]]
        self._groups = class_histograms(profiles, by_class, group)._replace(columns=of_node)
        inward = graph.directed and required.reciprocated
        self.walk_count = len(required.walks)
        lists = graph.out_lists
        if graph.directed and (required.reciprocated or required.walks):
            lists = stack_rows(lists, graph.in_lists)
        self._scope = DyadScope(lists, np.int64(1 + inward), graph.directed, patterns)
        self._workspace = PerThread(partial(counting_workspace, nodes, self.walk_count))
        self._walks = self.plan.for_kernel()
        near = graph.out_degrees + self.plan.walk_counts + (graph.in_degrees if inward else 0)
        bounds = np.minimum(near, np.bincount(labels)[labels])[self._sources]
        bounds[np.flatnonzero(np.diff(nodes.source_class[self._sources], prepend=-1))] += far
        self._spare_rows, self.far_rows = int(far.max()), int(far.sum())
        self._bounds = np.concatenate([[0], np.cumsum(bounds)])
        cuts = np.flatnonzero(np.diff(self._bounds[:-1] // CHUNK_ROWS, prepend=-1)).tolist()
        self.chunks = list(zip(cuts, [*cuts[1:], graph.node_count], strict=True))
        self.slots = column_slots(model, self._changes, self.walk_count)

    def changes(self, dyads: Dyads) -> list[Array]:
        """A column of change statistics for each slot. Adds the hubs' walks to ``dyads``."""
        self.plan.add_hubs(dyads)
        return [column for change in self._changes for column in change(dyads)]

    def count(self, chunk: tuple[int, int]) -> Rows:
        """The distinct rows of the dyads whose source is in the chunk."""
        nodes, (start, stop) = self.nodes, chunk
        capacity = self._bounds[stop] - self._bounds[start] + self._spare_rows
        rows, walk_sums = np.empty((capacity, 3), np.int64), np.zeros((capacity, self.walk_count))
        filled = count_dyads(
            self._sources[start:stop],
            nodes,
            self._groups,
            self._scope,
            self._walks,
            self._workspace.mine(),
            rows,
            walk_sums,
        )
        sources, keys, counts = np.ascontiguousarray(rows[:filled].T)
        bits = nodes.codes.shape[1]
        classes = keys >> (STATE_BITS + bits)
        dyads = Dyads(
            source=sources,
            target=self._representatives[classes],
            pattern=(keys >> STATE_BITS) & ((1 << bits) - 1),
            linked=keys & LINKED,
            reciprocated=(keys & RECIPROCATED) >> 1,
            walk_sums=walk_sums[:filled],
        )
        weights = counts.astype(np.float64)
        if not self.graph.directed:  # A dyad within one class is counted from both ends.
            weights[classes == nodes.target_class[sources]] /= 2
        blocks = nodes.block[sources]
        if self.block_pairs is not None:
            keys = block_pair_keys(self._labels, sources, dyads.target, self.graph.directed)
            blocks = sorted_indices(self.block_pairs, keys)
            kept = np.flatnonzero(blocks >= 0)
            blocks, weights = blocks[kept], weights[kept]
            dyads = Dyads._make(each[kept] for each in dyads)
        columns = [blocks, *self.changes(dyads)]
        changes = np.stack(columns, axis=1, dtype=np.float64)
        return merge_equal_rows(Rows(changes, weights * dyads.linked, weights))


def column_slots(
    model: BoundFormula, changes: list[ChangeStatistics], walk_count: int
) -> list[tuple[int, bool]]:
    """For each column of changes: its term's first coefficient, and whether it has levels."""
    nothing = np.zeros(0, np.int64)
    none = far_dyads(nothing, nothing, nothing, walk_count)
    return [
        (columns.start, term.statistic.by_level)
        for (term, columns), change in zip(model.columns(), changes, strict=True)
        for _ in change(none)
    ]


def block_pair_keys(labels: Ints, sources: Ints, targets: Ints, directed: bool) -> Ints:
    """Source's block × the number of blocks + target's block; undirected, the lower one first."""
    first, second = labels[sources].astype(np.int64), labels[targets]
    if not directed:
        first, second = np.minimum(first, second), np.maximum(first, second)
    return np.asarray(first * (int(labels.max()) + 1) + second)


def linked_block_pairs(graph: PartGraph, labels: Ints) -> Ints:
    """The sorted :func:`block_pair_keys` of the pairs of blocks that have links."""
    keys = [
        pd.unique(block_pair_keys(labels, *ends, graph.directed)) for ends in graph.entry_chunks()
    ]
    return np.unique(np.concatenate([np.zeros(0, np.int64), *keys]))


def sorted_indices(known: Ints, keys: Ints) -> Ints:
    """Each key's index in the sorted array ``known``, or -1."""
    indices = np.searchsorted(known, keys)
    return np.where(np.append(known, -1)[indices] == keys, indices, -1)


def cheapest_plan(
    required: Requirements, labels: Ints, patterns: int, walk_cost: int = 1
) -> tuple[WalkPlan, NodeClasses]:
    """The walk plan with the least work: each hub saves its walks, but splits the node classes."""
    options = []
    for hubs_per_block in (0, 1, 3, 6):
        plan = WalkPlan(required, labels, hubs_per_block, walk_cost)
        nodes = classify(plan.required, labels)
        rows = far_row_bounds(nodes, patterns, required.graph.directed).sum()
        options.append((plan.walk_counts.sum() + _WALKS_PER_ROW * rows, plan, nodes))
        if not plan.more_hubs:
            break
    return min(options, key=lambda option: option[0])[1:]


class FarCounts(NamedTuple):
    """Counts of dyad types, sorted by source class. One profile represents each class."""

    source: Ints
    target: Ints
    pattern: Ints
    dyads: Ints


class FarDyadCounter:
    """Counts all dyads as if they were far, in chunks of whole source classes.

    Without ``ordered``, sources and targets must have the same classes. Targets of a lower class
    are then left out, and a dyad within one class counts twice.
    """

    def __init__(self, profiles: Profiles, patterns: int, *, ordered: bool) -> None:
        self._nodes = nodes = profiles.classes
        self.by_class = np.argsort(nodes.target_class, kind="stable").astype(np.int32)
        self.groups = class_histograms(nodes, self.by_class, profiles.group)
        size = len(nodes.block)
        no_links = AdjacencyLists(np.zeros(size + 1, np.uint32), np.zeros(0, np.uint32))
        self._scope = DyadScope(no_links, np.int64(1), ordered, patterns)
        self._representatives = np.empty(nodes.target_class.max() + 1, np.int64)
        self._representatives[nodes.target_class] = np.arange(size)
        self._row_offsets = np.concatenate(
            [[0], np.cumsum(far_row_bounds(nodes, patterns, ordered))]
        )
        cuts = np.flatnonzero(np.diff(self._row_offsets[:-1] // CHUNK_ROWS)) + 1
        ends = np.cumsum(np.bincount(nodes.source_class))
        sources = np.argsort(nodes.source_class, kind="stable").astype(np.int32)
        self.chunks: list[Ints] = np.split(sources, ends[cuts - 1])

    def count(self, sources: Ints) -> FarCounts:
        """The counts for one of the ``chunks``."""
        nodes = self._nodes
        first, last = nodes.source_class[sources[[0, -1]]]
        rows = np.empty((self._row_offsets[last + 1] - self._row_offsets[first], 3), np.int64)
        workspace, walk_sums = counting_workspace(nodes, 0), np.zeros((len(rows), 0))
        filled = count_dyads(
            sources, nodes, self.groups, self._scope, None, workspace, rows, walk_sums
        )
        representatives, keys, counts = np.ascontiguousarray(rows[:filled].T)
        bits, keys = nodes.codes.shape[1], keys >> STATE_BITS
        return FarCounts(
            representatives, self._representatives[keys >> bits], keys & ((1 << bits) - 1), counts
        )


Value = TypeVar("Value")

MAX_CACHED_BYTES = 400_000_000
"""The limit on rows kept between Newton steps. Merging copies them, so the peak is near 1 GB."""
_CONCURRENT_BATCHES = 8
"""Enough work for a laptop's cores. It is fixed, so that no sum depends on the thread count."""
_BATCH_ROWS = 1 << 17
"""A column of a batch is then 1 MB, so NumPy's temporaries stay in the processor's cache."""
_MAX_DENSE_COLUMNS = 16
"""With few columns BLAS on the zeros is faster than SciPy's sparse products without them."""


class Batch(NamedTuple):
    """Some rows of the design, which is a NumPy or a SciPy matrix."""

    design: Any
    links: Floats
    dyads: Floats
    block: Ints

    def only(self, selected: Bools) -> Batch:
        """The rows that are ``selected``."""
        return Batch(
            self.design[selected], self.links[selected], self.dyads[selected], self.block[selected]
        )

    def gram(self, weights: Floats) -> Floats:
        """Xᵀ diag(weights) X."""
        product = self.design.T @ (self.design * weights[:, None])
        return np.asarray(product.toarray() if sparse.issparse(product) else product)


class DyadTable:
    """The design matrix of one part, as batches of rows that can be iterated repeatedly."""

    def __init__(self, counter: DyadCounter, column_count: int) -> None:
        self.column_count = column_count
        self.counter = counter
        cached: list[Rows] = []
        remaining = list(counter.chunks)
        with progress.task("Counting pairs", len(remaining)) as advance:
            while remaining and sum(rows.changes.nbytes for rows in cached) < MAX_CACHED_BYTES:
                chunks, remaining = remaining[:_CONCURRENT_BATCHES], remaining[_CONCURRENT_BATCHES:]
                cached += thread_map(counter.count, chunks)
                advance(len(chunks))
        if len(cached) > 1 and sum(rows.changes.nbytes for rows in cached) < MAX_CACHED_BYTES / 4:
            cached = [merge_equal_rows(Rows(*map(np.concatenate, zip(*cached, strict=True))))]
        self._streamed = remaining
        self._cached: list[Batch] = []
        while cached:
            self._cached += self._batches(cached.pop())

    def map(self, function: Callable[[Batch], Value]) -> Iterator[Value]:
        """``function`` of each batch, in an order that does not depend on the threads."""
        for start in range(0, len(self._cached), _CONCURRENT_BATCHES):
            yield from thread_map(function, self._cached[start : start + _CONCURRENT_BATCHES])
        for start in range(0, len(self._streamed), _CONCURRENT_BATCHES):
            for values in thread_map(
                lambda chunk: list(map(function, self._batches(self.counter.count(chunk)))),
                self._streamed[start : start + _CONCURRENT_BATCHES],
            ):
                yield from values

    def sum(self, function: Callable[[Batch], Sequence[Any]]) -> list[Any]:
        """The sum over the batches of each value that ``function`` returns."""
        values = self.map(function)
        totals = list(next(values))
        for more in values:
            totals = [total + each for total, each in zip(totals, more, strict=True)]
        return totals

    def _batches(self, rows: Rows) -> Iterator[Batch]:
        for start in range(0, max(len(rows.links), 1), _BATCH_ROWS):
            changes, links, dyads = (each[start : start + _BATCH_ROWS] for each in rows)
            design = self._design(changes[:, 1:])
            yield Batch(design, links.copy(), dyads.copy(), changes[:, 0].astype(np.int32))

    def _design(self, changes: Floats) -> Any:
        if not any(by_level for _, by_level in self.counter.slots):
            return np.asfortranarray(changes)
        design = sparse_design(changes, self.counter.slots, self.column_count)
        return design.toarray("F") if self.column_count <= _MAX_DENSE_COLUMNS else design


def sparse_design(
    changes: Floats, slots: Sequence[tuple[int, bool]], column_count: int
) -> sparse.csr_array:
    """A column for each coefficient, from a column of changes or of levels for each slot."""
    firsts = np.array([first for first, _ in slots], np.int32)
    by_level = np.array([levels for _, levels in slots], bool)
    columns = firsts + np.where(by_level, np.maximum(changes, 0), 0).astype(np.int32)
    values = np.where(by_level, changes >= 0, changes)
    starts = np.arange(len(changes) + 1, dtype=np.int32) * len(firsts)
    design = sparse.csr_array(
        (values.ravel(), columns.ravel(), starts), (len(changes), column_count)
    )
    design.sum_duplicates()
    design.eliminate_zeros()
    return design
