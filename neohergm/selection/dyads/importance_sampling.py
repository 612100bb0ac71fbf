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

from neohergm.graph.covariates import refine
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.kernels import kernel
from neohergm.runtime.parallel import map_slices
from neohergm.selection.candidates.effects import CategoryHomophily, NodalEffect
from neohergm.selection.dyads.design import Design
from neohergm.selection.dyads.dyad_set import DyadSet, together, without_repeats
from neohergm.selection.dyads.dyad_table import DyadTable

_LEAST_DRAWS = 1000
"""What even the rarest term gets: enough to know its expected count to about 3%."""
_MOST_PER_LINK = 10.0
"""With this many empty pairs for each link, sampling adds only a tenth to a variance."""
_CERTAIN = 8.0
"""A rate at which a pair is all but sure to be drawn: it is missed once in 3,000 times."""
_SLICE = 1 << 18
"""Pairs weighed at once: a few megabytes of scratch arrays for each thread."""
_PRIOR_LINKS = 5
"""A level with fewer links than this leans mostly on the density of all the matches."""


@dataclass(frozen=True, eq=False)
class _Stream:
    """Draws each pair that shares a group at the sum of its two nodes' rates."""

    groups: Ints
    rates: Floats

    def expected_draws(self, apart: Ints | None) -> float:
        """How many of its pairs lie outside ``apart``, or a tenth of them all if that is more."""
        drawn = float(self.rates @ _partners(self.groups))
        if apart is None:
            return drawn
        return max(drawn - float(self.rates @ _partners(refine(self.groups, apart))), drawn / 10)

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


def sampled_pairs(
    design: Design, part: DyadSet, sample: int, rng: np.random.Generator
) -> DyadTable:
    """The table of the linked pairs and of about ``sample`` to twice as many empty ones."""
    streams = _streams(design, part, sample)

    def draw(stream: _Stream) -> Ints:
        first, second = stream.draw(rng)
        keys = part.keys(first, second)
        return keys if part.apart is None else keys[~together(part.apart, first, second)]

    keys = np.concatenate([part.linked_keys, *map(draw, streams)])
    keys.sort()
    keys = without_repeats(keys)
    nodes = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    table = DyadTable(
        np.empty(len(keys), np.uint32),
        np.empty(len(keys), np.uint32),
        np.empty(len(keys)),
        sampled=len(keys) - len(part.linked_keys),
        nodes=nodes,
    )
    groups = np.column_stack([stream.groups for stream in streams])
    rates = np.column_stack([stream.rates for stream in streams])

    def weigh(start: int, stop: int) -> None:
        first, second = np.divmod(keys[start:stop], len(part.groups))
        nodes[0][start:stop], nodes[1][start:stop] = first, second
        table.first[start:stop] = design.classes[first]
        table.second[start:stop] = design.classes[second]
        table.weights[start:stop] = -1 / np.expm1(-_pair_rates(groups, rates, first, second))

    map_slices(weigh, len(keys), _SLICE)
    table.weights[np.searchsorted(keys, part.linked_keys)] = 1.0
    return table


def _streams(design: Design, part: DyadSet, sample: int) -> list[_Stream]:
    """One of ``sample`` draws from all pairs, and at most as many again from matching ones."""
    lift = _lift(design, part, sample)
    everyone = _Stream(part.groups, lift)
    base_rate = sample / everyone.expected_draws(part.apart)
    per_link = min(sample / len(part.sources), _MOST_PER_LINK)
    matching = []
    for term in design.terms:
        if isinstance(term, CategoryHomophily) and not term.left_out:
            rates = _matching_rates(term.minorities, part, per_link) - 1.5 * base_rate
            if (rates > 0).any():
                groups = refine(part.groups, term.minorities)
                matching.append(_Stream(groups, np.clip(rates * lift, 0, _CERTAIN / 2)))
    wanted = sum(stream.expected_draws(part.apart) for stream in matching)
    share = sample / max(wanted, sample)
    return [
        _Stream(part.groups, np.minimum(base_rate * lift, _CERTAIN / 2)),
        *(_Stream(stream.groups, share * stream.rates) for stream in matching),
    ]


def _lift(design: Design, part: DyadSet, sample: int) -> Floats:
    """Each node's claim on the sample: more for a rare or much-linked level, or an outlier."""
    node_count = len(part.groups)
    degrees = np.bincount(part.sources, minlength=node_count)
    degrees += np.bincount(part.targets, minlength=node_count)
    lift, squares = np.ones(node_count), []
    for term in design.terms:
        if not isinstance(term, NodalEffect) or term.left_out:
            continue
        if term.level is None:
            squares.append(term.source**2)
        elif len(holders := np.flatnonzero(term.values())):
            busy = degrees[holders].mean() / degrees.mean()
            rare = min(_LEAST_DRAWS / sample, 0.01) * node_count / len(holders)
            lift[holders] = np.maximum(lift[holders], max(busy, rare))
    if squares:
        lift += np.mean(squares, axis=0) / 2
    lift /= lift.mean()
    return lift


def _matching_rates(codes: Ints, part: DyadSet, per_link: float) -> Floats:
    """The rate at which each node's matches get ``per_link`` draws for each link among them."""
    if (pairs := part.pairs_matching(codes)) == 0:
        return np.zeros(len(codes))
    partners = _partners(refine(part.groups, codes))
    if part.apart is not None:
        partners = partners - _partners(refine(part.apart, codes))
    linked = codes[part.sources[together(codes, part.sources, part.targets)]]
    level_pairs = np.bincount(codes + 1, partners) / 2
    level_links = np.bincount(linked + 1, minlength=len(level_pairs))
    density = max(len(linked), 1) / pairs
    densities = (level_links + _PRIOR_LINKS) / (level_pairs + _PRIOR_LINKS / density)
    rates = (per_link * densities + _LEAST_DRAWS / pairs) / 2
    return np.where(codes >= 0, rates[codes + 1], 0.0)


def _partners(groups: Ints) -> Ints:
    """How many other nodes share each node's group."""
    return np.where(groups >= 0, np.bincount(groups + 1)[groups + 1] - 1, 0)


@kernel
def _pair_rates(groups: Ints, rates: Floats, first: Ints, second: Ints) -> Floats:
    """Each pair's rate over all the streams, which are the columns of ``groups`` and ``rates``."""
    totals = np.empty(len(first))
    for row in range(len(first)):
        one, other, total = first[row], second[row], 0.0
        for stream in range(groups.shape[1]):
            if groups[one, stream] >= 0 and groups[one, stream] == groups[other, stream]:
                total += rates[one, stream] + rates[other, stream]
        totals[row] = total
    return totals
