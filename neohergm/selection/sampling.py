"""Every linked pair and a weighted sample of the empty ones.

A uniform sample would hold almost none of the pairs that decide a rare term, such as those between
the few listeners of a genre, and the term would seem infinite. So several Poisson streams of pairs
are merged: one that favours nodes with rare or extreme values, and one for each homophily term
whose matches need more. A pair whose rates add up to μ is drawn with probability 1 - exp(-μ), and
weighs the inverse of that (Horvitz and Thompson).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from neohergm.arrays import Floats, Ints
from neohergm.covariates import refine
from neohergm.runtime.kernels import kernel
from neohergm.runtime.parallel import map_slices
from neohergm.selection.design import Design
from neohergm.selection.loss import PairTable
from neohergm.selection.parts import Part, together, without_repeats
from neohergm.selection.terms import Match, Nodal

_LEAST_DRAWS = 200
"""What even the rarest term gets."""
_MOST_PER_LINK = 10.0
_CERTAIN = 8.0
"""A rate at which a pair is all but sure to be drawn."""
_SLICE = 1 << 18


@dataclass(frozen=True, eq=False)
class _Stream:
    """Draws each pair that shares a group at the sum of its two nodes' rates."""

    groups: Ints
    rates: Floats

    def draw(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        nodes = np.flatnonzero(self.groups >= 0).astype(np.int32)
        nodes = nodes[np.argsort(self.groups[nodes], kind="stable")]
        groups = self.groups[nodes]
        sizes = np.bincount(groups)
        starts, partners = (np.cumsum(sizes) - sizes)[groups], sizes[groups] - 1
        counts = rng.poisson(self.rates[nodes] * partners)
        own = np.repeat(np.arange(len(nodes), dtype=np.int32), counts)
        other = starts[own] + rng.integers(partners[own])
        return nodes[own], nodes[other + (other >= own)]


def sampled_pairs(design: Design, part: Part, sample: int, rng: np.random.Generator) -> PairTable:
    """The table of the linked pairs and of ``sample`` to twice as many empty ones."""
    node_count = len(part.groups)
    node_rates = _node_rates(design, part, sample)
    matches = [design.terms[place] for place in design.similarities.match_terms]
    minorities = [term.minorities for term in matches if isinstance(term, Match)]
    match_rates = _match_rates(minorities, part, sample)

    def draw(stream: _Stream) -> Ints:
        first, second = stream.draw(rng)
        keys = part.keys(first, second)
        return keys if part.apart is None else keys[~together(part.apart, first, second)]

    drawn = [part.linked_keys, draw(_Stream(part.groups, node_rates))]
    for codes, rate in zip(minorities, match_rates, strict=True):
        if rate:
            drawn.append(draw(_Stream(refine(part.groups, codes), np.full(node_count, rate / 2))))
    keys = np.concatenate(drawn)
    drawn.clear()
    keys.sort()
    keys = without_repeats(keys)
    table = PairTable(
        np.empty(len(keys), np.uint32),
        np.empty(len(keys), np.uint32),
        np.empty(len(keys)),
        sampled=len(keys) - len(part.linked_keys),
    )
    boosted = np.flatnonzero(match_rates)
    codes = np.empty((node_count, len(boosted)), np.int32)
    for column, place in enumerate(boosted):
        codes[:, column] = minorities[place]

    def weigh(start: int, stop: int) -> None:
        first, second = np.divmod(keys[start:stop], node_count)
        rates = node_rates[first] + node_rates[second]
        _add_match_rates(codes, match_rates[boosted], first, second, rates)
        table.first[start:stop] = design.classes[first]
        table.second[start:stop] = design.classes[second]
        table.weights[start:stop] = -1 / np.expm1(-rates)

    map_slices(weigh, len(keys), _SLICE)
    table.weights[np.searchsorted(keys, part.linked_keys)] = 1.0
    return table


def _node_rates(design: Design, part: Part, sample: int) -> Floats:
    """Higher for nodes of a level that is rare or has many links, and for outlying numbers."""
    node_count = len(part.groups)
    degrees = np.bincount(part.sources, minlength=node_count)
    degrees += np.bincount(part.targets, minlength=node_count)
    lift, squares = np.ones(node_count), []
    for term in design.terms:
        if not isinstance(term, Nodal) or term.left_out:
            continue
        if term.level is None:
            squares.append(term.source**2)
        elif len(holders := np.flatnonzero(term.values())):
            busy = degrees[holders].mean() / degrees.mean()
            rare = _LEAST_DRAWS / sample * node_count / len(holders)
            lift[holders] = np.maximum(lift[holders], max(busy, min(rare, 100.0)))
    if squares:
        lift += np.mean(squares, axis=0) / 2
    partners = _partners(part.groups)
    kept = partners if part.apart is None else partners - _partners(part.apart)
    # Pairs inside ``apart`` are drawn and thrown away; they get no more than ten times the work.
    total = max(float(lift @ kept), float(lift @ partners) / 10)
    rates: Floats = np.minimum(lift * (sample / total), _CERTAIN / 2)
    return rates


def _partners(groups: Ints) -> Ints:
    """How many other nodes share each node's group."""
    return np.where(groups >= 0, np.bincount(groups + 1)[groups + 1] - 1, 0)


def _match_rates(minorities: list[Ints], part: Part, sample: int) -> Floats:
    """The further rate at which each term's matching pairs get as many draws a link as others."""
    per_link = min(sample / len(part.sources), _MOST_PER_LINK)
    pairs = np.array([part.pairs_matching(codes) for codes in minorities], float)
    links = np.array([part.links_matching(codes) for codes in minorities], float)
    wanted = (per_link * links + _LEAST_DRAWS) / np.maximum(pairs, 1)
    rates = np.clip(wanted - 1.5 * sample / part.pair_count, 0, _CERTAIN) * (pairs > 0)
    drawn_from = pairs
    if part.apart is not None:
        sizes = [np.bincount(codes + 1)[1:].astype(float) for codes in minorities]
        drawn_from = np.maximum(pairs, np.array([each @ each / 20 for each in sizes]))
    scaled: Floats = rates * min(1.0, sample / max(float(rates @ drawn_from), 1.0))
    return scaled


@kernel
def _add_match_rates(codes: Ints, extra: Floats, first: Ints, second: Ints, rates: Floats) -> None:
    for row in range(len(first)):
        one, other = first[row], second[row]
        for place in range(len(extra)):
            if codes[one, place] >= 0 and codes[one, place] == codes[other, place]:
                rates[row] += extra[place]
