"""The corrections' part of the sums over the dyads.

A correction moves a dyad (i, j) from its far type f to its true type t. A few are summed by sparse
matrix products. With triangle terms there are millions, and kernels sum eight columns in one pass.

Conjugate gradients ask for some ten Hessian products at each point. So one pass evaluates all that
depends on the odds, and a product then costs one gather and one scatter for each correction. With
w = p (1 − p), it adds d = w_t − w_f to the Hessian at (i, j), and w_t x_t − w_f x_f between each of
its nodes and the terms. Within blocks a node's dyads all have one rate, so the rates need only each
node's Σ d.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from neohergm.payoffs.fixed_effects.design import CorrectionSlice, FixedEffectsDesign
from neohergm.payoffs.fixed_effects.odds import (
    MAX_LOG_ODDS,
    VARIANCE,
    LevelOdds,
    OddsFunction,
    value_at,
    value_at_log,
    values_at_logs,
)
from neohergm.runtime import simd
from neohergm.runtime.arrays import Array, Floats, Ints, aligned_zeros
from neohergm.runtime.kernels import no_alloc_kernel
from neohergm.runtime.parallel import thread_map

MIN_CORRECTIONS = 100_000
"""With fewer, a pass takes about a millisecond, and the kernels are not worth compiling."""
_MAX_TERMS = 32
"""The derivatives are linear in the terms. Beyond this many they cost more than they save."""
_LANES = simd.LINE_WIDTH


class FewCorrections:
    """The corrections as rows of a design: each one's dyad under both of its types."""

    def __init__(self, design: FixedEffectsDesign, odds: LevelOdds) -> None:
        self._rows, self._logs = design.correction_rows, odds.logs
        self._values: dict[OddsFunction, Floats] = {}

    def weighted(self, function: OddsFunction, weights: Floats, *, squared: bool = False) -> Floats:
        """Their part of ``DyadSums.weighted``; if ``squared``, with x² in place of x."""
        levels, transposed, counts = self._rows
        if function not in self._values:
            self._values[function] = counts * values_at_logs(function, levels @ self._logs)
        sums = levels @ weights
        sums *= self._values[function][:, None] * (sums if squared else 1)
        return np.asarray(transposed @ sums)


@dataclass(frozen=True, eq=False)
class ManyCorrections:
    """The same sums by a kernel."""

    design: FixedEffectsDesign
    odds: LevelOdds

    def weighted(self, function: OddsFunction, weights: Floats, *, squared: bool = False) -> Floats:
        """Their part of ``DyadSums.weighted``; if ``squared``, with x² in place of x."""
        design, results = self.design, np.empty_like(weights)

        def add(lanes: Floats, rows: Ints) -> Floats:
            sums = aligned_zeros(lanes.shape)
            _add_weighted(
                rows, design.nodes.multiplicity, self.odds, function, squared, lanes, sums
            )
            return sums

        for start in range(0, weights.shape[1], _LANES):
            columns = weights[:, start : start + _LANES]
            sums = _added(thread_map(partial(add, _as_lanes(columns)), design.corrections))
            results[:, start : start + _LANES] = sums[:, : columns.shape[1]]
        return results


def correction_sums(
    design: FixedEffectsDesign, odds: LevelOdds
) -> FewCorrections | ManyCorrections:
    """Whichever suits the number of the corrections."""
    return (ManyCorrections if _has_many(design) else FewCorrections)(design, odds)


def worth_caching(design: FixedEffectsDesign) -> bool:
    """Whether :class:`CorrectionDerivatives` applies to a design, and pays."""
    several_rates = design.support.between and design.support.has_rates
    return _has_many(design) and not several_rates and design.terms.shape[1] <= _MAX_TERMS


