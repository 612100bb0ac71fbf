"""All pairs by their two classes and their pattern, whether or not they are linked."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.graph.adjacency import AdjacencyLists
from neohergm.payoffs.counting import kernels
from neohergm.payoffs.counting.node_classes import class_histograms, far_rows
from neohergm.payoffs.counting.pair_counter import CHUNK_ROWS
from neohergm.payoffs.counting.profiles import Profiles
from neohergm.runtime.arrays import Ints


class Cells(NamedTuple):
    """Kinds of pair, class by class of source. One profile stands for each class."""

    source: Ints
    target: Ints
    pattern: Ints
    pairs: Ints


class FarCells:
    """Counts the cells in chunks of whole classes of source.

    Without ``ordered``, both ends must have the same classes. Targets of a lower class are then
    left out, and a pair within one class counts twice.
    """

    def __init__(self, profiles: Profiles, patterns: int, *, ordered: bool) -> None:
        self._nodes = nodes = profiles.classes
        self.by_class = np.argsort(nodes.target_class, kind="stable").astype(np.int32)
        self.groups = class_histograms(nodes, self.by_class, profiles.group)
        size = len(nodes.block)
        no_links = AdjacencyLists(np.zeros(size + 1, np.uint32), np.zeros(0, np.uint32))
        self._scope = kernels.PairScope(no_links, 0, ordered, patterns)
        self._examples = np.empty(nodes.target_class.max() + 1, np.int64)
        self._examples[nodes.target_class] = np.arange(size)
        self._before = np.concatenate([[0], np.cumsum(far_rows(nodes, patterns, ordered))])
        cuts = np.flatnonzero(np.diff(self._before[:-1] // CHUNK_ROWS)) + 1
        ends = np.cumsum(np.bincount(nodes.source_class))
        sources = np.argsort(nodes.source_class, kind="stable").astype(np.int32)
        self.chunks: list[Ints] = np.split(sources, ends[cuts - 1])

    def count(self, sources: Ints) -> Cells:
        """The cells of one of the ``chunks``."""
        nodes = self._nodes
        first, last = nodes.source_class[sources[[0, -1]]]
        rows = np.empty((self._before[last + 1] - self._before[first], 3), np.int64)
        scratch, walked = kernels.scratch_for(nodes, 0), np.zeros((len(rows), 0))
        filled = kernels.count_pairs(
            sources, nodes, self.groups, self._scope, None, scratch, rows, walked
        )
        leaders, keys, counts = np.ascontiguousarray(rows[:filled].T)
        bits, keys = nodes.codes.shape[1], keys >> kernels.STATE_BITS
        return Cells(leaders, self._examples[keys >> bits], keys & ((1 << bits) - 1), counts)
