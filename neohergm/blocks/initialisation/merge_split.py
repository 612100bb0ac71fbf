"""Merging and splitting blocks, which single moves cannot do. The rounds follow Peixoto (2014)."""

from __future__ import annotations

import numpy as np

from neohergm.blocks.initialisation.objective import Objective, WeightedGraph
from neohergm.blocks.initialisation.resize import without_gaps
from neohergm.blocks.initialisation.roles import RoleObjective
from neohergm.runtime.arrays import Bools, Ints

_SWEEPS, _MAX_LINKS_FOR_EXTRA_SWEEPS = 2, 200_000
"""After each round. The next round's sweeps move most of what more would, so those gain only about
0.003 nats a link; a graph that takes under a second anyway gets twice as many."""
_FINAL_SWEEPS = 8
"""By then next to no node moves, so that starts can be compared by their ICL."""
_KEPT_PER_ROUND, _KEPT_PER_LATE_ROUND = 0.7, 0.79
"""The share of the blocks that a round of merges leaves. Nodes can mend a bad merge between rounds,
which matters most in the last halving: that takes three rounds, and the earlier ones two."""
_POWER_ITERATIONS = 12
"""A clear cut shows by then. A faint one comes out differently each time, which is wanted."""
_DIRECTION_NOISE = 0.3
"""About the sampling error of a node's share of incoming links, so that the cuts vary."""
_MIN_CYCLE_GAIN = 1e-3
"""In nats a link: a cycle that gains less has moved stray nodes, and no block."""
_MAX_CYCLES = 10
"""Real networks level off within ten."""
_PATIENCE, _MAX_LINKS_FOR_PATIENCE = 2, 1_000_000
"""Splits are random, so one idle cycle proves little, unless the blocks have very many links."""


def relax(objective: Objective, labels: Ints) -> Ints:
    """The labels after the sweeps of node moves that follow a round of merges or splits."""
    quick = objective.graph.link_count <= _MAX_LINKS_FOR_EXTRA_SWEEPS
    return objective.move_nodes(labels, 2 * _SWEEPS if quick else _SWEEPS)


def agglomerate(
    objective: Objective, labels: Ints, block_count: int, rng: np.random.Generator
) -> Ints:
    """Exactly ``block_count`` blocks: split if too few, then merge in rounds as nodes move."""
    labels = relax(objective, labels)
    while labels.max() + 1 < block_count:
        labels = relax(objective, bisect_blocks(objective.graph, labels, rng))
    while (count := int(labels.max()) + 1) > block_count:
        kept = _KEPT_PER_LATE_ROUND if count <= 2 * block_count else _KEPT_PER_ROUND
        labels = merge_blocks(objective, labels, max(block_count, int(count * kept)))
        labels = relax(objective, labels)
    return labels


def split_merge_cycles(objective: Objective, labels: Ints, rng: np.random.Generator) -> Ints:
    """Bisect every block and merge back to as many, for as long as that raises the objective."""
    block_count, graph = int(labels.max()) + 1, objective.graph
    patience = _PATIENCE if graph.link_count <= _MAX_LINKS_FOR_PATIENCE else 1
    best, idle = objective.gain(labels), 0
    for cycle in range(_MAX_CYCLES):
        by_direction = cycle % 2 == 1 and graph.directed and isinstance(objective, RoleObjective)
        halves = (bisect_by_direction if by_direction else bisect_blocks)(graph, labels, rng)
        proposal = agglomerate(objective, halves, block_count, rng)
        if (gain := objective.gain(proposal)) < best:
            proposal, gain = labels, best
        if (regrouped := objective.move_groups(proposal, rng)) is not proposal:
            proposal = relax(objective, regrouped)
            gain = objective.gain(proposal)
        idle = 0 if gain - best > _MIN_CYCLE_GAIN * graph.link_count else idle + 1
        if gain > best:
            labels, best = proposal, gain
        if idle == patience:
            break
    return objective.move_nodes(labels, _FINAL_SWEEPS)


def merge_blocks(objective: Objective, labels: Ints, block_count: int) -> Ints:
    """Greedily merge the cheapest pairs until ``block_count`` are left. No node moves by itself."""
    counts = objective.counts(labels)
    final: Ints = np.arange(len(counts.sizes))
    while (count := len(counts.sizes)) > block_count:
        first, second, gains = objective.merge_gains(counts)
        # A block merges once in a pass, and no dearer pair takes the place of one passed over.
        threshold = np.partition(gains, block_count - count)[block_count - count]
        cheapest = np.flatnonzero(gains >= threshold)
        cheapest = cheapest[np.argsort(-gains[cheapest], kind="stable")[: count - block_count]]
        into, used = np.arange(count), set()
        for kept, removed in zip(first[cheapest].tolist(), second[cheapest].tolist(), strict=True):
            if kept not in used and removed not in used:
                into[removed] = kept
                used |= {kept, removed}
        renumbered = without_gaps(into)
        counts, final = counts.merged(renumbered), renumbered[final]
    return final.astype(np.int32)[labels]


def bisect_blocks(graph: WeightedGraph, labels: Ints, rng: np.random.Generator) -> Ints:
    """Each block of two or more nodes in two parts, by the sign of a rough eigenvector.

    The power method runs on the whole network, with the vector centred and scaled in each block.
    So it separates halves that avoid each other, and also halves that link to different outsiders.
    """
    labels, strengths = labels.astype(np.intp), graph.links.strengths.sum(axis=0).astype(float)
    volumes = np.bincount(labels, strengths)
    scale = (1 if graph.directed else 2) / (strengths + strengths.mean() / 2)
    vector = rng.standard_normal(len(labels))
    for iteration in range(_POWER_ITERATIONS):
        vector = scale * (graph.adjacency @ vector.astype(np.float32))
        vector -= (np.bincount(labels, strengths * vector) / volumes).take(labels)
        if iteration % 3 == 0:
            spread = np.sqrt(np.bincount(labels, strengths * vector**2) / volumes)
            vector /= np.maximum(spread, 1e-9).take(labels)
    return _halves(labels, vector > 0)


def bisect_by_direction(graph: WeightedGraph, labels: Ints, rng: np.random.Generator) -> Ints:
    """Each block in two parts: the nodes whose links mostly come in, and those whose links go out.

    The power method ignores direction, and so seldom separates libraries from their users.
    """
    incoming, strengths = graph.links.strengths[1], graph.links.strengths.sum(axis=0)
    noise = _DIRECTION_NOISE * rng.standard_normal(len(labels)) / np.sqrt(graph.degrees)
    block_shares = np.bincount(labels, incoming) / np.bincount(labels, strengths)
    return _halves(labels, incoming / strengths + noise > block_shares[labels])


def _halves(labels: Ints, upper: Bools) -> Ints:
    """The labels split by ``upper``. A block that this leaves whole loses its first node."""
    uncut = np.bincount(labels, upper) % np.bincount(labels) == 0
    if uncut.any():
        firsts = np.unique(labels, return_index=True)[1][uncut]
        upper[firsts] = ~upper[firsts]
    return without_gaps(2 * labels + upper)
