"""The degree-corrected block models: links are Poisson with mean a_i b_j ω(z_i, z_j) exp(β · x).

After Karrer and Newman (2011), with covariates. Undirected, b is a. Every node must have a link.
A model of this family says which pairs of blocks share a rate ω: a *cell*.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from neohergm.blocks.indexed_graph import IndexedGraph
from neohergm.blocks.membership import Membership, from_labels
from neohergm.blocks.models.base import (
    MAX_TABLE_SIZE,
    BlockModel,
    PairTerms,
    ScoreTables,
    State,
    label_evidence,
    log_block_shares,
)
from neohergm.blocks.models.exposures import Exposures, subset_products
from neohergm.blocks.models.statistics import LinkCounts, expected_links
from neohergm.graph.covariates import exact_patterns
from neohergm.runtime import simd
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import run_together

PRIOR_LINKS = 0.1
"""The weight of each rate's gamma prior: lets a node into a block with no links like its own."""
HOMOPHILY_PRIOR_SD = 5.0
"""The standard deviation of β's normal prior, which matters only if all links match, or none."""
_MAX_HOMOPHILY = 50.0
"""Further than that prior lets any network push β, so the bisection brackets the root."""
_MAX_FIRST_ROUNDS = 30
"""Of coordinate ascent in the first M step. It takes about five."""
_FIRST_TOLERANCE = 1e-5
"""The first M step ends at a gain of this share of the bound, which is also what ends a fit."""
_ICL_PRIOR_LINKS = (0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
"""From rates that span many orders of magnitude to rates within 10% of each other."""
_SCORE_TABLE_COUNT = 4
"""The E step needs this many tables of blocks × blocks, whatever the covariates."""


class Parameters(NamedTuple):
    """What the rates follow from in closed form. A checkpoint stores them under these names.

    Attributes:
        effects: (sides, nodes) a and b, or a alone if undirected.
        homophily: (covariates,) β.
        centres: (2,) The prior's mode for the rates between blocks and within: the pooled rates
            of the initial labels.
    """

    effects: Floats
    homophily: Floats
    centres: Floats


@dataclass(frozen=True, eq=False)
class PoissonState(State):
    """The parameters, and the rates that maximise the bound for them.

    Attributes:
        links: (*cells) The expected links, over ordered pairs.
        exposures: (*cells) What they would be if every rate were 1.
        rates: (*cells) ω.
        totals: (sides, large groups, blocks) Σ effect × ξ over each group's members.
    """

    parameters: Parameters
    links: Floats
    exposures: Floats
    rates: Floats
    totals: Floats

    def arrays(self) -> dict[str, Floats]:
        return self.parameters._asdict()


class _Statistics(NamedTuple):
    """What an M step needs of a membership."""

    membership: Membership
    counts: LinkCounts
    exposures: Exposures


class PoissonModel(BlockModel):
    """A rate for each cell, effects for each node, and a coefficient for each covariate."""

    degree_corrected = True

    @property
    @abstractmethod
    def within(self) -> Ints:
        """In the shape of the cells: 1 where both ends are in one block, else 0."""

    @abstractmethod
    def side_tables(self, table: Floats) -> list[Floats]:
        """A table of the cells as :class:`ScoreTables` has it, for a sender and for a receiver."""

    def tied(self) -> PoissonModel:
        return CorrectedTiedModel(self.graph, self.block_count)

    def m_step(self, membership: Membership, earlier: State | None = None) -> PoissonState:
        """One round of coordinate ascent in β, a, b and ω or, with no earlier state, several."""
        statistics = self._statistics(membership)
        if isinstance(earlier, PoissonState):
            return self._ascend(statistics, earlier)
        degrees, covariates = self.graph.side_degrees, self.graph.codes.shape[1]
        initial = Parameters(degrees / np.sqrt(degrees[0].sum()), np.zeros(covariates), np.empty(0))
        state = self._state(statistics, initial)
        for _ in range(_MAX_FIRST_ROUNDS):
            before, state = state.bound, self._ascend(statistics, state)
            if state.bound - before <= _FIRST_TOLERANCE * abs(before):
                break
        return state

    def restore(self, membership: Membership, arrays: Mapping[str, Floats]) -> PoissonState:
        parameters = Parameters(*(arrays[name] for name in Parameters._fields))
        return self._state(self._statistics(membership), parameters)

    def _statistics(self, membership: Membership) -> _Statistics:
        neighbours = self.graph.neighbours_by_direction
        counts = partial(expected_links, self, neighbours, membership, (1, *self.within.shape))
        exposures = partial(Exposures, self, membership)
        both = (counts(), exposures()) if self.graph.small else run_together(counts, exposures)
        return _Statistics(membership, *both)

    def _ascend(self, statistics: _Statistics, state: PoissonState) -> PoissonState:
        """Update β, then each node's effect to its degree over its exposure, then ω."""
        graph, degrees, rates = self.graph, self.graph.side_degrees, state.rates
        (effects, homophily, centres), exposures = state.parameters, statistics.exposures
        self_rates = exposures.self_rates(rates)
        outward = exposures.toward(effects[-1], rates, self_rates)
        if len(homophily):
            by_subset = exposures.by_subset(outward, effects[0])
            homophily = _update_homophily(graph, by_subset, homophily)
        scales = subset_products(np.expm1(homophily))
        senders = _node_effects(degrees[0], exposures.by_node(outward, scales))
        if graph.directed:
            reverse = rates.T if rates.shape[0] == rates.shape[1] else rates
            inward = exposures.by_node(exposures.toward(senders, reverse, self_rates), scales)
            effects = np.stack([senders, _node_effects(degrees[1], inward)])
        else:  # Both ends of a pair move at once, so each goes half way: an MM step.
            effects = np.sqrt(effects * senders)
        return self._state(statistics, Parameters(effects, homophily, centres))

    def _state(self, statistics: _Statistics, parameters: Parameters) -> PoissonState:
        """The best ω, and the bound with the priors' log densities, taken as 0 at their modes."""
        membership, counts, _ = statistics
        graph, links, within = self.graph, counts.links[0], self.within
        effects, homophily, centres = parameters
        scales = subset_products(np.expm1(homophily))
        cells = within.shape[0], within.shape[1]
        exposures, totals = statistics.exposures.by_cell(effects, scales, cells)
        if not len(centres):
            centres = _pooled_rates(links, exposures, within)
        rates = (links + PRIOR_LINKS) / (exposures + (PRIOR_LINKS / centres)[within])
        of_rates = np.vdot(links + PRIOR_LINKS, np.log(rates)) - links.sum()
        of_rates -= PRIOR_LINKS * np.log(centres) @ np.bincount(within.ravel(), minlength=2)
        parameters = Parameters(effects, homophily, centres)
        log_shares = log_block_shares(counts.sizes, graph.node_count)
        bound = of_rates / graph.pairs_per_link + self._effects_log_likelihood(parameters)
        bound += counts.sizes @ log_shares + counts.entropy
        return PoissonState(
            membership, log_shares, float(bound), parameters, links, exposures, rates, totals
        )

    def _effects_log_likelihood(self, parameters: Parameters) -> float:
        """Σ_links (log a_i + log b_j + β · x), with β's log prior."""
        effects, homophily, _ = parameters
        degrees, matching = self.graph.side_degrees, self.graph.matching_links
        of_effects = np.vdot(degrees, np.log(effects + (degrees == 0)))
        return float(of_effects + homophily @ (matching - homophily / (2 * HOMOPHILY_PRIOR_SD**2)))

    def score_tables(self, state: State, *, complete: bool = False) -> ScoreTables:
        """A link adds log ω, and every pair −ω times its exposure."""
        assert isinstance(state, PoissonState)
        assert not complete, "Only the mm update needs that, and it does not take this family."
        effects, homophily, _ = state.parameters
        sides = len(effects)
        linked, unlinked = self.side_tables(np.log(state.rates)), self.side_tables(-state.rates)
        scales = np.append(subset_products(np.expm1(homophily)), np.exp(homophily.sum()))
        indices = np.repeat(np.arange(sides, 2 * sides, dtype=np.int32)[:, None], len(scales), 1)
        tables = simd.zeros((2 * sides, *linked[0].shape))
        np.stack([*linked[:sides], *unlinked[:sides]], out=tables)
        neighbours, terms = self.graph.neighbours_by_direction, PairTerms(indices, scales, effects)
        return self._with_fields(state, neighbours, tables, terms, state.totals)

    def icl(self, labels: Ints) -> float:
        return self.icl_of_state(self.m_step(from_labels(labels)))

    def icl_of_state(self, state: PoissonState, *, pooled_between: bool = False) -> float:
        """The ICL of a hard assignment, with the node effects and β at their estimates.

        Rates within blocks have a gamma prior around their pooled rate, and so have those between.
        Each prior's weight is unknown, so that rates which are alike cost little.

        Args:
            pooled_between: Give all pairs of different blocks one rate.
        """
        links, exposures = state.links, state.exposures
        if not self.graph.directed:
            once = np.tri(len(links)) - self.within / 2 if self.finds_roles else 0.5
            links, exposures = links * once, exposures * once
        sizes = np.bincount(state.membership.heads)
        total = self._effects_log_likelihood(state.parameters) + label_evidence(sizes)
        for inside in (0, 1):
            cells = (self.within == inside) & (exposures > 0)
            pooled = not self.finds_roles or (pooled_between and not inside)
            total += _log_evidence(links[cells], exposures[cells], pooled)
        return total


class CorrectedFreeModel(PoissonModel):
    """Each ordered pair of blocks is a cell. It finds roles."""

    finds_roles = True

    @classmethod
    def max_blocks(cls, graph: IndexedGraph) -> int:
        return math.isqrt(MAX_TABLE_SIZE // _SCORE_TABLE_COUNT)

    @cached_property
    def within(self) -> Ints:
        return np.eye(self.block_count, dtype=np.uint8)

    def side_tables(self, table: Floats) -> list[Floats]:
        return [table.T, table]


class CorrectedTiedModel(PoissonModel):
    """One cell between blocks and one within. It finds communities.

    Nothing in it grows as the blocks squared.
    """

    finds_roles = False

    @property
    def within(self) -> Ints:
        return np.array([[0, 1]])

    def side_tables(self, table: Floats) -> list[Floats]:
        return [np.diff(table)] * 2


def _node_effects(degrees: Floats, exposures: Floats) -> Floats:
    """Degree over exposure. A node of degree 0 has the effect 0, even if it has no exposure."""
    effects: Floats = degrees / (exposures + (degrees == 0))
    return effects


def _pooled_rates(links: Floats, exposures: Floats, within: Ints) -> Floats:
    observed, expected = (np.bincount(within.ravel(), x.ravel(), 2) for x in (links, exposures))
    return (observed + 1) / (expected + 1)


def _update_homophily(graph: IndexedGraph, by_subset: Floats, homophily: Floats) -> Floats:
    """Maximise in each β in turn by bisection, jointly with the node effects' common scale.

    ``by_subset`` is the links expected at β = 0 among the pairs that agree on each subset.
    """
    by_pattern, homophily = np.maximum(exact_patterns(by_subset), 0.0), homophily.copy()
    for bit, matching in enumerate(graph.matching_links.tolist()):
        homophily[bit] = 0.0
        expected = (by_pattern * subset_products(np.exp(homophily))).reshape(-1, 2, 1 << bit)
        differing, agreeing = expected.sum(axis=(0, 2)).tolist()
        low, high = -_MAX_HOMOPHILY, _MAX_HOMOPHILY
        while high - low > 1e-12:
            middle = (low + high) / 2
            share = agreeing / (agreeing + differing * math.exp(-middle))
            rising = matching - graph.link_count * share > middle / HOMOPHILY_PRIOR_SD**2
            low, high = (middle, high) if rising else (low, middle)
        homophily[bit] = low
    return homophily


def _log_evidence(links: Floats, exposures: Floats, pooled: bool) -> float:
    """The log marginal likelihood of cells under a gamma prior, or with one rate if ``pooled``."""
    from scipy.special import gammaln

    total = float(links.sum())
    if total == 0:
        return 0.0
    rate = total / exposures.sum()
    at_pooled = total * (math.log(rate) - 1) - math.log1p(total) / 2  # As BIC charges for the rate.
    if pooled:
        return at_pooled
    expected, counts = rate * exposures, links[links > 0]
    gains = [
        np.sum(gammaln(counts + weight) - gammaln(weight) - counts * math.log(weight))
        - np.vdot(links + weight, np.log1p(expected / weight))
        + total
        for weight in _ICL_PRIOR_LINKS
    ]
    return float(at_pooled + np.logaddexp.reduce([0.0, *gains]) - math.log(len(gains) + 1))
