"""The papers' minorise-maximise update, which moves every entry of the membership at once."""

from __future__ import annotations

import math

import numpy as np

from neohergm.blocks.layout import Layout
from neohergm.blocks.membership import Membership, from_dense
from neohergm.blocks.models.base import MOST_CELLS, BlockModel, State
from neohergm.blocks.models.dense import dense_scores
from neohergm.blocks.updates.base import Update
from neohergm.runtime.arrays import Floats, Ints

_LABEL_ODDS = 1000.0
"""bigergm's, so that the two follow one path from one start."""
_MOST_DENSE_ENTRIES = 100_000_000
"""800 MB for the membership, and a step holds several arrays of its size."""


class MinoriseMaximise(Update):
    """Keeps every block for every node, and takes a named start as it is, as the papers do."""

    iterations = 2000  # Its steps are short: the papers run hundreds to thousands.
    window, tolerance = 20, 5e-7  # It crosses long plateaus, where a laxer rule would stop.
    refines_starts = takes_node_effects = False

    def begin(self, labels: Ints, block_count: int) -> Membership:
        return softened(labels, block_count)

    def step(self, model: BlockModel, state: State) -> State:
        return mm_step(model, state)

    def probabilities(self, model: BlockModel, state: State, labels: Ints) -> Floats:
        likeliest: Floats = state.membership.weights.max(axis=1)
        return likeliest

    def most_blocks(self, layout: Layout) -> int:
        by_tables = math.isqrt(MOST_CELLS // layout.pattern_count)
        return min(by_tables, _MOST_DENSE_ENTRIES // layout.node_count)


def softened(labels: Ints, block_count: int) -> Membership:
    """A start that favours the labels; this update could never move an entry of zero."""
    weights = np.ones((len(labels), block_count))
    weights[np.arange(len(labels)), labels] = _LABEL_ODDS
    return from_dense(weights / (_LABEL_ODDS + block_count - 1))


def all_scores(model: BlockModel, state: State) -> Floats:
    """Ω in full, for a dense membership: a row for each node and a column for each block."""
    tables = model.scoring(state, complete=True).tables
    return dense_scores(model.layout, tables, state.membership.weights)


def mm_step(model: BlockModel, state: State, floor: float = 1e-12) -> State:
    """Maximise each node's minoriser Σ A ξ² + B ξ, keep ξ above ``floor``, and take an M step."""
    old = state.membership.weights
    slopes = old / (2 - all_scores(model, state))  # −1 / 2A
    weights = np.maximum(_on_simplex(slopes, state.log_shares - np.log(old) + 1), floor)
    return model.maximise(from_dense(weights / weights.sum(axis=1, keepdims=True)), state)


def _on_simplex(slopes: Floats, linear: Floats) -> Floats:
    """The rows max(0, slope × (B − λ)) that sum to 1: drop negative entries until none is left."""
    while True:
        level = (np.einsum("ik,ik->i", slopes, linear) - 1) / slopes.sum(axis=1)
        weights: Floats = slopes * (linear - level[:, None])
        if not (negative := weights < 0).any():
            return weights
        slopes[negative] = 0.0
