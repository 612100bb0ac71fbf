"""The SIR model in discrete time, 64 independent runs to a machine word.

In each step every infected node infects each susceptible dependent with probability β, and is
then patched with probability ρ. A node's state is two words: the runs in which it was ever
infected, and those in which it still is.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.arrays import Array, Floats, Ints
from neohergm.contagion.lanes import count_word, lowest_bit
from neohergm.contagion.walking import PerThread, links_of, unsigned
from neohergm.network import Network
from neohergm.runtime import progress
from neohergm.runtime.kernels import inline_kernel, kernel
from neohergm.runtime.parallel import map_slices
from neohergm.runtime.streams import next_bits, states

_RUNS_A_WORD = 64
_ALWAYS = -1
_OUTBREAK_STREAM, _EVERY_NODE_STREAM = 5, 6


class Rates(NamedTuple):
    """β, ρ, and for how many steps the outbreak runs."""

    transmission: float
    patch_rate: float
    steps: int


class Outbreaks(NamedTuple):
    """What the runs gave.

    Attributes:
        infections: For each node, the runs in which it was infected.
        sizes: For each step from 0 and each run, the nodes infected so far, origins left out.
        unpatched: For each step from 0, the nodes then infected, summed over the runs.
        block_hits: For each block, the runs in which any of its nodes was infected.
    """

    infections: Ints
    sizes: Ints
    unpatched: Ints
    block_hits: Ints


def simulate(
    network: Network, origins: Ints, rates: Rates, runs: int, seed: int, blocks: Ints | None = None
) -> Outbreaks:
    """Run outbreaks that start at all the origins at once. ``blocks`` has -1 for none."""
    size, links, settings = network.node_count, links_of(network.dependents), _settings(rates)
    places = np.zeros(size, np.int32) if blocks is None else blocks.astype(np.int32) + 1
    place_count = int(places.max()) + 1
    streams = states(seed, -(-runs // _RUNS_A_WORD), _OUTBREAK_STREAM)
    sizes = np.zeros((runs, rates.steps + 1), np.int32)
    spaces = PerThread(lambda: _new_space(size))
    sums = PerThread(
        lambda: tuple(np.zeros(each, np.int64) for each in (size, rates.steps + 1, place_count))
    )
    with progress.task("Running outbreaks", runs) as advance:

        def run(start: int, stop: int) -> None:
            infections, unpatched, block_hits = sums.mine()
            words, infected = spaces.mine()
            stream = streams[start // _RUNS_A_WORD]
            count = _spread(
                *links,
                unsigned(origins),
                *settings,
                stream,
                words,
                infected,
                sizes[start:stop],
                unpatched,
            )
            hit = np.zeros(place_count, np.int64)
            _collect(words, infected[:count], places, infections, hit)
            block_hits += np.bitwise_count(hit.view(np.uint64))
            advance(stop - start)

        map_slices(run, runs, _RUNS_A_WORD)
    infections, unpatched, block_hits = (
        np.sum(each, axis=0) for each in zip(*sums.made, strict=True)
    )
    unpatched[0] = len(origins) * runs
    return Outbreaks(infections, np.cumsum(sizes, axis=1, out=sizes).T, unpatched, block_hits[1:])


def expected_sizes(network: Network, rates: Rates, runs: int, seed: int) -> tuple[Floats, Floats]:
    """The mean size of an outbreak from each node alone, and its standard error."""
    size, links, settings = network.node_count, links_of(network.dependents), _settings(rates)
    streams = states(seed, size, _EVERY_NODE_STREAM)
    origins = unsigned(np.flatnonzero(np.diff(links.starts)))
    means, squares = np.zeros(size), np.zeros(size)
    spaces = PerThread(lambda: _new_space(size))
    with progress.task("Running outbreaks from every package", len(origins)) as advance:

        def run(start: int, stop: int) -> None:
            sizes = np.zeros((_RUNS_A_WORD, rates.steps + 1), np.int32)
            unpatched = np.zeros(rates.steps + 1, np.int64)
            _from_each(
                *links,
                origins[start:stop],
                *settings,
                streams,
                runs,
                *spaces.mine(),
                sizes,
                unpatched,
                means,
                squares,
            )
            advance(stop - start)

        map_slices(run, len(origins), 64)
    with np.errstate(invalid="ignore"):  # One run has no spread to measure.
        return means, np.sqrt(squares / (runs * (runs - 1)))


def _settings(rates: Rates) -> tuple[int, int, int]:
    """The probabilities as binary fractions of 63 digits, and the steps."""
    transmission, patch_rate = (_ALWAYS if each == 1 else int(each * 2**63) for each in rates[:2])
    return transmission, patch_rate, rates.steps


def _new_space(size: int) -> tuple[Ints, Array]:
    """Each node's words (ever, still and newly infected), all 0 between runs, and a list."""
    return np.zeros((3, size), np.int64), np.empty(size + 1, np.uint32)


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


