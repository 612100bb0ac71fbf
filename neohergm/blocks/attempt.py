"""One fit at one number of blocks, from start to end: the unit that threads or a cluster run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from neohergm.blocks.checkpoint import Checkpoint
from neohergm.blocks.em import UPDATES, Climb, ascend, begin_climb
from neohergm.blocks.layout import Layout
from neohergm.blocks.model import Model
from neohergm.blocks.opening import default_opening, opening_from
from neohergm.blocks.rates import integrated_likelihood
from neohergm.blocks.scores import label_probabilities
from neohergm.blocks.starts import start_labels
from neohergm.blocks.starts.resize import attached, resized, seeded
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
    trace: tuple[float, ...]
    converged: bool
    icl: float


def run_attempt(problem: Problem, attempt: Attempt) -> Outcome:
    """Start, or take up the checkpoint, and climb."""
    model, update = problem.model(attempt.block_count), UPDATES[problem.update]
    checkpoint = attempt.checkpoint
    climb = checkpoint.load(model) if checkpoint else None
    if climb is None:
        with progress.task("Finding a start"):
            climb = _begin(problem, model, attempt.restart)
    with progress.task(f"Fitting {model.block_count:,} blocks"):
        while len(climb.trace) <= problem.iterations and not climb.converged:
            if checkpoint:
                checkpoint.save_if_due(climb)
            climb = ascend(model, update, climb)
    if checkpoint:
        checkpoint.save(climb)
    membership = climb.state.membership
    labels = membership.labels()
    if problem.update == "mm":
        probabilities = membership.weights.max(axis=1)
    else:
        probabilities = label_probabilities(model, climb.state, labels)
    icl = integrated_likelihood(model, labels)
    return Outcome(
        model.block_count, climb.start, labels, probabilities, climb.trace, climb.converged, icl
    )


def _begin(problem: Problem, model: Model, restart: int) -> Climb:
    """``mm`` takes a named start as it is, as in the papers."""
    update, rng = UPDATES[problem.update], generator(problem.seed, model.block_count, restart)
    if problem.start is None or (problem.labels is not None and restart > 0):
        opening = default_opening(model, problem.seed, restart)
    else:
        if problem.labels is None:
            labels = start_labels(problem.start, model.layout, model.block_count, rng)
        elif problem.warm:
            labels = _warm_labels(model, problem.labels, rng)
        else:
            labels = resized(model.layout, problem.labels, model.block_count, rng)
        if problem.warm or problem.update == "mm":
            return begin_climb(model, update, labels, problem.start, loose=False)
        opening = opening_from(model, labels, problem.start)
    loose = not opening.tied and problem.update == "cavi"
    return begin_climb(model, update, opening.labels, opening.start, loose=loose)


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
    choices = [changed, opening_from(model, changed, "").labels]
    if labels.max() + 1 < block_count:
        choices.append(seeded(layout, labels, block_count))
    return max(choices, key=lambda choice: integrated_likelihood(model, choice))
