"""Variational EM: an E step and an M step in turn, until the lower bound stops rising."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from neohergm.blocks.e_step import Update
from neohergm.blocks.models.base import BlockModel, State
from neohergm.runtime.arrays import Floats, Ints

_WARM_UP_TOLERANCE_FACTOR = 4.0
"""The warm-up only has to get near an optimum, so it ends at gains this many times larger."""
_DEGREE_CORRECTED_TOLERANCE_FACTOR = 4.0
"""Those models start at an optimum of hard labels. Later gains are a few percent of what two
seeds differ by."""
_ROUGH_TOLERANCE_FACTOR = 4.0
"""On Debian that forgoes 0.001 nats a link, where two searches differ by 0.02."""


@dataclass(frozen=True, eq=False)
class EmRun:
    """A fit under way.

    Attributes:
        start: The name of its start.
        trace: The bound at first and after each iteration.
        warm_up: Whether it is in a first stage with a stronger prior and with momentum. Ending
            that stage takes away a penalty, so the bound rises there too.
        stage_start: The iteration at which the present stage began.
        last_step: How the parameters changed in the last iteration, if that was in the warm-up.
    """

    state: State
    start: str
    trace: tuple[float, ...]
    warm_up: bool
    stage_start: int = 0
    converged: bool = False
    last_step: Floats | None = None


def stage_model(model: BlockModel, warm_up: bool) -> BlockModel:
    """The model with the prior of a stage."""
    return model.with_strong_prior() if warm_up else model


def begin_run(
    model: BlockModel, update: Update, labels: Ints, start: str, *, warm_up: bool
) -> EmRun:
    """A fit before its first iteration."""
    state = stage_model(model, warm_up).m_step(update.initial_membership(labels, model.block_count))
    return EmRun(state, start, (state.bound,), warm_up)


def iterate(model: BlockModel, update: Update, run: EmRun, *, rough: bool = False) -> EmRun:
    """One iteration further. A ``rough`` run converges sooner.

    Roles take shape by a slow drift of the parameters. So in the warm-up the E step uses
    extrapolated parameters (momentum), and is redone without them if that fails to raise the bound.
    """
    stage, state = stage_model(model, run.warm_up), run.state
    if run.last_step is not None:
        # With no bound to beat, the update makes no second try with those parameters.
        extrapolated = replace(stage.extrapolate(state, run.last_step), bound=-math.inf)
        state = update.step(stage, extrapolated)
    if not state.bound > run.state.bound:
        state = update.step(stage, run.state)
    if state.bound < run.state.bound:  # At the optimum, rounding can lower it slightly.
        state = run.state
    # A checkpoint's trace may come from a processor that rounds the same bound slightly higher.
    trace = (*run.trace, max(state.bound, run.trace[-1]))
    factor = _DEGREE_CORRECTED_TOLERANCE_FACTOR if model.degree_corrected else 1.0
    factor = _WARM_UP_TOLERANCE_FACTOR if run.warm_up else factor
    factor *= _ROUGH_TOLERANCE_FACTOR if rough else 1.0
    converged = update.converged(trace[run.stage_start :], factor)
    if converged and run.warm_up:
        state = model.m_step(state.membership, state)
        trace = (*run.trace, max(state.bound, trace[-1]))
        return EmRun(state, run.start, trace, False, len(run.trace))
    step = stage.parameter_step(run.state, state) if run.warm_up else None
    return replace(run, state=state, trace=trace, converged=converged, last_step=step)
