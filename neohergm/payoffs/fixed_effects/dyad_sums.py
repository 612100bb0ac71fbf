"""Sums of a function of the odds over all dyads: those of the rectangles, and the corrections."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from neohergm.payoffs.fixed_effects.corrections import (
    CorrectionDerivatives,
    correction_sums,
    worth_caching,
)
from neohergm.payoffs.fixed_effects.design import FixedEffectsDesign
from neohergm.payoffs.fixed_effects.odds import (
    LOG_PARTITION,
    PROBABILITY,
    VARIANCE,
    LevelOdds,
    OddsFunction,
)
from neohergm.payoffs.fixed_effects.rectangle_sums import RectangleSums
from neohergm.runtime.arrays import Floats
from neohergm.runtime.parallel import run_together, thread_map

_DIFFERENCE_STEP = 1e-4
"""The step of a difference quotient, in log odds. It is right to about as many digits, which is
ample for judging whether few nodes carry the information."""


class DyadSums:
    """Sums over the dyads, whose log odds are the sums of ``log_odds`` at their three levels.

    ``for_newton`` says that the likelihood, its gradient and many Hessian products will be needed.
    """

    def __init__(
        self, design: FixedEffectsDesign, log_odds: Floats, *, for_newton: bool = False
    ) -> None:
        self.design, self.log_odds = design, log_odds
        self._odds = odds = LevelOdds.of(design, log_odds)
        self._corrections = correction_sums(design, odds)
        self._totals: dict[OddsFunction, Floats] = {}
        self._derivatives: CorrectionDerivatives | None = None
        if not (for_newton and worth_caching(design)):
            self._rectangles = RectangleSums(design, odds)
            return

        def rectangles() -> RectangleSums:
            sums = RectangleSums(design, odds)
            for function in (LOG_PARTITION, PROBABILITY, VARIANCE):
                sums.totals(function)
            return sums

        derivatives, self._rectangles = run_together(
            lambda: CorrectionDerivatives(design, odds), rectangles
        )
        self._derivatives = derivatives
        self._totals[PROBABILITY] = self._rectangles.totals(PROBABILITY) + derivatives.probabilities
        self._totals[VARIANCE] = self._rectangles.totals(VARIANCE) + derivatives.variances

    def totals(self, function: OddsFunction) -> Floats:
        """(levels,): the function of the odds, summed over each level's dyads."""
        if function not in self._totals:
            corrections = self._corrections.weighted(function, self.design.unit_weights[:, None])
            self._totals[function] = self._rectangles.totals(function) + corrections[:, 0]
        return self._totals[function]

    def log_partition(self) -> float:
        """Σ log(1 + λ) over the dyads."""
        types = slice(self.design.first_type, None)
        if self._derivatives is None:
            return float(self.totals(LOG_PARTITION)[types].sum())
        far = self._rectangles.totals(LOG_PARTITION)[types].sum()
        return float(far + self._derivatives.log_partition)

    def hessian_product(self, change: Floats) -> Floats:
        """Xᵀ W X ``change`` over the ordered dyads, where X is the design's ``columns``."""
        design, derivatives = self.design, self._derivatives
        levels = design.columns @ change
        if derivatives is None:
            sums = self._rectangles.weighted(VARIANCE, levels)
            sums += self._corrections.weighted(VARIANCE, levels[:, None])[:, 0]
            return np.asarray(design.transposed @ sums)
        corrections, far = run_together(
            lambda: derivatives.hessian_product(change, levels),
            lambda: self._rectangles.weighted(VARIANCE, levels),
        )
        by_level, by_column = corrections
        return np.asarray(design.transposed @ (far + by_level) + by_column)

    def weighted(self, function: OddsFunction, weights: Floats) -> Floats:
        """(levels, p): Σ f(λ) x over each level's dyads, for ``weights`` (levels, p).

        A dyad's x is the sum of the weights of its three levels.
        """
        far = self._rectangles
        far.totals(function)  # Once, before the threads ask for it.
        sums = _by_column(lambda column: far.weighted(function, weights[:, column]), weights)
        sums += self._corrections.weighted(function, weights)
        return sums

    def weighted_squares(self, weights: Floats, typical: Floats) -> Floats:
        """(levels, p): Σ p (1 − p) x², roughly, where x is of about the ``typical`` size (p,).

        Over the rectangles it is the derivative of Σ p x as the log odds move by x.
        """

        def derivative(column: int) -> Floats:
            own, step = weights[:, column], _DIFFERENCE_STEP / typical[column]
            moved = LevelOdds.of(self.design, self.log_odds + step * own)
            after = RectangleSums(self.design, moved).weighted(PROBABILITY, own)
            return np.asarray((after - self._rectangles.weighted(PROBABILITY, own)) / step)

        sums = _by_column(derivative, weights)
        sums += self._corrections.weighted(VARIANCE, weights, squared=True)
        return np.maximum(sums, 0)


def _by_column(function: Callable[[int], Floats], like: Floats) -> Floats:
    """The matrix of the same shape whose columns are ``function`` of their indices."""
    results = np.empty_like(like, order="F")

    def fill(column: int) -> None:
        results[:, column] = function(column)

    thread_map(fill, range(like.shape[1]))
    return results
