"""The score and the information of single pairs under a fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from neohergm.payoffs.counting.pair_counter import PairCounter
from neohergm.runtime.arrays import Floats, Ints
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
        changes = self.counter.changes(pairs)
        columns = np.empty((len(pairs.source), len(changes)), np.int32)
        columns[:] = self._firsts
        odds = np.zeros(len(columns))
        for slot, change in enumerate(changes):
            if self._by_level[slot]:
                columns[:, slot] += np.maximum(change, 0)
                changes[slot] = change >= 0
                odds += self._coefficients[columns[:, slot]] * changes[slot]
            else:
                odds += self._coefficients[self._firsts[slot]] * change
        linked, unlinked = chances(odds)
        residuals, variances = np.where(pairs.linked, unlinked, -linked), linked * unlinked
        amounts = np.empty((*columns.shape, 2))
        for slot, change in enumerate(changes):
            amounts[:, slot, 0] = residuals * change
            amounts[:, slot, 1] = variances * change * change
        return ScoreRows(columns, amounts)

    def matrix(self, rows: ScoreRows) -> Any:
        """The scores as a NumPy or SciPy matrix with a column for each coefficient."""
        scores = np.ascontiguousarray(rows.amounts[:, :, 0])
        if not self.has_levels:
            return scores
        starts = np.arange(len(scores) + 1) * scores.shape[1]
        entries = scores.ravel(), rows.columns.ravel(), starts
        return sparse.csr_array(entries, (len(scores), self.size), copy=True)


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
