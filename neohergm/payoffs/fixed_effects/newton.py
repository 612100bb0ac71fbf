"""Newton-CG on the effects and coefficients together, and the projection that removes the effects.

The Hessian is never formed: its product with a vector is one sum over the dyads, and each step is
found by Jacobi-preconditioned conjugate gradients (Nocedal and Wright 2006, section 7.1).

By the Frisch–Waugh–Lovell theorem, the coefficients' block of the inverse Hessian is that of a
regression on x̃, the residual of each term after a weighted regression on the effects.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from neohergm.errors import warn
from neohergm.payoffs.fixed_effects.design import FixedEffectsDesign
from neohergm.payoffs.fixed_effects.dyad_sums import DyadSums
from neohergm.payoffs.fixed_effects.odds import PROBABILITY, VARIANCE, OddsFunction
from neohergm.runtime import progress
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import thread_map

MIN_INFORMATION = 1e-6
"""Less information than this, for a move of 1 in log odds, is none. A single link gives about 1,
and a separated direction is followed until it has under 1e-8."""
_MAX_STEPS = 200
"""An ordinary fit takes about 8 steps; a separated direction gains 1 in log odds with each."""
_MAX_CG_ITERATIONS = 500
"""An ordinary system takes under 50; a nearly singular one is cut short, at little loss."""
_INITIAL_RADIUS, _DEFAULT_RADIUS = 2.0, 8.0
"""A parameter's trust radius, in log odds, which doubles with each accepted step. A long first step
could give most dyads high odds, and those are visited one by one."""
_STEP_TOLERANCE, _GAIN_TOLERANCE = 1e-4, 1e-9
"""A step this small in log odds, which gains this little for each link, leaves an error of 1e-7."""
_ROUGH_STEP_TOLERANCE, _ROUGH_GAIN_TOLERANCE = 1e-2, 1e-3
"""Convergence is quadratic, so what is left after such a step is far below a standard error."""
_ROUNDING = 1e-5
"""Times the gain tolerance and the links: the gain that rounding alone can produce."""
_RIDGE = 1e-12
"""Added to the Hessian, whose effects are redundant: about the error of the sums."""


class ColumnSelection(NamedTuple):
    """Some of a design's columns, with their squares and absolute values (columns, levels)."""

    indices: Ints
    squares: sparse.csc_array
    magnitudes: sparse.csc_array

    @classmethod
    def of(cls, design: FixedEffectsDesign, indices: Ints) -> ColumnSelection:
        columns = design.columns[:, indices].T
        return cls(indices, columns**2, abs(columns))


class TermDirections(NamedTuple):
    """Each term with the effects projected out: where the diagonal overstates the curvature most.

    Conjugate gradients would take tens of iterations to find these directions, at each step anew.
    They are added to the preconditioner instead, and change only how soon a system is solved.

    Attributes:
        directions: (p, parameters), where the p terms come last.
        information: (p, p), the curvature along them at the start.
        raw_information: (p,), the terms' part of the Hessian's diagonal there.
    """

    directions: Floats
    information: Floats
    raw_information: Floats

    def inverse(self, diagonal: Floats, damping: Floats) -> Floats:
        """(p, p): the inverse of the damped curvature, as far as the diagonal now tells it."""
        terms = diagonal[len(diagonal) - len(self.directions) :]
        growth = np.sqrt(np.maximum(terms / self.raw_information, 1))
        damped = (self.directions * damping) @ self.directions.T
        return np.linalg.pinv(self.information * np.outer(growth, growth) + damped, hermitian=True)


