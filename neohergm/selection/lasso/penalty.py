"""The penalty: a weighted L1 norm, and a ridge for the terms that need one."""

from __future__ import annotations

from dataclasses import dataclass

from neohergm.runtime.arrays import Floats
from neohergm.runtime.kernels import kernel


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ lasso·|θ| + Σ ridge·θ²/2. A term whose ``lasso`` is infinite stays at zero."""

    lasso: Floats
    ridge: Floats

    def value(self, coefficients: Floats) -> float:
        """The penalty on these coefficients."""
        return _value(self.lasso, self.ridge, coefficients)

    def violation(self, coefficients: Floats, gradient: Floats, units: Floats) -> float:
        """The farthest that a term is from its optimality condition, each in its own unit."""
        return _violation(self.lasso, self.ridge, coefficients, gradient, units)


@kernel
def _value(lasso: Floats, ridge: Floats, point: Floats) -> float:
    total = 0.0
    for term in range(len(point)):
        if point[term] != 0.0:
            total += lasso[term] * abs(point[term]) + ridge[term] * point[term] * point[term] / 2
    return total


@kernel
def _violation(
    lasso: Floats, ridge: Floats, point: Floats, gradient: Floats, units: Floats
) -> float:
    worst = 0.0
    for term in range(len(point)):
        slope = gradient[term] + ridge[term] * point[term]
        if point[term] == 0.0:
            gap = abs(slope) - lasso[term]
        else:
            gap = abs(slope + (lasso[term] if point[term] > 0.0 else -lasso[term]))
        worst = max(worst, gap / units[term])
    return worst
