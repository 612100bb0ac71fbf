"""Pairs of nodes reduced to distinct rows of change statistics, a range of sources at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neohergm.errors import NeohergmError
from neohergm.graph.covariates import subset_groups
from neohergm.graph.network import Network
from neohergm.payoffs import counting
from neohergm.payoffs.two_step_walks import Walking
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import PartGraph
from neohergm.terms.statistic import Needs, Pairs

MOST_KINDS = 100_000_000
"""The most kinds of pair, told apart by their nodes' values and degrees, in one part."""
CHUNK_ROWS = 1 << 18
_WALKS_PER_ROW = 20
"""About how many walks take as long as one row."""


class Rows(NamedTuple):
    """Distinct rows: the block and the terms' changes, with the links and pairs that have them."""

    changes: Floats
    links: Floats
    pairs: Floats


def merged(rows: Rows) -> Rows:
    """The rows with equal ones added together."""
    count = len(rows.changes)
    numbers, firsts = np.empty(count, np.int32), np.empty(count, np.int32)
    slots = np.zeros(2 << count.bit_length(), np.int32)
    distinct = counting.number_rows(rows.changes.view(np.uint64), slots, numbers, firsts)
    links, pairs = (np.bincount(numbers, each, distinct).astype(np.float64) for each in rows[1:])
    return Rows(rows.changes[firsts[:distinct]], links, pairs)


