"""Pairs of classes as the kernels read them.

Rows that agree in every indicator make a cell. Sums over indicators then go cell by cell, and only
the numbers are read row by row, in loops that vectorise.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.lanes import prefetch
from neohergm.runtime.parallel import map_slices
from neohergm.selection.dyads.design import Design, Matches
from neohergm.selection.dyads.elementary import exponentiate

AHEAD = 8
"""Rows ahead for which kernels fetch a class's data: about the time that main memory takes."""
CHUNK = 15_000
"""Rows whose scratch arrays stay in the processor's cache; at a power of two they collide."""

_ROW_BITS = 19
"""So many rows are sorted at once. More would save few cells, and take more memory."""


class Cells(NamedTuple):
    """Runs of rows with the same kinds at their ends and the same matches."""

    starts: Ints
    first: Ints
    second: Ints
    match_starts: Ints
    match_terms: Array


class DyadRows(NamedTuple):
    """Weighted pairs of classes."""

    first: Ints
    second: Ints
    weights: Floats
    closeness: Floats  # (terms, rows)
    values: Floats  # (C, values): looked up in each pass, which saves memory.
    cells: Cells


def rows_of(
    design: Design, first: Ints, second: Ints, weights: Floats, *, merged: bool = False
) -> DyadRows:
    """The pairs in their order. Each is a cell of its own, unless they may be ``merged``."""
    count, numbers = len(first), design.numbers
    starts, first_kinds, second_kinds, match_starts = np.zeros((4, count + 1), np.uint32)
    match_terms = np.empty(count * len(design.matches.terms) + 1, np.uint16)
    room = Cells(starts, first_kinds, second_kinds, match_starts, match_terms)
    used = _fill_cells(design.matches, design.kinds, first, second, merged, room)
    lengths = used + 1, used, used, used + 1, match_starts[used]
    cells = Cells(*(each[:length].copy() for each, length in zip(room, lengths, strict=True)))
    closeness = np.empty((len(numbers.column_starts) - 1, count))
    _fill_log_closeness(numbers.column_starts, numbers.points, first, second, closeness)
    exponentiate(closeness.ravel())
    return DyadRows(first, second, weights, closeness, numbers.values, cells)


def chunked(
    design: Design, first: Ints, second: Ints, weights: Floats, *, symmetric: bool
) -> list[DyadRows]:
    """The pairs sorted into few cells; if ``symmetric``, their ends may change places for that."""

    def sorted_chunks(start: int, stop: int) -> list[DyadRows]:
        ends, keys = np.array([first[start:stop], second[start:stop]]), np.empty(stop - start, int)
        _fill_keys(design.matches, design.kinds, symmetric, ends, keys)
        keys.sort()
        return [
            rows_of(design, ends[0][rows], ends[1][rows], weights[start:stop][rows], merged=True)
            for rows in np.split(keys & (1 << _ROW_BITS) - 1, range(CHUNK, len(keys), CHUNK))
        ]

    parts = map_slices(sorted_chunks, len(weights), 1 << _ROW_BITS)
    return [rows for part in parts for rows in part]


@bare_kernel
def _fill_keys(matches: Matches, kinds: Ints, symmetric: bool, ends: Ints, keys: Ints) -> None:
    """Keys that sort a cell's rows together, and end in the row; a clash only splits cells.

    Cells with as many matches come together too, so the processor can predict where loops end.
    """
    _, mismatches, codes = matches
    for row in range(len(keys)):
        prefetch(codes, ends[1, min(row + AHEAD, len(keys) - 1)] * codes.shape[1])
        one, other = ends[0, row], ends[1, row]
        if symmetric and kinds[one] > kinds[other]:
            one, other = other, one
            ends[0, row], ends[1, row] = one, other
        count = digest = 0
        for place in range(len(mismatches)):
            equal = (codes[one, place] == codes[other, place]) & (codes[one, place] >= 0)
            count += equal != mismatches[place]
            digest += equal * (1 << place if place < 10 else place * place * 37)
        key = (kinds[one] & 0xFFFF) << 5 | min(count, 31)
        key = (key << 13 | kinds[other] & 0x1FFF) << 10 | digest & 0x3FF
        keys[row] = key << _ROW_BITS | row


@bare_kernel
def _fill_cells(
    matches: Matches, kinds: Ints, first: Ints, second: Ints, merged: bool, cells: Cells
) -> int:
    """Write the rows' cells, and return how many they are."""
    match_terms, mismatches, codes = matches
    starts, first_kinds, second_kinds, match_starts, terms = cells
    count = 0
    for row in range(len(first)):
        one, other = first[row], second[row]
        prefetch(codes, second[min(row + AHEAD, len(first) - 1)] * codes.shape[1])
        begin = used = np.int64(match_starts[count])
        for place in range(len(match_terms)):
            equal = (codes[one, place] == codes[other, place]) & (codes[one, place] >= 0)
            terms[np.uint64(used)] = match_terms[place]
            used += equal != mismatches[place]
        same = merged and count > 0 and used - begin == begin - match_starts[count - 1]
        if same:
            same = first_kinds[count - 1] == kinds[one] and second_kinds[count - 1] == kinds[other]
            for entry in range(begin, used):
                same &= terms[entry] == terms[entry - (used - begin)]
        if not same:
            first_kinds[count], second_kinds[count] = kinds[one], kinds[other]
            count += 1
            match_starts[count] = used
        starts[count] = row + 1
    return count


@bare_kernel
def _fill_log_closeness(
    column_starts: Ints, points: Floats, first: Ints, second: Ints, logs: Floats
) -> None:
    for place in range(len(logs)):
        for row in range(len(first)):
            squared = 0.0
            for column in range(column_starts[place], column_starts[place + 1]):
                gap = points[first[row], column] - points[second[row], column]
                squared += gap * gap
            logs[place, row] = -squared if squared < 100.0 else -np.inf  # NaN gives 0 too.
