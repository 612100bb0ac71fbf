"""The links within blocks: a chain for each block, watched for degeneracy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from neohergm.errors import NeohergmError, counted, listed, warn
from neohergm.graph.covariates import refine
from neohergm.graph.network import Network
from neohergm.runtime import streams
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import thread_map
from neohergm.simulation import chain
from neohergm.simulation.bernoulli import MOST_LINKS, IndependentLinks, too_many_links
from neohergm.simulation.change_statistics import dependence_of
from neohergm.simulation.link_set import empty_links
from neohergm.simulation.pair_odds import link_chances, pair_odds_of
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import split_links
from neohergm.terms.statistic import LogOdds

SWEEPS = 20
"""Proposals for each link. Half are removals, which a link all escapes with chance exp(-10)."""
MOST_BLOCK_LINKS = 20_000_000
"""A chain holds up to 60 bytes for each link, so this is about a gigabyte for each thread."""
_STRONG_HOMOPHILY = 1.0
"""Below this coefficient, a pair that agrees is found by chance at most 2.7 times too seldom."""
_WITHIN_STREAM = 501


class Drawn(NamedTuple):
    """Links as positions, whether every chain settled, and the proposals that they made."""

    sources: Ints
    targets: Ints
    settled: bool = True
    proposals: int = 0


class WithinBlocks:
    """Draws the links within blocks. Each draw runs chains of its own, so draws are independent."""

    def __init__(
        self,
        model: BoundFormula,
        coefficients: Floats,
        network: Network,
        labels: Ints,
        numbers: Sequence[object] | Ints,
        sweeps: int = SWEEPS,
    ) -> None:
        odds = model.log_odds(coefficients, network)
        sources, targets = split_links(network, labels)[0].links
        self._direct = None
        if not odds.dependent:
            self._direct = IndependentLinks(odds, labels, between=False, expected=len(sources))
            return
        self._directed, self._numbers, self._sweeps = network.directed, numbers, sweeps
        self._suspects = [
            term.names[0]
            for term, columns in model.columns()
            if term.statistic.dependent and coefficients[columns.start] > 0
        ]
        self._order = np.argsort(labels, kind="stable").astype(np.int32)
        sizes = np.bincount(labels)
        self._starts = np.concatenate([[0], np.cumsum(sizes)])
        independent = pair_odds_of(odds)
        self._odds = independent._replace(traits=independent.traits[self._order])
        self._peers = _peers(odds, labels, self._order, self._starts)
        self._dependence = dependence_of([odds])
        self._pairs = sizes * (sizes - 1) // (1 if network.directed else 2)
        self._observed = np.bincount(labels[sources], minlength=len(sizes))
        self._usual = np.maximum(self._observed, self._independent_links())
        self._runaway = _runaway_links(self._usual, sizes, self._pairs)
        # Clusters take very long to form from nothing, so gwesp starts from the observed links.
        kept = np.argsort(labels[sources] if self._dependence.recount else [], kind="stable")
        ends = np.stack([sources[kept], targets[kept]], axis=1)
        places = np.argsort(self._order) - self._starts[labels]
        self._first_links = np.split(places[ends].astype(np.int32), np.cumsum(self._observed))

    def _independent_links(self) -> Floats:
        """Roughly how many links each block would have without the dependent terms."""
        sizes = np.diff(self._starts)
        samples = np.where(sizes > 1, np.maximum(sizes, 100), 0)
        blocks = np.repeat(np.arange(len(sizes)), samples)
        rng = np.random.default_rng(0)
        sources = rng.integers(sizes[blocks])
        targets = (sources + rng.integers(1, sizes[blocks])) % sizes[blocks]
        first = self._starts[blocks]
        chances = link_chances(self._odds, first + sources, first + targets)
        return np.asarray(
            np.bincount(blocks, chances, len(sizes)) / np.maximum(samples, 1) * self._pairs
        )

    def draw(self, seed: int, number: int) -> Drawn:
        """The draw of that number under the seed."""
        if self._direct is not None:
            links = self._direct.draw(seed, _WITHIN_STREAM, number)
            return Drawn(links[:, 0], links[:, 1])
        states = streams.states(seed, len(self._pairs), _WITHIN_STREAM, number)
        largest_first = np.argsort(-self._pairs, kind="stable")[: np.count_nonzero(self._pairs)]
        held = [0]

        def run(block: int) -> tuple[Ints, bool, int]:
            links, settled, proposals = self._run(block, states[block])
            held[0] += len(links)
            if held[0] > MOST_LINKS:
                raise too_many_links("within")
            return links, settled, proposals

        blocks = thread_map(run, largest_first.tolist())
        links = np.concatenate([np.empty((0, 2), np.int32), *(each[0] for each in blocks)])
        settled = all(each[1] for each in blocks)
        return Drawn(links[:, 0], links[:, 1], settled, sum(each[2] for each in blocks))

    def _run(self, block: int, state: np.uint64) -> tuple[Ints, bool, int]:
        """One block's chain. If it outgrows its room, the same chain runs again in more."""
        nodes = slice(*self._starts[block : block + 2].tolist())
        size = nodes.stop - nodes.start
        independent = self._odds._replace(traits=self._odds.traits[nodes])
        model = chain.BlockModel(independent, self._dependence, self._peers[nodes])
        most = int(min(self._runaway[block], MOST_BLOCK_LINKS))
        room = int(
            min(1.5 * self._usual[block] + size + 100, 10 * self._observed[block] + 30 * size)
        )
        while True:
            room = min(room, most)
            links = empty_links(
                size, self._directed, room, listed=bool(self._dependence.triadic[0])
            )
            outcome, count, proposals = chain.run_chain(
                links, model, self._first_links[block], self._sweeps, state
            )
            if outcome != chain.FULL:
                ends = links.ends.reshape(-1, 2)[links.order[:count]]
                return self._order[nodes][ends], outcome == chain.SETTLED, proposals
            if room == most:
                raise self._overflow(block, count)
            room *= 4

    def _overflow(self, block: int, count: int) -> NeohergmError:
        if count < self._runaway[block]:
            return too_many_links("within")
        remedy = f"lower {listed(self._suspects)}, or " if self._suspects else ""
        return NeohergmError(
            f"The model is degenerate: block {self._numbers[block]}, which has "
            f"{counted(int(self._observed[block]), 'link')}, passed {count:,} on its way to the "
            f"complete graph as links bred more links; {remedy}use geometrically weighted terms "
            "(gwesp, gwdegree, gwidegree, gwodegree) with a small decay."
        )