@kernel
def _spread(
    starts: Array,
    ends: Array,
    origins: Array,
    transmission: int,
    patch_rate: int,
    steps: int,
    state: np.uint64,
    words: Ints,
    infected: Array,
    sizes: Ints,
    unpatched: Ints,
) -> int:
    """Run as many outbreaks as ``sizes`` has rows, and add each step's new infections to it.

    Returns how many nodes were ever infected; they begin ``infected``.
    """
    ever, still, fresh = words[0], words[1], words[2]
    count = len(origins)
    for place in range(count):
        node = infected[place] = origins[place]
        ever[node] = still[node] = ~(-2 << (len(sizes) - 1))
    for step in range(1, steps + 1):
        for place in range(count):
            node = infected[place]
            runs = still[node]
            if runs == 0:
                continue
            for link in range(starts[node], starts[node + 1]):
                end = ends[np.uint64(link)]
                before = ever[end]
                state, caught = _draw(state, runs & ~before, transmission)
                ever[end] = before | caught
                fresh[end] |= caught
                infected[np.uint64(count)] = end  # Kept only if the next line counts it.
                count += (before == 0) & (caught != 0)
            state, patched = _draw(state, runs, patch_rate)
            still[node] = runs ^ patched
        active = 0
        for place in range(count):
            node = infected[place]
            caught = fresh[node]
            fresh[node] = 0
            still[node] |= caught
            active += count_word(still[node])
            while caught:
                sizes[np.uint64(lowest_bit(caught)), np.uint64(step)] += 1
                caught &= caught - 1
        unpatched[step] += active
        if active == 0:
            break
    return count


@kernel
def _collect(words: Ints, infected: Array, places: Ints, infections: Ints, hit: Ints) -> None:
    """Count the runs in which each node was infected, mark them in its block, and clear it."""
    for node in infected:
        infections[node] += count_word(words[0, node])
        hit[places[node]] |= words[0, node]
        words[0, node] = words[1, node] = 0


@kernel
def _from_each(
    starts: Array,
    ends: Array,
    origins: Array,
    transmission: int,
    patch_rate: int,
    steps: int,
    streams: Array,
    runs: int,
    words: Ints,
    infected: Array,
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
        for done in range(0, runs, _RUNS_A_WORD):
            stream, state = next_bits(stream)
            rows = sizes[: runs - done]
            count = _spread(
                starts,
                ends,
                origin,
                transmission,
                patch_rate,
                steps,
                state,
                words,
                infected,
                rows,
                unpatched,
            )
            for node in infected[:count]:
                words[0, node] = words[1, node] = 0
            for run in range(len(rows)):
                size = 0
                for step in range(steps + 1):
                    size += rows[run, step]
                    rows[run, step] = 0
                deviation = size - mean
                mean += deviation / (done + run + 1)
                square += deviation * (size - mean)
        means[origin[0]], squares[origin[0]] = mean, square
