"""The kernels that go through weighted rows of pairs: their chances, and sums of statistics.

A pair is empty, linked forward, linked backward or linked both ways, with weights 1, f, b and
r·f·b. An undirected network has b = 0. Term 0 is ``edges``, and term 1 of a directed network is
``mutual``. There are P terms and C classes of node.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from neohergm.graph.adjacency import SparseRows
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel, inline_kernel, kernel, vector_kernel
from neohergm.runtime.lanes import prefetch
from neohergm.selection.dyads.design import AHEAD

_SMALL_ODDS = 0.005
"""Below this, seven terms of the series give log(1 + x) to the last bit, and sooner."""


class DyadRows(NamedTuple):
    """Pairs of classes, with those of one ``first`` class together."""

    first: Ints
    second: Ints
    weights: Floats
    similarities: SparseRows


class Odds(NamedTuple):
    """The coefficients as the kernels take them."""

    coefficients: Floats  # (P,)
    pulls: Floats  # (C, 2): the factor from each class's nodal effects as a source and as a target.
    reciprocity: float  # r
    directed: bool


@kernel
def class_pulls(nodal: SparseRows, coefficients: Floats) -> Floats:
    """``Odds.pulls``. With these, a pair costs one exponential for both its directions."""
    starts, terms, values = nodal
    pulls = np.empty(len(starts) - 1)
    for row in range(len(pulls)):
        total = 0.0
        for entry in range(starts[row], starts[row + 1]):
            total += coefficients[terms[entry]] * values[entry]
        pulls[row] = np.exp(total)
    return pulls.reshape(-1, 2)


@bare_kernel
def add_nodal(nodal: SparseRows, degrees: Floats, statistics: Floats) -> None:
    """Add the nodal statistics of classes with these out- and in-degrees (2C,)."""
    starts, terms, values = nodal
    for row in range(len(degrees)):
        if degrees[row] != 0.0:
            for entry in range(starts[row], starts[row + 1]):
                statistics[terms[entry]] += degrees[row] * values[entry]


@inline_kernel
def fetch_nodal(nodal: SparseRows, classes: Ints, row: int) -> None:
    """Start fetching the nodal statistics of the classes in later rows, which lie far apart."""
    if row + 2 * AHEAD < len(classes):
        prefetch(nodal.starts, 2 * classes[row + 2 * AHEAD])
        start = nodal.starts[2 * classes[row + AHEAD]]
        prefetch(nodal.columns, start)
        prefetch(nodal.values, start)
        prefetch(nodal.values, start + 8)


def link_odds(rows: DyadRows, odds: Odds) -> Floats:
    """(2, rows): f and b. Three short loops keep the processor busier than one long one."""
    both = np.empty((2, len(rows.first)))
    _fill_shared(rows.similarities, odds.coefficients, both[0])
    with np.errstate(over="ignore", under="ignore"):
        np.exp(both[0], out=both[0])
    _times_pulls(rows.first, rows.second, odds.pulls, odds.directed, both)
    return both


@bare_kernel
def _fill_shared(similarities: SparseRows, coefficients: Floats, log_odds: Floats) -> None:
    starts, terms, values = similarities
    for row in range(len(log_odds)):
        shared = coefficients[0]
        for entry in range(starts[row], starts[row + 1]):
            shared += coefficients[terms[entry]] * values[entry]
        log_odds[row] = shared


@bare_kernel
def _times_pulls(first: Ints, second: Ints, pulls: Floats, directed: bool, odds: Floats) -> None:
    for row in range(len(first)):
        prefetch(pulls, 2 * second[min(row + 2 * AHEAD, len(first) - 1)])
        shared, one, other = odds[0, row], first[row], second[row]
        odds[0, row] = shared * pulls[one, 0] * pulls[other, 1]
        odds[1, row] = shared * pulls[other, 0] * pulls[one, 1] if directed else 0.0


@vector_kernel
def expected_counts(odds: Floats, weights: Floats, reciprocity: float) -> tuple[float, float]:
    """Turn f and b (2, rows) into the weighted chances of each link.

    Returns the weighted sums of log(1 + f + b + r·f·b) and of the chance of both links.
    """
    value = mutuals = 0.0
    forwards, backwards = odds[0], odds[1]
    for row in range(len(weights)):
        x = forwards[row] + backwards[row] + reciprocity * forwards[row] * backwards[row]
        if not x < _SMALL_ODDS:
            value += weights[row] * math.log1p(x)
    for row in range(len(weights)):
        forward, backward = forwards[row], backwards[row]
        both = reciprocity * forward * backward
        share = weights[row] / (1.0 + forward + backward + both)
        x = forward + backward + both if forward + backward + both < _SMALL_ODDS else 0.0
        tail = 1 / 4 - x * (1 / 5 - x * (1 / 6 - x * (1 / 7)))
        value += weights[row] * x * (1 - x * (1 / 2 - x * (1 / 3 - x * tail)))
        mutuals += both * share
        forwards[row], backwards[row] = (forward + both) * share, (backward + both) * share
    return value, mutuals


@bare_kernel
def add_expected(rows: DyadRows, counts: Floats, expected: Floats, degrees: Floats) -> None:
    """Add the homophily statistics (P,) and the classes' degrees (C, 2) that the counts make."""
    first, second, _, (starts, terms, values) = rows
    for row in range(len(first)):
        sent, returned = counts[0, row], counts[1, row]
        for entry in range(starts[row], starts[row + 1]):
            expected[terms[entry]] += (sent + returned) * values[entry]
        prefetch(degrees, 2 * second[min(row + 2 * AHEAD, len(first) - 1)])
        degrees[first[row], 0] += sent
        degrees[first[row], 1] += returned
        degrees[second[row], 0] += returned
        degrees[second[row], 1] += sent