class CorrectionDerivatives:
    """What the corrections add to the likelihood, its gradient and its Hessian, at one point.

    Attributes:
        log_partition: To Σ log(1 + λ).
        probabilities: (levels,): to each level's Σ p.
        variances: (levels,): to each level's Σ p (1 − p).
    """

    def __init__(self, design: FixedEffectsDesign, odds: LevelOdds) -> None:
        self._design, ends, terms = design, design.first_type, design.terms
        changes = terms[ends:, : _LANES - 2].toarray()
        lanes = _as_lanes(np.hstack([np.tile([0.0, 1.0], (len(changes), 1)), changes]))
        first_lane = _as_lanes(np.ones((1, 1)))

        def evaluate(piece: tuple[Ints, Floats]) -> tuple[float, Floats, Floats]:
            rows, sums = piece
            sums[:], differences = 0.0, np.empty(len(rows))
            multiplicity = design.nodes.multiplicity
            total = _evaluate(rows, multiplicity, odds, lanes, first_lane, sums, differences)
            return total, sums, differences

        pieces = zip(design.corrections, design.correction_scratch, strict=True)
        totals, parts, self._differences = zip(*thread_map(evaluate, pieces), strict=True)
        sums, self.log_partition = _added(list(parts)), float(sum(totals))
        self.probabilities, self.variances = sums[:, 0].copy(), sums[:, 1].copy()
        others = ManyCorrections(design, odds).weighted(VARIANCE, terms[:, _LANES - 2 :].toarray())
        self._by_term = np.vstack([sums[:ends, 2 : 2 + changes.shape[1]].T, others[:ends].T])

    def hessian_product(self, change: Floats, levels: Floats) -> tuple[Floats, Floats]:
        """The corrections' part of Xᵀ W X ``change``.

        ``change`` has a value for each of the design's columns, and ``levels`` is its image. The
        result is in two parts: sums by level, and sums by column.
        """
        design, ends = self._design, self._design.first_type
        effects, nodes = design.effects.shape[1], levels[:ends]
        slices = zip(design.correction_lists, self._differences, strict=True)
        between_nodes = _added(thread_map(partial(_node_products, nodes), slices))
        by_level, by_column = self.variances * levels, np.zeros(len(change))
        by_column[effects:] = self._by_term @ nodes
        if design.support.has_rates:
            rates, starts = design.node_rates
            np.add.at(by_column, rates, np.add.reduceat(by_level[:ends], starts))
            own_rates = np.repeat(change[rates], np.diff(starts, append=ends))
            by_level[:ends] += self.variances[:ends] * own_rates
        by_level[:ends] += between_nodes + change[effects:] @ self._by_term
        return by_level, by_column


def _has_many(design: FixedEffectsDesign) -> bool:
    return sum(map(len, design.corrections)) >= MIN_CORRECTIONS


def _as_lanes(columns: Floats) -> Floats:
    """Up to ``_LANES`` columns, padded with zeros so that each row is one vector."""
    lanes = aligned_zeros((len(columns), _LANES))
    lanes[:, : columns.shape[1]] = columns
    return lanes


def _added(parts: list[Floats]) -> Floats:
    """The sum, in the first part's memory."""
    for part in parts[1:]:
        parts[0] += part
    return parts[0]


def _node_products(weights: Floats, piece: tuple[CorrectionSlice, Floats]) -> Floats:
    sums = np.zeros(len(weights))
    _add_symmetric_product(*piece[0], piece[1], weights, sums)
    return sums


@no_alloc_kernel
def _add_symmetric_product(
    sources: Array, indptr: Array, targets: Array, values: Floats, weights: Floats, sums: Floats
) -> None:
    """``sums`` += (D + Dᵀ) ``weights``, both (levels,), for D in CSR form."""
    for run in range(len(sources)):
        own, total = weights[sources[run]], 0.0
        for row in range(indptr[run], indptr[run + 1]):
            target, value = targets[row], values[row]
            total += value * weights[target]
            sums[target] += value * own
        sums[sources[run]] += total


