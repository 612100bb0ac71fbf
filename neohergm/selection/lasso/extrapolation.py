"""Where the path of solutions goes next, judged by its last few points."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from neohergm.runtime.arrays import Floats
from neohergm.selection.lasso.prox_newton import Guess, Solution

_POINTS = 6
"""With more, the solutions' own small errors grow faster than the polynomial improves."""


class Trend:
    """The latest solutions with the same signs, along which the path is smooth in λ."""

    def __init__(self) -> None:
        self._known: deque[tuple[float, Floats, Floats]] = deque(maxlen=_POINTS)
        self._signs = b""

    def add(self, strength: float, solution: Solution) -> None:
        """Take in the solution at a new λ."""
        signs = np.sign(solution.coefficients).astype(np.int8).tobytes()
        if signs != self._signs:
            self._known.clear()
        self._signs = signs
        self._known.append((float(strength), solution.coefficients, solution.gradient))

    def at(self, strength: float) -> Guess | None:
        """The polynomial through them at this λ; from one point, Newton's step is as good."""
        if len(self._known) < 2:
            return None
        known, points, gradients = zip(*self._known, strict=True)
        strength = float(strength)
        weights = [
            math.prod([(strength - other) / (one - other) for other in known if other != one])
            for one in known
        ]
        return Guess(np.dot(weights, points), np.dot(weights, gradients))
