"""The kernels of the SIR model, which run 64 independent outbreaks to a machine word.

A node's state is three words: the runs in which it was ever infected, those in which it still is,
and those in which it has been in this step. All are 0 between outbreaks.
"""

from __future__ import annotations

import math

import numpy as np

from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import inline_kernel, kernel
from neohergm.runtime.lanes import count_word, lowest_bit
from neohergm.runtime.streams import next_bits, next_uniform

RUNS_A_WORD = 64
_EVER, _STILL, _FRESH = range(3)
_ALWAYS = -1
_RARE = 0.6  # Below so many crossings of a link in all the runs, leaping is faster than drawing.


def fraction(probability: float) -> int:
    """A probability as the kernels take it: a binary fraction of 63 digits."""
    return _ALWAYS if probability == 1 else int(probability * 2**63)


def new_space(size: int) -> tuple[Ints, Array]:
    """Each node's words, and room to list the nodes ever infected and those infected now."""
    return np.zeros((size, 3), np.int64), np.empty((2, size + 1), np.uint32)


@inline_kernel
def _draw(state: np.uint64, runs: int, probability: int) -> tuple[np.uint64, int]:
    """Keep each bit of ``runs`` with the probability.

    Each run compares a uniform number with the probability, digit by digit, and each digit
    settles half of those left: about eight random words serve for all 64.
    """
    if probability == _ALWAYS:
        return state, runs
    kept = 0
    while runs and probability:
        for _ in range(4):  # Digits are cheaper than a mispredicted end of the loop.
            probability <<= 1
            state, bits = next_bits(state)
            settled = runs & int(np.int64(bits))
            kept |= settled & (probability >> 63)
            runs ^= settled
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


@kernel
def spread(
    starts: Array,
    ends: Array,
    origins: Array,
    transmission: int,
    patch_rate: int,
    steps: int,
    state: np.uint64,
    words: Ints,
    lists: Array,
    sizes: Ints,
    unpatched: Ints,
) -> int:
    """Run as many outbreaks as ``sizes`` has rows, and add each step's new infections to it.

    Returns how many nodes were ever infected; they begin ``lists[0]``.
    """
    chance = 1.0 if transmission == _ALWAYS else transmission * 2.0**-63
    scale = 1 / math.log1p(-chance)
    count = active = len(origins)
    for place in range(count):
        node = lists[0, place] = lists[1, place] = origins[place]
        words[node, _EVER] = words[node, _STILL] = ~(-2 << (len(sizes) - 1))
    for step in range(1, steps + 1):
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


@kernel
def collect(words: Ints, infected: Array, places: Ints, infections: Ints, hit: Ints) -> None:
    """Count the runs in which each node was infected, mark them in its block, and clear it."""
    for node in infected:
        infections[node] += count_word(words[node, _EVER])
        hit[places[node]] |= words[node, _EVER]
        words[node, _EVER] = words[node, _STILL] = 0


@kernel
def spread_from_each(
    starts: Array,
    ends: Array,
    origins: Array,
    transmission: int,
    patch_rate: int,
    steps: int,
    streams: Array,
    runs: int,
    words: Ints,
    lists: Array,
    sizes: Ints,
    unpatched: Ints,
    means: Floats,
    squares: Floats,
) -> None:
    """Each origin's mean outbreak size and sum of squared deviations, by Welford's updates."""
    for place in range(len(origins)):
        origin = origins[place : place + 1]
        stream = streams[origin[0]]
        mean = square = 0.0
        for done in range(0, runs, RUNS_A_WORD):
            stream, state = next_bits(stream)
            rows = sizes[: runs - done]
            count = spread(
                starts,
                ends,
                origin,
                transmission,
                patch_rate,
                steps,
                state,
                words,
                lists,
                rows,
                unpatched,
            )
            for node in lists[0, :count]:
                words[node, _EVER] = words[node, _STILL] = 0
            for run in range(len(rows)):
                size = 0
                for step in range(steps + 1):
                    size += rows[run, step]
                    rows[run, step] = 0
                deviation = size - mean
                mean += deviation / (done + run + 1)
                square += deviation * (size - mean)
        means[origin[0]], squares[origin[0]] = mean, square
