"""The dyad model's negative log-likelihood, its gradient and its information matrix.

The loss is Σ log(1 + f + b + r·f·b) over the pairs, less the coefficients times the observed
statistics; so the links are read once, and a pass needs only the weighted table of pairs. The model
is that of Xing, Wang, Wood and Zou, *Regularization and Selection in a Directed Network Model with
Nodal Homophily and Nodal Effects*.
"""

from __future__ import annotations

import math

import numpy as np

from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import map_slices
from neohergm.selection.dyads.design import Design
from neohergm.selection.dyads.dyad_set import DyadSet
from neohergm.selection.dyads.dyad_table import DyadTable
from neohergm.selection.dyads.row_sums import (
    DyadRows,
    Odds,
    add_expected,
    add_nodal,
    class_pulls,
    expected_counts,
    link_odds,
    mean_counts,
    state_chances,
)
from neohergm.selection.dyads.second_moments import (
    covariances,
    lane_length,
    products,
    summed_products,
)

CHUNK = 1 << 14
"""Rows whose scratch arrays stay in the processor's cache."""


class DyadLoss:
    """The loss on one part. If that has no mutual pair, reciprocity is held at minus infinity."""

    def __init__(self, design: Design, part: DyadSet, table: DyadTable) -> None:
        self.design, self.part = design, part
        self.size = len(design.terms)
        self.sampled = table.sampled
        self.observed = _observed_statistics(design, part)
        self._chunks = chunked(design, table.first, table.second, table.weights)

    def odds(self, coefficients: Floats) -> Odds:
        """The coefficients as the kernels take them."""
        reciprocity = math.exp(min(coefficients[1], 700.0)) if self.part.mutual_count else 0.0
        pulls = class_pulls(self.design.nodal, coefficients)
        return Odds(coefficients, pulls, reciprocity, self.design.directed)

    def value_and_gradient(self, coefficients: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood, which is not finite where odds overflow, and its slope."""
        odds = self.odds(coefficients)

        def lane(start: int, stop: int) -> tuple[float, Floats, Floats]:
            value, expected, degrees = 0.0, np.zeros(self.size), np.zeros(odds.pulls.shape)
            for rows in self._chunks[start:stop]:
                counts = link_odds(rows, odds)
                share, mutuals = expected_counts(counts, rows.weights, odds.reciprocity)
                add_expected(rows, counts, expected, degrees)
                value += share
                expected[int(odds.directed)] += mutuals
            return value, expected, degrees

        lanes = map_slices(lane, len(self._chunks), lane_length(len(self._chunks)))
        value, expected, degrees = lanes[0]
        with np.errstate(invalid="ignore", over="ignore"):
            for more in lanes[1:]:
                value, expected, degrees = value + more[0], expected + more[1], degrees + more[2]
            expected[0] = degrees.sum() / 2
        add_nodal(self.design.nodal, degrees.ravel(), expected)
        return value - float(coefficients @ self.observed), expected - self.observed

    def information(self, coefficients: Floats) -> Floats:
        """The Hessian of the loss."""
        odds, chunks = self.odds(coefficients), self._chunks

        def moments(number: int) -> Floats:
            return covariances(state_chances(chunks[number], odds)) * chunks[number].weights

        return summed_products(self.design, chunks, moments)

    def sampling_variance(self, coefficients: Floats) -> Floats:
        """How the gradient varies from one sample of the empty pairs to another."""
        if not self.sampled:
            return np.zeros((self.size, self.size))
        return self._mean_products(coefficients, less=1.0)

    def empty_products(self, coefficients: Floats) -> Floats:
        """The sum of s sᵀ for the pairs' scores s if all were empty; a sampled s has its weight."""
        return self._mean_products(coefficients, less=0.0)

    def _mean_products(self, coefficients: Floats, less: float) -> Floats:
        odds, chunks = self.odds(coefficients), self._chunks

        def moments(number: int) -> Floats:
            weights, means = (
                chunks[number].weights,
                mean_counts(state_chances(chunks[number], odds)),
            )
            return products(means) * (weights * (weights - less) if self.sampled else weights)

        return summed_products(self.design, chunks, moments)


def chunked(design: Design, first: Ints, second: Ints, weights: Floats) -> list[DyadRows]:
    """Pairs of classes as rows for the kernels, in their order."""

    def chunk(start: int, stop: int) -> DyadRows:
        ends = first[start:stop], second[start:stop]
        rows = design.similarity_rows(*ends)
        # Rows of one length together: the processor can then predict where each loop ends.
        runs = np.cumsum(np.diff(ends[0], prepend=ends[0][0]) != 0)
        order = np.argsort(runs << 16 | np.diff(rows.starts), kind="stable")
        ends = ends[0][order], ends[1][order]
        return DyadRows(*ends, weights[start:stop][order], design.similarity_rows(*ends))

    return map_slices(chunk, len(weights), CHUNK)


def _observed_statistics(design: Design, part: DyadSet) -> Floats:
    size = len(design.terms)

    def similarities(start: int, stop: int) -> Floats:
        ends = design.classes[part.sources[start:stop]], design.classes[part.targets[start:stop]]
        rows = design.similarity_rows(*ends)
        return np.bincount(rows.columns, rows.values, size).astype(float)

    degrees = np.zeros(2 * design.class_count)
    for side, nodes in enumerate((part.sources, part.targets)):
        degrees[side::2] = np.bincount(design.classes[nodes], minlength=design.class_count)
    observed: Floats = np.sum(map_slices(similarities, len(part.sources), CHUNK), axis=0)
    add_nodal(design.nodal, degrees, observed)
    observed[0] = len(part.sources)
    if design.directed:
        observed[1] = part.mutual_count
    return observed
