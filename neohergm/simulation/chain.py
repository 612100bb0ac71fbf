"""The Markov chain in one block, as a series of scans.

A scan draws a whole network from the independent terms, and goes in random order through the pairs
on which it differs from the chain's, taking or refusing each change. That is an independence
sampler (Tierney 1994) on each pair in turn, in which the independent terms cancel. So however
strong hubs and homophily are, they cost no mixing, and every link is put to the test in each scan.

``mutual`` adds a second such draw, of pairs linked both ways, and steps that answer or turn a
link. The triangle terms add steps on pairs that have a neighbour in common.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.kernels import bare_kernel, inline_kernel
from neohergm.runtime.streams import next_below
from neohergm.simulation.bernoulli import draw_links
from neohergm.simulation.link_set import AHEAD, LinkSet, fetch_slot, find
from neohergm.simulation.metropolis import CLOSE, DOUBLE, LOAD, RETURN, SINGLE, Walker, take_steps
from neohergm.simulation.pair_odds import Whole
from neohergm.simulation.strata import Strata

STRONG_MUTUAL = 1.0
"""Up to this size, ``mutual`` slows single changes by a factor under 3: no more than the cure."""


class Proposals(NamedTuple):
    """What a block's scans draw from, and their scratch space. The chain has room for m links."""

    strata: tuple[Strata, Strata]  # Of single links, and of pairs linked both ways.
    block: int
    places: Ints  # Each node of the network's position in its block.
    pairs: Ints  # (3 m + 1 or more, 2)
    drawn_again: Bools  # (m,) All false between scans.


class Course(NamedTuple):
    """How many scans to make, and what they leave behind. The first ``tuned`` are not recorded.

    ``tuning`` holds the tilt and the number of links that the proposals are made for. The tilt is
    added to their log odds for the dependent terms, so that they draw as many links as the chain
    has. Both stay fixed after the tuned scans, as a Markov chain's steps must.
    """

    tuned: int
    tuning: Floats  # (2,)
    counts: Floats  # (recorded scans, rows) ``Walker.counts`` after each.
    snapshots: Ints  # (recorded scans × m, 2) The links after each, end to end; or no rows.


@bare_kernel
def run_chain(
    walker: Walker, proposals: Proposals, start: Ints, course: Course, state: np.uint64
) -> tuple[bool, int]:
    """Run from the links ``start`` (links, 2); return whether there was room, and the steps."""
    links, counts, tuning, pairs = walker.links, walker.counts, course.tuning, proposals.pairs
    odds, mutual = proposals.strata[0].odds, walker.dependence.mutual[0]
    state, room = take_steps(walker, odds, np.int64(LOAD), start, len(start), 0.0, state)
    most_drawn = len(pairs) - len(links.order)
    done = saved = 0
    for scan in range(-course.tuned, len(course.counts)):
        drawn_links = 0
        for kind in range(SINGLE, CLOSE + 1):
            if not room:
                return False, done
            if kind <= DOUBLE:
                if kind == DOUBLE and mutual <= STRONG_MUTUAL:
                    continue
                strata, cut = proposals.strata[kind - SINGLE], 1.0
                while True:
                    offset = tuning[0] + (mutual / 2 if kind == DOUBLE else 0.0)
                    state, drawn = draw_links(
                        strata, proposals.block, kind * offset, state, pairs, most_drawn
                    )
                    if drawn <= most_drawn:
                        break
                    if scan >= 0:
                        return False, done
                    tuning[0], cut = tuning[0] - cut, 1.5 * cut
                drawn_links += kind * drawn
                steps = _differences(links, int(counts[0]), proposals, drawn, kind == DOUBLE)
                state = _shuffle(pairs, steps, state)
            else:
                wanted = (
                    abs(mutual) > STRONG_MUTUAL if kind == RETURN else walker.dependence.triadic[0]
                )
                steps, offset = int(wanted * tuning[1] / 2), 0.0
            state, room = take_steps(walker, odds, kind, pairs, steps, offset, state)
            done += steps
        if scan < 0:
            # The counts are noisy, so the tuning follows them ever more gently (Robbins-Monro).
            pace = 8 / (16 + course.tuned + scan)
            tuning[0] += pace * math.log((counts[0] + 2) / (drawn_links + 2))
            tuning[1] = counts[0] + 2
            continue
        for row in range(len(counts)):
            course.counts[scan, row] = counts[row]
        for place in range(int(counts[0]) if len(course.snapshots) else 0):
            for end in range(2):
                course.snapshots[saved, end] = walker.nodes[
                    links.ends[2 * links.order[place] + end]
                ]
            saved += 1
    return room, done


@inline_kernel
def _differences(
    links: LinkSet, count: int, proposals: Proposals, drawn: Whole, double: bool
) -> int:
    """Replace the drawn pairs by those that are drawn or linked but not both; return how many.

    A draw of pairs linked both ways leaves alone those that are linked one way.
    """
    pairs, places, again, table = (
        proposals.pairs,
        proposals.places,
        proposals.drawn_again,
        links.table,
    )
    differing = 0
    for pair in range(drawn):
        pairs[pair, 0], pairs[pair, 1] = places[pairs[pair, 0]], places[pairs[pair, 1]]
    for pair in range(drawn):
        later = min(pair + AHEAD, drawn - 1)
        fetch_slot(links, pairs[later, 0], pairs[later, 1])
        source, target = np.int64(pairs[pair, 0]), np.int64(pairs[pair, 1])
        link = table[find(links, source, target)]
        if link:
            again[link - 1] = True
        elif not (double and table[find(links, target, source)]):
            pairs[differing, 0], pairs[differing, 1] = source, target
            differing += 1
    for place in range(count):
        link = links.order[place]
        source, target = np.int64(links.ends[2 * link]), np.int64(links.ends[2 * link + 1])
        if again[link]:
            again[link] = False
        elif not double or (source < target and table[find(links, target, source)]):
            pairs[differing, 0], pairs[differing, 1] = source, target
            differing += 1
    return differing


@inline_kernel
def _shuffle(pairs: Ints, count: int, state: np.uint64) -> np.uint64:
    """The order of the steps must not tell which pairs are linked."""
    for place in range(count - 1, 0, -1):
        state, other = next_below(state, place + 1)
        for end in range(2):
            pairs[place, end], pairs[other, end] = pairs[other, end], pairs[place, end]
    return state
