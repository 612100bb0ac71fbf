"""Sums over all pairs of a part at given log odds, in time linear in its nodes and links."""

from __future__ import annotations

import functools

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from neohergm.payoffs.effects import series
from neohergm.payoffs.effects.design import EffectsDesign
from neohergm.payoffs.effects.series import Addends, OddsFunction
from neohergm.runtime.arrays import Floats, Ints, unsigned


class PairSums:
    """The pairs with the ``log_odds`` (slots,), each of which adds up those of its three slots."""

    def __init__(self, design: EffectsDesign, log_odds: Floats) -> None:
        self.design, self.log_odds = design, log_odds
        self._ends = ends = 2 * design.size
        # Sorted by block as well, the members of a cell lie close together in memory.
        support, order = design.support, np.flatnonzero(design.support.active)
        order = order[np.argsort(-log_odds[order], kind="stable")]
        if support.rated or not support.between:
            order = order[np.argsort(support.labels[order % design.size], kind="stable")]
        cells = design.cells[order].tocsc()  # Each cell then lists its members in that order.
        starts, effects = cells.indptr.astype(np.int64), log_odds[order][cells.indices]
        tails, self._corners = _staircases(design.rectangles, starts, effects, log_odds[ends:])
        cut = np.zeros(len(effects), bool)
        cut[tails[:, :2]] = True
        firsts = np.flatnonzero(cut)
        tails[:, :2] = (np.cumsum(cut, dtype=np.int32) - 1)[tails[:, :2]]
        cell_ends = starts[np.searchsorted(starts, firsts, "right")]
        stops = np.minimum(np.append(firsts[1:], len(effects)), cell_ends)[: len(firsts)]
        self._tails = tails
        self._segments = series.Segments(
            unsigned(cells.indices), unsigned(firsts), unsigned(stops), stops < cell_ends
        )
        self._logs = np.append(log_odds[:ends], np.where(design.pairs, log_odds[ends:], -np.inf))
        self._extreme = bool(self._logs.max() > series.HIGHEST_LOG)
        self._odds = np.exp(np.where(self._logs > series.HIGHEST_LOG, np.nan, self._logs))
        self._order, self._sorted = order, (self._odds[order], self._logs[order])
        self._moments = series.tail_moments(self._segments, self._sorted[0], np.ones(len(order)))
        far = np.minimum(log_odds[ends:][: design.far_kinds], series.HIGHEST_LOG)
        self._powers = np.exp(far[:, None] * np.arange(1, series.POWERS + 1))
        self._totals: dict[OddsFunction, Floats] = {}

    def totals(self, function: OddsFunction) -> Floats:
        """(slots,): the function of the odds, summed over each slot's pairs."""
        if function not in self._totals:
            moves = np.zeros(len(self._odds))
            moves[self._ends :] = 1
            self._totals[function] = self._without_own_moves(function, moves)
        return self._totals[function]

    def weighted(self, function: OddsFunction, moves: Floats) -> Floats:
        """The same, with each pair weighed by the sum of its three slots' ``moves``."""
        sums = self._without_own_moves(function, np.ascontiguousarray(moves))
        sums[: self._ends] += (self.totals(function) * moves)[: self._ends]
        return sums

    def _without_own_moves(self, function: OddsFunction, moves: Floats) -> Floats:
        """As ``weighted``, but a node's sum leaves out that node's own move."""
        ends, order, segments = self._ends, self._order, self._segments
        sums = np.zeros(len(moves))
        kinds = Addends(self._odds[ends:], self._logs[ends:], moves[ends:], sums[ends:])
        nodes = Addends(*self._sorted, moves[order], np.zeros(len(order)))
        moved = series.tail_moments(segments, nodes.odds, nodes.moves)
        coefficients = self._powers * _coefficients(function)
        polynomials = series.add_tails(self._tails, coefficients, self._moments, moved, kinds)
        series.add_polynomials(segments, polynomials, nodes)
        series.add_corners(self._corners, segments.members, function, nodes, kinds, self._extreme)
        sums[order] = nodes.sums
        nodes = Addends(self._odds[:ends], self._logs[:ends], moves[:ends], sums[:ends])
        for rows in self.design.corrections:
            series.add_corrections(rows, function, nodes, kinds, self._extreme)
        return sums


def _staircases(
    rectangles: Ints, starts: Ints, effects: Floats, offsets: Floats
) -> tuple[Ints, Ints]:
    """The tails and the corners; if the first guess at their numbers is short, cut again."""
    room = np.full(2, len(rectangles) + len(effects) + 1)
    while True:
        tails, corners = np.empty((room[0], 4), np.int32), np.empty((room[1], 6), np.int32)
        counts = series.cut_staircases(rectangles, starts, effects, offsets, tails, corners)
        if (counts <= room).all():
            return tails[: counts[0]], corners[: counts[1]]
        room = np.maximum(counts, 1)


@functools.cache
def _coefficients(function: OddsFunction) -> Floats:
    """Those of λ, λ², … in the function. Fitting f(λ) / λ keeps small odds as exact as any."""
    fitted = Chebyshev.interpolate(
        lambda points: np.array([series.value_at(function, odds) / odds for odds in points]),
        series.POWERS - 1,
        domain=[0, series.HIGHEST_ODDS],
    )
    return np.asarray(fitted.convert(kind=Polynomial).coef)
