"""The dyad model's negative log-likelihood, its gradient and its information matrix.

A pair is empty, linked forward, linked backward or linked both ways, with weights 1, f, b and
r·f·b. The loss is Σ log(1 + f + b + r·f·b) over the pairs, less the coefficients times the observed
statistics; so the links are read once, and a pass needs only the weighted table of pairs. An
undirected network has b = 0. Term 0 is ``edges``, and term 1 of a directed network is ``mutual``.
The model is that of Xing, Wang, Wood and Zou, *Regularization and Selection in a Directed Network
Model with Nodal Homophily and Nodal Effects*.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from neohergm.graph.adjacency import SparseRows
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import kernel
from neohergm.runtime.parallel import map_slices
from neohergm.selection.dyads.design import Design
from neohergm.selection.dyads.dyad_set import DyadSet
from neohergm.selection.dyads.dyad_table import DyadTable

_CHUNK = 1 << 14
"""Rows whose scratch arrays stay in the processor's cache."""
_LANES = 8
"""The chunks are summed in this many runs, whatever the number of threads."""


class _Chunk(NamedTuple):
    first: Ints
    second: Ints
    weights: Floats
    similarities: SparseRows


class DyadLoss:
    """The loss on one part. If that has no mutual pair, reciprocity is held at minus infinity."""

    def __init__(self, design: Design, part: DyadSet, table: DyadTable) -> None:
        self.size = len(design.terms)
        self.sampled = table.sampled
        self._directed = design.directed
        self._reciprocal = part.mutual_count > 0
        self._nodal = design.nodal
        self._observed = _observed_statistics(design, part)

        def chunk(start: int, stop: int) -> _Chunk:
            first, second = table.first[start:stop], table.second[start:stop]
            # Rows of one length together: the processor can then predict where each loop ends.
            lengths = np.diff(design.similarity_rows(first, second).starts).astype(np.uint16)
            order = np.argsort(lengths, kind="stable")
            first, second, weights = first[order], second[order], table.weights[start:stop][order]
            return _Chunk(first, second, weights, design.similarity_rows(first, second))

        self._chunks = map_slices(chunk, len(table.weights), _CHUNK)
        self._lane = max(4, -(-len(self._chunks) // _LANES))

    def value_and_gradient(self, coefficients: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood, which is not finite where odds overflow, and its slope."""
        pulls, reciprocity = _pulls(self._nodal, coefficients), self._reciprocity(coefficients)

        def lane(start: int, stop: int) -> tuple[float, Floats]:
            value, expected, degrees = 0.0, np.zeros(self.size), np.zeros(len(pulls))
            for chunk in self._chunks[start:stop]:
                odds = self._odds(chunk, coefficients, pulls)
                _add_expected(chunk, odds, reciprocity, expected, degrees)
                value += float(chunk.weights @ np.log1p(odds[0], out=odds[0]))
            _add_nodal(self._nodal, degrees, expected)
            return value, expected

        value, gradient = -float(coefficients @ self._observed), -self._observed
        for share, expected in map_slices(lane, len(self._chunks), self._lane):
            value += share
            gradient += expected
        return value, gradient

    def information(self, coefficients: Floats) -> Floats:
        """The Hessian of the loss."""
        return self._second_moments(coefficients, of_sample=False)

    def sampling_variance(self, coefficients: Floats) -> Floats:
        """How the gradient varies from one sample of the empty pairs to another."""
        if not self.sampled:
            return np.zeros((self.size, self.size))
        return self._second_moments(coefficients, of_sample=True)

    def _second_moments(self, coefficients: Floats, *, of_sample: bool) -> Floats:
        pulls, reciprocity = _pulls(self._nodal, coefficients), self._reciprocity(coefficients)

        def lane(start: int, stop: int) -> Floats:
            half = np.zeros((self.size, self.size))
            for chunk in self._chunks[start:stop]:
                odds = self._odds(chunk, coefficients, pulls)
                _add_products(chunk, self._nodal, odds, reciprocity, of_sample, half)
            return half

        half: Floats = np.sum(map_slices(lane, len(self._chunks), self._lane), axis=0)
        return half + half.T

    def _reciprocity(self, coefficients: Floats) -> float:
        return math.exp(min(coefficients[1], 700.0)) if self._reciprocal else 0.0

    def _odds(self, chunk: _Chunk, coefficients: Floats, pulls: Floats) -> Floats:
        """A row of f, and of b if directed. NumPy's exp is vectorised, and a kernel's is not."""
        odds = np.empty((1 + self._directed, len(chunk.weights)))
        _fill_log_odds(chunk, coefficients, pulls, odds)
        with np.errstate(over="ignore", under="ignore"):
            return np.exp(odds, out=odds)


def _observed_statistics(design: Design, part: DyadSet) -> Floats:
    size = len(design.terms)

    def similarities(start: int, stop: int) -> Floats:
        ends = design.classes[part.sources[start:stop]], design.classes[part.targets[start:stop]]
        rows = design.similarity_rows(*ends)
        return np.bincount(rows.columns, rows.values, size).astype(float)

    degrees = np.zeros(2 * design.class_count)
    for side, nodes in enumerate((part.sources, part.targets)):
        degrees[side::2] = np.bincount(design.classes[nodes], minlength=design.class_count)
    observed: Floats = np.sum(map_slices(similarities, len(part.sources), _CHUNK), axis=0)
    _add_nodal(design.nodal, degrees, observed)
    observed[0] = len(part.sources)
    if design.directed:
        observed[1] = part.mutual_count
    return observed


@kernel
def _pulls(nodal: SparseRows, coefficients: Floats) -> Floats:
    """Each class's nodal effects in sum: as a source, then as a target."""
    starts, terms, values = nodal
    pulls = np.empty(len(starts) - 1)
    for row in range(len(pulls)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += coefficients[terms[entry]] * values[entry]
        pulls[row] = total
    return pulls


@kernel
def _add_nodal(nodal: SparseRows, degrees: Floats, statistics: Floats) -> None:
    """Add the nodal statistics of classes with these out- and in-degrees."""
    starts, terms, values = nodal
    for row in range(len(degrees)):
        if degrees[row] != 0.0:
            for entry in range(starts[row], starts[row + 1]):
                statistics[terms[entry]] += degrees[row] * values[entry]


@kernel
def _fill_log_odds(chunk: _Chunk, coefficients: Floats, pulls: Floats, odds: Floats) -> None:
    """Write the log of f, and of b if directed, into ``odds`` (1 or 2, rows)."""
    first, second, _, (starts, terms, values) = chunk
    for row in range(len(first)):
        shared = coefficients[0]
        for entry in range(starts[row], starts[row + 1]):
            shared += coefficients[terms[entry]] * values[entry]
        one, other = 2 * first[row], 2 * second[row]
        odds[0, row] = shared + pulls[one] + pulls[other + 1]
        if len(odds) == 2:
            odds[1, row] = shared + pulls[other] + pulls[one + 1]


@kernel
def _add_expected(
    chunk: _Chunk, odds: Floats, reciprocity: float, expected: Floats, degrees: Floats
) -> None:
    """Add expected statistics and class degrees, and leave the odds of any link in ``odds[0]``."""
    first, second, weights, (starts, terms, values) = chunk
    links, mutuals = 0.0, 0.0
    for row in range(len(first)):
        forward = odds[0, row]
        backward = odds[1, row] if len(odds) == 2 else 0.0
        both = reciprocity * forward * backward
        odds[0, row] = forward + backward + both
        share = weights[row] / (1.0 + odds[0, row])
        sent, returned = (forward + both) * share, (backward + both) * share
        links += sent + returned
        mutuals += both * share
        for entry in range(starts[row], starts[row + 1]):
            expected[terms[entry]] += (sent + returned) * values[entry]
        one, other = 2 * first[row], 2 * second[row]
        degrees[one] += sent
        degrees[other + 1] += sent
        if len(odds) == 2:
            degrees[other] += returned
            degrees[one + 1] += returned
    expected[0] += links
    if len(odds) == 2:
        expected[1] += mutuals


@kernel
def _add_products(
    chunk: _Chunk,
    nodal: SparseRows,
    odds: Floats,
    reciprocity: float,
    of_sample: bool,
    half: Floats,
) -> None:
    """Add to ``half``, which with its transpose gives the covariance of the statistics.

    Each of a pair's statistics counts one of four things: its links, its forward link, its backward
    link, or its being mutual. With ``of_sample``, products of means replace the covariances.
    """
    first, second, weights, (starts, terms, values) = chunk
    nodal_starts, nodal_terms, nodal_values = nodal
    directed = len(odds) == 2
    columns = np.empty(2 * len(half) + 2, np.uint16)
    kinds = np.empty(len(columns), np.uint8)
    amounts = np.empty(len(columns))
    moments = np.empty((4, 4))
    for row in range(len(first)):
        weight = weights[row] * (weights[row] - 1.0) if of_sample else weights[row]
        if weight == 0.0:
            continue
        forward = odds[0, row]
        backward = odds[1, row] if directed else 0.0
        both = reciprocity * forward * backward
        empty = 1.0 / (1.0 + forward + backward + both)
        mutual = both * empty
        sent, returned = forward * empty + mutual, backward * empty + mutual
        if of_sample:
            moments[1, 1], moments[2, 2] = sent * sent, returned * returned
            moments[3, 3], moments[1, 2] = mutual * mutual, sent * returned
            moments[1, 3], moments[2, 3] = sent * mutual, returned * mutual
        else:
            unsent, unreturned = (1.0 + backward) * empty, (1.0 + forward) * empty
            moments[1, 1], moments[2, 2] = sent * unsent, returned * unreturned
            moments[3, 3], moments[1, 2] = mutual * (1.0 - mutual), mutual - sent * returned
            moments[1, 3], moments[2, 3] = mutual * unsent, mutual * unreturned
        moments[2, 1], moments[3, 1], moments[3, 2] = moments[1, 2], moments[1, 3], moments[2, 3]
        for kind in range(1, 4):
            moments[0, kind] = moments[kind, 0] = moments[1, kind] + moments[2, kind]
        moments[0, 0] = moments[0, 1] + moments[0, 2]

        columns[0], kinds[0], amounts[0] = 0, 0, 1.0
        count = 1
        if reciprocity > 0.0:
            columns[1], kinds[1], amounts[1] = 1, 3, 1.0
            count = 2
        for entry in range(starts[row], starts[row + 1]):
            columns[count], kinds[count], amounts[count] = terms[entry], 0, values[entry]
            count += 1
        one, other = 2 * first[row], 2 * second[row]
        ends = (one, other + 1, other, one + 1)
        for end in range(4 if directed else 2):
            for entry in range(nodal_starts[ends[end]], nodal_starts[ends[end] + 1]):
                columns[count], amounts[count] = nodal_terms[entry], nodal_values[entry]
                kinds[count] = 1 + end // 2
                count += 1
        for own in range(np.uint64(count)):
            column, own_kind, scaled = columns[own], kinds[own], weight * amounts[own]
            half[column, column] += 0.5 * scaled * amounts[own] * moments[own_kind, own_kind]
            for earlier in range(own):
                moment = moments[own_kind, kinds[earlier]]
                half[column, columns[earlier]] += scaled * amounts[earlier] * moment
