"""The dyad model's negative log-likelihood, its gradient and its information matrix.

The loss is Σ log(1 + f + b + r·f·b) over the pairs, less the coefficients times the observed
statistics; so the links are read once, and a pass needs only the weighted table of pairs. The model
is that of Xing, Wang, Wood and Zou, *Regularization and Selection in a Directed Network Model with
Nodal Homophily and Nodal Effects*.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from neohergm.runtime.arrays import Floats
from neohergm.runtime.parallel import map_slices
from neohergm.selection.dyads.design import Design
from neohergm.selection.dyads.dyad_rows import CHUNK, chunked, rows_of
from neohergm.selection.dyads.dyad_set import DyadSet
from neohergm.selection.dyads.dyad_table import DyadTable
from neohergm.selection.dyads.row_sums import (
    LinkSums,
    Odds,
    add_links,
    expected_counts,
    link_odds,
    mean_counts,
    no_links,
    odds_of,
    statistics_of,
)
from neohergm.selection.dyads.second_moments import (
    covariances,
    lane_length,
    products,
    summed_products,
)


class DyadLoss:
    """The loss on one part. If that has no mutual pair, reciprocity is held at minus infinity."""

    def __init__(self, design: Design, part: DyadSet, table: DyadTable) -> None:
        self.design, self.part = design, part
        self.size = len(design.terms)
        self.sampled = table.sampled
        self.observed = _observed_statistics(design, part)
        self._chunks = chunked(design, table.first, table.second, table.weights, symmetric=True)

    def odds(self, coefficients: Floats) -> Odds:
        """The coefficients as the kernels take them."""
        reciprocity = math.exp(min(coefficients[1], 700.0)) if self.part.mutual_count else 0.0
        return odds_of(self.design, coefficients, reciprocity)

    def value_and_gradient(self, coefficients: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood, which is not finite where odds overflow, and its slope."""
        design, odds = self.design, self.odds(coefficients)

        def lane(start: int, stop: int) -> tuple[float, float, LinkSums]:
            value, mutuals, sums = 0.0, 0.0, no_links(design)
            for rows in self._chunks[start:stop]:
                counts, numbers = link_odds(rows, odds)
                share, both = expected_counts(counts, rows.weights, odds.reciprocity)
                add_links(rows.cells, numbers, counts, sums)
                value, mutuals = value + share, mutuals + both
            return value, mutuals, sums

        (value, mutuals, sums), *others = map_slices(
            lane, len(self._chunks), lane_length(len(self._chunks))
        )
        for share, both, more in others:
            value, mutuals = value + share, mutuals + both
            with np.errstate(invalid="ignore", over="ignore"):
                for total, addend in zip(sums, more, strict=True):
                    total += addend
        expected = statistics_of(design, sums)
        expected[int(design.directed)] += mutuals
        return value - float(coefficients @ self.observed), expected - self.observed

    def information(self, coefficients: Floats) -> Floats:
        """The Hessian of the loss."""
        odds = self.odds(coefficients)
        moments = partial(covariances, reciprocity=odds.reciprocity)
        return summed_products(self.design, self._chunks, odds, moments)

    def sampling_variance(self, coefficients: Floats) -> Floats:
        """How the gradient varies from one sample of the empty pairs to another."""
        if not self.sampled:
            return np.zeros((self.size, self.size))
        return self._mean_products(coefficients, less=1.0)

    def empty_products(self, coefficients: Floats) -> Floats:
        """The sum of s sᵀ for the pairs' scores s if all were empty; a sampled s has its weight."""
        return self._mean_products(coefficients, less=0.0)

    def _mean_products(self, coefficients: Floats, less: float) -> Floats:
        odds = self.odds(coefficients)

        def moments(both: Floats, weights: Floats) -> Floats:
            scales = weights * (weights - less) if self.sampled else weights
            return products(mean_counts(both, odds.reciprocity), scales)

        return summed_products(self.design, self._chunks, odds, moments)


def _observed_statistics(design: Design, part: DyadSet) -> Floats:
    sums, even = no_links(design), odds_of(design, np.zeros(len(design.terms)), 1.0)
    for start in range(0, len(part.sources), CHUNK):
        first = design.classes[part.sources[start : start + CHUNK]]
        second = design.classes[part.targets[start : start + CHUNK]]
        counts = np.array([np.ones(len(first)), np.zeros(len(first))])
        rows = rows_of(design, first, second, counts[0])
        add_links(rows.cells, link_odds(rows, even)[1], counts, sums)
    statistics = statistics_of(design, sums)
    if design.directed:
        statistics[1] = part.mutual_count
    return statistics