def state_chances(rows: DyadRows, odds: Odds) -> Floats:
    """(4, rows): the chances of no link, of only the forward or the backward one, and of both."""
    chances = np.ones((4, len(rows.first)))
    chances[1:3] = link_odds(rows, odds)
    chances[3] = odds.reciprocity * chances[1] * chances[2]
    chances *= 1 / chances.sum(axis=0)
    return chances


def mean_counts(chances: Floats) -> Floats:
    """(3, rows): the chances of the forward link, of the backward link, and of both."""
    return np.array([chances[1] + chances[3], chances[2] + chances[3], chances[3]])


@bare_kernel
def add_statistics(
    rows: DyadRows, nodal: SparseRows, owners: Ints, counts: Floats, sums: Floats, degrees: Floats
) -> None:
    """Add each row's ``counts`` (3, rows) of forward links, backward links and mutual pairs.

    They go to its owner's statistics (owners, P) and ``degrees`` (owners, 2). The nodal effects of
    the first class are left to :func:`add_own_statistics`.
    """
    starts, terms, values = rows.similarities
    for row in range(len(owners)):
        fetch_nodal(nodal, rows.second, row)
        owner, sent, returned = np.uint32(owners[row]), counts[0, row], counts[1, row]
        degrees[owner, 0] += sent
        degrees[owner, 1] += returned
        if counts[2, row] != 0.0:
            sums[owner, 1] += counts[2, row]
        for entry in range(starts[row], starts[row + 1]):
            sums[owner, terms[entry]] += (sent + returned) * values[entry]
        line = np.uint32(2 * rows.second[row])
        middle = nodal.starts[np.uint32(line + 1)]
        for entry in range(nodal.starts[line], nodal.starts[np.uint32(line + 2)]):
            amount = returned if entry < middle else sent
            sums[owner, nodal.columns[entry]] += amount * nodal.values[entry]


@bare_kernel
def add_own_statistics(nodal: SparseRows, classes: Ints, degrees: Floats, sums: Floats) -> None:
    """Add ``edges`` and the owners' own nodal effects, given their classes and degrees."""
    for owner in range(len(classes)):
        for side in range(2):
            sums[owner, 0] += degrees[owner, side]
            line = 2 * classes[owner] + side
            for entry in range(nodal.starts[line], nodal.starts[line + 1]):
                sums[owner, nodal.columns[entry]] += degrees[owner, side] * nodal.values[entry]
