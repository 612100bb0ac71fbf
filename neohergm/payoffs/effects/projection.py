"""The terms with the effects projected out, and the sums that their errors and bias are made of.

By the theorem of Frisch, Waugh and Lovell, the coefficients' block of the inverse Hessian is that
of a regression on x̃, what is left of each term after a weighted regression on the effects.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from neohergm.payoffs.effects.newton import Curvature
from neohergm.payoffs.effects.pair_sums import PairSums
from neohergm.payoffs.effects.series import VARIANCE, OddsFunction
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import thread_map

_ERROR = 1e-7
"""Of x̃, relative to the term. The information errs by its square, and clustered errors by it."""


class Projection(NamedTuple):
    """A pair's x̃ adds up the rows of ``moves`` (slots, p) for its three slots.

    Attributes:
        point: A value for each of the design's ``columns``, which gives the log odds of ``sums``.
        directions: (columns, p), which gives the ``moves`` likewise.
        information: (p, p), Σ w x̃ x̃ᵀ over the pairs.
        gross: (p,), Σ w x² before the projection.
        typical: (p,), the size of x where it is not 0.
    """

    sums: PairSums
    point: Floats
    directions: Floats
    moves: Floats
    information: Floats
    gross: Floats
    typical: Floats

    def only(self, columns: Ints) -> Projection:
        """The projection of these terms."""
        information = self.information[np.ix_(columns, columns)]
        sizes = self.gross[columns], self.typical[columns]
        moves = self.directions[:, columns], self.moves[:, columns]
        return Projection(self.sums, self.point, *moves, information, *sizes)

    def weighted(self, function: OddsFunction) -> Floats:
        """(slots, p): the function of the odds times x̃, summed over each slot's pairs."""
        return weighted_columns(self.sums, function, self.moves)


def by_column(function: Callable[[Floats], Floats], columns: Floats) -> Floats:
    """The matrix of ``function`` of each column, which keeps its length."""
    results = np.empty_like(columns, order="F")

    def fill(place: int) -> None:
        results[:, place] = function(columns[:, place])

    thread_map(fill, range(columns.shape[1]))
    return results


def weighted_columns(sums: PairSums, function: OddsFunction, moves: Floats) -> Floats:
    """(slots, p): :meth:`PairSums.weighted` for each column of ``moves``."""
    sums.totals(function)  # Once, before the threads ask for it.
    return by_column(lambda column: sums.weighted(function, column), moves)


def project(sums: PairSums, point: Floats, chosen: Ints) -> Projection:
    """The ``chosen`` terms less their regression on the effects, weighed as at ``point``."""
    design, terms = sums.design, sums.design.terms[:, chosen].tocsc()
    effects, plain = Curvature(sums, design.effects), Curvature(sums, terms.tocsr())
    count = design.effects.shape[1]
    directions = np.zeros((len(point), len(chosen)), order="F")
    directions[count + chosen, np.arange(len(chosen))] = 1

    def regress(place: int) -> None:
        right = effects.against(terms[:, [place]].toarray().ravel())
        error = _ERROR * np.sqrt(plain.diagonal[place])
        directions[:count, place] = -effects.solve(right, error=error)

    thread_map(regress, range(len(chosen)))
    moves = design.columns @ directions
    information = design.weight * moves.T @ weighted_columns(sums, VARIANCE, moves)
    information = (information + information.T) / 2
    return Projection(sums, point, directions, moves, information, plain.diagonal, plain.typical)
