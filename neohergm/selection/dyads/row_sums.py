"""The kernels that go through weighted rows of pairs: their chances, and sums of statistics.

A pair is empty, linked forward, linked backward or linked both ways, with weights 1, f, b and
r·f·b. An undirected network has b = 0. Term 0 is ``edges``, and term 1 of a directed network is
``mutual``. There are P terms, W numbers for each pair, and K kinds of node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel, inline_kernel, kernel, vector_kernel
from neohergm.runtime.lanes import prefetch
from neohergm.selection.dyads.design import Design, TermLists
from neohergm.selection.dyads.dyad_rows import AHEAD, Cells, DyadRows
from neohergm.selection.dyads.elementary import exponentiate, log1p


class Odds(NamedTuple):
    """The coefficients as the kernels take them."""

    coefficients: Floats  # (P,)
    pulls: Floats  # (K, 2): the log odds from each kind's levels as a source and as a target.
    slopes: Floats  # (2, W): each number's coefficient for the forward and the backward link.
    reciprocity: float  # r
    directed: bool


class LinkSums(NamedTuple):
    """The statistics of links, in the forms that are quickest to add to."""

    matches: Floats  # (P,)
    degrees: Floats  # (K, 2)
    numbers: Floats  # (2, W): over the forward and the backward links.


def odds_of(design: Design, coefficients: Floats, reciprocity: float) -> Odds:
    """The coefficients of a design's terms, with r apart."""
    pulls = np.empty((design.kind_count, 2))
    _fill_pulls(*design.levels, coefficients, pulls)
    return Odds(
        coefficients, pulls, design.numbers.terms @ coefficients, reciprocity, design.directed
    )


def no_links(design: Design) -> LinkSums:
    """Sums to start from."""
    _, width, size = design.numbers.terms.shape
    return LinkSums(np.zeros(size), np.zeros((design.kind_count, 2)), np.zeros((2, width)))


def statistics_of(design: Design, sums: LinkSums) -> Floats:
    """(P,): what the sums come to for each term but ``mutual``."""
    statistics = sums.matches.copy()
    _add_other_terms(*design.levels, sums.degrees, design.numbers.terms, sums.numbers, statistics)
    return statistics


@bare_kernel
def _fill_pulls(starts: Ints, terms: Ints, coefficients: Floats, pulls: Floats) -> None:
    for line in range(pulls.size):
        total = 0.0
        for entry in range(starts[line], starts[line + 1]):
            total += coefficients[terms[entry]]
        pulls[line >> 1, line & 1] = total


@bare_kernel
def _add_other_terms(
    starts: Ints, terms: Ints, degrees: Floats, marks: Floats, numbers: Floats, statistics: Floats
) -> None:
    links = 0.0
    for line in range(degrees.size):
        degree = degrees[line >> 1, line & 1]
        links += degree / 2
        for entry in range(starts[line], starts[line + 1]):
            statistics[terms[entry]] += degree
    statistics[0] += links
    for way in range(2):
        for place in range(numbers.shape[1]):
            for term in range(len(statistics)):
                statistics[term] += marks[way, place, term] * numbers[way, place]


@inline_kernel
def fetch_levels(levels: TermLists, kinds: Ints, cell: int) -> None:
    """Start fetching the levels of the kinds in later cells, which may lie far apart."""
    if cell + 2 * AHEAD < len(kinds):
        prefetch(levels.starts, 2 * kinds[cell + 2 * AHEAD])
        prefetch(levels.terms, levels.starts[2 * kinds[cell + AHEAD]])


@vector_kernel
def link_odds(rows: DyadRows, odds: Odds) -> tuple[Floats, Floats]:
    """The rows' f and b (2, rows), and their numbers (W, rows)."""
    first, second, _, closeness, values, (starts, firsts, seconds, match_starts, terms) = rows
    coefficients, pulls, slopes, _, directed = odds
    both, numbers = np.empty((2, len(first))), np.empty((slopes.shape[1], len(first)))
    for cell in range(len(firsts)):
        prefetch(pulls, 2 * seconds[min(cell + 2 * AHEAD, len(firsts) - 1)])
        shared = coefficients[0]
        for entry in range(match_starts[cell], match_starts[cell + 1]):
            shared += coefficients[terms[entry]]
        forward = shared + pulls[firsts[cell], 0] + pulls[seconds[cell], 1]
        backward = shared + pulls[seconds[cell], 0] + pulls[firsts[cell], 1] if directed else 0.0
        for pair in range(starts[cell], starts[cell + 1]):
            both[0, pair], both[1, pair] = forward, backward
    for place in range(len(numbers)):
        if place < len(closeness):
            for row in range(len(first)):
                numbers[place, row] = closeness[place, row]
        else:
            column = (place - len(closeness)) >> 1
            ends = second if (place - len(closeness)) & 1 else first
            for row in range(len(first)):
                numbers[place, row] = values[ends[row], column]
        for way in range(1 + directed):
            slope = slopes[way, place]
            if slope != 0.0:
                for row in range(len(first)):
                    both[way, row] += slope * numbers[place, row]
    exponentiate(both.ravel() if directed else both[0])
    return both, numbers


