"""What one more link or partner adds to a count of stars, or to a geometrically weighted sum."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from neohergm.errors import NeohergmError
from neohergm.runtime.arrays import Floats

LARGEST_STAR = 10
"""A hub of a million links has 10⁵³ such stars, which can still be squared and summed."""
LARGEST_DECAY = 20
"""The ratio of the weights is then within 10⁻⁸ of 1: the term is a plain count."""


def star_gain(size: int) -> Callable[[Floats], Floats]:
    """A further link at a node of degree d makes (d choose size − 1) stars."""
    if not 1 <= size <= LARGEST_STAR:
        raise NeohergmError(f"A star has from 1 to {LARGEST_STAR} links, not {size}.")

    def gain(degrees: Floats) -> Floats:
        ordered = np.prod(np.maximum(degrees[:, None] - np.arange(size - 1), 0), axis=1)
        return np.asarray(ordered / math.factorial(size - 1))

    return gain


def geometric_gain(name: str, decay: float, fixed: bool) -> Callable[[Floats], Floats]:
    """With d already there, one more adds (1 − exp(−decay))^d."""
    if not fixed:
        raise NeohergmError(
            f"The decay of {name!r} is not estimated here; write {name}({decay}, fixed=TRUE)."
        )
    if not 0 <= decay <= LARGEST_DECAY:
        raise NeohergmError(
            f"The decay of {name!r} must be from 0 to {LARGEST_DECAY}, not {decay}."
        )
    return lambda counts: np.power(-math.expm1(-decay), counts)
