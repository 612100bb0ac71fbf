"""Whom each node is paired with, by class: what its own share of the score is summed over."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse

from neohergm.graph.equivalence import equivalence_classes
from neohergm.runtime.arrays import Ints
from neohergm.selection.dyads.design import Design
from neohergm.selection.dyads.dyad_set import DyadSet
from neohergm.selection.dyads.dyad_table import DyadTable
from neohergm.selection.dyads.tabulation import class_members


class Pairings(Protocol):
    """The pairs of a part, node by node."""

    profiles: Ints
    """Each node's number; nodes with the same one have the same class and partners."""
    widths: Ints
    """For each node, at most how many classes it is paired with."""

    def of(self, nodes: Ints) -> sparse.csr_array:
        """How many pairs each of these nodes (rows) has with each class (columns)."""


class _ExactPairings:
    def __init__(self, design: Design, part: DyadSet) -> None:
        self._design, self._part = design, part
        self._inside = class_members(design, part.groups)
        self._outside = None if part.apart is None else class_members(design, part.apart)
        keys = [part.groups, design.classes] + ([] if part.apart is None else [part.apart])
        self.profiles = equivalence_classes(keys, len(part.groups))
        self.widths = np.diff(self._inside.indptr)[part.groups]

    def of(self, nodes: Ints) -> sparse.csr_array:
        pairs = self._others(self._inside, self._part.groups, nodes)
        if self._part.apart is not None:
            pairs = pairs - self._others(self._outside, self._part.apart, nodes)
        return pairs

    def _others(self, members: sparse.csr_array, groups: Ints, nodes: Ints) -> sparse.csr_array:
        """The classes of the other nodes in each one's group."""
        rows = np.flatnonzero(groups[nodes] >= 0)

        def marks(columns: Ints, width: int) -> sparse.csr_array:
            entries = np.ones(len(rows)), (rows, columns[nodes[rows]])
            return sparse.csr_array(entries, (len(nodes), width))

        selves = marks(self._design.classes, members.shape[1])
        return marks(groups, members.shape[0]) @ members - selves


class _SampledPairings:
    def __init__(self, design: Design, table: DyadTable, nodes: tuple[Ints, Ints]) -> None:
        size = len(design.classes)
        starts = np.searchsorted(nodes[0], np.arange(size + 1)).astype(nodes[1].dtype)
        self._upper = sparse.csr_array((table.weights, nodes[1], starts), (size, size))
        self._lower, self._design = self._upper.T.tocsr(), design
        self.profiles: Ints = np.arange(size)
        self.widths = np.diff(self._upper.indptr) + np.diff(self._lower.indptr)

    def of(self, nodes: Ints) -> sparse.csr_array:
        pairs = sparse.hstack([self._upper[nodes], self._lower[nodes]], format="csr")
        classes = np.tile(self._design.classes.astype(np.int32), 2)[pairs.indices]
        shape = len(nodes), self._design.class_count
        return sparse.csr_array((pairs.data, classes, pairs.indptr), shape)


def pairings_of(design: Design, part: DyadSet, table: DyadTable) -> Pairings:
    """The same pairs as the table's, with the same weights."""
    if table.nodes is None:
        return _ExactPairings(design, part)
    return _SampledPairings(design, table, table.nodes)