@vector_kernel
def expected_counts(odds: Floats, weights: Floats, reciprocity: float) -> tuple[float, float]:
    """Turn f and b (2, rows) into the weighted chances of each link.

    Returns the weighted sums of log(1 + f + b + r·f·b) and of the chance of both links.
    """
    value = mutuals = 0.0
    forwards, backwards = odds[0], odds[1]
    for row in range(len(weights)):
        forward, backward = forwards[row], backwards[row]
        both = reciprocity * forward * backward
        linked = forward + backward + both
        share = weights[row] / (1.0 + linked)
        value += weights[row] * log1p(linked)
        mutuals += both * share
        forwards[row], backwards[row] = (forward + both) * share, (backward + both) * share
    return value, mutuals


@vector_kernel
def add_links(cells: Cells, numbers: Floats, counts: Floats, sums: LinkSums) -> None:
    """Add so many forward and backward links (2, rows)."""
    starts, first, second, match_starts, terms = cells
    matches, degrees, totals = sums
    for cell in range(len(first)):
        prefetch(degrees, 2 * second[min(cell + 2 * AHEAD, len(first) - 1)])
        sent = returned = 0.0
        for pair in range(starts[cell], starts[cell + 1]):
            sent += counts[0, pair]
            returned += counts[1, pair]
        for entry in range(match_starts[cell], match_starts[cell + 1]):
            matches[terms[entry]] += sent + returned
        degrees[first[cell], 0] += sent
        degrees[first[cell], 1] += returned
        degrees[second[cell], 0] += returned
        degrees[second[cell], 1] += sent
    for place in range(len(numbers)):
        sent = returned = 0.0
        for row in range(counts.shape[1]):
            sent += counts[0, row] * numbers[place, row]
            returned += counts[1, row] * numbers[place, row]
        totals[0, place] += sent
        totals[1, place] += returned


@kernel
def numbers_by_run(
    numbers: Floats, mirror: Ints, sent: Floats, returned: Floats, starts: Ints
) -> Floats:
    """(runs, W): the numbers' statistics of so many links, for each run of rows."""
    sums = np.empty((len(starts) - 1, len(numbers)))
    for run in range(len(sums)):
        for place in range(len(numbers)):
            other, total = np.uint32(mirror[place]), 0.0
            for row in range(starts[run], starts[run + 1]):
                total += sent[row] * numbers[place, row] + returned[row] * numbers[other, row]
            sums[run, place] = total
    return sums


@kernel
def mean_counts(odds: Floats, reciprocity: float) -> Floats:
    """(3, rows): the chances of the forward link, of the backward link, and of both."""
    counts = np.empty((3, odds.shape[1]))
    for row in range(odds.shape[1]):
        forward, backward = odds[0, row], odds[1, row]
        both = reciprocity * forward * backward
        empty = 1.0 / (1.0 + forward + backward + both)
        counts[0, row], counts[1, row] = (forward + both) * empty, (backward + both) * empty
        counts[2, row] = both * empty
    return counts


@bare_kernel
def add_statistics(
    cells: Cells, levels: TermLists, owners: Ints, counts: Floats, sums: Floats, degrees: Floats
) -> None:
    """Add the ``counts`` (3, rows) of forward links, backward links and mutual pairs.

    They go to each row's owner's indicators (owners, P) and ``degrees`` (owners, 2). Each row is a
    cell, and an owner's rows come together.
    """
    _, first, second, match_starts, terms = cells
    out = into = 0.0
    for row in range(len(owners)):
        fetch_levels(levels, second, row)
        owner, sent, returned = np.uint32(owners[row]), counts[0, row], counts[1, row]
        out += sent
        into += returned
        if counts[2, row] != 0.0:
            sums[owner, 1] += counts[2, row]
        for entry in range(match_starts[row], match_starts[row + 1]):
            sums[owner, terms[entry]] += sent + returned
        line = np.uint32(2 * second[row])
        middle = levels.starts[np.uint32(line + 1)]
        for entry in range(levels.starts[line], levels.starts[np.uint32(line + 2)]):
            sums[owner, levels.terms[entry]] += returned if entry < middle else sent
        if row + 1 == len(owners) or owners[row + 1] != owner:
            line = np.uint32(2 * first[row])
            for entry in range(levels.starts[line], levels.starts[line + 2]):
                sums[owner, levels.terms[entry]] += out if entry < levels.starts[line + 1] else into
            sums[owner, 0] += out + into
            degrees[owner, 0] += out
            degrees[owner, 1] += into
            out = into = 0.0
