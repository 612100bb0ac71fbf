"""One run of variational EM, from its start to its end: the job that threads or a cluster do."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from neohergm.blocks import BLOCK_MODELS, UPDATES
from neohergm.blocks.checkpoint import Checkpoint
from neohergm.blocks.e_step import Update
from neohergm.blocks.em import EmRun, begin_run, iterate
from neohergm.blocks.indexed_graph import IndexedGraph
from neohergm.blocks.initialisation.agglomerative import agglomerative_start, warm_start
from neohergm.blocks.initialisation.methods import Start, start_labels
from neohergm.blocks.initialisation.multistart import default_start, refined_start, warm_labels
from neohergm.blocks.initialisation.resize import resize
from neohergm.blocks.models.base import BlockModel
from neohergm.blocks.models.poisson import PoissonModel
from neohergm.blocks.unlinked import expand
from neohergm.errors import NeohergmError, argument
from neohergm.runtime import progress
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.parallel import MAX_LINKS_SIDE_BY_SIDE
from neohergm.runtime.rng import generator

_DRAW_STREAM = 0
"""The first key of a search's random stream is its number of blocks, which is never 0."""


@dataclass(frozen=True, eq=False)
class Problem:
    """What all the runs of a search share.

    Attributes:
        start: The name of a method, or of where ``labels`` came from; ``None`` for the default.
        labels: Labels to start from, -1 where unknown.
        warm: Whether those are an earlier fit's, to be disturbed as little as possible.
    """

    graph: IndexedGraph
    block_model: str
    degree_corrected: bool
    update_name: str
    iterations: int
    seed: int
    start: str | None = None
    labels: Ints | None = None
    warm: bool = False

    @property
    def update(self) -> Update:
        return UPDATES[self.update_name]()

    @property
    def model_class(self) -> type[BlockModel]:
        for model_class in BLOCK_MODELS[self.block_model]():
            if model_class.degree_corrected == self.degree_corrected:
                return model_class
        other = argument("degree_corrected", not self.degree_corrected)
        raise NeohergmError(f"The {self.block_model} model has no such version; use {other}.")

    @property
    def max_blocks(self) -> int:
        """The most blocks that this network, model and update allow."""
        by_model, by_update = self.model_class.max_blocks, self.update.max_blocks
        return min(self.graph.node_count, by_model(self.graph), by_update(self.graph))

    @property
    def concurrently(self) -> bool:
        """Whether local runs should go side by side, and not each on all the threads in turn."""
        threads_poorly = self.degree_corrected and self.graph.link_count <= MAX_LINKS_SIDE_BY_SIDE
        return threads_poorly or self.graph.small

    def model(self, block_count: int) -> BlockModel:
        """The model with this many blocks."""
        return self.model_class(self.graph, block_count)


