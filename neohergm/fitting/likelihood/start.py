"""Where the search for the maximum begins, and which coefficients it may move."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from neohergm.payoffs.pseudolikelihood import fit_part
from neohergm.payoffs.regression.logistic import LogisticFit
from neohergm.payoffs.regression.pair_table import PairTable, Piece
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import PartGraph


@dataclass(frozen=True, eq=False)
class PseudoStart:
    """The pseudolikelihood's fit ``pseudo`` of the model to the links within blocks."""

    model: BoundFormula
    pseudo: LogisticFit
    graph: PartGraph
    labels: Ints

    @cached_property
    def counts(self) -> Floats:
        """The observed statistics."""
        return self.model.statistics(self.graph)

    @cached_property
    def _dependent(self) -> Bools:
        return np.array([term.statistic.dependent for term in self.model.terms for _ in term.names])

    @cached_property
    def _forbidden(self) -> Bools:
        """The dependent terms that count nothing, and so have no finite estimate by any method."""
        return np.asarray(self._dependent & (self.pseudo.estimates == -np.inf) & (self.counts == 0))

    def fit(self) -> LogisticFit:
        """The pseudolikelihood's, unless that separates a dependent term where the likelihood
        may not."""
        doubtful = np.isinf(self.pseudo.estimates) & self._dependent & ~self._forbidden
        return self._without_dependence() if doubtful.any() else self.pseudo

    def _without_dependence(self) -> LogisticFit:
        """The independent terms' own fit, with the others free and at 0."""
        pseudo, kept, own = self.pseudo, self._forbidden, ~self._dependent
        estimates, coefficients = np.where(kept, [pseudo.estimates, pseudo.coefficients], 0)
        notes, free = np.where(kept, pseudo.notes, "").astype(object), ~kept & ~own
        if own.any():
            fit = fit_part(self.model.independent(), self.graph, self.labels)[0]
            estimates[own], coefficients[own] = fit.estimates, fit.coefficients
            notes[own], free[np.flatnonzero(own)[fit.free]] = fit.notes, True
        columns = np.flatnonzero(free)
        ruler = self._inverse_hessian(coefficients, columns)
        return replace(
            pseudo,
            estimates=estimates,
            coefficients=coefficients,
            notes=notes.tolist(),
            free=columns,
            covariance=ruler,
        )

    def _inverse_hessian(self, coefficients: Floats, columns: Ints) -> Floats:
        """Of the pseudolikelihood, away from the separation at which it vanishes."""

        def curvature(piece: Piece) -> list[Floats]:
            chances = expit(piece.design @ coefficients)
            return [piece.gram(piece.pairs * chances * (1 - chances))]

        table = fit_part(self.model, self.graph, self.labels)[1]
        assert isinstance(table, PairTable)
        return np.linalg.pinv(table.sum(curvature)[0][np.ix_(columns, columns)], hermitian=True)
