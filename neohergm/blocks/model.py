"""A block model of one network: its shape, and the settings of its M step."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from neohergm.blocks.layout import Layout
from neohergm.runtime.arrays import Ints

SHRINKAGE = 1e-6
"""So slight that the rates are, in effect, the papers' unshrunk ones."""
LOOSE_SHRINKAGE = 0.03
"""Enough that a node can join a block which so far has no links like its own."""
_MOST_BLOCKS_SCORED = 128


@dataclass(frozen=True, eq=False)
class Model:
    """What is fitted.

    Attributes:
        tied: One within-block and one between-block rate for each pattern, in place of a rate
            for each pair of blocks and pattern.
        shrinkage: The links' worth of the prior that draws a rate toward its pattern's pooled one.
        rate_floor: How near a rate may come to 0 or 1.
    """

    layout: Layout
    block_count: int
    tied: bool = False
    shrinkage: float = SHRINKAGE
    rate_floor: float = 1e-15

    @property
    def shortlists(self) -> bool:
        """Whether the blocks are so many that a node weighs only its own and its neighbours'."""
        return self.block_count > _MOST_BLOCKS_SCORED

    @property
    def largest_small_group(self) -> int:
        """Groups up to this size are summed member by member, so memory is not groups × blocks."""
        return max(2, self.block_count // 16)

    @cached_property
    def group_rows(self) -> Ints:
        """Each large group's row in the tables of group sums; -1 for a small group."""
        large = np.diff(self.layout.groups.offsets) > self.largest_small_group
        large[0] = True
        return np.where(large, np.cumsum(large) - 1, -1).astype(np.int32)

    @cached_property
    def subset_rows(self) -> Ints:
        """Where each subset's rows begin in those tables, and where the last one's end."""
        before = np.concatenate([[0], np.cumsum(self.group_rows >= 0)])
        rows: Ints = before[self.layout.groups.firsts]
        return rows
