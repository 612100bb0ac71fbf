"""The effects and rates themselves: where the search starts, and how they are reported."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.payoffs.effects.design import EffectsDesign
from neohergm.payoffs.effects.support import Support
from neohergm.runtime.arrays import Floats, Ints

_CERTAIN = 50.0
"""Log odds beyond which a chance is 0 or 1 to a float, with room for terms of unusual size."""


class EffectValues(NamedTuple):
    """One part's node effects, for sources and for targets, and its rates.

    Attributes:
        estimates: (2, n); ±inf where there is no finite one, and NaN for a node with no pair.
        stand_ins: (2, n); finite but for the −inf of a node with no link, which outweighs all.
        block_pairs: (rates, 2), the pairs of labels that have links; undirected ones once.
        rates: (rates,), in log odds.
    """

    estimates: Floats
    stand_ins: Floats
    block_pairs: Ints
    rates: Floats
    directed: bool

    def within_odds(self, labels: Ints, rated: bool) -> Floats:
        """(2, n): the stand-ins of the part within blocks, each with half its block's rate."""
        halves = np.full(labels.max() + 1, -np.inf if rated else 0.0)
        halves[self.block_pairs[:, 0]] = self.rates / 2
        return np.asarray(self.stand_ins + halves[labels])


def starting_effects(design: EffectsDesign) -> Floats:
    """Odds in proportion to the degrees, scaled to the links of each block or pair of blocks."""
    support, size = design.support, design.size
    degrees = design.links[: 2 * size].reshape(2, size)
    pulls = np.where(support.sides[:, None], degrees, 1.0) * support.active
    groups = _groups(support)
    totals = np.stack([np.bincount(groups, each) for each in pulls])
    values = np.log(np.where(pulls > 0, pulls, 1))
    first, second = support.block_pairs.T
    if support.rated:
        ordered = np.bincount(design.rates + 1, design.links[2 * size :], len(first) + 1)[1:]
        room = totals[0, first] * totals[1, second]
        room *= 1 if support.directed else 1 + (first != second)
    else:
        ordered, room = np.bincount(groups, degrees[0]), totals.prod(axis=0)
    rates = np.log(np.maximum(ordered, 0.5) / np.maximum(room, 1))
    if not support.rated:
        values += rates[groups] / support.sides.sum()
    nodes = values[support.active & support.sides[:, None]][: design.node_effect_count]
    return np.concatenate([nodes, rates[: len(first)]])


def reported_effects(design: EffectsDesign, point: Floats, terms: Floats) -> EffectValues:
    """The effects at ``point``, with the freedom to shift them used up.

    With rates, a block's finite effects average 0. Without, those of senders and of receivers
    have the same mean in each block, or over all nodes between blocks. ``terms`` has what
    those add to the log odds of each kind, which the stand-ins must outweigh too.
    """
    support, size = design.support, design.size
    values = (design.effects @ point)[: 2 * size].reshape(2, size)
    rates, groups = point[design.node_effect_count :], _groups(support)
    counts = np.stack([np.bincount(groups, each) for each in support.active])
    means = np.stack([np.bincount(groups, each) for each in values]) / np.maximum(counts, 1)
    if support.rated:
        first, second = support.block_pairs.T
        rates = rates + means[0, first] + means[1, second]
        values -= means[:, groups]
    elif support.sides.all():
        values -= (means - means.mean(axis=0))[:, groups]
    finite = (*(values * support.active), rates, terms)
    certain = _CERTAIN + sum(np.abs(each).max(initial=0) for each in finite)
    stand_ins = np.where(support.active, values, support.bounds * certain)
    estimates = np.where(support.active, values, np.copysign(np.inf, support.bounds))
    if not support.between:
        estimates[:, np.bincount(support.labels)[support.labels] < 2] = np.nan
    return EffectValues(estimates, stand_ins, support.block_pairs, rates, support.directed)


def effect_count(support: Support) -> int:
    """How many effects and rates there are, infinite ones included, less the redundant ones."""
    sizes, count = np.bincount(support.labels), support.block_count
    orders, sides = (1, int(support.sides.sum())) if support.directed else (2, support.sides[0])
    if not support.between:
        free = sides * (sizes - 1) + 1
        return int(np.minimum(free, sizes * (sizes - 1) // orders).sum())
    pairs = count * (count - 1) // orders
    of_blocks = pairs if support.rated else min(pairs, sides * (count - 1) + 1)
    return int(sides * (sizes.sum() - count) + of_blocks)


def _groups(support: Support) -> Ints:
    """The sets of nodes whose effects can be shifted together."""
    together = support.between and not support.rated
    return np.zeros_like(support.labels) if together else support.labels
