"""The weighted rows that stand for a set of pairs in the likelihood's sums."""

from __future__ import annotations

from dataclasses import dataclass

from neohergm.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class DyadTable:
    """Pairs of classes, and how many pairs of nodes each stands for.

    Attributes:
        sampled: How many rows are a sample of the empty pairs; 0 if the table is exact.
        nodes: If it is not, each row's two nodes: the lower first, and in order of that.
    """

    first: Ints
    second: Ints
    weights: Floats
    sampled: int = 0
    nodes: tuple[Ints, Ints] | None = None
