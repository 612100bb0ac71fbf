"""The adaptive LASSO: the unpenalised estimate, the path over λ, and the choice along it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from neohergm.runtime import progress
from neohergm.runtime.arrays import Bools, Floats
from neohergm.selection.dyads.likelihood import DyadLoss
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
_SAMPLED_TOLERANCE = 1e-3
"""On a path with sampled sums, where sampling alone moves a score by about 0.3."""
_PROBING_RIDGE = 1e-6
"""Too weak to move a term that one link informs, but it stops the others near ±15."""
_UNBOUNDED_VARIANCE = 1e3
"""Far above the variance of about 1 that one link gives, and far below what that ridge leaves."""
_LOWEST_PENALTY = 0.5
"""A term enters near λ = z², so none that a criterion would keep enters below this."""


@dataclass(frozen=True, eq=False)
class AdaptiveLasso:
    """The problems -loglik + λ Σ |θ| / |θ̃| on one part; term 0, the density, is never penalised.

    After Zou (2006), *The adaptive lasso and its oracle properties*.

    Attributes:
        null: The fit of the density alone.
        unpenalised: θ̃, with a ridge on the terms that are ``unbounded``.
        units: The standard deviation of each term's score under ``null``, and at least 1.
    """

    loss: DyadLoss
    null: Solution
    unpenalised: Solution
    usable: Bools
    unbounded: Bools
    units: Floats

    @property
    def tolerance(self) -> float:
        """The violation allowed on the path, in ``units``."""
        return _SAMPLED_TOLERANCE if self.loss.sampled else _EXACT_TOLERANCE

    @cached_property
    def _weights(self) -> Floats:
        weights: Floats = 1 / np.maximum(np.abs(self.unpenalised.coefficients), 1e-150)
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
        highest = np.abs(self.null.gradient * self.unpenalised.coefficients)[1:].max(initial=0.0)
        if highest == 0:
            return np.zeros(1)
        lowest = min(_LOWEST_PENALTY, highest / 100)
        return np.append(np.geomspace(highest, lowest, POINTS - 1), 0.0)

    def path(self, strengths: Floats) -> list[Solution]:
        """The solution at each of the falling ``strengths``, each started from the last."""
        solutions, last, forgotten = [], self.null, np.empty((0, 0))
        with progress.task("Following the path", len(strengths)) as advance:
            for strength in strengths:
                start = last if strength else self.unpenalised
                penalty = self.penalty(strength)
                last = solve(self.loss, penalty, start, units=self.units, tolerance=self.tolerance)
                solutions.append(replace(last, curvature=forgotten))
                advance(1)
        return solutions

    def refined(self, solution: Solution, strength: float) -> Solution:
        """The terms that a point of the path keeps, solved at this λ to full precision."""
        penalty = self.penalty(strength)
        penalty.lasso[1:][solution.coefficients[1:] == 0] = np.inf
        start = replace(solution, curvature=self.unpenalised.curvature)
        return solve(self.loss, penalty, start, units=self.units, tolerance=_FINE_TOLERANCE)

    def covariances(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The covariance of the terms that are not zero, and the part of it owed to sampling."""
        kept = self.usable & (coefficients != 0)
        kept[0] = True
        inverse = _inverse(self.loss.information(coefficients), self._ridge, kept)
        sampling = inverse @ self.loss.sampling_variance(coefficients) @ inverse
        return inverse + sampling, sampling


def adaptive_lasso(loss: DyadLoss, null: Solution, usable: Bools) -> AdaptiveLasso:
    """Find the unpenalised estimate of the usable terms, and which of them have no finite one.

    Under a vanishing ridge, such a term runs on until only the ridge holds it, which shows as a
    variance far above that of any term that even one link informs.
    """
    units = np.sqrt(np.maximum(np.diag(null.curvature), 1.0))
    lasso = np.where(usable, 0.0, np.inf)
    sloped = np.arange(loss.size) > 0

    def fit(ridge: Floats, start: Solution, tolerance: float) -> Solution:
        return solve(loss, Penalty(lasso, ridge), start, units=units, tolerance=tolerance)

    with progress.task("Fitting every term"):
        held = fit(RIDGE * sloped, null, 1e-3)
        probe = fit(_PROBING_RIDGE * sloped, held, _FINE_TOLERANCE)
        information = loss.information(probe.coefficients)
        variances = np.diag(_inverse(information, _PROBING_RIDGE * sloped, usable))
        unbounded = sloped & (variances > _UNBOUNDED_VARIANCE)
        start = held if unbounded.any() else replace(probe, curvature=information)
        unpenalised = fit(RIDGE * unbounded, start, _FINE_TOLERANCE)
    return AdaptiveLasso(loss, null, unpenalised, usable, unbounded, units)


def criterion_value(name: str, loss: float, kept: int, candidates: int, pairs: int) -> float:
    """The criterion of a model with ``kept`` of the ``candidates``, the density among both."""
    size = kept * math.log(pairs)
    if name == "nbic":
        return loss / math.sqrt(pairs) + size
    search = 2 * math.log(math.comb(candidates - 1, kept - 1)) if name == "ebic" else 0.0
    return 2 * loss + size + search


def _inverse(information: Floats, ridge: Floats, kept: Bools) -> Floats:
    """The inverse on the kept terms, with zeros for the others."""
    block = np.ix_(kept, kept)
    matrix = (information + np.diag(ridge))[block]
    spread = np.sqrt(np.diag(matrix))
    scaling = np.outer(spread, spread)
    sizes, directions = np.linalg.eigh(matrix / scaling)
    inverse = np.zeros_like(information)
    inverse[block] = (directions / np.maximum(sizes, 1e-15)) @ directions.T / scaling
    return inverse