class PairCounter:
    """Counts the pairs within blocks, or those between them, in chunks that stand alone.

    Attributes:
        chunks: Ranges of sources, each of which gives a bounded number of rows.
        slots: For each column of changes after the block, its term's first coefficient and
            whether it holds levels.
    """

    def __init__(
        self, model: BoundFormula, graph: PartGraph, labels: Ints, *, between: bool = False
    ) -> None:
        self._graph = graph
        needs = Needs(graph)
        self._changes = [term.statistic.changes(needs) for term in model.terms]
        self._patterns = 1 << len(needs.matches)
        if between:  # One block, in which pairs that match on the real blocks are left out.
            needs.match(labels)
            labels = np.zeros_like(labels)
        self._walking, nodes = _cheapest_walking(needs, labels, self._patterns)
        self._nodes = nodes
        self._sources = np.argsort(nodes.source_class, kind="stable").astype(np.int32)
        _check_kinds(nodes, graph.directed)
        far = _far_rows(nodes, self._patterns, graph.directed)
        by_class = np.argsort(nodes.target_class, kind="stable").astype(np.int32)
        self._examples = by_class[np.flatnonzero(np.diff(nodes.target_class[by_class], prepend=-1))]
        self._groups = _groups(nodes, by_class)
        self._inward = graph.node_count if graph.directed and needs.returned else 0
        self._walk_count = len(needs.walks)
        self._starts, self._neighbours = _neighbour_lists(
            graph, bool(needs.returned or needs.walks)
        )
        self._walks = self._walking.for_kernel()
        near = graph.out_degrees + self._walking.reach + (graph.in_degrees if self._inward else 0)
        bounds = np.minimum(near, np.bincount(labels)[labels])[self._sources]
        bounds[np.flatnonzero(np.diff(nodes.source_class[self._sources], prepend=-1))] += far
        self._spare_rows = int(far.max())
        self._bounds = np.concatenate([[0], np.cumsum(bounds)])
        cuts = np.flatnonzero(np.diff(self._bounds[:-1] // CHUNK_ROWS, prepend=-1)).tolist()
        self.chunks = list(zip(cuts, [*cuts[1:], graph.node_count], strict=True))
        nothing = np.zeros(0, np.int64)
        none = Pairs(nothing, nothing, nothing, nothing, nothing, np.zeros((0, self._walk_count)))
        self.slots = [
            (columns.start, term.statistic.by_level)
            for (term, columns), change in zip(model.columns(), self._changes, strict=True)
            for _ in change(none)
        ]

    def count(self, chunk: tuple[int, int]) -> Rows:
        """The distinct rows of the pairs whose source is in the chunk."""
        nodes, (start, stop) = self._nodes, chunk
        room = self._bounds[stop] - self._bounds[start] + self._spare_rows
        rows, walked = np.empty((room, 3), np.int64), np.zeros((room, self._walk_count))
        filled = counting.count_pairs(
            self._sources[start:stop],
            nodes,
            self._groups,
            self._starts,
            self._neighbours,
            self._inward,
            self._graph.directed,
            self._patterns,
            self._walks,
            counting.scratch_for(nodes, self._walk_count),
            rows,
            walked,
        )
        sources, keys, counts = np.ascontiguousarray(rows[:filled].T)
        bits = nodes.codes.shape[1]
        classes = keys >> (counting.STATE_BITS + bits)
        pairs = Pairs(
            source=sources,
            target=self._examples[classes],
            pattern=(keys >> counting.STATE_BITS) & ((1 << bits) - 1),
            linked=keys & counting.LINKED,
            returned=(keys & counting.RETURNED) >> 1,
            walked=walked[:filled],
        )
        self._walking.add_hubs(pairs)
        weights = counts.astype(np.float64)
        if not self._graph.directed:  # A pair within one class is met from both its ends.
            weights[classes == nodes.target_class[sources]] /= 2
        columns = [nodes.block[sources], *(each for f in self._changes for each in f(pairs))]
        changes = np.stack(columns, axis=1, dtype=np.float64)
        return merged(Rows(changes, weights * pairs.linked, weights))


def check_size(model: BoundFormula, network: Network) -> None:
    """Refuse independent terms whose attributes tell too many kinds of pair apart."""
    needs = Needs(PartGraph(network.adjacency, network.directed))
    for term in model.terms:
        term.statistic.changes(needs)
    nodes = _classify(needs, np.zeros(network.node_count, np.int32))
    _check_kinds(nodes, network.directed)


def _cheapest_walking(needs: Needs, labels: Ints, patterns: int) -> tuple[Walking, counting.Nodes]:
    """Each hub spares its walks but splits the classes: take as many as make the least work."""
    options = []
    for hubs_per_block in (0, 1, 3, 6):
        walking = Walking(needs, labels, hubs_per_block)
        nodes = _classify(walking.needs, labels)
        rows = _far_rows(nodes, patterns, needs.graph.directed).sum()
        options.append((walking.reach.sum() + _WALKS_PER_ROW * rows, walking, nodes))
        if not walking.more_hubs:
            break
    return min(options, key=lambda option: option[0])[1:]


def _classes(labels: Ints, keys: Sequence[Array]) -> Ints:
    """Number the distinct combinations of block and keys, block by block."""
    classes = labels.astype(np.int64)
    for key in {id(key): key for key in keys}.values():
        codes = key + 1 if key.dtype.kind == "i" else np.unique(key, return_inverse=True)[1]
        classes = np.unique(classes * (codes.max() + 1) + codes, return_inverse=True)[1]
    return classes.astype(np.int32)


def _classify(needs: Needs, labels: Ints) -> counting.Nodes:
    if needs.graph.directed:
        sources, targets = _classes(labels, needs.source_keys), _classes(labels, needs.target_keys)
    else:
        sources = targets = _classes(labels, needs.source_keys + needs.target_keys)
    first_class = np.zeros(labels.max() + 2, np.int32)
    np.maximum.at(first_class, labels + 1, targets + 1)
    codes = np.empty((len(labels), len(needs.matches)), np.int32)
    for column, match in enumerate(needs.matches):
        codes[:, column] = match
    return counting.Nodes(sources, targets, labels.astype(np.int32), first_class, codes)


def _class_pairs(nodes: counting.Nodes, directed: bool) -> tuple[Ints, Ints]:
    """For each class of source: its block, and the classes of target that it is paired with."""
    block = np.empty(nodes.source_class.max() + 1, np.int64)
    block[nodes.source_class] = nodes.block
    lowest = nodes.first_class[block] if directed else np.arange(len(block))
    return block, (nodes.first_class[block + 1] - lowest).astype(np.int64)


def _far_rows(nodes: counting.Nodes, patterns: int, directed: bool) -> Ints:
    """For each class of source, at most how many rows its unrelated pairs fill."""
    block, widths = _class_pairs(nodes, directed)
    pairs = np.bincount(nodes.source_class) * np.bincount(nodes.block)[block]
    return np.asarray(np.minimum(widths * patterns, pairs))


def _check_kinds(nodes: counting.Nodes, directed: bool) -> None:
    kinds = _class_pairs(nodes, directed)[1].sum()
    if kinds > MOST_KINDS:
        raise NeohergmError(
            f"The terms tell {kinds:,} kinds of pair apart, and the limit is {MOST_KINDS:,}; add "
            "bins= to the terms on attributes with many values, as in nodecov(size, bins=20), or "
            "use fewer terms on attributes and degrees."
        )


def _groups(nodes: counting.Nodes, by_class: Ints) -> counting.Groups:
    group = np.ascontiguousarray(subset_groups(nodes.codes, nodes.block), np.int32)
    widest = np.diff(nodes.first_class).max()
    rooms = [np.minimum(np.bincount(row + 1)[1:], widest) for row in group]
    first_group = np.cumsum([0, *map(len, rooms)])
    starts = np.cumsum(np.concatenate([[0], *rooms]))
    classes, sizes = np.empty((2, starts[-1]), np.int32)
    groups = counting.Groups(group, first_group, starts, starts.copy(), classes, sizes)
    counting.fill_histograms(by_class, nodes.target_class, groups)
    return groups


def _neighbour_lists(graph: PartGraph, both_ways: bool) -> tuple[Ints, Ints]:
    """Row i lists i's targets; if directed and ``both_ways``, row n + i lists its sources."""
    starts, neighbours = graph.outward.indptr.astype(np.int64), graph.outward.indices
    if both_ways and graph.directed:
        starts = np.concatenate([starts, starts[-1] + graph.inward.indptr[1:]])
        neighbours = np.concatenate([neighbours, graph.inward.indices])
    return starts, np.asarray(neighbours, np.int32)