@no_alloc_kernel
def _add_weighted(
    rows: Ints,
    multiplicity: Floats,
    odds: LevelOdds,
    function: OddsFunction,
    squared: bool,
    weights: Floats,
    sums: Floats,
) -> None:
    """Add f(λ) x, or f(λ) x², for the corrections ``rows`` (count, 4) to the sums of their levels.

    ``weights`` and ``sums`` are (levels, lanes).
    """
    factors, logs = odds
    for row in range(len(rows)):
        source, target = np.uint32(rows[row, 0]), np.uint32(rows[row, 1])
        product, copies = factors[source] * factors[target], multiplicity[source]
        of_nodes = simd.add_lines(simd.load_line(weights, source), simd.load_line(weights, target))
        moved = simd.scale_line(of_nodes, 0.0)
        for column in range(2, 4):
            level = np.uint32(len(multiplicity) + rows[row, column])
            value = value_at(function, product * factors[level])
            if math.isnan(value):
                value = value_at_log(function, logs[source] + logs[target] + logs[level])
            line = simd.add_lines(of_nodes, simd.load_line(weights, level))
            if squared:
                line = simd.multiply_lines(line, line)
            line = simd.scale_line(line, value * (copies if column == 2 else -copies))
            simd.add_to_line(sums, level, line)
            moved = simd.add_lines(moved, line)
        simd.add_to_line(sums, source, moved)
        simd.add_to_line(sums, target, moved)


@no_alloc_kernel
def _evaluate(
    rows: Ints,
    multiplicity: Floats,
    odds: LevelOdds,
    changes: Floats,
    first_lane: Floats,
    sums: Floats,
    differences: Floats,
) -> float:
    """Add up the corrections ``rows`` (count, 4), and return their change of Σ log(1 + λ).

    ``sums`` (levels, lanes) gets the changes of Σ p, Σ w and Σ w x, where each type's row of
    ``changes`` is 0, 1 and x, and the one row of ``first_lane`` is 1 and zeros. ``differences``
    (count,) gets each row's d. The logarithm is taken of a running product, once for many rows.
    """
    factors, logs = odds
    total, ratio, copies, ends = 0.0, 1.0, 1.0, np.uint32(len(multiplicity))
    unit = simd.load_line(first_lane, np.uint32(0))
    for row in range(len(rows)):
        source, target = np.uint32(rows[row, 0]), np.uint32(rows[row, 1])
        actual, far = np.uint32(rows[row, 2]), np.uint32(rows[row, 3])
        actual_level, far_level = np.uint32(ends + actual), np.uint32(ends + far)
        if multiplicity[source] != copies or not 1e-100 < ratio < 1e100:
            total += copies * math.log(ratio)
            ratio, copies = 1.0, multiplicity[source]
        product = factors[source] * factors[target]
        added, removed = product * factors[actual_level], product * factors[far_level]
        if math.isnan(added - removed):
            both = logs[source] + logs[target]
            added, removed = both + logs[actual_level], both + logs[far_level]
            total += copies * (max(added - MAX_LOG_ODDS, 0.0) - max(removed - MAX_LOG_ODDS, 0.0))
            added = math.exp(min(added, MAX_LOG_ODDS))
            removed = math.exp(min(removed, MAX_LOG_ODDS))
        added_q, removed_q = 1 / (1 + added), 1 / (1 + removed)
        ratio *= (1 + added) * removed_q
        added_p, removed_p = copies * added * added_q, -copies * removed * removed_q
        added_w, removed_w = added_p * added_q, removed_p * removed_q
        differences[row] = added_w + removed_w
        gained = simd.scale_line(simd.load_line(changes, actual), added_w)
        gained = simd.add_lines(gained, simd.scale_line(unit, added_p))
        lost = simd.scale_line(simd.load_line(changes, far), removed_w)
        lost = simd.add_lines(lost, simd.scale_line(unit, removed_p))
        simd.add_to_line(sums, actual_level, gained)
        simd.add_to_line(sums, far_level, lost)
        simd.add_to_line(sums, source, simd.add_lines(gained, lost))
        simd.add_to_line(sums, target, simd.add_lines(gained, lost))
    return total + copies * math.log(ratio)
