"""Independent links, drawn exactly and in time linear in nodes and links.

For each pattern of matches, a source skips along the nodes that agree with it on that pattern,
from the likeliest target down. The skips are geometric under a bound on the probability, and a
pair that is landed on is kept with its true probability over that bound.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from neohergm.errors import NeohergmError
from neohergm.graph.covariates import subset_groups
from neohergm.runtime import streams
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.streams import next_uniform
from neohergm.simulation.pair_odds import PairOdds, pair_odds, pair_odds_of
from neohergm.terms.statistic import LogOdds

MOST_LINKS = 50_000_000
"""The most links in one part of one drawn network. Their ends alone take 400 MB."""


def too_many_links(part: str) -> NeohergmError:
    """The error for coefficients that would fill memory."""
    return NeohergmError(
        f"These coefficients give too many links {part} blocks to hold in memory; "
        "lower 'edges' or the other coefficients."
    )


class _Targets(NamedTuple):
    """For each pattern of matches, the groups of nodes that agree on it, likeliest target first."""

    bounds: Floats  # (n, 2) The most that a node adds to the log odds, as source and as target.
    members: Ints
    starts: Ints  # (groups + 1,) Where each group's members begin.
    patterns: Ints  # (groups,)
    labels: Ints  # (n,) Each node's block.
    between: bool
    directed: bool


class IndependentLinks:
    """Draws the links within blocks, or those between them, from independent terms."""

    def __init__(self, odds: LogOdds, labels: Ints, *, between: bool, expected: int) -> None:
        self._room = 2 * expected + 1000  # Too little only costs a second pass.
        self._odds = pair_odds_of(odds)
        labels = np.asarray(labels, np.int32)
        bounds = np.stack([odds.source, odds.target], axis=1)
        for values, power, coefficient in odds.distances:
            if coefficient > 0:  # By the triangle inequality, through the median.
                reach = np.abs(values - np.median(values)) ** power * max(1, 2 ** (power - 1))
                bounds += coefficient * reach[:, None]
        codes = np.array([each for each, _ in odds.matches], np.int32).reshape(-1, len(labels))
        likeliest = np.argsort(-bounds[:, 1], kind="stable").astype(np.int32)
        members, sizes = [], []
        for groups in subset_groups(codes.T, None if between else labels):
            nodes = likeliest[groups[likeliest] >= 0]
            members.append(nodes[np.argsort(groups[nodes], kind="stable")])
            sizes.append(np.bincount(groups[nodes]))
        self._targets = _Targets(
            bounds=bounds,
            members=np.concatenate(members),
            starts=np.cumsum(np.concatenate([[0], *sizes])),
            patterns=np.repeat(np.arange(len(sizes)), [len(each) for each in sizes]),
            labels=labels,
            between=between,
            directed=odds.directed,
        )

    def draw(self, seed: int, *key: int) -> Ints:
        """The links of the stream ``key``, as rows of source and target."""
        room = min(self._room, MOST_LINKS)
        while True:
            links = np.empty((room, 2), np.int32)
            state = streams.states(seed, 1, *key)[0]
            count = _draw(self._odds, self._targets, state, links, MOST_LINKS)
            if count <= room:
                return links[:count].copy()
            if count > MOST_LINKS:
                raise too_many_links("between" if self._targets.between else "within")
            room = count


@bare_kernel
def _draw(model: PairOdds, targets: _Targets, state: np.uint64, links: Ints, most: int) -> int:
    """Count the links, up to just over ``most``, and write as many as ``links`` has room for."""
    traits, distances = model
    bounds, members, starts, patterns, labels, between, directed = targets
    bits = (traits.shape[1] - len(distances)) // 2 - 1
    count = 0
    odds, reach, ceiling, stride = 0.0, math.nan, 0.0, 0.0
    for group in range(len(patterns)):
        start, stop = starts[group], starts[group + 1]
        level = stop > start and bounds[members[start], 1] == bounds[members[stop - 1], 1]
        for source in members[start:stop]:
            own = bounds[source, 0]
            for bit in range(bits):
                own += (patterns[group] >> bit & 1) * traits[source, 3 + 2 * bit]
            place = start
            while place < stop:
                if not level or place == start:
                    odds = own + bounds[members[place], 1]
                if reach != odds:
                    reach = odds
                    bound = math.exp(min(reach, 700.0))
                    ceiling, stride = bound / (1 + bound), 1 / math.log1p(bound)
                state, uniform = next_uniform(state)
                skip = -math.log(1 - uniform) * stride
                if not skip < stop - place:
                    break
                place += int(skip) + 1
                target = members[place - 1]
                if target == source or (target < source and not directed):
                    continue
                pattern = 0
                for bit in range(bits):
                    pattern |= (traits[source, 2 + 2 * bit] == traits[target, 2 + 2 * bit]) << bit
                if pattern != patterns[group] or (between and labels[source] == labels[target]):
                    continue
                chance = 1 / (1 + math.exp(-pair_odds(model, source, target)))
                state, uniform = next_uniform(state)
                if uniform * ceiling < chance:
                    if count < len(links):
                        links[count, 0], links[count, 1] = source, target
                    count += 1
            if count > most:
                return count
    return count
