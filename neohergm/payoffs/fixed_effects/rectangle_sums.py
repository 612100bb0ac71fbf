"""Sums of a function of the odds over the rectangles, in time linear in the nodes and links.

In a rectangle the odds are a product, λ_ij = A_i B_j E, so Σ λ^k factorises into moments of A and
of B, and a function that is a polynomial in λ sums in linear time. With both sides sorted, the
dyads whose odds are too high for the polynomial lie in one *corner*, under a staircase, and are
visited one by one. The rest of the rectangle is a signed sum of *tails*: sub-rectangles that run to
the ends of both cells.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from neohergm.payoffs.fixed_effects.design import FixedEffectsDesign
from neohergm.payoffs.fixed_effects.odds import (
    MAX_LOG_ODDS,
    LevelOdds,
    OddsFunction,
    value_at,
    value_at_log,
)
from neohergm.runtime.arrays import Array, Bools, Floats, Ints, unsigned
from neohergm.runtime.kernels import no_alloc_kernel, vector_kernel

MAX_SERIES_ODDS = 0.5
"""The polynomial is fitted up to here. Higher odds mean a probability over 1/3, which a fit gives
to at most three dyads for each link."""
POWERS = 12
"""The polynomial's degree. With Chebyshev interpolation each power gains a digit, so sums are
accurate to about 1e-11. The kernels take four powers at a time."""
_MIN_SERIES_DYADS = 16
"""A smaller rectangle takes less time dyad by dyad than its moments do."""
_BATCH = 256
"""Entries fetched at a time. The powers are then sweeps in vector instructions, in the cache."""


class Segments(NamedTuple):
    """Runs of a cell's entries between the staircases' cuts. A tail begins at a segment."""

    members: Array  # (entries,): each cell's nodes, those with the highest odds first.
    starts: Array
    stops: Array
    continued: Bools  # Whether the next segment is in the same cell.


class Factor(NamedTuple):
    """For each level of the nodes or of the types: its ``LevelOdds``, its weight, and its sum."""

    odds: Floats
    log_odds: Floats
    weights: Floats
    sums: Floats


@no_alloc_kernel
def cut_staircases(
    rectangles: Ints, starts: Ints, effects: Floats, offsets: Floats, tails: Ints, corners: Ints
) -> tuple[int, int]:
    """Split each rectangle into ``tails`` for the series and ``corners``; return how many of each.

    ``effects`` (entries,) decreases within each cell, so a two-pointer sweep finds the staircase. A
    row of ``tails`` is the first source entry, the first target entry, the type and the sign. A row
    of ``corners`` has both first entries, both ends, the type and the sign. Rows beyond either
    table's capacity overwrite its last.
    """
    tail_count = corner_count = 0
    for row in range(len(rectangles)):
        top, bottom = starts[rectangles[row, 0]], starts[rectangles[row, 0] + 1]
        target, right = starts[rectangles[row, 1]], starts[rectangles[row, 1] + 1]
        dyad_type, sign = rectangles[row, 2], rectangles[row, 3]
        limit = math.log(MAX_SERIES_ODDS) - offsets[dyad_type]
        highest = max(effects[top], 0.0) + max(effects[target], 0.0) + max(offsets[dyad_type], 0.0)
        if highest > MAX_LOG_ODDS or (bottom - top) * (right - target) < _MIN_SERIES_DYADS:
            limit = -math.inf
        source = top
        while source < bottom and effects[source] + effects[target] > limit:
            source += 1
        while target < right:
            while source > top and effects[source - 1] + effects[target] <= limit:
                source -= 1
            stop = right if source == top else target + 1
            while stop < right and effects[source - 1] + effects[stop] > limit:
                stop += 1
            if source > top:
                index = min(corner_count, len(corners) - 1)
                corners[index, 0], corners[index, 1], corners[index, 2] = top, target, source
                corners[index, 3], corners[index, 4], corners[index, 5] = stop, dyad_type, sign
                corner_count += 1
            for subtracting in range((source < bottom) * (1 + (stop < right))):
                index = min(tail_count, len(tails) - 1)
                tails[index, 0], tails[index, 1] = source, stop if subtracting else target
                tails[index, 2], tails[index, 3] = dyad_type, -sign if subtracting else sign
                tail_count += 1
            target = stop
    return tail_count, corner_count


@vector_kernel
def tail_moments(segments: Segments, odds: Floats, weights: Floats) -> Floats:
    """(segments, POWERS): Σ weight · odds^k from each segment to the end of its cell."""
    members, starts, stops, continued = segments
    moments = np.empty((len(starts), POWERS))
    running, terms, factors = np.zeros(POWERS), np.empty(_BATCH), np.empty(_BATCH)
    for segment in range(len(starts) - 1, -1, -1):
        if not continued[segment]:
            for power in range(POWERS):
                running[power] = 0.0
        for first in range(starts[segment], stops[segment], _BATCH):
            count = min(stops[segment] - first, _BATCH)
            for index in range(count):
                node = members[np.uint64(first + index)]
                terms[index], factors[index] = weights[node], odds[node]
            for power in range(0, POWERS, 4):
                one = two = three = four = 0.0
                for index in range(count):
                    factor = factors[index]
                    term = terms[index] * factor
                    one, term = one + term, term * factor
                    two, term = two + term, term * factor
                    three, term = three + term, term * factor
                    four, terms[index] = four + term, term
                running[power] += one
                running[power + 1] += two
                running[power + 2] += three
                running[power + 3] += four
        for power in range(POWERS):
            moments[segment, power] = running[power]
    return moments


@vector_kernel
def add_tails(
    tails: Ints, series: Floats, plain: Floats, weighted: Floats, types: Factor
) -> Floats:
    """Add each tail to its type's sum; return each segment's polynomial (segments, POWERS).

    A tail's sum of λ^k is E^k (Σ A_i^k) (Σ B_j^k). ``tails`` (count, 4) names segments here.
    ``series`` (types, POWERS) is the function's coefficients times E^k, and ``plain`` and
    ``weighted`` (segments, POWERS) are the moments without and with the nodes' weights.
    """
    polynomials = np.zeros_like(plain)
    for row in range(len(tails)):
        left, right = np.uint32(tails[row, 0]), np.uint32(tails[row, 1])
        dyad_type = np.uint32(tails[row, 2])
        sign, weight, total = float(tails[row, 3]), types.weights[dyad_type], 0.0
        for power in range(POWERS):
            coefficient = sign * series[dyad_type, power]
            sources, targets = plain[left, power], plain[right, power]
            to_sources = coefficient * (weighted[right, power] + weight * targets)
            from_sources = coefficient * weighted[left, power]
            polynomials[left, power] += to_sources
            polynomials[right, power] += from_sources + coefficient * weight * sources
            total += to_sources * sources + from_sources * targets
        types.sums[dyad_type] += total
    return polynomials


@vector_kernel
def add_polynomials(segments: Segments, polynomials: Floats, nodes: Factor) -> None:
    """Add to each entry the polynomials of all segments up to it in its cell, by Horner's rule."""
    members, starts, stops, continued = segments
    odds, sums = nodes.odds, nodes.sums
    running, values = np.zeros(POWERS), np.empty(_BATCH)
    for segment in range(len(starts)):
        for power in range(POWERS):
            running[power] += polynomials[segment, power]
        for first in range(starts[segment], stops[segment], _BATCH):
            count = min(stops[segment] - first, _BATCH)
            for index in range(count):
                values[index] = odds[members[np.uint64(first + index)]]
            for index in range(count):
                total, factor = 0.0, values[index]
                for power in range(POWERS):
                    total = total * factor + running[POWERS - 1 - power]
                values[index] = total * factor
            for index in range(count):
                sums[members[np.uint64(first + index)]] += values[index]
        if not continued[segment]:
            for power in range(POWERS):
                running[power] = 0.0


