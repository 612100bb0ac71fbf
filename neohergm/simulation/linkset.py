"""A block's links while a chain changes them: a hash table, and a linked list for each node.

Link e has the halves 2e and 2e + 1, in its source's and its target's list. List i holds the links
out of i and list n + i those into it; without direction, list i holds all of i's links.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel, inline_kernel
from neohergm.simulation.traits import Whole

_MIX = np.uint64(0x9E3779B97F4A7C15)
_SMALL_TABLE = 1 << 18


class LinkSet(NamedTuple):
    """``table`` holds link numbers from 1; ``order`` lists the links in use, then the free ones."""

    table: Ints
    multiplier: np.uint64
    shift: np.uint64
    size: int
    inward: int
    ends: Ints
    order: Ints
    degrees: Ints
    heads: Ints
    after: Ints
    before: Ints
    partners: Ints


def empty_links(size: int, directed: bool, room: int, *, listed: bool) -> LinkSet:
    """Room for ``room`` links among ``size`` nodes, with the nodes' lists only if ``listed``."""
    bits = (4 * room).bit_length()
    multiplier, shift = _MIX, np.uint64(64 - bits)
    if size * size <= max(2 << bits, _SMALL_TABLE):  # A slot for each pair: no collisions.
        bits, multiplier, shift = (size * size).bit_length(), np.uint64(1), np.uint64(0)
    return LinkSet(
        table=np.zeros(1 << bits, np.int32),
        multiplier=multiplier,
        shift=shift,
        size=size,
        inward=size if directed else 0,
        ends=np.empty(2 * room, np.int32),
        order=np.arange(room, dtype=np.int32),
        degrees=np.zeros(2 * size, np.int32),
        heads=np.full(2 * size * listed, -1, np.int32),
        after=np.empty(2 * room * listed, np.int32),
        before=np.empty(2 * room * listed, np.int32),
        partners=np.zeros(room * listed, np.int32),
    )


@inline_kernel
def find(
    table: Ints, ends: Ints, hashing: tuple[np.uint64, np.uint64, int], source: Whole, target: Whole
) -> np.uint64:
    """The slot that holds the link, or the empty one where it belongs."""
    multiplier, shift, size = hashing
    slot = (np.uint64(source * size + target) * multiplier) >> shift
    while shift and table[slot]:
        half = np.uint32(2 * table[slot] - 2)
        if ends[half] == source and ends[half + np.uint32(1)] == target:
            break
        slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
    return slot


@inline_kernel
def vacate(
    table: Ints, ends: Ints, hashing: tuple[np.uint64, np.uint64, int], slot: np.uint64
) -> None:
    """Empty a slot, moving back the links that were pushed past it."""
    multiplier, shift, size = hashing
    mask = np.uint64(len(table) - 1)
    later = (slot + np.uint64(1)) & mask
    while shift and table[later]:
        half = 2 * table[later] - 2
        home = (np.uint64(ends[half] * size + ends[half + 1]) * multiplier) >> shift
        if (later - home) & mask >= (later - slot) & mask:
            table[slot] = table[later]
            slot = later
        later = (later + np.uint64(1)) & mask
    table[slot] = 0


@inline_kernel
def relist(heads: Ints, after: Ints, before: Ints, owner: Whole, half: int, adding: bool) -> None:
    """Put a half at the front of its owner's list, or take it out."""
    if adding:
        after[half], before[half] = heads[owner], -1
        if heads[owner] >= 0:
            before[heads[owner]] = half
        heads[owner] = half
    else:
        if before[half] >= 0:
            after[before[half]] = after[half]
        else:
            heads[owner] = after[half]
        if after[half] >= 0:
            before[after[half]] = before[half]


@bare_kernel
def triads(
    links: LinkSet,
    gains: Floats,
    cycle: float,
    source: Whole,
    target: Whole,
    linked: int,
    step: Whole,
) -> tuple[float, int]:
    """What triangles add to a link's log odds, and its number of shared partners.

    Row 0 of ``gains`` is the gain from a further partner, row 1 the sum of the gains below; with
    no rows, only cycles count. The partners of the links that this one serves move by ``step``.
    """
    table, multiplier, shift, size, inward, ends, _, degrees, heads, after, _, partners = links
    odds, shared = 0.0, 0
    # Each kind pairs a list of the source with one of the target: out and in, in and out, ...
    for kind in range(4 if inward else 1):
        if inward and not (cycle != 0 if kind == 1 else len(gains) > 0):
            continue
        own = source + inward * (kind & 1)
        other = target + inward * (kind == 0 or kind == 3)
        weigh_own = len(gains) > 0 and (kind == 2 or inward == 0)
        weigh_other = len(gains) > 0 and (kind == 3 or inward == 0)
        if degrees[other] < degrees[own]:
            own, other, weigh_own, weigh_other = other, own, weigh_other, weigh_own
        node, into = (other - size, True) if other >= size else (other, False)
        common = 0
        half = heads[own]
        while half >= 0:
            third = np.int64(ends[np.uint32(half ^ 1)])
            backward = into if inward else third < node
            tail, head = (third, node) if backward else (node, third)
            found = table[find(table, ends, (multiplier, shift, size), tail, head)]
            if found:
                common += 1
                if weigh_own:
                    odds += gains[0, max(partners[half >> 1] - linked, 0)]
                    partners[half >> 1] += step
                if weigh_other:
                    odds += gains[0, max(partners[found - 1] - linked, 0)]
                    partners[found - 1] += step
            half = after[np.uint32(half)]
        if kind == 0 and len(gains) > 0:
            shared = common
            odds += gains[1, common]
        if kind == 1 or inward == 0:
            odds += cycle * common
    return odds, shared
