"""The SIR model in discrete time.

In each step every infected node infects each susceptible dependent with probability β, and is
then patched with probability ρ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.contagion.sir.kernels import (
    RUNS_A_WORD,
    Chances,
    Tally,
    collect,
    fraction,
    new_space,
    spread,
    spread_from_each,
)
from neohergm.graph.adjacency import lists_of
from neohergm.graph.network import Network
from neohergm.runtime import progress
from neohergm.runtime.arrays import Floats, Ints, unsigned
from neohergm.runtime.parallel import PerThread, map_slices
from neohergm.runtime.streams import states

_OUTBREAK_STREAM, _EVERY_NODE_STREAM = 5, 6
_ORIGINS_A_TASK = 64  # Few, as one hub's outbreaks can outlast those of thousands of leaves.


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
    size, links, chances = network.node_count, lists_of(network.dependents), _chances(rates)
    places = np.zeros(size, np.int32) if blocks is None else blocks.astype(np.int32) + 1
    place_count = int(places.max()) + 1
    streams = states(seed, -(-runs // RUNS_A_WORD), _OUTBREAK_STREAM)
    sizes = np.zeros((runs, rates.steps + 1), np.int32)
    spaces = PerThread(lambda: new_space(size))
    sums = PerThread(
        lambda: tuple(np.zeros(each, np.int64) for each in (size, rates.steps + 1, place_count))
    )
    with progress.task("Running outbreaks", runs) as advance:

        def run(start: int, stop: int) -> None:
            infections, unpatched, block_hits = sums.mine()
            space, stream = spaces.mine(), streams[start // RUNS_A_WORD]
            tally = Tally(sizes[start:stop], unpatched)
            count = spread(links, unsigned(origins), chances, stream, space, tally)
            hit = np.zeros(place_count, np.int64)
            collect(space.words, space.lists[0, :count], places, infections, hit)
            block_hits += np.bitwise_count(hit.view(np.uint64))
            advance(stop - start)

        map_slices(run, runs, RUNS_A_WORD)
    infections, unpatched, block_hits = (
        np.sum(each, axis=0) for each in zip(*sums.made, strict=True)
    )
    unpatched[0] = len(origins) * runs
    return Outbreaks(infections, np.cumsum(sizes, axis=1, out=sizes).T, unpatched, block_hits[1:])


def expected_sizes(network: Network, rates: Rates, runs: int, seed: int) -> tuple[Floats, Floats]:
    """The mean size of an outbreak from each node alone, and its standard error."""
    size, links, chances = network.node_count, lists_of(network.dependents), _chances(rates)
    streams = states(seed, size, _EVERY_NODE_STREAM)
    origins = unsigned(np.flatnonzero(np.diff(links.starts)))
    moments = np.zeros((2, size))
    spaces = PerThread(lambda: new_space(size))
    with progress.task("Running outbreaks from every package", len(origins)) as advance:

        def run(start: int, stop: int) -> None:
            sizes = np.zeros((RUNS_A_WORD, rates.steps + 1), np.int32)
            unpatched = np.zeros(rates.steps + 1, np.int64)
            part, tally = origins[start:stop], Tally(sizes, unpatched)
            spread_from_each(links, part, chances, streams, runs, spaces.mine(), tally, moments)
            advance(stop - start)

        map_slices(run, len(origins), _ORIGINS_A_TASK)
    with np.errstate(invalid="ignore"):  # One run has no spread to measure.
        return moments[0], np.sqrt(moments[1] / (runs * (runs - 1)))


def _chances(rates: Rates) -> Chances:
    return Chances(fraction(rates.transmission), fraction(rates.patch_rate))