@no_alloc_kernel
def add_corners(
    corners: Ints,
    members: Array,
    multiplicity: Floats,
    function: OddsFunction,
    nodes: Factor,
    types: Factor,
) -> None:
    """Add f(λ) times the weights to the sums, for each dyad of the ``corners`` (count, 6).

    A level's sum is that of one of its nodes, whose number is its ``multiplicity``.
    """
    odds, logs, weights, sums = nodes
    for row in range(len(corners)):
        dyad_type, sign, total = np.uint32(corners[row, 4]), float(corners[row, 5]), 0.0
        for column in range(np.uint32(corners[row, 1]), np.uint32(corners[row, 3])):
            target = members[column]
            factor, copies = odds[target] * types.odds[dyad_type], multiplicity[target]
            weight = weights[target] + types.weights[dyad_type]
            offset, plain, weighted = logs[target] + types.log_odds[dyad_type], 0.0, 0.0
            for entry in range(np.uint32(corners[row, 0]), np.uint32(corners[row, 2])):
                source = members[entry]
                value = sign * value_at(function, odds[source] * factor)
                if math.isnan(value):
                    value = sign * value_at_log(function, logs[source] + offset)
                sums[source] += value * weight * copies
                plain += value * multiplicity[source]
                weighted += value * multiplicity[source] * weights[source]
            sums[target] += weighted + plain * types.weights[dyad_type]
            total += (weighted + plain * weight) * copies
        types.sums[dyad_type] += total


