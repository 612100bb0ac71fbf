"""Initialising the degree-corrected models: fine communities, merged and split to size.

The search itself knows no covariates. It runs on the links as they are, which suits covariates that
go with the blocks, and on links weighted to cancel homophily, which suits those that cut across
them. The model's own ICL decides between the two.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from neohergm.blocks.e_step import cavi_step
from neohergm.blocks.initialisation.communities import CommunityObjective
from neohergm.blocks.initialisation.louvain import louvain, planted_resolution
from neohergm.blocks.initialisation.merge_split import (
    agglomerate,
    merge_blocks,
    relax,
    split_merge_cycles,
)
from neohergm.blocks.initialisation.methods import Start, start_labels
from neohergm.blocks.initialisation.objective import (
    Objective,
    WeightedGraph,
    candidate_link_weights,
    weighted_graph,
)
from neohergm.blocks.initialisation.resize import (
    count_sizeable,
    keep_largest,
    place_new_nodes,
    without_gaps,
)
from neohergm.blocks.initialisation.roles import RoleObjective
from neohergm.blocks.membership import from_labels
from neohergm.blocks.models.base import MAX_BLOCKS_WITHOUT_SHORTLISTS
from neohergm.blocks.models.poisson import PoissonModel
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import MAX_LINKS_SIDE_BY_SIDE, thread_map

_OVERSEGMENTATION = 4
"""The search begins with this many times the blocks wanted, so that small ones are not lost."""
_CLEAR_COMMUNITIES, _STRONG_COMMUNITIES = 0.25, 1.0
"""What communities gain, over what it takes to name each node's block. Noise gives about 0, and
from 1 up a further start finds the same ones."""
_MIN_SIZEABLE_SHARE = 0.8
"""If fewer of the communities are sizeable, the network has fewer than there are blocks."""
_MIN_ROLE_EVIDENCE = 0.01
"""In nats a link. Plain communities give about 0, and dependency graphs 0.1 or so."""
_STRONG_ROLE_EVIDENCE = 0.05
"""In nats a link, before any node has moved. Misplaced nodes alone give less."""
_HOPELESS_WEIGHTING = 0.1
"""In nats a link, before any node has moved. Moves closed such a gap by 0.05 at most."""
_CLEAR_CUT_MOVED = 0.02
"""If Louvain and the likelihood disagree on fewer of the nodes, split-merge cycles find nothing."""
_MAX_EXTRA_STARTS, _EXTRA_START_BUDGET, _LINKS_PER_CELL = 4, 100_000, 20
"""A small network has poor local optima and quick searches, so it gets further starts: as many as
take the time of one search of so many links, where a pair of blocks counts for a few links."""
_MIN_GAIN_OVER_EARLIER = 0.05
"""In nats a link: about twice what two seeds differ by, so luck does not replace the blocks."""
_MIN_TOTAL_GAIN_OVER_EARLIER = 100.0
"""In nats. In a small network luck matters more for each link, but less than this in all."""

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")


class _Seed(NamedTuple):
    """A method's labels, with up to several times too many blocks, and the graph to search."""

    method: str
    graph: WeightedGraph
    labels: Ints


class _Candidate(NamedTuple):
    """The blocks that an objective has made of a seed."""

    seed: _Seed
    objective: Objective
    labels: Ints
    icl: float = -math.inf

    def as_start(self) -> Start:
        return Start(self.labels, self.seed.method, link_weights=self.seed.graph.link_weights)


def agglomerative_start(
    model: PoissonModel, rng: np.random.Generator, method: str | None, labels: Ints | None
) -> Start:
    """The search's labels, from these (-1 if unknown), a method's, or the default starts."""
    if model.block_count == 1:
        return Start(np.zeros(model.graph.node_count, np.int32), method or "louvain")
    if method is not None and labels is None:
        labels = start_labels(method, model.graph, model.block_count, rng)
    return _search(model, rng, method or "louvain", labels).as_start()


def warm_start(model: PoissonModel, rng: np.random.Generator, earlier: Ints) -> Start:
    """The earlier blocks with new nodes beside their neighbours, unless a new search is far better.

    That happens when they come from another model, or the network has changed beyond recognition.
    """
    if model.block_count == 1:
        return agglomerative_start(model, rng, "previous", None)
    fresh, labels = _search(model, rng, "louvain", None), place_new_nodes(model.graph, earlier)
    if labels.max() + 1 != model.block_count:
        labels = agglomerate(fresh.objective, _limit_count(model, labels), model.block_count, rng)
    judge = _judge(model)
    old, new = (cavi_step(judge, judge.m_step(from_labels(x))) for x in (labels, fresh.labels))
    margin = max(_MIN_GAIN_OVER_EARLIER * model.graph.link_count, _MIN_TOTAL_GAIN_OVER_EARLIER)
    return fresh.as_start() if new.bound - old.bound > margin else Start(labels, "previous")


