"""One fit at one number of blocks, from start to end: the unit that threads or a cluster run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from neohergm.arrays import Floats, Ints
from neohergm.blocks.checkpoint import Checkpoint, Saved
from neohergm.blocks.em import UPDATES, ascend
from neohergm.blocks.layout import Layout
from neohergm.blocks.model import Model
from neohergm.blocks.opening import best_opening, default_methods, settled
from neohergm.blocks.rates import integrated_likelihood, maximise
from neohergm.blocks.scores import label_probabilities
from neohergm.blocks.starts import start_labels
from neohergm.blocks.starts.resize import attached, resized, seeded
from neohergm.runtime import progress
from neohergm.runtime.streams import generator

PREVIOUS = "previous"


@dataclass(frozen=True, eq=False)
class Problem:
    """What all the attempts share.

    Attributes:
        start: The name of a method, or of where ``labels`` came from; ``None`` for the default.
        labels: Labels to start from, -1 where undecided.
        warm: Whether those are an earlier fit's, to be disturbed as little as possible.
    """

    layout: Layout
    tied: bool
    update: str
    iterations: int
    seed: int
    start: str | None = None
    labels: Ints | None = None
    warm: bool = False

    def model(self, block_count: int) -> Model:
        """The model with this many blocks."""
        return Model(self.layout, block_count, self.tied)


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
    trace: list[float]
    converged: bool
    icl: float


def run_attempt(problem: Problem, attempt: Attempt) -> Outcome:
    """Start, or take up the checkpoint, and climb."""
    model, update = problem.model(attempt.block_count), UPDATES[problem.update]
    checkpoint = attempt.checkpoint
    if saved := checkpoint.load() if checkpoint else None:
        state, trace, start = maximise(model, saved.membership), saved.trace, saved.start
    else:
        with progress.task("Finding a start"):
            labels, start = _begin(problem, model, attempt.restart)
        state = maximise(model, update.begin(labels, model.block_count))
        trace = [state.bound]
    if checkpoint:
        checkpoint.save(Saved(state.membership, trace, start))
    with progress.task(f"Fitting {model.block_count:,} blocks"):
        for state in ascend(model, update, state, trace, problem.iterations):  # noqa: B020
            if checkpoint:
                checkpoint.save_if_due(Saved(state.membership, trace, start))
    if checkpoint:
        checkpoint.save(Saved(state.membership, trace, start))
    labels = state.membership.labels()
    if problem.update == "mm":
        probabilities = state.membership.weights.max(axis=1)
    else:
        probabilities = label_probabilities(model, state, labels)
    icl = integrated_likelihood(model, labels)
    return Outcome(
        model.block_count, start, labels, probabilities, trace, update.converged(trace), icl
    )


def _begin(problem: Problem, model: Model, restart: int) -> tuple[Ints, str]:
    """The first labels, and the name of their start. ``mm`` takes a named start as it is."""
    rng = generator(problem.seed, model.block_count, restart)
    if problem.labels is not None and problem.start is not None and restart == 0:
        if problem.warm:
            return _warm_labels(model, problem.labels, rng), problem.start
        labels, start = resized(model.layout, problem.labels, model.block_count, rng), problem.start
    elif problem.labels is None and problem.start is not None:
        labels = start_labels(problem.start, model.layout, model.block_count, rng)
        start = problem.start
    else:
        opening = best_opening(model, default_methods(model), problem.seed, restart)
        return opening.labels, opening.start
    return (labels if problem.update == "mm" else settled(model, labels, start).labels), start


def _warm_labels(model: Model, earlier: Ints, rng: np.random.Generator) -> Ints:
    """The earlier blocks, with new nodes beside their neighbours.

    Where there is room for more blocks, large ones are halved only if ICL favours it.
    """
    layout, block_count = model.layout, model.block_count
    labels = attached(layout, earlier)
    labels[labels < 0] = np.bincount(labels[labels >= 0]).argmax()
    if labels.max() + 1 == block_count:
        return labels
    changed = resized(layout, labels, block_count, rng)
    choices = [changed, settled(model, changed, PREVIOUS).labels]
    if labels.max() + 1 < block_count:
        choices.append(seeded(layout, labels, block_count))
    return max(choices, key=lambda choice: integrated_likelihood(model, choice))
