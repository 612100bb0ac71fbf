"""The papers' model: a link rate for each pair of blocks and each pattern. It finds roles."""

from __future__ import annotations

import math

import numpy as np

from neohergm.blocks.layout import Layout
from neohergm.blocks.models.base import MOST_CELLS
from neohergm.blocks.models.bernoulli import BernoulliModel
from neohergm.runtime.arrays import Floats


class FreeModel(BernoulliModel):
    """Each ordered pair of blocks is a cell."""

    finds_roles = True

    @classmethod
    def most_blocks(cls, layout: Layout) -> int:
        return math.isqrt(MOST_CELLS // layout.pattern_count)

    def pooled(self, table: Floats) -> Floats:
        return table

    def by_blocks(self, table: Floats) -> Floats:
        return table

    def unordered(self, table: Floats) -> Floats:
        return table * (np.tri(self.block_count) - np.eye(self.block_count) / 2)