def coarsened_start(model: PoissonModel, finer: Start) -> Start:
    """A start with more blocks than the model has, merged down to its number as nodes move."""
    graph = weighted_graph(model.graph, finer.link_weights)
    roles, communities = RoleObjective(graph), CommunityObjective(graph)
    few = finer.labels.max() < MAX_BLOCKS_WITHOUT_SHORTLISTS
    labels = merge_blocks(roles if few else communities, finer.labels, model.block_count)
    objective = roles if few and model.finds_roles else communities
    return replace(finer, labels=relax(objective, labels))


def with_icl(model: PoissonModel, start: Start) -> Start:
    """The start with its ICL, and with whether the rates between its blocks differ."""
    state = model.m_step(from_labels(start.labels))
    icl = model.icl_of_state(state)
    evidence = icl - model.icl_of_state(state, pooled_between=True)
    return replace(start, icl=icl, roles=evidence > _MIN_ROLE_EVIDENCE * model.graph.link_count)


def _search(
    model: PoissonModel, rng: np.random.Generator, method: str, given: Ints | None
) -> _Candidate:
    """Search for communities and, unless they are all that there is, for roles.

    Clear communities that link to each other all alike stay communities: a search for roles would
    give up the smallest of them to cut the largest into factions.
    """
    count, judge = model.block_count, _judge(model)

    def seed(link_weights: Floats, rng: np.random.Generator) -> _Seed:
        graph, labels = weighted_graph(model.graph, link_weights), given
        if labels is None:
            resolution = planted_resolution(count)
            labels = louvain(graph.adjacency, resolution, _OVERSEGMENTATION * count, rng)
        return _Seed(method, graph, _limit_count(model, labels))

    @functools.cache
    def one_block_icl() -> float:
        return replace(model, block_count=1).tied().icl(np.zeros(model.graph.node_count, np.int32))

    def strength(candidate: _Candidate) -> float:
        return (candidate.icl - one_block_icl()) / (model.graph.node_count * math.log(count))

    weightings = candidate_link_weights(model.graph, _homophily(model))
    # In turn, the second weighting is searched only if the first is not clear-cut.
    in_turn = model.graph.link_count > MAX_LINKS_SIDE_BY_SIDE
    role_seeds: list[_Seed] = []
    candidates: list[_Candidate] = []
    for batch in [[weights] for weights in weightings] if in_turn else [weightings]:
        seeds = _map_seeded(seed, batch, rng)
        if judge.finds_roles and (with_roles := _seeds_of_strong_roles(model, seeds)):
            role_seeds += with_roles
            continue
        candidates += _agglomerate_each(model, CommunityObjective, seeds, rng)
        if strength(candidates[-1]) >= _STRONG_COMMUNITIES and _is_clear_cut(model, candidates[-1]):
            break
    if not candidates:
        return _search_roles(model, role_seeds, rng, extra_starts=given is None)

    if strength(_best(candidates)) >= _STRONG_COMMUNITIES:
        candidates = [_best(candidates)]
    elif given is None and not model.shortlists:
        labels = start_labels("spectral", model.graph, count, rng)
        spectral = _Seed("spectral", seeds[-1].graph, labels)
        candidates += _agglomerate_each(model, CommunityObjective, [spectral], rng)
    best = _best(candidates)
    if judge.finds_roles and (
        strength(best) < _CLEAR_COMMUNITIES
        or count_sizeable(best.labels, model.graph.degrees, count) < _MIN_SIZEABLE_SHARE * count
        or best.icl - model.tied().icl(best.labels) > _MIN_ROLE_EVIDENCE * model.graph.link_count
    ):
        seeds = [candidate.seed for candidate in candidates] + role_seeds
        return _search_roles(model, seeds, rng, extra_starts=given is None)
    if given is None and _is_clear_cut(model, best):
        return best
    if not model.finds_roles and not model.shortlists and given is None:
        # Under one rate within blocks, the parts of a large community gain only by all merging
        # at once. With a rate for each pair of blocks, any two of them do.
        merged = agglomerate(RoleObjective(best.seed.graph), best.seed.labels, count, rng)
        labels = agglomerate(best.objective, merged, count, rng)
        best = _best([best, best._replace(labels=labels, icl=judge.icl(labels))])
    return _improve(model, best, rng)