@dataclass(frozen=True, eq=False)
class Run:
    """What sets one run apart.

    Attributes:
        restart: Its number among the runs with as many blocks, from 0.
        start: Its start, if choosing the number of blocks has already found it.
        rough: Whether it may end a little before it has converged.
    """

    block_count: int
    restart: int
    checkpoint: Checkpoint | None = None
    start: Start | None = None
    rough: bool = False


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where a run ended. Some of its blocks may be empty."""

    block_count: int
    start: str
    labels: Ints
    probabilities: Floats
    trace: tuple[float, ...]
    converged: bool
    icl: float


@dataclass(frozen=True, eq=False)
class BlockSearch:
    """A finished search, which can be repeated from independent starts. It can be pickled.

    Attributes:
        kept: (nodes,) Which of the network's nodes are in the problem's graph.
    """

    problem: Problem
    block_count: int
    restarts: int
    kept: Bools
    _found: dict[int, tuple[Ints, Ints]] = field(default_factory=dict, init=False)

    def prepare(self, number: int) -> None:
        """Find a further partition now, for :meth:`partition_and_draw` to return later."""
        self._found[number] = self.partition_and_draw(number)

    def partition_and_draw(self, number: int) -> tuple[Ints, Ints]:
        """The further partition with this number (from 1), and one drawn from its membership ξ.

        The first is what the search would find with another seed and no earlier labels. The blocks
        are numbered from 0, largest first, and any nodes left out as isolated are in the last.
        """
        if number in self._found:
            return self._found[number]
        problem, model = self.problem, self.problem.model(self.block_count)
        if problem.labels is not None:
            problem = replace(problem, start=None, labels=None, warm=False)
        restarts = range(number * self.restarts, (number + 1) * self.restarts)
        # In a large network, searches differ by far more than their last iterations change.
        rough = problem.degree_corrected and not problem.graph.small
        runs = (
            _run_em(problem, model, Run(self.block_count, each, rough=rough)) for each in restarts
        )
        membership = max(runs, key=lambda em: em.trace[-1]).state.membership
        totals = np.cumsum(membership.weights, axis=1)
        points = generator(problem.seed, _DRAW_STREAM, number).random(len(totals)) * totals[:, -1]
        entries = (totals < points[:, None]).sum(axis=1)
        drawn = membership.blocks[np.arange(len(entries)), entries]
        drawn = np.where(membership.heads >= 0, membership.heads, drawn)
        likeliest, drawn = numbered_by_size(membership.labels()), numbered_by_size(drawn)
        return (
            expand(likeliest, self.kept, likeliest.max() + 1),
            expand(drawn, self.kept, drawn.max() + 1),
        )


def complete_run(problem: Problem, run: Run) -> Outcome:
    """Start, or resume from the checkpoint, and iterate to the end."""
    model = problem.model(run.block_count)
    em = _run_em(problem, model, run)
    labels = em.state.membership.labels()
    probabilities, icl = problem.update.probabilities(model, em.state, labels), model.icl(labels)
    return Outcome(run.block_count, em.start, labels, probabilities, em.trace, em.converged, icl)


def _run_em(problem: Problem, model: BlockModel, run: Run) -> EmRun:
    update, checkpoint = problem.update, run.checkpoint
    em = checkpoint.load(model) if checkpoint else None
    if em is None:
        with progress.task("Finding a start"):
            start = run.start or find_start(problem, model, run.restart)
            warm_up = start.roles and update.refines_starts and not model.degree_corrected
            em = begin_run(model, update, start.labels, start.method, warm_up=warm_up)
    with progress.task(f"Fitting {model.block_count:,} blocks"):
        while len(em.trace) <= problem.iterations and not em.converged:
            if checkpoint:
                checkpoint.save_if_due(em)
            em = iterate(model, update, em, rough=run.rough)
    if checkpoint:
        checkpoint.save(em)
    return em


def find_start(problem: Problem, model: BlockModel, restart: int) -> Start:
    """The labels that a run begins from. Given labels start only the first restart."""
    graph, count = model.graph, model.block_count
    method, labels, rng = problem.start, problem.labels, generator(problem.seed, count, restart)
    if labels is not None and restart > 0:
        method = labels = None
    if isinstance(model, PoissonModel):
        if labels is not None and problem.warm:
            return warm_start(model, rng, labels)
        return agglomerative_start(model, rng, method, labels)
    if method is None:
        return default_start(model, problem.seed, restart)
    if labels is None:
        labels = start_labels(method, graph, count, rng)
    elif problem.warm:
        labels = warm_labels(model, labels, rng)
    else:
        labels = resize(graph, labels, count, rng)
    if problem.warm or not problem.update.refines_starts:
        return Start(labels, method)
    return refined_start(model, labels, method)


def numbered_by_size(labels: Ints) -> Ints:
    """The labels without gaps, the largest block first, and equal ones by their first nodes."""
    labels = pd.factorize(labels)[0]
    order = np.argsort(-np.bincount(labels), kind="stable")
    return np.argsort(order).astype(np.int32)[labels]
