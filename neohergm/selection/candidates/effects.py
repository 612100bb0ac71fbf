"""The kinds of term in the dyad model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Array, Floats, Ints


class Equivalent(NamedTuple):
    """A term of ``fit``, the attribute that it reads, and the level that a candidate is."""

    term: str
    attribute: str | None = None
    level: str | None = None
    level_count: int = 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """A candidate term. Inside, its statistic is ``(the user's statistic - centre) / scale``.

    Attributes:
        name: Its name among the estimates.
        condition: Ends the sentence "The odds of a link are twice as high ...".
        step: How far the user's statistic moves under that condition.
        equivalent: The same term in a formula for ``fit``, if there is one.
        left_out: Why it cannot be estimated, if the attributes alone show that.
    """

    name: str
    condition: str = ""
    step: float = 1.0
    equivalent: Equivalent | None = None
    left_out: str = ""
    centre: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class CategoryHomophily(Candidate):
    """Homophily of a category: 1 where the codes are equal and not missing (-1).

    Where one level, ``dominant``, holds most nodes, most pairs match; it is then the mismatches
    that are stored, with centre 1 and scale -1.
    """

    codes: Ints
    dominant: int = -1
    beside_nodal: bool = False

    @cached_property
    def minorities(self) -> Ints:
        """The codes with -1 for the dominant level, which leaves the matches that are rare."""
        return np.where(self.codes == self.dominant, -1, self.codes)


@dataclass(frozen=True, eq=False, kw_only=True)
class NumericHomophily(Candidate):
    """Homophily of numbers: exp(-squared distance) between rows of ``points``, 0 if one has NaN."""

    points: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class NodalEffect(Candidate):
    """An ``out``, ``in`` or ``node`` effect of standardised numbers, or of one level of codes."""

    effect: str
    source: Array
    level: int | None = None

    def values(self, nodes: Ints | slice = slice(None)) -> Array:
        """The nodes' values."""
        own = self.source[nodes]
        return own if self.level is None else own == self.level

    @cached_property
    def holders(self) -> float:
        """How many nodes it rests on: those of its level, or for a number (Σ x²)² / Σ x⁴."""
        if self.level is not None:
            return float(np.count_nonzero(self.values()))
        squares = self.source**2
        return float(squares.sum() ** 2 / max(squares @ squares, 1e-300))


EDGES = Candidate(name="edges", equivalent=Equivalent("edges"))
MUTUAL = Candidate(
    name="mutual", condition="when the opposite link exists", equivalent=Equivalent("mutual")
)
