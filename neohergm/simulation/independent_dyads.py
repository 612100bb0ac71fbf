"""Exact draws where pairs of nodes are independent: the independent terms, and ``mutual``.

With odds u and v for its two links, a pair's four states weigh 1, u, v and u v exp(mutual), as in
Holland and Leinhardt's p₁ model. So draw the links as if ``mutual`` were 0, and then put it right.
"""

from __future__ import annotations

import math

import numpy as np

from neohergm.errors import NeohergmError
from neohergm.runtime import streams
from neohergm.runtime.arrays import Floats, Ints
from neohergm.simulation.bernoulli import draw_links
from neohergm.simulation.pair_odds import both_ways, link_odds
from neohergm.simulation.strata import Strata, strata_of
from neohergm.terms.statistic import LogOdds

MOST_LINKS = 50_000_000
"""The most links in one part of one drawn network. Their ends alone take 400 MB."""


class CannotDraw(NeohergmError):
    """The coefficients give no network that could be held."""


def too_many_links(part: str) -> CannotDraw:
    """The error for coefficients that would fill memory."""
    return CannotDraw(
        f"These coefficients give too many links {part} blocks to hold in memory; "
        "lower 'edges' or the other coefficients."
    )


class IndependentDyads:
    """Draws the links within blocks, or those between them; ``expected`` is roughly how many."""

    def __init__(self, odds: LogOdds, labels: Ints, *, between: bool, expected: int) -> None:
        self._room = 2 * expected + 1000  # Too little only costs a second pass.
        self._mutual = float(odds.mutual)
        self._single = _as_one_region(strata_of(odds, labels, between=between))
        if self._mutual > 0:
            self._double = _as_one_region(strata_of(both_ways(odds), labels, between=between))

    def draw(self, seed: int, *key: int) -> Ints:
        """The links of the stream ``key``, as rows of source and target."""
        states = streams.states(seed, 2, *key)
        links = self._links(self._single, 0.0, states[0])
        if self._mutual == 0:
            return links
        rng = streams.generator(seed, *key, 0)
        if self._mutual > 0:
            return self._with_more_pairs(links, states[1], rng)
        return self._with_fewer_pairs(links, rng)

    def _links(self, strata: Strata, shift: float, state: np.uint64) -> Ints:
        room = min(self._room, MOST_LINKS)
        while True:
            links = np.empty((room, 2), np.int32)
            _, count = draw_links(strata, 0, shift, state, links, MOST_LINKS)
            if count <= room:
                return links[:count].copy()
            if count > MOST_LINKS:
                raise too_many_links("between" if strata.between else "within")
            room = count

    def _odds(self, pairs: Ints) -> tuple[Floats, Floats]:
        """log u and log v."""
        sources, targets, model = pairs[:, 0].copy(), pairs[:, 1].copy(), self._single.odds
        return link_odds(model, sources, targets), link_odds(model, targets, sources)

    def _with_more_pairs(self, links: Ints, state: np.uint64, rng: np.random.Generator) -> Ints:
        """The weight e = u v (exp(mutual) − 1) is a fifth state, which also links both ways."""
        shift = self._mutual + math.log(-math.expm1(-self._mutual))
        pairs = self._links(self._double, shift, state)
        u, v = self._odds(pairs)
        # They came with chance e / (1 + e), and are wanted with e / ((1 + u)(1 + v) + e).
        others = np.logaddexp(0, u) + np.logaddexp(0, v)
        kept = np.exp(np.logaddexp(0, u + v + shift) - np.logaddexp(others, u + v + shift))
        pairs = pairs[rng.random(len(pairs)) < kept]
        links = np.concatenate([links, pairs, pairs[:, ::-1]])
        return links[np.unique(_keys(links), return_index=True)[1]]

    def _with_fewer_pairs(self, links: Ints, rng: np.random.Generator) -> Ints:
        """A pair linked both ways stays with chance exp(mutual); otherwise it is drawn anew."""
        returned = np.isin(_keys(links), _keys(links[:, ::-1]), assume_unique=True)
        pairs = links[returned & (links[:, 0] < links[:, 1])]
        u, v = self._odds(pairs)
        weights = np.stack([0 * u, u, v, u + v + self._mutual])
        states = (weights + rng.gumbel(size=weights.shape)).argmax(axis=0)
        states[rng.random(len(pairs)) < math.exp(self._mutual)] = 3
        return np.concatenate([links[~returned], pairs[states & 1 > 0], pairs[states > 1, ::-1]])


def _as_one_region(strata: Strata) -> Strata:
    return strata._replace(regions=strata.regions[[0, -1]])


def _keys(links: Ints) -> Ints:
    return links[:, 0].astype(np.int64) << 32 | links[:, 1]