class RectangleSums:
    """Sums over the rectangles' dyads, whose odds are the product of their three levels'."""

    def __init__(self, design: FixedEffectsDesign, odds: LevelOdds) -> None:
        self._design, ends = design, design.first_type
        self._types = odds.factors[ends:], odds.logs[ends:]
        # Sorted by block as well, the members of a cell lie close together in memory.
        support, order = design.support, np.argsort(-odds.logs[:ends])
        if support.has_rates or not support.between:
            blocks = support.labels[design.nodes.representatives % len(support.labels)]
            narrow = blocks.astype(np.min_scalar_type(support.block_count))  # For a radix sort.
            order = order[np.argsort(narrow[order], kind="stable")]
        self._order, self._nodes = order, (odds.factors[order], odds.logs[order])
        self._multiplicity = design.nodes.multiplicity[order]
        cells = design.cells[order].tocsc()  # Each cell then lists its members in that order.
        starts, effects = cells.indptr.astype(np.int64), self._nodes[1][cells.indices]
        tails, self._corners = _staircases(design.rectangles, starts, effects, self._types[1])
        cut = np.zeros(len(effects), bool)
        cut[tails[:, :2]] = True
        firsts = np.flatnonzero(cut)
        tails[:, :2] = (np.cumsum(cut, dtype=np.int32) - 1)[tails[:, :2]]
        cell_ends = starts[np.searchsorted(starts, firsts, "right")]
        stops = np.minimum(np.append(firsts[1:], len(effects)), cell_ends)[: len(firsts)]
        self._tails = tails
        self._segments = Segments(
            unsigned(cells.indices), unsigned(firsts), unsigned(stops), stops < cell_ends
        )
        self._moments = tail_moments(self._segments, self._nodes[0], self._multiplicity)
        far = np.minimum(self._types[1][: design.far_types], MAX_LOG_ODDS)
        self._powers = np.exp(far[:, None] * np.arange(1, POWERS + 1))
        self._totals: dict[OddsFunction, Floats] = {}

    def totals(self, function: OddsFunction) -> Floats:
        """(levels,): the function of the odds, summed over each level's dyads."""
        if function not in self._totals:
            self._totals[function] = self._without_own_weights(function, self._design.unit_weights)
        return self._totals[function]

    def weighted(self, function: OddsFunction, weights: Floats) -> Floats:
        """(levels,): Σ f(λ) (w_i + w_j + w_k) over each level's dyads, for ``weights`` w."""
        nodes = slice(self._design.first_type)
        sums = self._without_own_weights(function, np.ascontiguousarray(weights))
        sums[nodes] += self.totals(function)[nodes] * weights[nodes]
        return sums

    def _without_own_weights(self, function: OddsFunction, weights: Floats) -> Floats:
        """As ``weighted``, less each node's own weight."""
        ends, segments, sums = self._design.first_type, self._segments, np.zeros(len(weights))
        nodes = Factor(*self._nodes, weights[self._order], np.zeros(ends))
        types = Factor(*self._types, weights[ends:], sums[ends:])
        weighted = tail_moments(segments, nodes.odds, nodes.weights * self._multiplicity)
        coefficients = self._powers * _coefficients(function)
        polynomials = add_tails(self._tails, coefficients, self._moments, weighted, types)
        add_polynomials(segments, polynomials, nodes)
        add_corners(self._corners, segments.members, self._multiplicity, function, nodes, types)
        sums[self._order] = nodes.sums * self._multiplicity
        return sums


def _staircases(
    rectangles: Ints, starts: Ints, effects: Floats, offsets: Floats
) -> tuple[Ints, Ints]:
    """The tails and the corners; if the first guess at their numbers is short, cut again."""
    capacity = np.full(2, len(rectangles) + len(effects) + 1)
    while True:
        tails, corners = np.empty((capacity[0], 4), np.int32), np.empty((capacity[1], 6), np.int32)
        counts = cut_staircases(rectangles, starts, effects, offsets, tails, corners)
        if (counts <= capacity).all():
            return tails[: counts[0]], corners[: counts[1]]
        capacity = np.maximum(counts, 1)


@functools.cache
def _coefficients(function: OddsFunction) -> Floats:
    """Those of λ, λ², … in the function. Fitting f(λ) / λ keeps small odds as exact as any."""
    fitted = Chebyshev.interpolate(
        lambda points: np.array([value_at(function, odds) / odds for odds in points]),
        POWERS - 1,
        domain=[0, MAX_SERIES_ODDS],
    )
    return np.asarray(fitted.convert(kind=Polynomial).coef)
