"""The adaptive LASSO: the unpenalised estimate, the path over λ, and the choice along it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from neohergm.runtime import progress
from neohergm.runtime.arrays import Bools, Floats
from neohergm.selection.dyads.likelihood import DyadLoss
from neohergm.selection.lasso.extrapolation import Trend
from neohergm.selection.lasso.penalty import Penalty
from neohergm.selection.lasso.prox_newton import Solution, solve

POINTS = 50
"""Values of λ: even over a range of a million, neighbours differ by only a third."""
RIDGE = 1 / 2.5**2
"""On a term with no finite estimate: the normal prior on the scale that is usual for log odds."""

_FINE_TOLERANCE = 1e-9
"""For the estimates reported, which the tests hold to R's within 1e-6."""
_EXACT_TOLERANCE = 1e-5
"""On the path: too small to change which point a criterion prefers."""
_FINE_SAMPLED_TOLERANCE = 1e-5
"""For those estimates with sampled sums: still far below the digits that another seed changes."""
_SAMPLED_TOLERANCE = 1e-2
"""On a path with sampled sums, where sampling alone moves a score by about 0.3."""
_ROUGH_TOLERANCE = 0.1
"""For a fit that only starts another, and a sampled path whose terms are judged again after."""
_SLACK = 0.05
"""On that path: under a third of the usual step from one λ to the next."""
_PROBING_RIDGE = 1e-6
"""Too weak to move a term that one link informs, but it stops the others near ±15."""
_UNBOUNDED_VARIANCE = 1e3
"""Far above the variance of about 1 that one link gives, and far below what that ridge leaves."""
_LOWEST_PENALTY = 0.5
"""A term enters near λ = z², so none that a criterion would keep enters below this."""


@dataclass(frozen=True, eq=False)
class AdaptiveLasso:
    """The problems -loglik + λ Σ c |θ| / |θ̃| on one part; the density is never penalised.

    After Zou (2006), *The adaptive lasso and its oracle properties*.

    Attributes:
        null: The fit of the density alone.
        unpenalised: θ̃, with a ridge on the terms that are ``unbounded``, and its information.
        units: The standard deviation of each term's score, and at least 1.
        charges: c, each term's design effect. A term enters near λ = z² by its own variance.
        tolerance: The violation allowed on the path, in ``units``.
        slack: The share of its own penalty by which a term may be off besides.
    """

    loss: DyadLoss
    null: Solution
    unpenalised: Solution
    usable: Bools
    unbounded: Bools
    units: Floats
    charges: Floats
    tolerance: float
    slack: float = 0.0

    @cached_property
    def _weights(self) -> Floats:
        weights: Floats = self.charges / np.maximum(np.abs(self.unpenalised.coefficients), 1e-150)
        weights[0] = 0.0
        return weights

    @cached_property
    def _ridge(self) -> Floats:
        return RIDGE * self.unbounded

    def penalty(self, strength: float) -> Penalty:
        """The penalty at λ = ``strength``."""
        return Penalty(np.where(self.usable, strength * self._weights, np.inf), self._ridge)

    def strengths(self) -> Floats:
        """λ from where the first term enters down to zero, evenly spaced in its logarithm."""
        highest = np.abs(self.null.gradient * self.unpenalised.coefficients / self.charges)[1:].max(
            initial=0.0
        )
        if highest == 0:
            return np.zeros(1)
        lowest = min(_LOWEST_PENALTY, highest / 100)
        return np.append(np.geomspace(highest, lowest, POINTS - 1), 0.0)

    def path(self, strengths: Floats) -> list[Solution]:
        """The solution at each of the falling ``strengths``, each started from the last.

        With sampled sums the solutions are too rough to extrapolate.
        """
        solutions, last, forgotten, trend = [], self.null, np.empty((0, 0)), Trend()
        with progress.task("Following the path", len(strengths)) as advance:
            for strength in strengths:
                start = last if strength else self.unpenalised
                penalty = self.penalty(strength)
                units = self.units + self.slack * strength * self._weights / self.tolerance
                guess = trend.at(strength) if strength and not self.loss.sampled else None
                last = solve(
                    self.loss, penalty, start, units=units, tolerance=self.tolerance, guess=guess
                )
                trend.add(strength, last)
                solutions.append(replace(last, curvature=forgotten))
                advance(1)
        return solutions

    def charged(self, charges: Floats, score_variances: Floats) -> AdaptiveLasso:
        """The same problems with these design effects, and the scores' variances to match."""
        if not self.loss.sampled:
            return replace(self, charges=charges)
        units = np.sqrt(np.maximum(score_variances, 1))
        return replace(self, charges=charges, units=units, tolerance=_ROUGH_TOLERANCE, slack=_SLACK)

    def restricted(self, start: Solution, strength: float, kept: Bools) -> Solution:
        """The ``kept`` terms solved at this λ, to full precision."""
        penalty = self.penalty(strength)
        penalty.lasso[~kept] = np.inf
        if start.coefficients[~kept].any():
            point = np.where(kept, start.coefficients, 0.0)
            start = Solution(point, *self.loss.value_and_gradient(point), start.curvature)
        fine = _FINE_SAMPLED_TOLERANCE if self.loss.sampled else _FINE_TOLERANCE
        return solve(self.loss, penalty, start, units=self.units, tolerance=fine)

    def inverse(self, information: Floats, kept: Bools) -> Floats:
        """The inverse information of the kept terms, with the ridge on those that need it."""
        return _inverse(information, self._ridge, kept)

    def unshrunk(self, solution: Solution, inverse: Floats, kept: Bools) -> Floats:
        """The kept terms' estimates with no penalty, by one Newton step.

        From far away that step overshoots, so it may at most double an estimate.
        """
        slope = solution.gradient + self._ridge * solution.coefficients
        shrunk = solution.coefficients[kept]
        return np.clip(shrunk - inverse @ slope[kept], -2 * np.abs(shrunk), 2 * np.abs(shrunk))


