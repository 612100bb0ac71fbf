"""The terms with the effects projected out, and the sums that their errors and bias are made of.

By the theorem of Frisch, Waugh and Lovell, the coefficients' block of the inverse Hessian is that
of a regression on x̃, what is left of each term after a weighted regression on the effects.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.payoffs.effects.newton import Curvature
from neohergm.payoffs.effects.pair_sums import PairSums
from neohergm.payoffs.effects.series import THIRD_CUMULANT, VARIANCE, OddsFunction
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import thread_map

_ERROR = 1e-7
"""Of x̃, relative to the term. The information errs by its square, and clustered errors by it."""


class Projection(NamedTuple):
    """A pair's x̃ adds up the rows of ``moves`` (slots, p) for its three slots.

    Attributes:
        information: (p, p), Σ w x̃ x̃ᵀ over the pairs.
        gross: (p,), Σ w x² before the projection.
        typical: (p,), the size of x where it is not 0.
    """

    sums: PairSums
    moves: Floats
    information: Floats
    gross: Floats
    typical: Floats

    def only(self, columns: Ints) -> Projection:
        """The projection of these terms."""
        information = self.information[np.ix_(columns, columns)]
        sizes = self.gross[columns], self.typical[columns]
        return Projection(self.sums, self.moves[:, columns], information, *sizes)

    def weighted(self, function: OddsFunction) -> Floats:
        """(slots, p): the function of the odds times x̃, summed over each slot's pairs."""
        return _weighted(self.sums, function, self.moves)


def by_column(function: Callable[[Floats], Floats], columns: Floats) -> Floats:
    """The matrix of ``function`` of each column, which keeps its length."""
    results = np.empty_like(columns, order="F")

    def fill(place: int) -> None:
        results[:, place] = function(columns[:, place])

    thread_map(fill, range(columns.shape[1]))
    return results


def _weighted(sums: PairSums, function: OddsFunction, moves: Floats) -> Floats:
    sums.totals(function)  # Once, before the threads ask for it.
    return by_column(lambda column: sums.weighted(function, column), moves)


def project(sums: PairSums, terms: sparse.csr_array) -> Projection:
    """The ``terms`` (slots, p) less their regression on the effects, with the pairs' variances."""
    design = sums.design
    effects, plain = Curvature(sums, design.effects), Curvature(sums, terms)
    variances = design.weight * np.maximum(sums.totals(VARIANCE), 0)

    def left_of(term: Floats) -> Floats:
        error = _ERROR * np.sqrt(variances @ term**2)
        return np.asarray(term - design.effects @ effects.solve(effects.against(term), error=error))

    moves = by_column(left_of, terms.toarray("F"))
    information = design.weight * moves.T @ _weighted(sums, VARIANCE, moves)
    return Projection(sums, moves, (information + information.T) / 2, plain.diagonal, plain.typical)


def incidental_bias(projection: Projection, covariance: Floats) -> Floats:
    """(p,): how far estimating each node's effect from its few pairs moves the coefficients.

    This is the first-order bias of Fernández-Val and Weidner (2016), for independent links.
    """
    design = projection.sums.design
    nodes = design.effects[:, : design.node_effect_count].T
    variances = nodes @ projection.sums.totals(VARIANCE)
    shares = (nodes @ projection.weighted(THIRD_CUMULANT)) / np.maximum(variances, 1e-6)[:, None]
    return np.asarray(-covariance @ shares.sum(axis=0) / 2)
