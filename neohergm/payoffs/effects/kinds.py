"""The kinds of pair: distinct rows of change statistics, each with its pair of blocks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.payoffs.counting.pair_counter import cheapest_plan, column_slots
from neohergm.payoffs.effects.support import Support
from neohergm.payoffs.regression.pair_table import sparse_design
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.hashing import numbered
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import PartGraph
from neohergm.terms.statistic import Needs, Pairs

NO_PAIR = 0
"""The kind that adds nothing to any sum."""


class KindTable(NamedTuple):
    """All kinds, in order of appearance."""

    design: sparse.csr_array  # (kinds, coefficients)
    rates: Ints  # (kinds,), -1 for NO_PAIR.
    numbers: Ints  # The kind for each number that was handed out.


class Kinds:
    """Hands out numbers for kinds of pair, a batch at a time; a kind may get several.

    Attributes:
        nodes: The classes of nodes that look the same to the terms, within each of ``zones``.
        plan: The two-step walks of the triangle terms.
    """

    def __init__(
        self, model: BoundFormula, graph: PartGraph, support: Support, zones: Ints
    ) -> None:
        self.needs = Needs(graph)
        self._changes = [term.statistic.changes(self.needs) for term in model.terms]
        self.plan, self.nodes = cheapest_plan(self.needs, zones, 1 << len(self.needs.matches))
        self._support, self._column_count = support, len(model.names)
        self._slots = column_slots(model, self._changes, len(self.needs.walks))
        self._rows: list[Floats] = [np.array([[-1.0, *(-level for _, level in self._slots)]])]
        self.count = 1

    def unrelated(self, sources: Ints, targets: Ints, patterns: Ints) -> Pairs:
        """The pairs as if they had no link, and shared no neighbour but the hubs."""
        zeros = np.zeros(len(sources), np.int64)
        walked = np.zeros((len(sources), len(self.needs.walks)))
        pairs = Pairs(sources, targets, patterns, zeros, zeros, walked)
        self.plan.add_hubs(pairs)
        return pairs

    def number(self, *batches: Pairs) -> list[Ints]:
        """A number for each pair of each batch; in one call, equal kinds get equal numbers."""
        rows = np.concatenate([self._describe(pairs) for pairs in batches])
        numbers, firsts = numbered(rows)
        numbers += self.count
        self._rows.append(rows[firsts])
        self.count += len(firsts)
        return np.split(numbers, np.cumsum([len(pairs.source) for pairs in batches])[:-1])

    def table(self) -> KindTable:
        """The kinds behind all the numbers so far."""
        rows = np.concatenate(self._rows)
        numbers, firsts = numbered(rows)
        design = sparse_design(rows[firsts, 1:], self._slots, self._column_count)
        return KindTable(design, rows[firsts, 0].astype(np.int64), numbers)

    def _describe(self, pairs: Pairs) -> Floats:
        rates = self._support.rate_of(pairs.source, pairs.target)
        columns = [rates, *(each for change in self._changes for each in change(pairs))]
        return np.stack(columns, axis=1, dtype=np.float64)
