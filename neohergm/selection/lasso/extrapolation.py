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
        self._strengths: deque[float] = deque(maxlen=_POINTS)
        self._points: deque[tuple[Floats, Floats]] = deque(maxlen=_POINTS)
        self._signs = b""

    def add(self, strength: float, solution: Solution) -> None:
        """Take in the solution at a new λ."""
        signs = np.sign(solution.coefficients).astype(np.int8).tobytes()
        if signs != self._signs:
            self._strengths.clear()
            self._points.clear()
        self._signs = signs
        self._strengths.append(float(strength))
        self._points.append((solution.coefficients, solution.gradient))

    def at(self, strength: float) -> Guess | None:
        """The polynomial through them at this λ; from one point, Newton's step is as good."""
        known, strength = self._strengths, float(strength)
        if len(known) < 2:
            return None
        weights = [
            math.prod([(strength - other) / (one - other) for other in known if other != one])
            for one in known
        ]
        point, gradient = np.dot(weights, np.array(self._points).reshape(len(known), -1)).reshape(
            2, -1
        )
        return Guess(point, gradient)
