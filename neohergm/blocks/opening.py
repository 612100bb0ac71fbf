"""Choosing where a fit begins: try the starts, let each settle, and keep the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from neohergm.blocks.cavi import cavi_step
from neohergm.blocks.layout import Layout
from neohergm.blocks.membership import Membership, from_labels
from neohergm.blocks.model import LOOSE_SHRINKAGE, Model
from neohergm.blocks.rates import integrated_likelihood, maximise
from neohergm.blocks.starts import start_labels
from neohergm.runtime.arrays import Ints
from neohergm.runtime.streams import generator

_SETTLING_SWEEPS = 6
_SETTLED = 2e-5
_DISSOLVED = 0.4
_MOST_DOUBT = 0.002
_MOST_MOVED = 0.02
_MOST_LINK_ENDS_FOR_INFOMAP = 120_000
_MOST_BLOCKS_FOR_SPECTRAL = 128


@dataclass(frozen=True, eq=False)
class Opening:
    """Labels to begin a fit from.

    Attributes:
        start: The name of the start that led to them.
        tied: Whether they settled under the tied model, as communities, or under the free one.
        icl: Their ICL under that model.
        clear_cut: Whether nearly all nodes were sure of their blocks from the first.
    """

    labels: Ints
    start: str
    tied: bool
    icl: float
    clear_cut: bool = False


def default_methods(model: Model) -> list[str]:
    """The starts that are cheap at this size, cheapest first."""
    methods = ["louvain"]
    if model.block_count <= _MOST_BLOCKS_FOR_SPECTRAL:
        methods.append("spectral")
    if len(model.layout.neighbours.nodes) <= _MOST_LINK_ENDS_FOR_INFOMAP:
        methods.append("infomap")
    return methods


def default_opening(model: Model, seed: int, restart: int) -> Opening:
    """The best of the default starts. A clear-cut one ends the search."""
    starts, openings = {}, []
    for place, method in enumerate(default_methods(model)):
        # With one stream for all numbers of blocks, they share one run of Infomap.
        rng = generator(seed, 0 if method == "infomap" else model.block_count, restart, place)
        starts[method] = start_labels(method, model.layout, model.block_count, rng)
        openings.append(_as_communities(model, starts[method], method))
        if openings[-1].clear_cut:
            break
    return _best(model, starts, openings)


def opening_from(model: Model, labels: Ints, start: str) -> Opening:
    """One start, settled in the way that suits it."""
    return _best(model, {start: labels}, [_as_communities(model, labels, start)])


def _best(model: Model, starts: dict[str, Ints], openings: Sequence[Opening]) -> Opening:
    """The highest ICL among the communities, and the roles that the likeliest start leads to."""
    best = max(openings, key=lambda opening: opening.icl)
    if model.tied or model.shortlists or best.clear_cut:
        return best
    start = max(starts, key=lambda name: integrated_likelihood(model, starts[name]))
    labels = _refilled(_settled(model, starts[start]).labels(), starts[start])
    icl = integrated_likelihood(model, labels)
    return Opening(labels, start, False, icl) if icl > best.icl else best


def _as_communities(model: Model, labels: Ints, start: str) -> Opening:
    tied = replace(model, tied=True)
    membership = _settled(tied, labels)
    moved = _refilled(_along_links(model.layout, membership.labels(), labels), labels)
    doubt = 1 - membership.weights[:, 0].mean()
    clear_cut = bool(doubt <= _MOST_DOUBT and np.mean(moved != labels) <= _MOST_MOVED)
    return Opening(moved, start, True, integrated_likelihood(tied, moved), clear_cut)


def _settled(model: Model, labels: Ints) -> Membership:
    """A few sweeps; fewer if they gain nothing, or the blocks dissolve."""
    model = replace(model, shrinkage=LOOSE_SHRINKAGE)
    state = maximise(model, from_labels(labels))
    for _ in range(_SETTLING_SWEEPS):
        before, state = state.bound, cavi_step(model, state)
        certainty = state.membership.weights[:, 0].mean()
        if state.bound - before <= _SETTLED * abs(before) or certainty < _DISSOLVED:
            break
    return state.membership


def _along_links(layout: Layout, labels: Ints, earlier: Ints) -> Ints:
    """Undo each move to a block that holds fewer of the node's neighbours than the one it left.

    The tied model has no term for degree, so it sends nodes with few links to whichever block is
    smallest. That says nothing about communities.
    """
    moved = np.flatnonzero(labels != earlier)
    links = layout.ties()[moved].tocoo()
    own, theirs = moved[links.row], labels[links.col]
    gained = (theirs == labels[own]).astype(np.int8) - (theirs == earlier[own])
    undone = moved[np.bincount(links.row, gained, len(moved)) < 0]
    labels[undone] = earlier[undone]
    return labels


def _refilled(labels: Ints, earlier: Ints) -> Ints:
    """The labels, with each block that has emptied given back the nodes that it had earlier."""
    emptied = np.bincount(labels, minlength=earlier.max() + 1) == 0
    return np.where(emptied[earlier], earlier, labels)
