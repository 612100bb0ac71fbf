"""A proximal Newton solver for any smooth convex loss with a :class:`Penalty`.

Each step minimises a quadratic model of the loss plus the penalty, which costs nothing that grows
with the network. Between steps, and from one penalty to the next, the Hessian is updated by BFGS;
it is computed afresh only when progress slows. See Lee, Sun and Saunders (2014), *Proximal
Newton-type methods for minimizing composite functions*.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import vector_kernel
from neohergm.selection.lasso.penalty import Penalty

_MOST_STEPS = 200
"""A cold start takes a few dozen, so this ends only a solve that is stuck."""
_LONGEST_STEP = 5.0
"""In log odds: a factor of 150, past which the quadratic model says nothing about the loss."""
_HALVINGS = 40
"""These shorten a step to 1e-12 of itself, where the loss no longer changes."""
_ROUNDING = 1e-13
"""The relative error of a loss, below which a rise is no rise."""


class Loss(Protocol):
    """What the solver needs of a loss."""

    def value_and_gradient(self, coefficients: Floats) -> tuple[float, Floats]: ...

    def information(self, coefficients: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Solution:
    """A point, with what a warm start from it needs.

    Attributes:
        value: The loss, without the penalty.
        curvature: The loss's Hessian, or an approximation of it.
        violation: The largest violation of an optimality condition, in the solver's units.
    """

    coefficients: Floats
    value: float
    gradient: Floats
    curvature: Floats
    violation: float = np.inf


class Guess(NamedTuple):
    """A point that may be near the optimum, and an estimate of the loss's gradient there."""

    coefficients: Floats
    gradient: Floats


class _Quadratic(NamedTuple):
    """A model of the loss around a point, with the penalty: (P, P), then three of (P,)."""

    curvature: Floats
    gradient: Floats
    lasso: Floats
    ridge: Floats


def start_at(loss: Loss, coefficients: Floats) -> Solution:
    """A cold start."""
    value, gradient = loss.value_and_gradient(coefficients)
    return Solution(coefficients, value, gradient, loss.information(coefficients))


def solve(
    loss: Loss,
    penalty: Penalty,
    start: Solution,
    *,
    units: Floats,
    tolerance: float,
    guess: Guess | None = None,
) -> Solution:
    """Minimise loss + penalty until no term's violation, divided by its unit, tops ``tolerance``.

    The first step's model is made around the ``guess``, if there is one. The violation reached is
    returned; it is for the caller to warn if that is too large.
    """
    point, value, gradient = start.coefficients, start.value, start.gradient
    curvature, fresh = start.curvature.copy(), False
    violation = penalty.violation(point, gradient, units)
    slow_steps = 0
    for _ in range(_MOST_STEPS):
        if violation <= tolerance:
            break
        if slow_steps >= 2:
            curvature, fresh = loss.information(point), True
        (centre, slope), guess = guess or (point, gradient), None
        target, accuracy = centre.copy(), max(tolerance / 10, violation * 1e-6)
        model = _Quadratic(curvature, slope, penalty.lasso, penalty.ridge)
        _minimise_model(model, accuracy * units, target)
        found = _line_search(loss, penalty, point, value, _step(point, target))
        if found is None:
            if fresh:
                break
            slow_steps = 2
            continue
        moved, value, slope = found
        _update_curvature(curvature, moved - point, slope - gradient)
        point, gradient, fresh = moved, slope, False
        before, violation = violation, penalty.violation(point, gradient, units)
        slow_steps = slow_steps + 1 if violation > 0.3 * before else 0
    return Solution(point, value, gradient, curvature, violation)


def _line_search(
    loss: Loss, penalty: Penalty, point: Floats, value: float, step: Floats
) -> tuple[Floats, float, Floats] | None:
    """The farthest point along ``step``, by halving, that does not raise the objective."""
    ceiling = value + penalty.value(point) + _ROUNDING * (1000 + abs(value))
    for _ in range(_HALVINGS):
        moved = point + step
        value, gradient = loss.value_and_gradient(moved)
        if value + penalty.value(moved) <= ceiling:  # False too where the loss overflowed.
            return moved, value, gradient
        step = step / 2
    return None


