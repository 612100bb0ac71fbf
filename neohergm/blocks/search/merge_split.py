"""Merging and splitting blocks, which single moves cannot do. The rounds follow Peixoto (2014)."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from neohergm.blocks.search.objective import Objective
from neohergm.runtime.arrays import Ints

_SHRINKING = 0.75
"""The share of the blocks that a round leaves: nodes then mend a bad merge while it is fresh."""
_SWEEPS = 3
"""After a round, later sweeps move few nodes, and the next round's sweeps move those too."""
_POWER_STEPS = 12
"""A clear cut shows by then. A faint one comes out differently each time, which is wanted."""
_LEVEL = 1e-3
"""In nats a link: a cycle that gains less has moved stray nodes, and no block."""
_PATIENCE, _MOST_CYCLES = 2, 10
"""Splits are random, so one idle cycle proves little. Real networks level off within ten."""


def agglomerated(
    objective: Objective, labels: Ints, block_count: int, rng: np.random.Generator
) -> Ints:
    """Exactly ``block_count`` blocks: split if too few, then merge in rounds as nodes move."""
    labels = objective.moved(labels, _SWEEPS)
    while labels.max() + 1 < block_count:
        labels = objective.moved(bisected(objective.ties, labels, rng), _SWEEPS)
    while (count := int(labels.max()) + 1) > block_count:
        labels = merged(objective, labels, max(block_count, int(count * _SHRINKING)))
        labels = objective.moved(labels, _SWEEPS)
    return labels


def improved(objective: Objective, labels: Ints, rng: np.random.Generator) -> Ints:
    """Split every block and merge back to as many, for as long as that gains."""
    block_count, ties = int(labels.max()) + 1, objective.ties
    best, idle = objective.gain(labels), 0
    for _ in range(_MOST_CYCLES):
        proposal = agglomerated(objective, bisected(ties, labels, rng), block_count, rng)
        if (gain := objective.gain(proposal)) < best:
            proposal, gain = labels, best
        if (regrouped := objective.regrouped(proposal, rng)) is not proposal:
            proposal = objective.moved(regrouped, _SWEEPS)
            gain = objective.gain(proposal)
        idle = 0 if gain - best > _LEVEL * ties.nnz / 2 else idle + 1
        if gain > best:
            labels, best = proposal, gain
        if idle == _PATIENCE:
            break
    return labels


def merged(objective: Objective, labels: Ints, block_count: int) -> Ints:
    """Merge the cheapest pairs until ``block_count`` are left. No node moves by itself."""
    flows, into = objective.flows(labels), np.arange(labels.max() + 1)
    while (count := len(flows.sizes)) > block_count:
        first, second, gains = objective.merge_gains(flows)
        # A block merges once in a pass, and no dearer pair takes the place of one passed over.
        cheapest = np.argsort(-gains, kind="stable")[: count - block_count]
        target, taken = np.arange(count), set()
        for kept, gone in zip(first[cheapest].tolist(), second[cheapest].tolist(), strict=True):
            if kept not in taken and gone not in taken:
                target[gone] = kept
                taken |= {kept, gone}
        joined = without_gaps(target)
        flows, into = flows.joined(joined), joined[into]
    return into[labels].astype(np.int32)


def bisected(ties: sparse.csr_array, labels: Ints, rng: np.random.Generator) -> Ints:
    """Each block of two or more nodes in two parts, by the sign of a rough eigenvector.

    The power method runs on the whole network, with the vector centred and scaled in each block.
    So it parts halves that avoid each other, and also halves that link to different outsiders.
    """
    strengths = ties @ np.ones(len(labels), np.float32)
    volumes, scale = np.bincount(labels, strengths), 1 / (strengths + strengths.mean() / 2)
    labels, vector = labels.astype(np.intp), rng.standard_normal(len(labels))
    for _ in range(_POWER_STEPS):
        vector = scale * (ties @ vector.astype(np.float32))
        vector -= (np.bincount(labels, strengths * vector) / volumes)[labels]
        spread = np.sqrt(np.bincount(labels, strengths * vector**2) / volumes)
        vector /= np.maximum(spread, 1e-9)[labels]
    upper = vector > 0
    whole = np.bincount(labels, upper) % np.bincount(labels) == 0  # Its nodes are all alike.
    firsts = np.unique(labels, return_index=True)[1][whole]
    upper[firsts] = ~upper[firsts]
    return without_gaps(2 * labels + upper)


def without_gaps(labels: Ints) -> Ints:
    """The labels renumbered from 0 in the same order."""
    found: Ints = (np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1)[labels]
    return found
