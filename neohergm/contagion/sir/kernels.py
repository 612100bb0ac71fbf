"""The kernels of the SIR model, which run 64 independent outbreaks to a machine word.

A node's state is three words: the runs in which it was ever infected, those in which it still is,
and those in which it has been in this step. All are 0 between outbreaks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from neohergm.graph.adjacency import AdjacencyLists
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import bare_kernel, inline_kernel
from neohergm.runtime.lanes import count_word, lowest_bit
from neohergm.runtime.streams import next_bits, next_uniform

RUNS_A_WORD = 64
_EVER, _STILL, _FRESH = range(3)
_ALWAYS = -1
_RARE = 0.6  # Below so many crossings of a link in all the runs, leaping is faster than drawing.


def fraction(probability: float) -> int:
    """A probability as the kernels take it: a binary fraction of 63 digits."""
    return _ALWAYS if probability == 1 else int(probability * 2**63)


class Chances(NamedTuple):
    """β and ρ, each as :func:`fraction` gives it."""

    transmission: int
    patch_rate: int


class Space(NamedTuple):
    """One thread's scratch arrays.

    Attributes:
        words: (n, 3): each node's state.
        lists: (2, n + 1): the nodes ever infected, and those infected now.
    """

    words: Ints
    lists: Array


class Tally(NamedTuple):
    """Where up to 64 outbreaks are counted; the shapes say how many run, and for how long.

    Attributes:
        sizes: (runs, steps + 1): each step's new infections.
        unpatched: (steps + 1): the nodes infected at each step, summed over the runs.
    """

    sizes: Ints
    unpatched: Ints


def new_space(size: int) -> Space:
    """Room for outbreaks among ``size`` nodes."""
    return Space(np.zeros((size, 3), np.int64), np.empty((2, size + 1), np.uint32))


@inline_kernel
def _draw(state: np.uint64, runs: int, probability: int) -> tuple[np.uint64, int]:
    """Keep each bit of ``runs`` with the probability.

    Each run compares a uniform number with the probability, digit by digit, and each digit
    decides half of those left: about eight random words serve for all 64.
    """
    if probability == _ALWAYS:
        return state, runs
    kept = 0
    while runs and probability:
        for _ in range(4):  # Digits are cheaper than a mispredicted end of the loop.
            probability <<= 1
            state, bits = next_bits(state)
            decided = runs & int(np.int64(bits))
            kept |= decided & (probability >> 63)
            runs ^= decided
        probability &= 2**63 - 1
    return state, kept


@inline_kernel
def _infect(
    words: Ints, lists: Array, count: int, active: int, node: int, runs: int
) -> tuple[int, int]:
    """Infect a node in these runs, in which it is susceptible. Returns the lists' new lengths.

    The lists grow without a branch: write the next place, and keep it only if it is wanted.
    """
    lists[0, np.uint64(count)] = lists[1, np.uint64(active)] = node
    count += (runs != 0) & (words[node, _EVER] == 0)
    active += (runs != 0) & (words[node, _STILL] | words[node, _FRESH] == 0)
    words[node, _EVER] |= runs
    words[node, _FRESH] |= runs
    return count, active


@bare_kernel
def spread(
    links: AdjacencyLists,
    origins: Array,
    chances: Chances,
    state: np.uint64,
    space: Space,
    tally: Tally,
) -> int:
    """Run outbreaks from all the origins at once, and add them to the tally.

    Returns how many nodes were ever infected; they begin ``space.lists[0]``.
    """
    starts, ends = links
    transmission, patch_rate = chances
    words, lists = space
    sizes, unpatched = tally
    chance = 1.0 if transmission == _ALWAYS else transmission * 2.0**-63
    scale = 1 / math.log1p(-chance)
    count = active = len(origins)
    for place in range(count):
        node = lists[0, place] = lists[1, place] = origins[place]
        words[node, _EVER] = words[node, _STILL] = ~(-2 << (len(sizes) - 1))
    for step in range(1, len(unpatched)):
        for place in range(active):
            node = lists[1, place]
            runs = words[node, _STILL]
            if count_word(runs) * chance >= _RARE:
                for link in range(starts[node], starts[node + 1]):
                    end = ends[np.uint64(link)]
                    state, caught = _draw(state, runs & ~words[end, _EVER], transmission)
                    count, active = _infect(words, lists, count, active, end, caught)
                continue
            # Run after run, leap over the links that fail, whose number is geometric.
            degree, at = float(starts[node + 1] - starts[node]), 0.0
            while runs and degree:
                state, uniform = next_uniform(state)
                at += np.floor(math.log(1 - uniform) * scale)
                while runs and not at < degree:  # At a chance of 0, it may be NaN.
                    runs, at = runs & (runs - 1), at - degree
                if runs:
                    end = ends[np.uint64(starts[node] + at)]
                    caught = runs & -runs & ~words[end, _EVER]
                    count, active = _infect(words, lists, count, active, end, caught)
                    at += 1
        listed, active = active, 0
        for place in range(listed):
            node = lists[1, np.uint64(active)] = lists[1, place]
            state, patched = _draw(state, words[node, _STILL], patch_rate)
            caught = words[node, _FRESH]
            runs = words[node, _STILL] ^ patched | caught
            words[node, _STILL], words[node, _FRESH] = runs, 0
            unpatched[step] += count_word(runs)
            active += runs != 0
            while caught:
                sizes[np.uint64(lowest_bit(caught)), np.uint64(step)] += 1
                caught &= caught - 1
        if active == 0:
            break
    return count


@bare_kernel
def collect(words: Ints, infected: Array, places: Ints, infections: Ints, hit: Ints) -> None:
    """Count the runs in which each node was infected, mark them in its block, and clear it."""
    for node in infected:
        infections[node] += count_word(words[node, _EVER])
        hit[places[node]] |= words[node, _EVER]
        words[node, _EVER] = words[node, _STILL] = 0


@bare_kernel
def spread_from_each(
    links: AdjacencyLists,
    origins: Array,
    chances: Chances,
    streams: Array,
    runs: int,
    space: Space,
    tally: Tally,
    moments: Floats,
) -> None:
    """Fill ``moments`` (2, n) with each origin's mean outbreak size and sum of squared deviations.

    They come from Welford's updates. ``tally`` is scratch space for 64 runs.
    """
    words, lists = space
    sizes, unpatched = tally
    for place in range(len(origins)):
        origin = origins[place : place + 1]
        stream = streams[origin[0]]
        mean = square = 0.0
        for done in range(0, runs, RUNS_A_WORD):
            stream, state = next_bits(stream)
            rows = sizes[: runs - done]
            count = spread(links, origin, chances, state, space, Tally(rows, unpatched))
            for node in lists[0, :count]:
                words[node, _EVER] = words[node, _STILL] = 0
            for run in range(len(rows)):
                size = 0
                for step in range(len(unpatched)):
                    size += rows[run, step]
                    rows[run, step] = 0
                deviation = size - mean
                mean += deviation / (done + run + 1)
                square += deviation * (size - mean)
        moments[0, origin[0]], moments[1, origin[0]] = mean, square
