"""Each node's probabilities of belonging to the blocks (ξ), a few entries for each node."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from neohergm.runtime.arrays import Floats, Ints, aligned_zeros

SLOTS = 8
"""The most blocks that coordinate ascent keeps for a node: one cache line of weights."""


class Membership(NamedTuple):
    """Row i of ``blocks`` and ``weights`` holds node i's entries, followed by zero weights.

    Most nodes are sure of their block, and kernels learn that from ``heads`` alone, which stays
    in the processor's cache: it is the node's block if it has one entry, and otherwise minus the
    number of its entries.
    """

    heads: Ints
    blocks: Ints
    weights: Floats

    def copy(self) -> Membership:
        """A membership that shares no memory with this one."""
        copy = Membership(*(aligned_zeros(each.shape, each.dtype) for each in self))
        copy.heads[:], copy.blocks[:], copy.weights[:] = self
        return copy

    def is_dense(self, block_count: int) -> bool:
        """Whether ``weights`` has a column for each block, in order."""
        return bool(
            self.heads.max() == -block_count == -self.blocks.shape[1]
            and (self.blocks == np.arange(block_count)).all()
        )

    def labels(self) -> Ints:
        """Each node's likeliest block."""
        labels, unsure = self.heads.copy(), np.flatnonzero(self.heads < 0)
        labels[unsure] = self.blocks[unsure, self.weights[unsure].argmax(axis=1)]
        return labels


def block_sizes(membership: Membership, block_count: int) -> Floats:
    """The expected number of nodes in each block."""
    heads, blocks, weights = membership
    unsure = np.flatnonzero(heads < 0)
    shared = np.bincount(blocks[unsure].ravel(), weights[unsure].ravel(), block_count)
    sizes: Floats = np.bincount(heads[heads >= 0], minlength=block_count) + shared.astype(float)
    return sizes


def from_labels(labels: Ints) -> Membership:
    """Every node sure of its block."""
    shape = len(labels), SLOTS
    blocks, weights = aligned_zeros(shape, np.int32), aligned_zeros(shape)
    blocks[:, 0], weights[:, 0] = labels, 1.0
    return Membership(labels.astype(np.int32), blocks, weights)


def from_dense(weights: Floats) -> Membership:
    """Every entry of a matrix with a row for each node and a column for each block."""
    size, block_count = weights.shape
    blocks = np.tile(np.arange(block_count, dtype=np.int32), (size, 1))
    return Membership(np.full(size, -block_count, np.int32), blocks, np.ascontiguousarray(weights))
