"""Adding up equal rows of change statistics, by hashing."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import bare_kernel

MIX = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio, which spreads neighbouring keys evenly (Fibonacci hashing)."""


class Rows(NamedTuple):
    """Distinct rows: the block and the terms' changes, with the links and pairs that have them."""

    changes: Floats
    links: Floats
    pairs: Floats


def merged(rows: Rows) -> Rows:
    """The rows with equal ones added together."""
    numbers, firsts = numbered(rows.changes)
    links, pairs = (np.bincount(numbers, each, len(firsts)).astype(np.float64) for each in rows[1:])
    return Rows(rows.changes[firsts], links, pairs)


def numbered(rows: Array) -> tuple[Ints, Ints]:
    """For a matrix of 8-byte values: each row's number, and each distinct row's first place."""
    count = len(rows)
    numbers, firsts = np.empty(count, np.int32), np.empty(count, np.int32)
    slots = np.zeros(2 << count.bit_length(), np.int32)
    distinct = _number_rows(rows.view(np.uint64), slots, numbers, firsts)
    return numbers, firsts[:distinct]


@bare_kernel
def _number_rows(rows: Array, slots: Ints, numbers: Ints, firsts: Ints) -> int:
    """Number the distinct rows of a uint64 matrix in order of appearance; return how many.

    ``slots`` is a hash table of zeros, a power of two in size and longer than ``rows`` (r, c).
    ``numbers`` (r,) gets each row's number, and ``firsts`` (r,) each number's first row.
    """
    mask = np.uint64(len(slots) - 1)
    count = 0
    for row in range(len(rows)):
        mixed = np.uint64(0)
        for column in range(rows.shape[1]):
            mixed = (mixed ^ rows[row, column]) * MIX
            mixed ^= mixed >> np.uint64(32)
        slot = ((mixed * MIX) >> np.uint64(32)) & mask
        while slots[slot]:
            other = firsts[slots[slot] - 1]
            same = True
            for column in range(rows.shape[1]):
                same &= rows[other, column] == rows[row, column]
            if same:
                break
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            firsts[count] = row
            count += 1
            slots[slot] = count
        numbers[row] = slots[slot] - 1
    return count
