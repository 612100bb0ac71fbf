"""Variational EM: an update and an M step in turn, until the lower bound stops rising."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from neohergm.arrays import Ints
from neohergm.blocks.cavi import cavi_step
from neohergm.blocks.membership import Membership, from_labels
from neohergm.blocks.mm import mm_step, softened
from neohergm.blocks.model import Model
from neohergm.blocks.rates import State

_STANDSTILL = 1e-12


@dataclass(frozen=True)
class Update:
    """A way to raise the bound, and when to stop.

    Attributes:
        begin: The first membership, from labels and the number of blocks.
        iterations: The default limit.
        window: How many iterations the stopping rule looks back on.
        tolerance: The mean gain in that window, as a share of the bound, that counts as none.
    """

    begin: Callable[[Ints, int], Membership]
    step: Callable[[Model, State], State]
    iterations: int
    window: int
    tolerance: float

    def converged(self, trace: Sequence[float]) -> bool:
        """Whether the gains are slight and not growing, as they do on leaving a plateau."""
        scale = max(abs(trace[-1]), 1.0)
        if len(trace) > 1 and trace[-1] - trace[-2] <= _STANDSTILL * scale:
            return True
        if len(trace) <= self.window:
            return False
        first, middle, last = trace[-1 - self.window], trace[-1 - self.window // 2], trace[-1]
        slight = last - first <= self.window * self.tolerance * scale
        return slight and last - middle <= middle - first


UPDATES = {
    "cavi": Update(lambda labels, _: from_labels(labels), cavi_step, 500, 6, 5e-6),
    "mm": Update(softened, mm_step, 2000, 20, 5e-7),
}


def ascend(
    model: Model, update: Update, state: State, trace: list[float], iterations: int
) -> Iterator[State]:
    """The state after each iteration. ``trace`` ends in the bound so far, and is extended."""
    while len(trace) <= iterations and not update.converged(trace):
        following = update.step(model, state)
        if following.bound >= state.bound:  # At the top, rounding can lower it by a hair.
            state = following
        trace.append(state.bound)
        yield state
