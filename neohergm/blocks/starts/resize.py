"""From any number of communities to exactly the number of blocks."""

from __future__ import annotations

import heapq

import numpy as np
from scipy import sparse

from neohergm.blocks.layout import Layout
from neohergm.runtime.arrays import Bools, Ints

_ATTACHING_ROUNDS = 3
"""A node further than this from every block says little about which it belongs to."""
_POWER_STEPS = 40
"""Enough for a clear cut to show; a faint one is not worth finding exactly."""


def random_labels(layout: Layout, block_count: int, rng: np.random.Generator) -> Ints:
    """Blocks of equal size, drawn at random."""
    return rng.permutation(layout.node_count) % block_count


def sizeable_count(labels: Ints, degrees: Ints, block_count: int) -> int:
    """How many communities have a tenth of a block's share of the links, or more."""
    volumes = np.bincount(labels, degrees)
    return int((volumes >= volumes.sum() / block_count / 10).sum())


def needs_own_block(left_over: Bools, block_count: int) -> bool:
    """Whether the nodes that no community holds would fill half of an average block."""
    return bool(block_count > 1 and left_over.mean() >= 0.5 / block_count)


def resized(layout: Layout, labels: Ints, block_count: int, rng: np.random.Generator) -> Ints:
    """Labels from 0 to ``block_count - 1``, each in use; a label of -1 means undecided.

    The largest communities stay, and the other nodes join the block that they have most links to.
    Those with no way to any, such as isolates and tiny components, share one block. If blocks are
    still lacking, the largest are halved.
    """
    return _halved(layout, at_most(layout, labels, block_count), block_count, rng)


def at_most(layout: Layout, labels: Ints, block_count: int) -> Ints:
    """The same with no halving, so that there may be fewer blocks."""
    kept = attached(layout, _largest(labels, block_count))
    if needs_own_block(kept < 0, block_count) and kept.max() == block_count - 1:
        kept = attached(layout, _largest(labels, block_count - 1))
    if kept.max() < block_count - 1:
        kept[kept < 0] = kept.max() + 1
    else:
        kept[kept < 0] = block_count - 1
    return kept


def attached(layout: Layout, labels: Ints) -> Ints:
    """The labels with each undecided node in its neighbours' commonest block, if it has one."""
    labels = labels.astype(np.int32)
    if labels.min() >= 0 or labels.max() < 0:
        return labels
    ties = layout.ties()
    for _ in range(_ATTACHING_ROUNDS):
        undecided = np.flatnonzero(labels < 0)
        links = ties[undecided].tocoo()
        blocks = labels[links.col]
        known = blocks >= 0
        if not known.any():
            break
        votes = sparse.coo_array((links.data[known], (links.row[known], blocks[known])))
        votes.sum_duplicates()
        order = np.lexsort((-votes.data, votes.row))
        winners = order[np.diff(votes.row[order], prepend=-1) > 0]
        labels[undecided[votes.row[winners]]] = votes.col[winners]
    return labels


def _largest(labels: Ints, count: int) -> Ints:
    """The ``count`` largest communities, numbered by size; -1 for the rest."""
    sizes = np.bincount(labels[labels >= 0], minlength=1)
    order = np.argsort(-sizes, kind="stable")[:count]
    order = order[sizes[order] > 0]
    numbers = np.full(len(sizes) + 1, -1, np.int32)
    numbers[order] = np.arange(len(order))
    return numbers[labels]


def _halved(layout: Layout, labels: Ints, block_count: int, rng: np.random.Generator) -> Ints:
    sizes = np.bincount(labels)
    if len(sizes) == block_count:
        return labels
    ties = layout.ties()
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(sizes)[:-1])
    largest = [(-len(nodes), block) for block, nodes in enumerate(members)]
    heapq.heapify(largest)
    while len(members) < block_count:
        _, block = heapq.heappop(largest)
        nodes = members[block]
        order, cut = _along_weakest_cut(ties[nodes][:, nodes], rng)
        members[block] = nodes[order[:cut]]
        members.append(nodes[order[cut:]])
        labels[members[-1]] = len(members) - 1
        for each in (block, len(members) - 1):
            heapq.heappush(largest, (-len(members[each]), each))
    return labels


def _along_weakest_cut(ties: sparse.csr_array, rng: np.random.Generator) -> tuple[Ints, int]:
    """The nodes in the order of a rough Fiedler vector, and where its sign changes."""
    degrees = ties.sum(axis=1)
    scale = 1 / (degrees + degrees.mean() / 2 + 1e-9)
    vector = rng.standard_normal(len(degrees))
    for _ in range(_POWER_STEPS):
        vector = vector / 2 + scale * (ties @ vector)
        vector -= vector @ degrees / max(degrees.sum(), 1.0)
        vector /= max(np.abs(vector).max(), 1e-300)
    margin = max(1, len(vector) // 5)
    return np.argsort(vector), int(np.clip((vector < 0).sum(), margin, len(vector) - margin))


def seeded(layout: Layout, labels: Ints, block_count: int) -> Ints:
    """The labels, with each further block given one of the best-linked nodes to grow from."""
    further = np.arange(labels.max() + 1, block_count)
    seeds = np.argsort(-layout.degrees, kind="stable")[: len(further)]
    labels = labels.copy()
    labels[seeds] = further
    return labels
