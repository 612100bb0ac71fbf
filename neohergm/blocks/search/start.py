"""Where a degree-corrected fit begins: from fine communities, merged and split to size.

The search itself knows no covariates. It runs on the links as they are, which suits covariates that
go with the blocks, and on links weighted to undo homophily, which suits those that cut across
them. The model's own ICL decides between the two.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from neohergm.blocks.membership import from_labels
from neohergm.blocks.models.poisson import PoissonModel
from neohergm.blocks.search.communities import CommunityObjective
from neohergm.blocks.search.merge_split import agglomerated, improved, without_gaps
from neohergm.blocks.search.objective import Objective, weighted_links, weightings
from neohergm.blocks.search.roles import RoleObjective
from neohergm.blocks.starts.contest import Start, default_methods, start_labels
from neohergm.blocks.starts.louvain import louvain, planted_resolution
from neohergm.blocks.starts.resize import at_most, attached
from neohergm.blocks.updates.cavi import cavi_step
from neohergm.runtime.arrays import Ints

_SPARE_BLOCKS = 4
"""The search begins with this many times the blocks wanted, so that small ones are not lost."""
_CLEAR, _STRONG = 0.25, 1.0
"""What communities gain, over what it takes to name each node's block. Noise gives about 0, and
from 1 up a further start finds the same ones."""
_LEAST_EVIDENCE_OF_ROLES = 0.01
"""In nats a link. Plain communities give about 0, and dependency graphs 0.1 or so."""
_LEAST_GAIN_OVER_EARLIER = 0.05
"""In nats a link: about twice what two seeds differ by, so that luck does not uproot the blocks."""
_LEAST_NATS_OVER_EARLIER = 100.0
"""In a small network luck makes more difference for each link, but not as much as this in all."""


class _Candidate(NamedTuple):
    """A start's ``first`` labels, and the blocks that an objective has made of them."""

    name: str
    first: Ints
    objective: Objective
    labels: Ints
    icl: float


def searched_start(
    model: PoissonModel, rng: np.random.Generator, name: str | None, labels: Ints | None
) -> Start:
    """The search's labels, from these (-1 if undecided), a method's, or the default starts."""
    if model.block_count == 1:
        return Start(np.zeros(model.layout.node_count, np.int32), name or "louvain")
    if name is not None and labels is None:
        labels = start_labels(name, model.layout, model.block_count, rng)
    best = _searched(model, rng, name or "louvain", labels)
    return Start(best.labels, best.name)


def continued_start(model: PoissonModel, rng: np.random.Generator, earlier: Ints) -> Start:
    """The earlier blocks with new nodes beside their neighbours, unless a new search is far better.

    That happens when they come from another model, or the network has changed beyond recognition.
    """
    if model.block_count == 1:
        return searched_start(model, rng, "previous", None)
    fresh, labels = _searched(model, rng, "louvain", None), attached(model.layout, earlier)
    labels[labels < 0] = np.bincount(labels[labels >= 0]).argmax()
    if labels.max() + 1 != model.block_count:
        labels = agglomerated(fresh.objective, _few_enough(model, labels), model.block_count, rng)
    judge = _judge(model)
    old, new = (
        cavi_step(judge, judge.maximise(from_labels(each))) for each in (labels, fresh.labels)
    )
    margin = max(_nats(model, _LEAST_GAIN_OVER_EARLIER), _LEAST_NATS_OVER_EARLIER)
    far_better = new.bound - old.bound > margin
    return Start(fresh.labels, fresh.name) if far_better else Start(labels, "previous")


def appraised(model: PoissonModel, start: Start) -> Start:
    """The start with its ICL, and with whether the rates between its blocks differ."""
    state = model.maximise(from_labels(start.labels))
    icl = model.icl_of(state)
    evidence = icl - model.icl_of(state, pooled_between=True)
    return replace(start, icl=icl, roles=evidence > _nats(model, _LEAST_EVIDENCE_OF_ROLES))


def _searched(
    model: PoissonModel, rng: np.random.Generator, name: str, given: Ints | None
) -> _Candidate:
    """Clear communities that link to each other all alike stay communities.

    A search for roles would give up the smallest of them to cut the largest into factions.
    """
    layout, count, judge = model.layout, model.block_count, _judge(model)
    whole = replace(model, block_count=1).communities()
    null = whole.maximise(from_labels(np.zeros(layout.node_count, np.int32)))

    def candidate(name: str, first: Ints, objective: Objective) -> _Candidate:
        labels = agglomerated(objective, first, count, rng)
        return _Candidate(name, first, objective, labels, judge.icl(labels))

    def strength(found: _Candidate) -> float:
        return (found.icl - whole.icl_of(null)) / (layout.node_count * math.log(count))

    def best_of(found: list[_Candidate]) -> _Candidate:
        return max(found, key=lambda each: each.icl)

    found = []
    for weights in weightings(layout, null.parameters.homophily):
        tied = CommunityObjective(weighted_links(layout, weights))
        first = given
        if first is None:
            first = louvain(tied.ties, planted_resolution(count), _SPARE_BLOCKS * count, rng)
        found.append(candidate(name, _few_enough(model, first), tied))
    if strength(best_of(found)) >= _STRONG:
        found = [best_of(found)]
    elif given is None and "spectral" in default_methods(model):
        found.append(candidate("spectral", start_labels("spectral", layout, count, rng), tied))
    best = best_of(found)
    if judge.finds_roles and (
        strength(best) < _CLEAR
        or best.icl - model.communities().icl(best.labels) > _nats(model, _LEAST_EVIDENCE_OF_ROLES)
    ):
        best = best_of(
            [
                candidate(each.name, each.first, RoleObjective(each.objective.links))
                for each in found
            ]
        )
    elif not model.finds_roles and not model.shortlists and given is None:
        # Under one rate within blocks, the pieces of a large community gain only by all merging
        # at once. With a rate for each pair of blocks, any two of them do.
        whole_again = agglomerated(RoleObjective(best.objective.links), best.first, count, rng)
        best = best_of([best, candidate(best.name, whole_again, best.objective)])
    labels = improved(best.objective, best.labels, rng)
    if layout.pattern_count > 1 and judge.icl(labels) < best.icl:
        return best
    return best._replace(labels=labels)


def _judge(model: PoissonModel) -> PoissonModel:
    """The model that starts are compared under. Very many blocks are sought as communities."""
    return model.communities() if model.shortlists else model


def _few_enough(model: PoissonModel, labels: Ints) -> Ints:
    return without_gaps(at_most(model.layout, labels, _SPARE_BLOCKS * model.block_count))


def _nats(model: PoissonModel, for_a_link: float) -> float:
    return for_a_link * float(model.layout.links_by_pattern.sum())
