"""A network's blocks as the chains see them, and the model's statistics along a chain."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from neohergm.graph.network import Network
from neohergm.runtime.arrays import Floats, Ints
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.independent import LinkCount
from neohergm.terms.part_graph import split_links
from neohergm.terms.statistic import Changes, LogOdds, Needs, Pairs


class BlockStatistics:
    """All about a model's blocks that does not change with its coefficients.

    A chain counts the dependent statistics itself, as the log odds of ``units``: models in which
    one coefficient is 1 and the rest 0. The independent ones are counted here, from its links.

    Attributes:
        members: Each block's nodes, in order.
        places: (n,) Each node's position among them.
        observed: Each block's links, as rows of source and target.
        pairs: (blocks,) How many links each could have.
        linkable: The blocks that have a pair, those with the most links first.
        needs_links: Whether a statistic is neither dependent nor the number of links.
    """

    def __init__(self, model: BoundFormula, network: Network, labels: Ints) -> None:
        self.model, self.labels, self.directed = model, labels, network.directed
        self.width = len(model.names)
        sizes, order = np.bincount(labels), np.argsort(labels, kind="stable").astype(np.int32)
        self.members = np.split(order, np.cumsum(sizes)[:-1])
        self.places = (np.argsort(order) - (np.cumsum(sizes) - sizes)[labels]).astype(np.int32)
        self.pairs = sizes * (sizes - 1) // (1 if network.directed else 2)
        self._graph = split_links(network, labels)[0]
        links = np.stack(self._graph.links, axis=1).astype(np.int32)
        counts = np.bincount(labels[links[:, 0]], minlength=len(sizes))
        links = links[np.argsort(labels[links[:, 0]], kind="stable")]
        self.observed = np.split(links, np.cumsum(counts)[:-1])
        ranked = np.lexsort((-self.pairs, -counts))
        self.linkable: list[int] = ranked[self.pairs[ranked] > 0].tolist()
        self.units: list[LogOdds] = []
        self._rows: dict[int, int] = {}  # For each column that the chain counts, its row there.
        for term, columns in model.columns():
            if isinstance(term.statistic, LinkCount):
                self._rows[columns.start] = 0
            elif term.statistic.dependent:
                for column, unit in enumerate(np.eye(len(term.names)), columns.start):
                    self.units.append(LogOdds.zero(network.node_count, network.directed))
                    term.statistic.add_to(self.units[-1], unit)
                    self._rows[column] = len(self.units)
        self.needs_links = len(self._rows) < self.width

    @cached_property
    def _independent_terms(self) -> tuple[Needs, list[tuple[bool, Changes, slice]]]:
        needs = Needs(self._graph)
        return needs, [
            (term.statistic.by_level, term.statistic.changes(needs), columns)
            for term, columns in self.model.columns()
            if columns.start not in self._rows
        ]

    def __getstate__(self) -> dict[str, object]:
        """The terms' functions cannot be pickled, so a worker makes its own."""
        return {name: each for name, each in vars(self).items() if name != "_independent_terms"}

    def statistics(self, counts: Floats, snapshots: Ints) -> Floats:
        """(scans, coefficients) from a ``Course``, less the statistics of a block with no links."""
        statistics = np.zeros((len(counts), self.width))
        statistics[:, list(self._rows)] = counts[:, list(self._rows.values())]
        if not self.needs_links or not len(snapshots):
            return statistics
        scan = np.repeat(np.arange(len(counts)), counts[:, 0].astype(np.intp))
        sources, targets = snapshots.T.astype(np.intp, order="C")
        needs, terms = self._independent_terms
        pattern, nothing = np.zeros((2, len(scan)), np.int32)
        for bit, codes in enumerate(needs.matches):
            own = codes[sources]
            pattern |= ((own == codes[targets]) & (own >= 0)).astype(np.int32) << bit
        walked = np.zeros((len(scan), len(needs.walks)))
        for column, values in needs.listed.items():
            walked[:, column] = values[sources, targets]
        pairs = Pairs(sources, targets, pattern, nothing, nothing, walked)
        for by_level, changes, columns in terms:
            width = columns.stop - columns.start + 1  # Place 0 takes the pairs with no level.
            for column, change in enumerate(changes(pairs), columns.start):
                if by_level:
                    cells = np.bincount(scan * width + change + 1, minlength=len(counts) * width)
                    statistics[:, columns] += cells.reshape(-1, width)[:, 1:]
                else:
                    statistics[:, column] = np.bincount(scan, change, len(counts))
        return statistics