class Hessian:
    """The negative Hessian, for the parameters of some of the design's columns."""

    def __init__(self, sums: DyadSums, selection: ColumnSelection) -> None:
        self._sums, (self._indices, squares, magnitudes) = sums, selection
        variances = np.maximum(sums.totals(VARIANCE), 0)
        self.diagonal: Floats = sums.design.weight * (squares @ variances)
        sizes = sums.design.weight * (magnitudes @ variances)
        self.typical: Floats = np.divide(
            self.diagonal, sizes, out=np.ones(len(sizes)), where=sizes > 0
        )

    def product(self, change: Floats) -> Floats:
        """The fall in the gradient for a ``change`` of its parameters."""
        design = self._sums.design
        every = np.zeros(design.columns.shape[1])
        every[self._indices] = change
        return np.asarray(design.weight * self._sums.hessian_product(every)[self._indices])

    def solve(
        self,
        right: Floats,
        damping: Floats | float = 0,
        rtol: float = 0,
        atol: float = 0,
        projected: TermDirections | None = None,
    ) -> Floats:
        """Solve (H + diag(``damping``)) x = ``right`` by preconditioned conjugate gradients.

        The tolerances are for the residual, scaled as the diagonal scales H to ones.
        """
        damping = damping + _RIDGE * (self.typical**2 + self.diagonal)
        inverse = 1 / (self.diagonal + damping)
        basis: Floats = np.zeros((0, len(right)))
        coarse: Floats = np.zeros((0, 0))
        if projected is not None:
            basis, coarse = projected.directions, projected.inverse(self.diagonal, damping)
        found, residual, direction = np.zeros(len(right)), right.copy(), np.zeros(len(right))
        enough, previous = max(atol**2, rtol**2 * float(right**2 @ inverse)), np.inf
        for _ in range(_MAX_CG_ITERATIONS):
            step = inverse * residual
            if not step @ residual > enough:
                break
            if len(basis):
                step += coarse @ (basis @ residual) @ basis
            size = float(step @ residual)
            direction = step + size / previous * direction
            change = self.product(direction) + damping * direction
            if not (curvature := direction @ change) > 0:  # Only rounding is left.
                break
            length = size / curvature
            found += length * direction
            residual -= length * change
            previous = size
        return found


def log_likelihood(sums: DyadSums) -> float:
    """The log-likelihood of the dyads in the support."""
    design = sums.design
    partition = sums.log_partition()
    return float(design.weight * (design.links @ sums.log_odds - partition))


def newton_cg(
    sums: DyadSums,
    varied: Ints,
    start: Floats,
    projected: TermDirections,
    *,
    rough: bool = False,
) -> tuple[Floats, DyadSums]:
    """The parameters at the likelihood's maximum or, under separation, far toward its supremum.

    ``varied`` indexes the design's effects and then some of its terms, and ``sums`` are those at
    their ``start``. Where only effects diverge, they are followed just until the coefficients
    converge. A ``rough`` search ends when those are known to about three decimals, whatever the
    effects are.

    Far from its optimum a parameter has almost no curvature, so each is damped to its own trust
    radius. As in Rprop, the radius grows while the gradient keeps its sign, and shrinks otherwise.
    """
    design, parameters = sums.design, start
    links = design.weight * design.links[design.first_type :].sum()
    terms = slice(design.effects.shape[1], None)
    columns, selection = design.columns[:, varied], ColumnSelection.of(design, varied)
    step_tolerance = _ROUGH_STEP_TOLERANCE if rough else _STEP_TOLERANCE
    gain_tolerance = _ROUGH_GAIN_TOLERANCE if rough else _GAIN_TOLERANCE
    base_radius, last_step = _INITIAL_RADIUS, np.zeros(len(start))
    value, last_gain, last_change = log_likelihood(sums), np.inf, 0.0
    with progress.task("Fitting the effects"):
        for _ in range(_MAX_STEPS):
            gradient = design.weight * (columns.T @ (design.links - sums.totals(PROBABILITY)))
            hessian = Hessian(sums, selection)
            growth = np.where(last_step * gradient > 0, 3, 0.5)
            radius = np.maximum(base_radius, np.abs(last_step) * growth)
            damping = np.abs(gradient) * hessian.typical / radius
            # The forcing term of an inexact Newton method: solve more exactly near the maximum.
            misfit = gradient**2 @ (1 / (hessian.diagonal + damping + _RIDGE)) / max(links, 1)
            rtol = float(np.clip(misfit**0.4, 1e-5, 0.2))
            step = hessian.solve(gradient, damping, rtol, projected=projected)
            gain, sizes = gradient @ step, np.abs(step * hessian.typical)
            step /= (sizes / (2 * np.maximum(radius, 2 * np.abs(last_step)))).max(initial=1)

            trial = DyadSums(design, columns @ (parameters + step), for_newton=True)
            if (after := log_likelihood(trial)) >= value - 1e-10 * (1 + abs(value)):
                parameters, sums, value = parameters + step, trial, after
                base_radius = min(2 * base_radius, _DEFAULT_RADIUS)
                last_step = step * hessian.typical
            else:
                base_radius, last_step = base_radius / 4, last_step / 4

            # One step can miss a nearly flat direction, so the previous step counts too.
            curved = hessian.diagonal > MIN_INFORMATION * hessian.typical**2
            change = (sizes * curved)[terms].max(initial=0)
            stationary = max(change, last_change / 100) < step_tolerance
            stationary &= gain < gain_tolerance * (1 + links)
            no_gain = max(gain, last_gain) < _GAIN_TOLERANCE * (1 + _ROUNDING * links)
            if (stationary or no_gain) and base_radius >= _INITIAL_RADIUS:
                break
            last_gain, last_change = gain, change
        else:
            if not rough:
                warn("The node effects did not converge; remove terms that nearly separate links.")
    return parameters, sums


