"""Sums of products of the pairs' statistics: the information, and the parts of a sandwich.

Each statistic of a pair is a value times one of four counts: its links, its forward link, its
backward link, or its being mutual. So six moments of those counts give every product.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from neohergm.graph.adjacency import SparseRows
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.lanes import prefetch
from neohergm.runtime.parallel import map_slices
from neohergm.selection.dyads.design import AHEAD, Design
from neohergm.selection.dyads.row_sums import DyadRows, fetch_nodal

_LANES = 8
"""Chunks are summed in this many runs, whatever the number of threads."""


class _Sums(NamedTuple):
    half: Floats  # (P, P): with its transpose, the products so far.
    own: Floats  # (C, 3): each class's moments out × out, in × in and out × in with itself.
    lines: Floats  # (P, 2): for the present first class, what its out and in effects multiply.
    used: Ints  # (P,)


def lane_length(chunk_count: int) -> int:
    """How many chunks one thread sums in a run; a small table is not worth the threads."""
    return max(4, -(-chunk_count // _LANES))


def covariances(chances: Floats) -> Floats:
    """(6, rows): the moments ff, bb, mm, fb, fm and bm of the counts about their means."""
    empty, forward, backward, both = chances
    unsent, unreturned = empty + backward, empty + forward
    sent, returned = forward + both, backward + both
    variances = sent * unsent, returned * unreturned, both * (unsent + forward)
    return np.array(
        [*variances, both * empty - forward * backward, both * unsent, both * unreturned]
    )


def products(counts: Floats) -> Floats:
    """The same six moments as plain products of ``counts`` (3, rows)."""
    return np.asarray(counts[[0, 1, 2, 0, 0, 1]] * counts[[0, 1, 2, 1, 2, 2]])


def summed_products(
    design: Design, chunks: Sequence[DyadRows], moments: Callable[[int], Floats]
) -> Floats:
    """The (P, P) sum over the chunks, given each one's weighted ``moments`` by its number."""
    size = len(design.terms)
    room = max(size, 2)  # The kernel adds to the place of ``mutual`` in any network.

    def lane(start: int, stop: int) -> _Sums:
        half, own = np.zeros((room, room)), np.zeros((design.class_count, 3))
        sums = _Sums(half, own, np.zeros((room, 2)), np.empty(room, np.uint32))
        for number in range(start, stop):
            _add_products(chunks[number], design.nodal, moments(number), design.directed, sums)
        return sums

    total, *others = map_slices(lane, len(chunks), lane_length(len(chunks)))
    half, own = total.half, total.own
    for sums in others:
        half += sums.half
        own += sums.own
    _add_own(design.nodal, own, half)
    return np.asarray(half[:size, :size] + half[:size, :size].T)


@bare_kernel
def _add_products(
    rows: DyadRows, nodal: SparseRows, moments: Floats, directed: bool, sums: _Sums
) -> None:
    """Add the rows' products. Those with the first class's effects wait until its rows end."""
    starts, terms, values = rows.similarities
    half, own, lines, _ = sums
    for row in range(len(rows.first)):
        fetch_nodal(nodal, rows.second, row)
        prefetch(own, 3 * rows.second[min(row + AHEAD, len(rows.first) - 1)])
        ff, bb, mm = moments[0, row], moments[1, row], moments[2, row]
        fb, fm, bm = moments[3, row], moments[4, row], moments[5, row]
        first, second = rows.first[row], rows.second[row]
        lf, lb = ff + fb, bb + fb  # Of the pair's links with the forward and the backward one.
        half[0, 0] += (lf + lb) / 2
        half[1, 0] += fm + bm
        half[1, 1] += mm / 2
        lines[0, 0] += lf
        lines[0, 1] += lb
        lines[1, 0] += fm
        lines[1, 1] += bm
        for entry in range(starts[row], starts[row + 1]):
            term, value = terms[entry], values[entry]
            scaled = (lf + lb) * value
            half[term, 0] += scaled
            half[term, 1] += (fm + bm) * value
            half[term, term] += scaled * value / 2
            for earlier in range(starts[row], entry):
                half[term, terms[earlier]] += scaled * values[earlier]
            lines[term, 0] += lf * value
            lines[term, 1] += lb * value
        for side in range(0 if directed else 1, 2):
            links, mutual, forward, backward = (lf, fm, ff, fb) if side else (lb, bm, fb, bb)
            line = np.uint32(2 * second + side)
            for place in range(nodal.starts[line], nodal.starts[np.uint32(line + 1)]):
                term, value = nodal.columns[place], nodal.values[place]
                half[term, 0] += links * value
                half[term, 1] += mutual * value
                for entry in range(starts[row], starts[row + 1]):
                    half[term, terms[entry]] += links * value * values[entry]
                lines[term, 0] += forward * value
                lines[term, 1] += backward * value
        own[first, 0] += ff
        own[first, 1] += bb
        own[first, 2] += fb
        own[second, 0] += bb
        own[second, 1] += ff
        own[second, 2] += fb
        if row + 1 == len(rows.first) or rows.first[row + 1] != first:
            _add_lines(nodal, first, sums)


@bare_kernel
def _add_lines(nodal: SparseRows, first: int, sums: _Sums) -> None:
    """Multiply ``lines`` by this class's nodal statistics, and empty them."""
    half, _, lines, used = sums
    count = 0
    for term in range(len(lines)):
        used[count] = term
        count += (lines[term, 0] != 0.0) | (lines[term, 1] != 0.0)
    for side in range(2):
        for place in range(nodal.starts[2 * first + side], nodal.starts[2 * first + side + 1]):
            for other in used[:count]:
                half[nodal.columns[place], other] += nodal.values[place] * lines[other, side]
    for other in used[:count]:
        lines[other, 0] = lines[other, 1] = 0.0


@bare_kernel
def _add_own(nodal: SparseRows, own: Floats, half: Floats) -> None:
    """Add the products of two nodal statistics of the same end of a pair."""
    starts, terms, values = nodal
    for group in range(len(own)):
        middle = starts[2 * group + 1]
        for entry in range(starts[2 * group], starts[2 * group + 2]):
            for other in range(starts[2 * group], starts[2 * group + 2]):
                moment = 2 if (entry < middle) != (other < middle) else int(entry >= middle)
                half[terms[entry], terms[other]] += (
                    own[group, moment] * values[entry] * values[other] / 2
                )
