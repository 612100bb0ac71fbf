"""The nodes sorted so that a pair's odds are a product: its source's weight times its target's.

For each pattern of matches, the nodes that agree on it form groups. A group is cut into strata of
nodes that share their rows of the mixing tables and have close values for each distance. From one
stratum to another of its group, the odds are then a constant times the two weights, or just under.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from neohergm.graph.covariates import subset_groups
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import kernel
from neohergm.simulation.pair_odds import PairOdds, link_odds, pair_odds_of
from neohergm.terms.statistic import LogOdds

_MOST_BINS = 64
"""For the distances. A group costs the square of its strata, and a bin that is wider than one unit
of log odds costs candidates that are thrown away."""
_LEAST_WEIGHT = 1e-140
"""Two of these times the largest odds that a double holds still make a link certain."""


class Side(NamedTuple):
    """Each stratum's nodes as sources, or as targets: likeliest first, and none that cannot be.

    Stratum s has the entries from ``starts[s]`` to ``starts[s + 1]``; the last is a blank.
    """

    starts: Ints  # (strata + 1,)
    nodes: Ints
    weights: Floats  # The odds relative to the stratum's first node.
    tails: Floats  # The sum of the weights from here on.
    tops: Floats  # (strata,) The log odds of the first node.


class Strata(NamedTuple):
    """A model of independent links, ready for :func:`~neohergm.simulation.bernoulli.draw_links`.

    A region is what one call draws: a block, or all that lies between blocks.
    """

    odds: PairOdds
    sources: Side
    targets: Side
    examples: Ints  # (strata,) One node of each.
    spans: Floats  # (strata, distances, 2) The least and the greatest value.
    groups: Ints  # (groups + 1,) Each group's first stratum.
    patterns: Ints  # (groups,)
    regions: Ints  # (regions + 1, 2) Each region's first group, and its first listed pair.
    listed_pairs: Ints  # (pairs, 2) Those with log odds of their own, which are drawn one by one.
    listed_odds: Floats  # (pairs,)
    labels: Ints  # (n,) Each node's block.
    between: bool
    directed: bool
    exact: bool  # Whether the product is the odds, and not only a bound.


def strata_of(odds: LogOdds, labels: Ints, *, between: bool) -> Strata:
    """The strata of the pairs within each of the blocks ``labels``, or of those between them."""
    labels, sizes = np.asarray(labels, np.int32), np.bincount(labels)
    if between and sizes.max() > len(labels) / 2:  # Or most candidates would lie within that block.
        outside = np.where(labels == sizes.argmax(), 0, -1), np.full((1, 1), -np.inf)
        odds = replace(odds, mixing=[*odds.mixing, outside])
    model = pair_odds_of(odds)
    region_of = np.zeros_like(labels) if between else labels
    codes = np.array([each for each, _ in odds.matches], np.int32).reshape(-1, len(labels))
    group_of = subset_groups(codes.T, region_of)
    patterns, nodes = np.nonzero(group_of >= 0)
    keys = np.stack([_classes(odds)[nodes], group_of[patterns, nodes], patterns, region_of[nodes]])
    order = np.lexsort(keys)
    nodes, keys = nodes[order].astype(np.int32), keys[:, order]
    changes = np.diff(keys, axis=1, prepend=-1) != 0
    firsts = np.flatnonzero(changes.any(axis=0))
    groups = np.flatnonzero(changes[1:, firsts].any(axis=0))
    values = model.traits[nodes, model.traits.shape[1] - len(model.distances) :]
    spans = np.stack([end.reduceat(values, firsts) for end in (np.minimum, np.maximum)], axis=2)
    stratum = np.cumsum(changes.any(axis=0)) - 1
    sources = _side(odds.source, nodes, stratum, len(firsts))
    targets = _side(odds.target, nodes, stratum, len(firsts))
    pairs = _listed_pairs(model, labels, between, odds.directed)
    pairs = pairs[np.argsort(region_of[pairs[:, 0]], kind="stable")]
    regions = np.arange(region_of.max() + 2)
    return Strata(
        odds=model,
        sources=sources,
        targets=targets,
        examples=nodes[firsts],
        spans=np.ascontiguousarray(spans),
        groups=np.append(groups, len(firsts)),
        patterns=keys[2, firsts[groups]],
        regions=np.stack(
            [
                np.searchsorted(of, regions)
                for of in (keys[3, firsts[groups]], region_of[pairs[:, 0]])
            ],
            axis=1,
        ),
        listed_pairs=pairs,
        listed_odds=link_odds(model, pairs[:, 0].copy(), pairs[:, 1].copy())
        if len(pairs)
        else np.zeros(0),
        labels=labels,
        between=between,
        directed=odds.directed,
        exact=not odds.distances
        and not any((side.weights == _LEAST_WEIGHT).any() for side in (sources, targets)),
    )


def _classes(odds: LogOdds) -> Ints:
    """A number that nodes share if they have the same mixing levels and bins."""
    columns = [codes + 1 for codes, _ in odds.mixing]
    for values, power, coefficient in odds.distances:
        span = float(np.ptp(values))
        most = _MOST_BINS ** (1 / len(odds.distances))
        bins = math.floor(min(span * abs(coefficient) ** (1 / power), most))
        if bins > 1:
            columns.append(((values - values.min()) * (bins / span)).astype(np.int64))
    classes = np.zeros(len(odds.source), np.int64)
    for column in columns:
        classes = np.unique(classes * (int(column.max()) + 1) + column, return_inverse=True)[1]
    return classes


def _listed_pairs(model: PairOdds, labels: Ints, between: bool, directed: bool) -> Ints:
    starts, targets, _ = model.listed
    sources = np.repeat(np.arange(len(labels)), np.diff(starts))
    kept = (sources != targets) if directed else (sources < targets)
    kept &= (labels[sources] != labels[targets]) == between
    return np.stack([sources[kept], targets[kept]], axis=1).astype(np.int32)


def _side(odds: Floats, nodes: Ints, stratum: Ints, count: int) -> Side:
    possible = odds[nodes] > -np.inf
    nodes, stratum = nodes[possible], stratum[possible]
    order = np.lexsort((-odds[nodes], stratum))
    starts = np.concatenate([[0], np.cumsum(np.bincount(stratum, minlength=count) + 1)])
    entries = np.zeros(starts[-1], np.int32)
    entries[np.arange(len(nodes)) + stratum] = nodes[order]
    return Side(starts, entries, *_weigh(odds[entries], starts))


@kernel
def _weigh(odds: Floats, starts: Ints) -> tuple[Floats, Floats, Floats]:
    """A side's weights, tails and tops. Adding from the smallest up keeps each tail precise."""
    weights, tails, tops = np.zeros(len(odds)), np.zeros(len(odds)), np.zeros(len(starts) - 1)
    for stratum in range(len(tops)):
        tops[stratum] = odds[starts[stratum]]
        for entry in range(starts[stratum + 1] - 2, starts[stratum] - 1, -1):
            weights[entry] = max(math.exp(odds[entry] - tops[stratum]), _LEAST_WEIGHT)
            tails[entry] = tails[entry + 1] + weights[entry]
    return weights, tails, tops
