"""The part of a link's log odds that depends on its two nodes alone."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import inline_kernel, kernel
from neohergm.terms.statistic import LogOdds

Whole: TypeAlias = int | np.int64
"""Kernels widen what they read from int32 arrays, so that each is compiled for one type."""


class PairOdds(NamedTuple):
    """The independent terms with their coefficients, as the kernels take them.

    A node's traits are its log odds as source and as target, a code (NaN if missing) and a weight
    for each match, and a value for each distance. They share a row, and so a cache line.
    """

    traits: Floats  # (n, 2 + 2 matches + distances)
    distances: Floats  # (distances, 2) Each one's power and coefficient.


def pair_odds_of(odds: LogOdds) -> PairOdds:
    """The independent part of the model."""
    columns = [odds.source, odds.target]
    for codes, weights in odds.matches:
        columns += [np.where(codes < 0, np.nan, codes), weights]
    columns += [values for values, _, _ in odds.distances]
    distances = np.array([each[1:] for each in odds.distances], np.float64).reshape(-1, 2)
    return PairOdds(np.stack(columns, axis=1), distances)


@inline_kernel
def pair_odds(model: PairOdds, source: Whole, target: Whole) -> float:
    """The log odds of a link in the absence of dependent terms."""
    traits, distances = model
    own, other = np.uint32(source), np.uint32(target)
    odds = traits[own, 0] + traits[other, 1]
    first_value = traits.shape[1] - len(distances)
    column = np.uint64(2)
    while column < np.uint64(first_value):
        weight = traits[own, column + np.uint64(1)]
        odds += weight * (traits[own, column] == traits[other, column])
        column += np.uint64(2)
    for term in range(len(distances)):
        gap = abs(traits[own, first_value + term] - traits[other, first_value + term])
        odds += distances[term, 1] * (gap if distances[term, 0] == 1 else gap ** distances[term, 0])
    return float(odds)


@kernel
def link_chances(model: PairOdds, sources: Ints, targets: Ints) -> Floats:
    """Each pair's probability of a link in the absence of dependent terms."""
    chances = np.empty(len(sources))
    for pair in range(len(sources)):
        odds = pair_odds(model, sources[pair], targets[pair])
        chances[pair] = 1 / (1 + np.exp(-odds))
    return chances
