"""Which coefficients have no finite estimate, since they predict some pairs perfectly."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from neohergm.errors import NeohergmError
from neohergm.payoffs.regression.pair_table import PairTable, Piece
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.terms.collinearity import NEGLIGIBLE, null_space

_SUSPECT_MISSES = 0.01
"""A row that expects fewer misses may be separated. Newton's method leaves a separated row with
under 1e-6, so none is overlooked, and few ordinary rows are searched."""


def separating_direction(
    table: PairTable, coefficients: Floats, columns: Ints, scale: Floats
) -> Floats | None:
    """A direction in which the likelihood rises for ever, if there is one.

    Along it each separated row moves toward its outcome by at least 1, and no other row moves.
    Near the likelihood's bound such rows are fitted almost perfectly, so only directions that the
    remaining rows leave free need a search, and usually there are none.
    """

    def suspect(piece: Piece) -> Bools:
        odds = (piece.design @ coefficients) * np.where(piece.links > 0, 1, -1)
        pure = (piece.links == 0) | (piece.links == piece.pairs)
        return np.asarray(pure & (odds > np.log(piece.pairs / _SUSPECT_MISSES)))

    (gram,) = table.sum(lambda piece: [piece.gram(1.0 - suspect(piece))])
    free = sparse.csr_array(null_space(gram, columns, scale)[1])
    if free.shape[1] == 0:
        return None

    def moves(piece: Piece) -> Any:
        piece = piece.only(suspect(piece))
        design = sparse.csr_array(piece.design)
        moved = design @ free
        moved = moved.multiply(abs(moved) > NEGLIGIBLE * (abs(design) @ abs(free)))
        return _distinct(sparse.csr_array(moved * np.where(piece.links > 0, 1.0, -1.0)[:, None]))

    rows = _distinct(sparse.vstack(list(table.map(moves)), format="csr"))
    weights = _sparsest_separation(rows, sparse.csr_array(free * scale[:, None]))
    if weights is None:
        return None
    direction: Floats = free @ weights
    direction[np.abs(direction * scale) < NEGLIGIBLE * np.abs(direction * scale).max()] = 0
    return direction


def _distinct(rows: Any) -> Any:
    """The rows other than zero, and of those that point the same way only the shortest."""
    lengths = abs(rows).sum(axis=1)
    order = np.argsort(lengths, kind="stable")[np.count_nonzero(lengths == 0) :]
    bearings = (rows @ np.random.default_rng(0).random((rows.shape[1], 2)))[order]
    rounded = np.round(bearings / lengths[order, None], 11)
    return rows[order[np.unique(rounded[:, 0] + 1j * rounded[:, 1], return_index=True)[1]]]


def _sparsest_separation(rows: Any, costs: Any) -> Floats | None:
    """The z with least |costs z|₁ that moves each row that can be moved forward, and none back."""
    from scipy.optimize import linprog

    def solve(
        objective: Floats, limits: Any, most: Floats, extra: tuple[int, int | None]
    ) -> Floats:
        bounds = [(None, None)] * size + [extra] * (len(objective) - size)
        answer = linprog(objective, limits, most, bounds=bounds)
        if not answer.success:
            raise NeohergmError(
                "Some terms predict links perfectly and cannot be told apart; remove a few terms."
            )
        return np.asarray(answer.x)

    count, size = rows.shape
    if count == 0:
        return None
    lengths = abs(rows).sum(axis=1)
    rows = sparse.csr_array(rows / lengths[:, None])
    objective = np.concatenate([np.zeros(size), -np.ones(count)])
    limits = sparse.hstack([-rows, sparse.eye_array(count)])
    separated = solve(objective, limits, np.zeros(count), (0, 1))[size:] > 0.5
    if not separated.any():
        return None
    costs = costs[np.diff(costs.indptr) > 0]
    bound = -sparse.eye_array(costs.shape[0])
    limits = sparse.block_array([[-rows, None], [costs, bound], [-costs, bound]])
    objective = np.concatenate([np.zeros(size), np.ones(costs.shape[0])])
    most = np.concatenate([-1.0 * separated, np.zeros(2 * costs.shape[0])])
    weights = solve(objective, limits, most, (0, None))[:size]
    return np.asarray(weights / ((rows @ weights) * lengths)[separated].min())
