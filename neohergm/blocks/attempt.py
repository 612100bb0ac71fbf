"""One fit at one number of blocks, from start to end: the unit that threads or a cluster run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from neohergm.blocks.checkpoint import Checkpoint
from neohergm.blocks.em import EmRun, begin_run, iterate
from neohergm.blocks.layout import Layout
from neohergm.blocks.models import model_class
from neohergm.blocks.models.base import BlockModel
from neohergm.blocks.starts.contest import default_start, refined_start, start_labels
from neohergm.blocks.starts.resize import attached, resized, seeded
from neohergm.blocks.updates import update_named
from neohergm.runtime import progress
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.streams import generator


@dataclass(frozen=True, eq=False)
class Problem:
    """What all the attempts share.

    Attributes:
        start: The name of a method, or of where ``labels`` came from; ``None`` for the default.
        labels: Labels to start from, -1 where undecided.
        warm: Whether those are an earlier fit's, to be disturbed as little as possible.
    """

    layout: Layout
    block_model: str
    update: str
    iterations: int
    seed: int
    start: str | None = None
    labels: Ints | None = None
    warm: bool = False

    def model(self, block_count: int) -> BlockModel:
        """The model with this many blocks."""
        return model_class(self.block_model)(self.layout, block_count)


@dataclass(frozen=True, eq=False)
class Attempt:
    """What sets one attempt apart. The first restart is number 0."""

    block_count: int
    restart: int
    checkpoint: Checkpoint | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where an attempt ended. Some of its blocks may be empty."""

    block_count: int
    start: str
    labels: Ints
    probabilities: Floats
    trace: tuple[float, ...]
    converged: bool
    icl: float


def run_attempt(problem: Problem, attempt: Attempt) -> Outcome:
    """Start, or take up the checkpoint, and iterate."""
    model, update = problem.model(attempt.block_count), update_named(problem.update)
    checkpoint = attempt.checkpoint
    run = checkpoint.load(model) if checkpoint else None
    if run is None:
        with progress.task("Finding a start"):
            run = _begin(problem, model, attempt.restart)
    with progress.task(f"Fitting {model.block_count:,} blocks"):
        while len(run.trace) <= problem.iterations and not run.converged:
            if checkpoint:
                checkpoint.save_if_due(run)
            run = iterate(model, update, run)
    if checkpoint:
        checkpoint.save(run)
    labels = run.state.membership.labels()
    probabilities = update.probabilities(model, run.state, labels)
    icl = model.icl(labels)
    return Outcome(
        model.block_count, run.start, labels, probabilities, run.trace, run.converged, icl
    )


def _begin(problem: Problem, model: BlockModel, restart: int) -> EmRun:
    update, rng = update_named(problem.update), generator(problem.seed, model.block_count, restart)
    if problem.start is None or (problem.labels is not None and restart > 0):
        start = default_start(model, problem.seed, restart)
    else:
        if problem.labels is None:
            labels = start_labels(problem.start, model.layout, model.block_count, rng)
        elif problem.warm:
            labels = _warm_labels(model, problem.labels, rng)
        else:
            labels = resized(model.layout, problem.labels, model.block_count, rng)
        if problem.warm or not update.refines_starts:
            return begin_run(model, update, labels, problem.start, loose=False)
        start = refined_start(model, labels, problem.start)
    loose = start.roles and update.refines_starts
    return begin_run(model, update, start.labels, start.name, loose=loose)


def _warm_labels(model: BlockModel, earlier: Ints, rng: np.random.Generator) -> Ints:
    """The earlier blocks, with new nodes beside their neighbours.

    Where there is room for more blocks, large ones are halved only if ICL favours it.
    """
    layout, block_count = model.layout, model.block_count
    labels = attached(layout, earlier)
    labels[labels < 0] = np.bincount(labels[labels >= 0]).argmax()
    if labels.max() + 1 == block_count:
        return labels
    changed = resized(layout, labels, block_count, rng)
    choices = [changed, refined_start(model, changed, "").labels]
    if labels.max() + 1 < block_count:
        choices.append(seeded(layout, labels, block_count))
    return max(choices, key=lambda choice: model.icl(choice))