def _search_roles(
    model: PoissonModel, seeds: Sequence[_Seed], rng: np.random.Generator, *, extra_starts: bool
) -> _Candidate:
    """The best seed's roles, improved, or in a small network those of a further random start."""
    count, graph = model.block_count, model.graph
    compared = len(seeds) > 1 or graph.pattern_count > 1
    first = _best(_agglomerate_each(model, RoleObjective, seeds, rng, with_icl=compared))
    cost = graph.link_count + _LINKS_PER_CELL * count**2
    extra = min(_EXTRA_START_BUDGET // cost, _MAX_EXTRA_STARTS) if extra_starts else 0
    if not extra:
        return _improve(model, first, rng)

    def search(number: int, rng: np.random.Generator) -> _Candidate:
        candidate = first
        if number:
            fine = min(_OVERSEGMENTATION * count, graph.node_count)
            seed = _Seed("random", first.seed.graph, start_labels("random", graph, fine, rng))
            labels = agglomerate(first.objective, seed.labels, count, rng)
            candidate = _Candidate(seed, first.objective, labels)
        improved = _improve(model, candidate, rng)
        return improved._replace(icl=model.icl(improved.labels))

    return _best(_map_seeded(search, range(1 + extra), rng))


def _agglomerate_each(
    model: PoissonModel,
    objective_of: Callable[[WeightedGraph], Objective],
    seeds: Sequence[_Seed],
    rng: np.random.Generator,
    *,
    with_icl: bool = True,
) -> list[_Candidate]:
    def candidate(seed: _Seed, rng: np.random.Generator) -> _Candidate:
        objective = objective_of(seed.graph)
        labels = agglomerate(objective, seed.labels, model.block_count, rng)
        icl = _judge(model).icl(labels) if with_icl else -math.inf
        return _Candidate(seed, objective, labels, icl)

    return _map_seeded(candidate, seeds, rng)


def _improve(model: PoissonModel, candidate: _Candidate, rng: np.random.Generator) -> _Candidate:
    """The candidate after split-merge cycles, unless they only fitted the covariates' groups."""
    labels = split_merge_cycles(candidate.objective, candidate.labels, rng)
    checked = model.graph.pattern_count > 1 and candidate.icl > -math.inf
    if checked and _judge(model).icl(labels) < candidate.icl:
        return candidate
    return candidate._replace(labels=labels)


def _seeds_of_strong_roles(model: PoissonModel, seeds: Sequence[_Seed]) -> Sequence[_Seed]:
    """The seeds that are still in the running, if all of them have strong roles; else none.

    There is a seed for each of one or two weightings. In a large network, the second is out
    if its blocks fit far worse than the first's.
    """

    def merged(seed: _Seed) -> Ints:
        return merge_blocks(RoleObjective(seed.graph), seed.labels, model.block_count)

    first, links = merged(seeds[0]), model.graph.link_count
    if not _has_strong_roles(seeds[0], first):
        return []
    if len(seeds) == 1:
        return seeds
    second = merged(seeds[1])
    if not model.graph.small:
        plain, weighted = thread_map(model.icl, [first, second])
        if plain - weighted > _HOPELESS_WEIGHTING * links:
            return seeds[:1]
    return seeds if _has_strong_roles(seeds[1], second) else []


def _has_strong_roles(seed: _Seed, labels: Ints) -> bool:
    """Whether the seed's blocks, merged to size, fit far better as roles than as communities."""
    roles = RoleObjective(seed.graph)
    evidence = roles.gain(labels) - CommunityObjective(seed.graph).gain(labels)
    by_chance = (labels.max() + 1) ** 2  # Twice what so many rates gain if they are all alike.
    return bool(evidence - by_chance > _STRONG_ROLE_EVIDENCE * seed.graph.link_count)


def _is_clear_cut(model: PoissonModel, candidate: _Candidate) -> bool:
    """Whether, in a large network, Louvain had already found just these communities."""
    graph, louvains, count = model.graph, candidate.seed.labels, model.block_count
    if graph.small or count_sizeable(louvains, graph.degrees, count) != count:
        return False
    cells, shared = np.unique(
        candidate.labels * (louvains.max() + 1) + louvains, return_counts=True
    )
    largest_overlaps = np.zeros(count, int)
    np.maximum.at(largest_overlaps, cells // (louvains.max() + 1), shared)
    return bool(largest_overlaps.sum() >= (1 - _CLEAR_CUT_MOVED) * graph.node_count)


def _homophily(model: PoissonModel) -> Floats:
    """β in the model with one block."""
    if model.graph.pattern_count == 1:
        return np.empty(0)
    one_block = from_labels(np.zeros(model.graph.node_count, np.int32))
    return replace(model, block_count=1).tied().m_step(one_block).parameters.homophily


def _judge(model: PoissonModel) -> PoissonModel:
    """The model that starts are compared under. Very many blocks are sought as communities."""
    return model.tied() if model.shortlists else model


def _best(candidates: Sequence[_Candidate]) -> _Candidate:
    return max(candidates, key=lambda candidate: candidate.icl)


def _limit_count(model: PoissonModel, labels: Ints) -> Ints:
    return without_gaps(keep_largest(model.graph, labels, _OVERSEGMENTATION * model.block_count))


def _map_seeded(
    function: Callable[[_Item, np.random.Generator], _Value],
    items: Sequence[_Item],
    rng: np.random.Generator,
) -> list[_Value]:
    """``function`` of each item on the threads, each with a random stream of its own."""
    jobs = [(item, np.random.default_rng(rng.integers(2**63))) for item in items]
    return thread_map(lambda job: function(*job), jobs)