@vector_kernel
def _update_curvature(curvature: Floats, step: Floats, change: Floats) -> None:
    """BFGS: make the curvature agree with the change of gradient along the step."""
    size = len(step)
    predicted = np.empty(size)
    seen, expected = 0.0, 0.0
    for term in range(size):
        total = 0.0
        for other in range(size):
            total += curvature[term, other] * step[other]
        predicted[term] = total
        seen += step[term] * change[term]
        expected += step[term] * total
    if expected > 0.0 and 0.01 < seen / expected < 100.0:
        for term in range(size):
            gained, lost = change[term] / seen, predicted[term] / expected
            for other in range(size):
                curvature[term, other] += gained * change[other] - lost * predicted[other]


@vector_kernel
def _step(point: Floats, target: Floats) -> Floats:
    """The way to the model's minimum, shortened if it is too long for the model to be trusted."""
    step = np.empty(len(point))
    longest = 0.0
    for term in range(len(step)):
        step[term] = target[term] - point[term]
        longest = max(longest, abs(step[term]))
    if longest > _LONGEST_STEP:
        for term in range(len(step)):
            step[term] *= _LONGEST_STEP / longest
    return step


@vector_kernel
def _minimise_model(model: _Quadratic, accuracies: Floats, point: Floats) -> None:
    """Move ``point`` to the minimum of the quadratic model around it plus the penalty.

    Coordinate descent finds which terms are not zero. It crawls where terms are nearly collinear,
    as a rare tag's are, so each sweep is followed by an exact solve on those terms.
    """
    curvature, gradient, lasso, ridge = model
    size = len(point)
    slope = gradient.copy()
    active = np.empty(size, np.int64)
    step = np.empty(size)
    for _ in range(100):
        converged = True
        for term in range(size):
            bend = curvature[term, term] + ridge[term]
            if not bend > 0.0:
                continue
            pull = curvature[term, term] * point[term] - slope[term]
            best = np.copysign(max(abs(pull) - lasso[term], 0.0), pull) / bend
            change = best - point[term]
            if change != 0.0:
                converged &= abs(change) * bend <= accuracies[term]
                point[term] = best
                for other in range(size):
                    slope[other] += change * curvature[term, other]
        if converged:
            return
        length = 0.0
        while length < 1.0:  # Again each time that a term reaches zero on the way.
            count = 0
            for term in range(size):
                if point[term] != 0.0:
                    active[count] = term
                    lean = ridge[term] * point[term] + np.copysign(lasso[term], point[term])
                    step[count] = -slope[term] - lean
                    count += 1
            _solve_in_place(curvature, ridge, active, count, step)
            length, crossing = 1.0, -1
            for place in range(count):
                term = active[place]
                if lasso[term] > 0.0 and 0.0 < -point[term] / step[place] < length:
                    length, crossing = -point[term] / step[place], place
            for place in range(count):
                term = active[place]
                change = -point[term] if place == crossing else length * step[place]
                point[term] += change
                for other in range(size):
                    slope[other] += change * curvature[term, other]


@vector_kernel
def _solve_in_place(
    curvature: Floats, ridge: Floats, active: Ints, count: int, right: Floats
) -> None:
    """Solve on the active terms by Cholesky; a term that depends on earlier ones does not move."""
    factor = np.empty((count, count))
    for row in range(count):
        term = active[row]
        for column in range(row + 1):
            total = curvature[term, active[column]]
            for inner in range(column):
                total -= factor[row, inner] * factor[column, inner]
            if column < row:
                factor[row, column] = total / factor[column, column]
            elif total + ridge[term] > 1e-14 * curvature[term, term]:
                factor[row, row] = np.sqrt(total + ridge[term])
            else:
                factor[row, row] = 1e150
        total = right[row]
        for inner in range(row):
            total -= factor[row, inner] * right[inner]
        right[row] = total / factor[row, row]
    for row in range(count - 1, -1, -1):
        right[row] /= factor[row, row]
        for inner in range(row):
            right[inner] -= factor[row, inner] * right[row]
