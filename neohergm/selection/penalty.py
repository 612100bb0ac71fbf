"""The penalty: a weighted L1 norm, and a ridge for the terms that need one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from neohergm.arrays import Floats


@dataclass(frozen=True, eq=False)
class Penalty:
    """Σ lasso·|θ| + Σ ridge·θ²/2. A term whose ``lasso`` is infinite stays at zero."""

    lasso: Floats
    ridge: Floats

    def value(self, coefficients: Floats) -> float:
        """The penalty on these coefficients."""
        active = coefficients != 0
        lasso = self.lasso[active] @ np.abs(coefficients[active])
        return float(lasso + self.ridge @ coefficients**2 / 2)

    def violations(self, coefficients: Floats, gradient: Floats) -> Floats:
        """How far each term is from the optimality condition, given the loss's gradient."""
        slope = gradient + self.ridge * coefficients
        at_zero = np.maximum(np.abs(slope) - self.lasso, 0)
        elsewhere = np.abs(slope + np.copysign(self.lasso, coefficients))
        return np.where(coefficients == 0, at_zero, elsewhere)
