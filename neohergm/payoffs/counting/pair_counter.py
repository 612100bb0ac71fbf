"""Pairs of nodes reduced to distinct rows of change statistics, a range of sources at a time."""

from __future__ import annotations

from functools import partial

import numpy as np

from neohergm.graph.adjacency import stacked
from neohergm.payoffs.counting import kernels
from neohergm.payoffs.counting.distinct_rows import Rows, merged
from neohergm.payoffs.counting.node_classes import (
    NodeClasses,
    check_kinds,
    class_histograms,
    classify,
    far_rows,
)
from neohergm.payoffs.counting.profiles import profiles_of
from neohergm.payoffs.counting.two_step_walks import WalkPlan
from neohergm.runtime.arrays import Array, Ints
from neohergm.runtime.parallel import PerThread
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import PartGraph
from neohergm.terms.statistic import Changes, Needs, Pairs

CHUNK_ROWS = 1 << 18
"""The rows of one chunk: a few MB for each thread, yet enough to dwarf the cost of a call."""
_WALKS_PER_ROW = 20
"""About how many walks take as long as one row."""


class PairCounter:
    """Counts the pairs within blocks, or those between them, in chunks that stand alone.

    Attributes:
        chunks: Ranges of sources, each of which gives a bounded number of rows.
        slots: For each column of changes after the block, its term's first coefficient and
            whether it holds levels.
        profiles: The nodes that are alike in their classes and matches.
        patterns: How many patterns of matches this part's pairs can have.
    """

    def __init__(
        self, model: BoundFormula, graph: PartGraph, labels: Ints, *, between: bool = False
    ) -> None:
        self.graph = graph
        needs = Needs(graph)
        self._changes = [term.statistic.changes(needs) for term in model.terms]
        self.patterns = patterns = 1 << len(needs.matches)
        if between:  # One block, in which pairs that match on the real blocks are left out.
            needs.match(labels)
            labels = np.zeros_like(labels)
        self.plan, nodes = cheapest_plan(needs, labels, patterns)
        self.nodes = nodes
        self._sources = np.argsort(nodes.source_class, kind="stable").astype(np.int32)
        check_kinds(nodes, graph.directed)
        far = far_rows(nodes, patterns, graph.directed)
        self.profiles = of, examples, profiles, group = profiles_of(nodes)
        by_class = np.argsort(profiles.target_class, kind="stable").astype(np.int32)
        firsts = np.flatnonzero(np.diff(profiles.target_class[by_class], prepend=-1))
        self._examples = examples[by_class[firsts]]
        self._groups = class_histograms(profiles, by_class, group)._replace(columns=of)
        inward = graph.node_count if graph.directed and needs.returned else 0
        self.walk_count = len(needs.walks)
        lists = graph.out_lists
        if graph.directed and (needs.returned or needs.walks):
            lists = stacked(lists, graph.in_lists)
        self._scope = kernels.PairScope(lists, inward, graph.directed, patterns)
        self._scratch = PerThread(partial(kernels.scratch_for, nodes, self.walk_count))
        self._walks = self.plan.for_kernel()
        near = graph.out_degrees + self.plan.reach + (graph.in_degrees if inward else 0)
        bounds = np.minimum(near, np.bincount(labels)[labels])[self._sources]
        bounds[np.flatnonzero(np.diff(nodes.source_class[self._sources], prepend=-1))] += far
        self._spare_rows = int(far.max())
        self._bounds = np.concatenate([[0], np.cumsum(bounds)])
        cuts = np.flatnonzero(np.diff(self._bounds[:-1] // CHUNK_ROWS, prepend=-1)).tolist()
        self.chunks = list(zip(cuts, [*cuts[1:], graph.node_count], strict=True))
        self.slots = column_slots(model, self._changes, self.walk_count)

    def changes(self, pairs: Pairs) -> list[Array]:
        """A column for each of the ``slots``. This adds the walks through hubs to the pairs'."""
        self.plan.add_hubs(pairs)
        return [column for change in self._changes for column in change(pairs)]

    def count(self, chunk: tuple[int, int]) -> Rows:
        """The distinct rows of the pairs whose source is in the chunk."""
        nodes, (start, stop) = self.nodes, chunk
        room = self._bounds[stop] - self._bounds[start] + self._spare_rows
        rows, walked = np.empty((room, 3), np.int64), np.zeros((room, self.walk_count))
        filled = kernels.count_pairs(
            self._sources[start:stop],
            nodes,
            self._groups,
            self._scope,
            self._walks,
            self._scratch.mine(),
            rows,
            walked,
        )
        sources, keys, counts = np.ascontiguousarray(rows[:filled].T)
        bits = nodes.codes.shape[1]
        classes = keys >> (kernels.STATE_BITS + bits)
        pairs = Pairs(
            source=sources,
            target=self._examples[classes],
            pattern=(keys >> kernels.STATE_BITS) & ((1 << bits) - 1),
            linked=keys & kernels.LINKED,
            returned=(keys & kernels.RETURNED) >> 1,
            walked=walked[:filled],
        )
        weights = counts.astype(np.float64)
        if not self.graph.directed:  # A pair within one class is met from both its ends.
            weights[classes == nodes.target_class[sources]] /= 2
        columns = [nodes.block[sources], *self.changes(pairs)]
        changes = np.stack(columns, axis=1, dtype=np.float64)
        return merged(Rows(changes, weights * pairs.linked, weights))


def column_slots(
    model: BoundFormula, changes: list[Changes], walk_count: int
) -> list[tuple[int, bool]]:
    """For each column of changes: its term's first coefficient, and whether it holds levels."""
    nothing = np.zeros(0, np.int64)
    none = Pairs(nothing, nothing, nothing, nothing, nothing, np.zeros((0, walk_count)))
    return [
        (columns.start, term.statistic.by_level)
        for (term, columns), change in zip(model.columns(), changes, strict=True)
        for _ in change(none)
    ]


def cheapest_plan(needs: Needs, labels: Ints, patterns: int) -> tuple[WalkPlan, NodeClasses]:
    """Each hub spares its walks but splits the classes: take as many as make the least work."""
    options = []
    for hubs_per_block in (0, 1, 3, 6):
        plan = WalkPlan(needs, labels, hubs_per_block)
        nodes = classify(plan.needs, labels)
        rows = far_rows(nodes, patterns, needs.graph.directed).sum()
        options.append((plan.reach.sum() + _WALKS_PER_ROW * rows, plan, nodes))
        if not plan.more_hubs:
            break
    return min(options, key=lambda option: option[0])[1:]