PROJECTION_TOLERANCE = 1e-6
"""Of x̃, relative to the term. The information errs by its square, and clustered errors by it."""


class Projection(NamedTuple):
    """The terms with the effects projected out. A dyad's x̃ sums ``residuals`` at its three levels.

    Attributes:
        parameters: A value for each of the design's ``columns``; they give the odds of ``sums``.
        directions: (columns, p), which the design's ``columns`` map to ``residuals``.
        residuals: (levels, p).
        information: (p, p), Σ w x̃ x̃ᵀ over the dyads, with w = p (1 − p).
        raw_information: (p,), Σ w x² before the projection.
        typical: (p,), the size of x where it is not 0.
    """

    sums: DyadSums
    parameters: Floats
    directions: Floats
    residuals: Floats
    information: Floats
    raw_information: Floats
    typical: Floats

    def only(self, columns: Ints) -> Projection:
        """The projection of these terms."""
        information = self.information[np.ix_(columns, columns)]
        sizes = self.raw_information[columns], self.typical[columns]
        residuals = self.directions[:, columns], self.residuals[:, columns]
        return Projection(self.sums, self.parameters, *residuals, information, *sizes)

    def weighted(self, function: OddsFunction) -> Floats:
        """(levels, p): the function of the odds times x̃, summed over each level's dyads."""
        return self.sums.weighted(function, self.residuals)


def project(
    sums: DyadSums,
    parameters: Floats,
    chosen: Ints,
    tolerance: float = PROJECTION_TOLERANCE,
    start: Floats | None = None,
) -> Projection:
    """The ``chosen`` terms less their weighted regression on the effects, at ``parameters``.

    ``start`` has the ``directions`` of a rougher projection, to go on from.
    """
    design, count = sums.design, sums.design.effects.shape[1]
    effects, plain = (
        Hessian(sums, ColumnSelection.of(design, each))
        for each in (np.arange(count), count + chosen)
    )
    directions = np.zeros((len(parameters), len(chosen)), order="F")
    directions[count + chosen, np.arange(len(chosen))] = 1
    if start is not None:
        directions[:] = start

    def regress(index: int) -> None:
        right = design.weight * sums.hessian_product(directions[:, index])[:count]
        atol = tolerance * np.sqrt(plain.diagonal[index])
        directions[:count, index] -= effects.solve(right, atol=atol)

    thread_map(regress, range(len(chosen)))
    residuals = design.columns @ directions
    information = design.weight * residuals.T @ sums.weighted(VARIANCE, residuals)
    information = (information + information.T) / 2
    return Projection(
        sums, parameters, directions, residuals, information, plain.diagonal, plain.typical
    )
