"""What the sandwiches by node and by block need from a fit with the effects projected out."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from neohergm.payoffs.effects.pair_sums import PairSums
from neohergm.payoffs.effects.projection import Projection, by_column
from neohergm.payoffs.effects.series import CHANCE, SQUARED_CHANCE
from neohergm.payoffs.sandwich.node_sandwich import NodeSums
from neohergm.runtime.arrays import Floats, Ints

_VALUES_AT_ONCE = 1 << 21
"""Pairs times coefficients in one array: 16 MB."""
_NUDGE = 1e-4
"""The step of a difference quotient, in log odds. It is right to about as many digits, which is
ample for judging whether few nodes hold the information."""


def node_sums(projection: Projection) -> NodeSums:
    """Each node's scores and information, and the products of each pair's scores."""
    sums, moves = projection.sums, projection.moves
    design, size = sums.design, sums.design.size
    expected = projection.weighted(CHANCE)
    scores = -expected[: 2 * size]
    # (y − p)² is p² for a pair with no link, and 1 − 2p more for one that has.
    products = moves.T @ projection.weighted(SQUARED_CHANCE)
    for batch in _batches(np.flatnonzero(design.dyads.linked), moves.shape[1]):
        slots = design.slots_of(batch)
        chances, left = _at(projection, slots)
        products += left.T @ (left * (1 - 2 * chances)[:, None])
        for ends in slots[:2]:
            np.add.at(scores, ends, left)
    if design.support.directed:
        products += _both_directions(projection)

    def nudged(column: Floats) -> Floats:
        return PairSums(design, sums.log_odds + column).weighted(CHANCE, column)

    steps = _NUDGE / projection.typical
    information = np.maximum(by_column(nudged, moves * steps) / steps - expected, 0) / steps
    scores, information = (
        design.weight * (each[:size] + each[size : 2 * size]) for each in (scores, information)
    )
    return NodeSums(scores, information, design.weight * products)


def block_sums(projection: Projection) -> tuple[Floats, Floats]:
    """(blocks, p) twice: each block's part of the gradient and of the Hessian's diagonal."""
    support, sums = projection.sums.design.support, node_sums(projection)
    scores, information = np.zeros((2, support.block_count, projection.moves.shape[1]))
    np.add.at(scores, support.labels, sums.scores / 2)
    np.add.at(information, support.labels, sums.information / 2)
    return scores, information


def _both_directions(projection: Projection) -> Floats:
    """Σ s_ij s_jiᵀ over the ordered pairs.

    For pairs with no link it does not factorise. In a small part they are all listed. In a large
    one the links i → j that are not returned stand for them, each with the odds against it as its
    weight, which has the same expectation. The sum is about the density times the variance.
    """
    design, count = projection.sums.design, projection.moves.shape[1]
    source, target, linked, _, kind_alone = design.dyads
    keys = source.astype(np.int64) * design.size + target
    _, own, back = np.intersect1d(
        keys, target.astype(np.int64) * design.size + source, True, return_indices=True
    )
    products = np.zeros((count, count))
    for batch in _batches(np.arange(len(own)), count):
        there, again = own[batch], back[batch]
        chances, left = _at(projection, design.slots_of(there))
        back_chances, back_left = _at(projection, back_slots := design.slots_of(again))
        residuals = linked[there] - chances
        products += left.T @ (back_left * (residuals * (linked[again] - back_chances))[:, None])
        if not design.complete:
            alone = (*back_slots[:2], 2 * design.size + kind_alone[again])
            back_chances, back_left = _at(projection, alone)
            weights = residuals * back_chances * (linked[there] & ~linked[again])
            products += left.T @ (back_left * weights[:, None])
    return (products + products.T) / 2


def _at(projection: Projection, slots: tuple[Ints, Ints, Ints]) -> tuple[Floats, Floats]:
    """The chance and x̃ of each pair with these slots."""
    log_odds, left = (
        values[slots[0]] + values[slots[1]] + values[slots[2]]
        for values in (projection.sums.log_odds, projection.moves)
    )
    return expit(log_odds), left


def _batches(places: Ints, width: int) -> list[Ints]:
    return np.array_split(places, len(places) * width // _VALUES_AT_ONCE + 1)
