"""Variational EM: an update and an M step in turn, until the lower bound stops rising."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from neohergm.blocks.cavi import cavi_step
from neohergm.blocks.membership import Membership, from_labels
from neohergm.blocks.mm import mm_step, softened
from neohergm.blocks.model import LOOSE_SHRINKAGE, Model
from neohergm.blocks.rates import State, maximise
from neohergm.runtime.arrays import Ints

_STANDSTILL = 1e-12
_LOOSE_LENIENCY = 4.0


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


UPDATES = {
    "cavi": Update(lambda labels, _: from_labels(labels), cavi_step, 500, 6, 1e-5),
    "mm": Update(softened, mm_step, 2000, 20, 5e-7),
}


@dataclass(frozen=True, eq=False)
class Climb:
    """A fit under way.

    Attributes:
        start: The name of its start.
        trace: The bound at first and after each iteration.
        loose: Whether it is in a first stage with stronger shrinkage. Ending that stage takes
            away a penalty, so the bound rises there too.
        stage_began: The iteration at which the present stage began.
    """

    state: State
    start: str
    trace: tuple[float, ...]
    loose: bool
    stage_began: int = 0
    converged: bool = False


def staged(model: Model, loose: bool) -> Model:
    """The model with the shrinkage of a stage."""
    return replace(model, shrinkage=LOOSE_SHRINKAGE) if loose else model


def begin_climb(model: Model, update: Update, labels: Ints, start: str, *, loose: bool) -> Climb:
    """A fit before its first iteration."""
    state = maximise(staged(model, loose), update.begin(labels, model.block_count))
    return Climb(state, start, (state.bound,), loose)


def ascend(model: Model, update: Update, climb: Climb) -> Climb:
    """One iteration further."""
    state = update.step(staged(model, climb.loose), climb.state)
    if state.bound < climb.state.bound:  # At the top, rounding can lower it by a hair.
        state = climb.state
    # A checkpoint's trace may come from a processor that rounds the same bound a hair higher.
    trace = (*climb.trace, max(state.bound, climb.trace[-1]))
    level = update.converged(trace[climb.stage_began :], _LOOSE_LENIENCY if climb.loose else 1.0)
    if level and climb.loose:
        state = maximise(model, state.membership)
        trace = (*climb.trace, max(state.bound, trace[-1]))
        return Climb(state, climb.start, trace, False, len(climb.trace))
    return replace(climb, state=state, trace=trace, converged=level)
