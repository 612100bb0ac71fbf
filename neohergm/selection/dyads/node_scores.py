"""The dyad model's variance clustered by node.

With S_i the sum of the scores of node i's pairs, it is H⁻¹ (Σ S_i S_iᵀ − Σ s sᵀ) H⁻¹, as for the
payoffs. A sampled pair's score counts with its weight in both sums, which leaves them unbiased for
all pairs and adds the variance of the sample. The S_i are made for a range of nodes at a time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.graph.adjacency import entry_rows
from neohergm.payoffs.sandwich.node_sandwich import LEAST_NAMED
from neohergm.payoffs.standard_errors import FEWEST_CLUSTERS
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import thread_stream
from neohergm.selection.dyads.dyad_table import DyadTable
from neohergm.selection.dyads.likelihood import CHUNK, DyadLoss, chunked
from neohergm.selection.dyads.pairings import pairings_of
from neohergm.selection.dyads.row_sums import (
    DyadRows,
    Odds,
    add_own_statistics,
    add_statistics,
    mean_counts,
    state_chances,
)
from neohergm.selection.dyads.second_moments import products, summed_products

_VALUES_AT_ONCE = 1 << 20
"""Nodes times terms, plus their rows of pairs, in one range: some tens of MB for each thread."""


@dataclass(frozen=True, eq=False)
class ClusteredVariance:
    """The sandwich of some terms.

    Attributes:
        deciding: For each term, by its place among these, that few nodes make up the variance of:
            those nodes and their shares.
        dispersion: How many times more the nodes' out- and in-degrees vary than the model says.
    """

    covariance: Floats
    deciding: dict[int, dict[int, float]]
    dispersion: tuple[float, float]


class _Range(NamedTuple):
    """Sums over a range of nodes, of their influences u = S H⁻¹."""

    products: Floats  # (k, k): of u uᵀ.
    fourths: Floats  # (k,): of u⁴.
    leaders: list[tuple[int, int, float]]  # A term, a node and its u², where that is large.
    degrees: Floats  # (2, 2): of the squared residuals and the expected values, out and in.


class NodeClustering:
    """Makes the sandwich of one part at any coefficients."""

    def __init__(self, loss: DyadLoss, table: DyadTable) -> None:
        self._loss, design, part = loss, loss.design, loss.part
        self._pairings = pairings_of(design, part, table)
        size, profiles = len(design.classes), self._pairings.profiles
        order = np.argsort(profiles, kind="stable")
        fresh = np.diff(profiles[order], prepend=-1) != 0
        work = np.cumsum(loss.size + 8 * self._pairings.widths[order] * fresh)
        self._ranges = np.split(order, np.flatnonzero(np.diff(work // _VALUES_AT_ONCE)) + 1)

        # Bit 0 marks a link from the row's node, and bit 1 one to it.
        links = sparse.csr_array(
            (np.ones(len(part.sources)), (part.sources, part.targets)), (size, size)
        )
        self._states = links + (2 if design.directed else 1) * links.T.tocsr()
        upper = sparse.triu(self._states, format="csr")
        ends = design.classes[entry_rows(upper)], design.classes[upper.indices]
        self._linked = chunked(design, *ends, upper.data)  # Their states stand as the weights.

    def variance(self, coefficients: Floats, inverse: Floats, kept: Ints) -> ClusteredVariance:
        """The sandwich of the ``kept`` terms, whose inverse information (k, k) is given."""
        odds = self._loss.odds(coefficients)
        squares, fourths, degrees = np.zeros(inverse.shape), np.zeros(len(kept)), np.zeros((2, 2))
        leaders = []
        for each in thread_stream(
            lambda nodes: self._range(nodes, odds, inverse, kept), self._ranges
        ):
            squares += each.products
            fourths += each.fourths
            degrees += each.degrees
            leaders += each.leaders
        deciding: dict[int, dict[int, float]] = {}
        for term, node, square in leaders:
            total = squares[term, term]
            if square >= LEAST_NAMED * total and fourths[term] * FEWEST_CLUSTERS > total**2:
                deciding.setdefault(term, {})[node] = square / total
        pairs = self._loss.empty_products(coefficients) + self._linked_products(odds)
        out, into = degrees[0] / np.maximum(degrees[1], 1e-300)
        covariance = squares - inverse @ pairs[np.ix_(kept, kept)] @ inverse
        return ClusteredVariance(covariance, dict(sorted(deciding.items())), (out, into))

    def _linked_products(self, odds: Odds) -> Floats:
        """What Σ s sᵀ gains from the pairs that are not empty."""

        def moments(number: int) -> Floats:
            rows = self._linked[number]
            means = mean_counts(state_chances(rows, odds))
            return products(_counts(rows.weights) - means) - products(means)

        return summed_products(self._loss.design, self._linked, moments)

    def _range(self, nodes: Ints, odds: Odds, inverse: Floats, kept: Ints) -> _Range:
        _, firsts, copies = np.unique(
            self._pairings.profiles[nodes], return_index=True, return_inverse=True
        )
        expected, means = self._sums(nodes[firsts], self._pairings.of(nodes[firsts]), odds)
        states = self._states[nodes]
        states.indices = self._loss.design.classes[states.indices].astype(states.indices.dtype)
        observed, degrees = self._sums(nodes, states, None)
        influences = (observed[:, kept] - expected[:, kept][copies]) @ inverse
        squares = influences**2
        large = np.nonzero(squares > LEAST_NAMED * squares.sum(axis=0))
        leaders = zip(
            large[1].tolist(), nodes[large[0]].tolist(), squares[large].tolist(), strict=True
        )
        misses = ((degrees - means[copies]) ** 2).sum(axis=0), means[copies].sum(axis=0)
        fourths = np.einsum("ij,ij->j", squares, squares)
        return _Range(influences.T @ influences, fourths, list(leaders), np.array(misses))

    def _sums(
        self, nodes: Ints, pairs: sparse.csr_array, odds: Odds | None
    ) -> tuple[Floats, Floats]:
        """The nodes' expected statistics (nodes, P) and degrees (nodes, 2) over weighted ``pairs``.

        With no ``odds`` they are the observed ones, and ``pairs`` holds states.
        """
        design = self._loss.design
        sums, degrees = np.zeros((len(nodes), self._loss.size)), np.zeros((len(nodes), 2))
        owners, classes = entry_rows(pairs), design.classes[nodes]
        for start in range(0, len(owners), CHUNK):
            own, weights = owners[start : start + CHUNK], pairs.data[start : start + CHUNK]
            ends = classes[own], pairs.indices[start : start + CHUNK].astype(np.uint32)
            rows = DyadRows(*ends, weights, design.similarity_rows(*ends))
            counts = (
                _counts(weights)
                if odds is None
                else mean_counts(state_chances(rows, odds)) * weights
            )
            add_statistics(rows, design.nodal, own, counts, sums, degrees)
        add_own_statistics(design.nodal, classes, degrees, sums)
        return sums, degrees


def _counts(states: Floats) -> Floats:
    """(3, rows): whether pairs in these states are linked forward, backward, and both ways."""
    return np.array([states % 2, states >= 2, states == 3], np.float64)
