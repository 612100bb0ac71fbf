"""Where a degree-corrected fit begins: from fine communities, merged and split to size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from neohergm.blocks.membership import from_labels
from neohergm.blocks.models.poisson import PoissonModel
from neohergm.blocks.search.communities import CommunityObjective
from neohergm.blocks.search.merge_split import agglomerated, improved, without_gaps
from neohergm.blocks.search.objective import Objective, WeightedLinks, weighted_links
from neohergm.blocks.search.roles import RoleObjective
from neohergm.blocks.starts.contest import Start, default_methods, start_labels
from neohergm.blocks.starts.louvain import louvain, planted_resolution
from neohergm.blocks.starts.resize import at_most, attached
from neohergm.runtime.arrays import Ints

_SPARE_BLOCKS = 4
"""The search begins with this many times the blocks wanted, so that small ones are not lost."""
_LEAST_EVIDENCE_OF_ROLES = 0.01
"""In nats a link. Plain communities give about 0, and dependency graphs 0.1 or so."""
_LEAST_GAIN_OVER_EARLIER = 0.05
"""In nats a link: about twice what two seeds differ by, so that luck never uproots the blocks."""
_LEAST_NATS_OVER_EARLIER = 100.0
"""In a small network luck alone can make more difference than that, but not as much as this."""
_CLEAR, _STRONG = 0.25, 1.0
"""What communities gain, over what it takes to name each node's block. Noise gives about 0, and
from 1 up a further start finds the same ones."""


def searched_start(
    model: PoissonModel, rng: np.random.Generator, name: str | None, labels: Ints | None
) -> Start:
    """The search's labels, from these (-1 if undecided), a method's, or the default starts."""
    layout, block_count = model.layout, model.block_count
    one_block = np.zeros(layout.node_count, np.int32)
    if block_count == 1:
        return Start(one_block, name or "louvain")
    links = _adjusted_links(model, one_block)
    if name is None:
        starts = _default_starts(model, links, rng)
    else:
        labels = start_labels(name, layout, block_count, rng) if labels is None else labels
        starts = iter([(name, _few_enough(model, labels))])
    objective, name, labels = _merged_down(model, links, starts, rng)
    if layout.pattern_count > 1:  # Blocks that go with a covariate made its β look larger.
        objective = type(objective)(_adjusted_links(model, labels))
    return Start(improved(objective, labels, rng), name)


def continued_start(model: PoissonModel, rng: np.random.Generator, earlier: Ints) -> Start:
    """The earlier blocks with new nodes beside their neighbours, unless a new search is far better.

    That happens when they come from another model, or the network has changed beyond recognition.
    """
    fresh = searched_start(model, rng, None, None)
    labels = attached(model.layout, earlier)
    labels[labels < 0] = np.bincount(labels[labels >= 0]).argmax()
    objective = _objective(model, _adjusted_links(model, fresh.labels))
    if labels.max() + 1 == model.block_count:
        at_rest = agglomerated(objective, labels, model.block_count, rng)
    else:
        at_rest = labels = agglomerated(
            objective, _few_enough(model, labels), model.block_count, rng
        )
    margin = max(_nats(model, _LEAST_GAIN_OVER_EARLIER), _LEAST_NATS_OVER_EARLIER)
    far_better = objective.gain(fresh.labels) - objective.gain(at_rest) > margin
    return fresh if far_better else Start(labels, "previous")


def appraised(model: PoissonModel, start: Start) -> Start:
    """The start with its ICL, and with whether the rates between its blocks differ."""
    state = model.maximise(from_labels(start.labels))
    icl = model.icl_of(state)
    evidence = icl - model.icl_of(state, pooled_between=True)
    return replace(start, icl=icl, roles=evidence > _nats(model, _LEAST_EVIDENCE_OF_ROLES))


def _default_starts(
    model: PoissonModel, links: WeightedLinks, rng: np.random.Generator
) -> Iterator[tuple[str, Ints]]:
    """Louvain's communities, and then the spectral start, which sees fainter blocks."""
    layout, count = model.layout, model.block_count
    communities = louvain(links.ties(), planted_resolution(count), _SPARE_BLOCKS * count, rng)
    yield "louvain", _few_enough(model, communities)
    if "spectral" in default_methods(model):
        yield "spectral", start_labels("spectral", layout, count, rng)


def _merged_down(
    model: PoissonModel,
    links: WeightedLinks,
    starts: Iterator[tuple[str, Ints]],
    rng: np.random.Generator,
) -> tuple[Objective, str, Ints]:
    """The best start at the number of blocks wanted, and the objective to go on with.

    Clear communities that link to each other all alike are kept as they are: a search for roles
    would give up the smallest of them to cut the largest into factions.
    """
    count, objective, tied = model.block_count, _objective(model, links), CommunityObjective(links)
    to_name_a_block = model.layout.node_count * math.log(count)
    firsts, communities, gains = {}, {}, {}
    for name, labels in starts:
        firsts[name], communities[name] = labels, agglomerated(tied, labels, count, rng)
        gains[name] = tied.gain(communities[name]) / to_name_a_block
        if gains[name] >= _STRONG:
            break
    name = max(gains, key=gains.__getitem__)
    labels = communities[name]
    if isinstance(objective, CommunityObjective):
        return tied, name, labels
    if gains[name] >= _CLEAR:
        evidence = model.icl(labels) - model.communities().icl(labels)
        if evidence <= _nats(model, _LEAST_EVIDENCE_OF_ROLES):
            return tied, name, labels
    roles = {name: agglomerated(objective, first, count, rng) for name, first in firsts.items()}
    name = max(roles, key=lambda name: objective.gain(roles[name]))
    return objective, name, roles[name]


def _objective(model: PoissonModel, links: WeightedLinks) -> Objective:
    roles = model.finds_roles and not model.shortlists
    return RoleObjective(links) if roles else CommunityObjective(links)


def _adjusted_links(model: PoissonModel, labels: Ints) -> WeightedLinks:
    """The links, weighted to undo the homophily that is left given these blocks."""
    if model.layout.pattern_count == 1:
        return weighted_links(model.layout, np.empty(0))
    state = model.communities().maximise(from_labels(labels))
    return weighted_links(model.layout, state.parameters.homophily)


def _few_enough(model: PoissonModel, labels: Ints) -> Ints:
    return without_gaps(at_most(model.layout, labels, _SPARE_BLOCKS * model.block_count))


def _nats(model: PoissonModel, for_a_link: float) -> float:
    return for_a_link * float(model.layout.links_by_pattern.sum())
