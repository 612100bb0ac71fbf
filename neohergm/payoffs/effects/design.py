"""One part's pairs and links, laid out for a regression with node effects or block pairs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from neohergm.payoffs.effects.kinds import NO_PAIR, Kinds
from neohergm.payoffs.effects.near_pairs import list_near_pairs
from neohergm.payoffs.effects.rectangles import cover, zones_of
from neohergm.payoffs.effects.support import Support
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import PartGraph


class EffectsDesign:
    """The slots of n sources, n targets and the kinds, and how the parameters fill them.

    An undirected pair is counted in both orders, each with the ``weight`` 1/2.

    Attributes:
        effects: (slots, effects), 1 where a node effect or, after those, a rate is in a slot.
        terms: (slots, coefficients), the kinds' change statistics.
        columns: Both of those, side by side.
        links: (slots,), the ordered links of each slot.
        pairs: (kinds,), the ordered pairs of each kind.
        far_kinds: The kinds below this are those of the rectangles.
    """

    def __init__(self, model: BoundFormula, graph: PartGraph, support: Support) -> None:
        self.size, self.weight = graph.node_count, 1.0 if graph.directed else 0.5
        self.model, self.graph, self.support = model, graph, support
        kinds = Kinds(model, graph, support, zones_of(graph, support))
        cells, rectangles, loops = cover(support, kinds)
        corrections, dyads, self.complete = list_near_pairs(graph, support, kinds)
        changes, self.rates, numbers = kinds.table()
        self.corrections = [loops, *corrections]
        for kind in (rectangles[:, 2], *dyads[3:], *(rows[:, 2:] for rows in self.corrections)):
            kind[:] = numbers[kind]
        self.dyads, self.has_walks = dyads, bool(kinds.needs.walks)
        self.pairs = self._count_pairs(cells, rectangles)
        # The rectangles of a kind that no pair has cancel out, as do the cells of only those.
        self.rectangles = rectangles[self.pairs[rectangles[:, 2]] > 0]
        used, places = np.unique(self.rectangles[:, :2], return_inverse=True)
        self.cells, self.rectangles[:, :2] = cells[:, used], places.reshape(-1, 2)
        self.far_kinds = int(self.rectangles[:, 2].max(initial=0)) + 1
        none = sparse.csr_array((2 * self.size, changes.shape[1]))
        self.terms = sparse.vstack([none, changes], format="csr")
        self.effects, self.node_effect_count = self._effect_columns()
        self.columns = sparse.hstack([self.effects, self.terms], format="csr")
        ends = np.concatenate(self.slots_of(dyads.linked))
        self.links = np.bincount(ends, minlength=self.terms.shape[0]).astype(np.float64)

    def slots_of(self, chosen: Array) -> tuple[Ints, Ints, Ints]:
        """The three slots of each of the ``chosen`` dyads."""
        source, target, _, kind, _ = self.dyads
        return source[chosen], self.size + target[chosen], 2 * self.size + kind[chosen]

    def _count_pairs(self, cells: sparse.csr_array, rectangles: Ints) -> Floats:
        sizes, count = np.bincount(cells.indices, minlength=cells.shape[1]), len(self.rates)
        areas = sizes[rectangles[:, 0]] * sizes[rectangles[:, 1]] * rectangles[:, 3]
        pairs = np.bincount(rectangles[:, 2], areas, count).astype(np.float64)
        for rows in self.corrections:
            pairs += np.bincount(rows[:, 2], minlength=count)
            pairs -= np.bincount(rows[:, 3], minlength=count)
        pairs[NO_PAIR] = 0
        return pairs

    def _effect_columns(self) -> tuple[sparse.csr_array, int]:
        support = self.support
        slots = np.flatnonzero(support.active & support.sides[:, None])
        count = len(slots) if support.directed else len(slots) // 2
        rated = np.flatnonzero((self.rates >= 0) & support.rated)
        rows = np.concatenate([slots, 2 * self.size + rated])
        columns = np.concatenate([np.arange(len(slots)) % max(count, 1), count + self.rates[rated]])
        shape = (self.terms.shape[0], count + len(support.block_pairs))
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape), count
