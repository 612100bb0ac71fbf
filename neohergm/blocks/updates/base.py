"""What an update offers: a way to raise the bound, and when to stop."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from neohergm.blocks.layout import Layout
from neohergm.blocks.membership import Membership
from neohergm.blocks.models.base import BlockModel, State
from neohergm.runtime.arrays import Floats, Ints

_STANDSTILL = 1e-12
"""A gain below this share of the bound is the rounding of its sums."""


class Update(ABC):
    """An E step, with the M step after it.

    Attributes:
        iterations: The default limit.
        window: How many iterations the stopping rule looks back on.
        tolerance: The mean gain in that window, as a share of the bound, that counts as none.
        refines_starts: Whether a named start is improved before the first iteration, and a search
            for roles begins with a loose stage.
        takes_node_effects: Whether it can fit a degree-corrected model.
    """

    iterations: ClassVar[int]
    window: ClassVar[int]
    tolerance: ClassVar[float]
    refines_starts: ClassVar[bool]
    takes_node_effects: ClassVar[bool] = True

    @abstractmethod
    def begin(self, labels: Ints, block_count: int) -> Membership:
        """The first membership."""

    @abstractmethod
    def step(self, model: BlockModel, state: State) -> State:
        """One iteration, which does not lower the bound."""

    @abstractmethod
    def probabilities(self, model: BlockModel, state: State, labels: Ints) -> Floats:
        """Each node's probability of its label."""

    def most_blocks(self, layout: Layout) -> int:
        """The most blocks that this update has memory for."""
        return layout.node_count

    def converged(self, trace: Sequence[float], leniency: float = 1.0) -> bool:
        """Whether the gains are slight and not growing, as they do on leaving a plateau."""
        scale = max(abs(trace[-1]), 1.0)
        if len(trace) > 1 and trace[-1] - trace[-2] <= _STANDSTILL * scale:
            return True
        if len(trace) <= self.window:
            return False
        first, middle, last = trace[-1 - self.window], trace[-1 - self.window // 2], trace[-1]
        slight = last - first <= self.window * self.tolerance * leniency * scale
        return slight and last - middle <= middle - first
