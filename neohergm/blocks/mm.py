"""The papers' minorise-maximise update, which moves every entry of the membership at once."""

from __future__ import annotations

import numpy as np

from neohergm.blocks.dense import dense_scores
from neohergm.blocks.membership import Membership, from_dense
from neohergm.blocks.model import Model
from neohergm.blocks.rates import State, maximise
from neohergm.blocks.scores import prepare_scoring
from neohergm.runtime.arrays import Floats, Ints

_LABEL_ODDS = 1000.0


def softened(labels: Ints, block_count: int) -> Membership:
    """A start that favours the labels; this update could never move an entry of zero."""
    weights = np.ones((len(labels), block_count))
    weights[np.arange(len(labels)), labels] = _LABEL_ODDS
    return from_dense(weights / (_LABEL_ODDS + block_count - 1))


def all_scores(model: Model, state: State) -> Floats:
    """Ω in full, for a dense membership: a row for each node and a column for each block."""
    tables = prepare_scoring(model, state, complete=True).tables
    return dense_scores(model.layout, tables, state.membership.weights)


def mm_step(model: Model, state: State, floor: float = 1e-12) -> State:
    """Maximise each node's minoriser Σ A ξ² + B ξ, keep ξ above ``floor``, and take an M step."""
    old = state.membership.weights
    slopes = old / (2 - all_scores(model, state))  # −1 / 2A
    weights = np.maximum(_on_simplex(slopes, state.log_shares - np.log(old) + 1), floor)
    return maximise(model, from_dense(weights / weights.sum(axis=1, keepdims=True)))


def _on_simplex(slopes: Floats, linear: Floats) -> Floats:
    """The rows max(0, slope × (B − λ)) that sum to 1: drop negative entries until none is left."""
    while True:
        level = (np.einsum("ik,ik->i", slopes, linear) - 1) / slopes.sum(axis=1)
        weights: Floats = slopes * (linear - level[:, None])
        if not (negative := weights < 0).any():
            return weights
        slopes[negative] = 0.0
