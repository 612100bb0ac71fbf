"""Independent links, drawn exactly and in time that follows the links, however unequal the nodes.

Lay the pairs from one stratum to another along a line, each as long as its odds λ, and drop points
on it at rate 1. A pair is hit with chance 1 − exp(−λ), which is more than its chance λ / (1 + λ)
of a link, so the hits are thinned. This is geometric skipping (Batagelj and Brandes 2005) with
unequal steps.
"""

from __future__ import annotations

import math

import numpy as np

from neohergm.runtime.arrays import Ints
from neohergm.runtime.kernels import bare_kernel, inline_kernel
from neohergm.runtime.streams import next_uniform
from neohergm.simulation.pair_odds import Whole, listed_place, mixing_odds, pair_odds
from neohergm.simulation.strata import Side, Strata

_LARGEST_LOG_ODDS = 680.0
"""Times the weights of a billion pairs, these odds still fit in a double."""


@bare_kernel
def draw_links(
    strata: Strata, region: Whole, shift: float, state: np.uint64, links: Ints, most: Whole
) -> tuple[np.uint64, int]:
    """Draw a region's links with ``shift`` added to all log odds; return the state and the count.

    Counting stops just over ``most``. ``links`` (room, 2) gets as many as it has room for, an
    undirected one with its lower node first.
    """
    model, sources, targets = strata.odds, strata.sources, strata.targets
    traits, groups, directed = model.traits, strata.groups, strata.directed
    count = 0
    for pair in range(strata.regions[region, 1], strata.regions[region + 1, 1]):
        state, uniform = next_uniform(state)
        if uniform * (1 + math.exp(-shift - strata.listed_odds[pair])) < 1:
            count = _keep(links, count, strata.listed_pairs[pair, 0], strata.listed_pairs[pair, 1])
    state, uniform = next_uniform(state)
    gap = -math.log(1 - uniform)  # The way to the next point, which runs on from line to line.
    for group in range(strata.regions[region, 0], strata.regions[region + 1, 0]):
        pattern = strata.patterns[group]
        for own in range(groups[group], groups[group + 1]):
            for other in range(groups[group] if directed else own, groups[group + 1]):
                bound = shift + _bound(strata, pattern, own, other)
                scale = math.exp(min(bound, _LARGEST_LOG_ODDS))
                first, last = targets.starts[other], targets.starts[other + 1] - 1
                row, last_row = sources.starts[own], sources.starts[own + 1] - 1
                width, place, rate = scale * targets.tails[first], last, 0.0
                while True:
                    if place == last:  # On to the next source that is hit.
                        if gap >= width * sources.tails[row]:
                            gap -= width * sources.tails[row]
                            break
                        hit = _locate(sources, row, last_row, gap / width)
                        gap = max(gap - width * (sources.tails[row] - sources.tails[hit]), 0.0)
                        row, place, rate = hit + 1, first, scale * sources.weights[hit]
                    if gap >= rate * targets.tails[place]:
                        gap -= rate * targets.tails[place]
                        place = last
                        continue
                    place = _locate(targets, place, last, gap / rate) + 1
                    state, uniform = next_uniform(state)
                    gap = -math.log(1 - uniform)

                    source = np.int64(sources.nodes[row - 1])
                    target = np.int64(targets.nodes[place - 1])
                    if source == target or (not directed and own == other and target < source):
                        continue
                    found = 0
                    for bit in range(model.matches):
                        found |= (traits[source, 2 + 2 * bit] == traits[target, 2 + 2 * bit]) << bit
                    if found != pattern:
                        continue
                    if strata.between and strata.labels[source] == strata.labels[target]:
                        continue
                    if len(model.listed.values) and listed_place(model.listed, source, target) >= 0:
                        continue
                    length = odds = rate * targets.weights[place - 1]
                    if not strata.exact:
                        odds = math.exp(shift + pair_odds(model, source, target))
                    state, uniform = next_uniform(state)
                    # The first test, which needs no exponential, keeps nearly all rare links.
                    if uniform * length * (1 + odds) < odds or (
                        uniform * -math.expm1(-length) * (1 + 1 / odds) < 1
                    ):
                        if not directed:
                            source, target = min(source, target), max(source, target)
                        count = _keep(links, count, source, target)
                        if count > most:
                            return state, count
    return state, count


@inline_kernel
def _keep(links: Ints, count: int, source: Whole, target: Whole) -> int:
    if count < len(links):
        links[count, 0], links[count, 1] = source, target
    return count + 1


@inline_kernel
def _bound(strata: Strata, pattern: int, own: int, other: int) -> float:
    """The most log odds that a pair with this pattern has, from one stratum to the other."""
    model, spans, example = strata.odds, strata.spans, strata.examples[own]
    bound = strata.sources.tops[own] + strata.targets.tops[other]
    bound += mixing_odds(model, example, strata.examples[other])
    for bit in range(model.matches):
        bound += (pattern >> bit & 1) * model.traits[example, 3 + 2 * bit]
    for term in range(len(model.distances)):
        power, coefficient = model.distances[term, 0], model.distances[term, 1]
        far = int(coefficient > 0)
        above = spans[own, term, far] - spans[other, term, 1 - far]
        below = spans[other, term, far] - spans[own, term, 1 - far]
        bound += coefficient * max(above, below, 0.0) ** power
    return float(bound)


@inline_kernel
def _locate(side: Side, start: int, stop: int, way: float) -> int:
    """The entry that lies so far along the weights from ``start``; it comes before ``stop``."""
    tails = side.tails
    left = tails[start] - way
    # No later weight is larger, so it is at least this far, and just so far where all are alike.
    low = start + int(min(way / side.weights[start], stop - start - 1))
    if tails[low + 1] >= left:
        length = stop - low
        while length > 1:
            half = length >> 1
            low += half * (tails[np.uint64(low + half)] >= left)
            length -= half
    return low
