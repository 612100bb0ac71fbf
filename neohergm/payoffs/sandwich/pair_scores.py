"""The score and the information of single pairs under a fit."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from neohergm.payoffs.counting.pair_counter import PairCounter
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.terms.statistic import Pairs


class ScoreRows(NamedTuple):
    """Sparse rows of one length: a slot for each number or level that a term gives a pair."""

    columns: Ints  # (rows, slots): the coefficient; any of its term's where the amounts are 0.
    amounts: Floats  # (rows, slots, 2): the score (y − p) x, and the information p (1 − p) x².


class PairScorer:
    """Scores the pairs of one part at its fitted coefficients."""

    def __init__(self, counter: PairCounter, coefficients: Floats) -> None:
        self.counter = counter
        self.size = len(coefficients)
        self._coefficients = coefficients
        self._firsts = np.array([first for first, _ in counter.slots], np.int32)
        self._by_level = np.array([by_level for _, by_level in counter.slots], bool)
        self.has_levels = bool(self._by_level.any())

    def rows(self, pairs: Pairs) -> ScoreRows:
        """The pairs' rows. This adds the walks through hubs to ``pairs.walked``."""
        changes = np.array(self.counter.changes(pairs), np.float64)
        shape = len(pairs.source), len(changes)
        rows = ScoreRows(np.empty(shape, np.int32), np.empty((*shape, 2)))
        _score(changes, pairs.linked != 0, self._firsts, self._by_level, self._coefficients, rows)
        return rows

    def matrix(self, rows: ScoreRows) -> Any:
        """The scores as a NumPy or SciPy matrix with a column for each coefficient."""
        scores = np.ascontiguousarray(rows.amounts[:, :, 0])
        if not self.has_levels:
            return scores
        starts = np.arange(len(scores) + 1) * scores.shape[1]
        entries = scores.ravel(), rows.columns.ravel(), starts
        return sparse.csr_array(entries, (len(scores), self.size), copy=True)


@bare_kernel
def _score(
    changes: Floats,
    linked: Bools,
    firsts: Ints,
    by_level: Bools,
    coefficients: Floats,
    rows: ScoreRows,
) -> None:
    """Fill ``rows`` from ``changes`` (slots, pairs), in which a level of -1 stands for none."""
    columns, amounts = rows
    for pair in range(len(linked)):
        log_odds = 0.0
        for slot in range(len(firsts)):
            column, change = np.int64(firsts[slot]), changes[slot, pair]
            if by_level[slot]:
                column, change = column + np.int64(max(change, 0.0)), np.float64(change >= 0)
            columns[pair, slot], amounts[pair, slot, 0] = column, change
            log_odds += coefficients[np.uint64(column)] * change
        small = math.exp(-abs(log_odds))  # As in ``chances``.
        likelier = 1 / (1 + small)
        residual = likelier * (small if linked[pair] == (log_odds > 0) else 1.0)
        residual, variance = residual if linked[pair] else -residual, small * likelier * likelier
        for slot in range(len(firsts)):
            change = amounts[pair, slot, 0]
            amounts[pair, slot, 0] = residual * change
            amounts[pair, slot, 1] = variance * change * change


def chances(log_odds: Floats) -> tuple[Floats, Floats]:
    """The chances of a link and of none, each exact in its own tail."""
    small = np.exp(-np.abs(log_odds))
    likelier = 1 / (1 + small)
    rarer = small * likelier
    return np.where(log_odds > 0, likelier, rarer), np.where(log_odds > 0, rarer, likelier)


def far_pairs(sources: Ints, targets: Ints, patterns: Ints, walk_count: int) -> Pairs:
    """Pairs as they would be with no link and no neighbour in common but the hubs."""
    none = np.zeros(len(sources), np.int64)
    return Pairs(sources, targets, patterns, none, none, np.zeros((len(sources), walk_count)))


def dense(matrix: Any) -> Floats:
    """A NumPy or SciPy matrix as the former."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