def adaptive_lasso(loss: DyadLoss, null: Solution, usable: Bools, hopeless: Bools) -> AdaptiveLasso:
    """Find the unpenalised estimate of the usable terms, and which of them have no finite one.

    Under a vanishing ridge, such a term runs on until only the ridge holds it, which shows as a
    variance far above that of any term that even one link informs. That takes many steps, so
    the terms known to be ``hopeless`` are held from the start.
    """
    units = np.sqrt(np.maximum(np.diag(null.curvature), 1.0))
    lasso = np.where(usable, 0.0, np.inf)
    sloped = np.arange(loss.size) > 0

    def fit(ridge: Floats, start: Solution, tolerance: float) -> Solution:
        return solve(loss, Penalty(lasso, ridge), start, units=units, tolerance=tolerance)

    fine = _FINE_SAMPLED_TOLERANCE if loss.sampled else _FINE_TOLERANCE
    with progress.task("Fitting every term"):
        held = fit(RIDGE * sloped, null, _ROUGH_TOLERANCE)
        probing = np.where(hopeless, RIDGE, _PROBING_RIDGE * sloped)
        probe = fit(probing, held, fine)
        information = loss.information(probe.coefficients)
        variances = np.zeros(loss.size)
        variances[usable] = np.diag(_inverse(information, probing, usable))
        found = sloped & (variances > _UNBOUNDED_VARIANCE)
        unbounded = found | hopeless & usable
        unpenalised = fit(
            RIDGE * unbounded, held if found.any() else replace(probe, curvature=information), fine
        )
        if found.any():
            information = loss.information(unpenalised.coefficients)
    unpenalised = replace(unpenalised, curvature=information)
    tolerance = _SAMPLED_TOLERANCE if loss.sampled else _EXACT_TOLERANCE
    charges = np.ones(loss.size)
    return AdaptiveLasso(loss, null, unpenalised, usable, unbounded, units, charges, tolerance)


def _inverse(information: Floats, ridge: Floats, kept: Bools) -> Floats:
    """The inverse on the kept terms."""
    block = np.ix_(kept, kept)
    matrix = (information + np.diag(ridge))[block]
    spread = np.sqrt(np.diag(matrix))
    scaling = np.outer(spread, spread)
    sizes, directions = np.linalg.eigh(matrix / scaling)
    return np.asarray((directions / np.maximum(sizes, 1e-15)) @ directions.T / scaling)