def warn_if_unsettled(settled: Sequence[bool]) -> list[str]:
    """Warn of the draws in which a chain was still drifting; return that as notes."""
    if all(settled):
        return []
    note = (
        f"In {settled.count(False)} of {counted(len(settled), 'draw')} a chain was still drifting "
        "when it stopped; the model mixes slowly, and simulate and gof need more sweeps."
    )
    warn(note)
    return [note]


def _runaway_links(usual: Floats, sizes: Ints, pairs: Ints) -> Ints:
    """The links at which a block counts as degenerate: far over the usual, or nearly complete."""
    nearly_complete = np.where((pairs >= 45) & (usual < pairs / 2), 0.95 * pairs, pairs)
    return np.asarray(np.minimum(10 * usual + 30 * sizes, nearly_complete), np.int64)


def _peers(odds: LogOdds, labels: Ints, order: Ints, starts: Ints) -> Ints:
    """The groups of the strongly homophilous covariates, as ``run_chain`` takes them."""
    strong = [codes for codes, weights in odds.matches if weights.max() > _STRONG_HOMOPHILY]
    blocks = labels[order]
    peers = np.empty((len(order), len(strong), 3), np.int32)
    for way, codes in enumerate(strong):
        groups = refine(blocks, codes[order]).astype(np.int64)
        groups = np.where(groups < 0, len(order) + np.arange(len(order)), groups)
        keys = blocks * np.int64(2 * len(order)) + groups
        by_group = np.argsort(keys, kind="stable")
        first, last = (np.searchsorted(keys[by_group], keys, side) for side in ("left", "right"))
        offsets = starts[blocks]
        peers[:, way] = np.stack([first - offsets, last - first - 1, by_group - offsets], axis=1)
    return peers
