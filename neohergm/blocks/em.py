"""Variational EM: an update and an M step in turn, until the lower bound stops rising."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from neohergm.blocks.models.base import BlockModel, State
from neohergm.blocks.updates.base import Update
from neohergm.runtime.arrays import Floats, Ints

_LOOSE_LENIENCY = 4.0
"""The loose stage only has to get near an optimum, so it ends at gains this many times larger."""


@dataclass(frozen=True, eq=False)
class EmRun:
    """A fit under way.

    Attributes:
        start: The name of its start.
        trace: The bound at first and after each iteration.
        loose: Whether it is in a first stage with stronger shrinkage. Ending that stage takes
            away a penalty, so the bound rises there too.
        stage_began: The iteration at which the present stage began.
        trend: How the parameters moved in the last iteration, if that was a loose one.
    """

    state: State
    start: str
    trace: tuple[float, ...]
    loose: bool
    stage_began: int = 0
    converged: bool = False
    trend: Floats | None = None


def staged(model: BlockModel, loose: bool) -> BlockModel:
    """The model with the shrinkage of a stage."""
    return model.loosened() if loose else model


def begin_run(model: BlockModel, update: Update, labels: Ints, start: str, *, loose: bool) -> EmRun:
    """A fit before its first iteration."""
    state = staged(model, loose).maximise(update.begin(labels, model.block_count))
    return EmRun(state, start, (state.bound,), loose)


def iterate(model: BlockModel, update: Update, run: EmRun) -> EmRun:
    """One iteration further.

    Roles take shape by a slow drift. So in the loose stage the nodes choose by the parameters that
    the drift is leading to, unless that fails to raise the bound.
    """
    stage, state = staged(model, run.loose), run.state
    if run.trend is not None:
        # With no bound to beat, the update makes no second try by those parameters.
        state = update.step(stage, replace(stage.ahead(state, run.trend), bound=-math.inf))
    if not state.bound > run.state.bound:
        state = update.step(stage, run.state)
    if state.bound < run.state.bound:  # At the top, rounding can lower it by a hair.
        state = run.state
    # A checkpoint's trace may come from a processor that rounds the same bound a hair higher.
    trace = (*run.trace, max(state.bound, run.trace[-1]))
    level = update.converged(trace[run.stage_began :], _LOOSE_LENIENCY if run.loose else 1.0)
    if level and run.loose:
        state = model.maximise(state.membership, state)
        trace = (*run.trace, max(state.bound, trace[-1]))
        return EmRun(state, run.start, trace, False, len(run.trace))
    trend = stage.trend(run.state, state) if run.loose else None
    return replace(run, state=state, trace=trace, converged=level, trend=trend)
