"""Choosing where a fit begins: try the starts, let each settle, and keep the best."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from neohergm.arrays import Ints
from neohergm.blocks.cavi import cavi_step
from neohergm.blocks.membership import from_labels
from neohergm.blocks.model import Model
from neohergm.blocks.rates import integrated_likelihood, maximise
from neohergm.blocks.starts import start_labels
from neohergm.blocks.starts.resize import refilled
from neohergm.runtime.streams import generator

_SETTLING_SWEEPS = 8
_SETTLING_SHRINKAGE = 0.05
_SETTLED = 2e-5
_SURE = 0.999
_MOST_LINK_ENDS_FOR_INFOMAP = 120_000
_MOST_BLOCKS_FOR_SPECTRAL = 128


@dataclass(frozen=True, eq=False)
class Opening:
    """Labels to begin a fit from.

    Attributes:
        start: The name of the start that led to them.
        tied: Whether they settled under the tied model.
        icl: Their ICL under the model that they settled under.
        clear_cut: Whether every node was sure of its block from the first.
    """

    labels: Ints
    start: str
    tied: bool
    icl: float
    clear_cut: bool = False


def default_methods(model: Model) -> list[str]:
    """The starts that are cheap at this size, cheapest first."""
    methods = ["louvain"]
    if model.block_count <= _MOST_BLOCKS_FOR_SPECTRAL:
        methods.append("spectral")
    if len(model.layout.neighbours.nodes) <= _MOST_LINK_ENDS_FOR_INFOMAP:
        methods.append("infomap")
    return methods


def best_opening(model: Model, methods: Sequence[str], seed: int, restart: int) -> Opening:
    """The settled start with the highest ICL. A clear-cut one ends the search."""
    found = []
    for place, method in enumerate(methods):
        rng = generator(seed, model.block_count, restart, place)
        labels = start_labels(method, model.layout, model.block_count, rng)
        found.append(settled(model, labels, method))
        if found[-1].clear_cut:
            break
    return max(found, key=lambda opening: opening.icl)


def settled(model: Model, labels: Ints, start: str) -> Opening:
    """The labels after a few sweeps under the tied model or the free one, whichever suits them.

    Hard labels leave many of the free model's cells without a link, and its slight shrinkage then
    holds misplaced nodes where they are. These sweeps use a stronger one, and let them go first.
    """
    return max(_settle_each_way(model, labels, start), key=lambda opening: opening.icl)


def _settle_each_way(model: Model, labels: Ints, start: str) -> Iterator[Opening]:
    as_tied = _settle(replace(model, tied=True, shrinkage=_SETTLING_SHRINKAGE), labels, start)
    yield as_tied
    if not (model.tied or model.shortlists or as_tied.clear_cut):
        yield _settle(replace(model, shrinkage=_SETTLING_SHRINKAGE), labels, start)


def _settle(model: Model, labels: Ints, start: str) -> Opening:
    state = maximise(model, from_labels(labels))
    for _ in range(_SETTLING_SWEEPS):
        before, state = state.bound, cavi_step(model, state)
        if state.bound - before <= _SETTLED * abs(before):
            break
    moved_to = refilled(state.membership.labels(), labels, model.block_count)
    sure = min(state.membership.weights[:, 0].mean(), 1 - np.mean(moved_to != labels) / 10)
    icl = integrated_likelihood(model, moved_to)
    return Opening(moved_to, start, model.tied, icl, bool(sure >= _SURE))
