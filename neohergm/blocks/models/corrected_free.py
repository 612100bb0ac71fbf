"""The degree-corrected model with a rate for each pair of blocks. It finds roles."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from neohergm.blocks.layout import Layout
from neohergm.blocks.models.base import MOST_CELLS
from neohergm.blocks.models.corrected_tied import CorrectedTiedModel
from neohergm.blocks.models.poisson import PoissonModel
from neohergm.runtime.arrays import Floats, Ints

_TABLES = 4
"""Scoring holds this many tables of blocks × blocks, whatever the covariates."""


class CorrectedFreeModel(PoissonModel):
    """Each ordered pair of blocks is a cell."""

    finds_roles = True

    @classmethod
    def most_blocks(cls, layout: Layout) -> int:
        return math.isqrt(MOST_CELLS // _TABLES)

    @cached_property
    def within(self) -> Ints:
        return np.eye(self.block_count, dtype=np.uint8)

    def side_tables(self, table: Floats) -> list[Floats]:
        return [table.T, table]

    def communities(self) -> PoissonModel:
        return CorrectedTiedModel(self.layout, self.block_count)
