"""The degree-corrected model with one rate within blocks and one between. It finds communities."""

from __future__ import annotations

import numpy as np

from neohergm.blocks.models.poisson import PoissonModel
from neohergm.runtime.arrays import Floats, Ints


class CorrectedTiedModel(PoissonModel):
    """One row of two cells: between blocks, and within. Nothing grows as the blocks squared."""

    finds_roles = False

    @property
    def within(self) -> Ints:
        return np.array([[0, 1]])

    def side_tables(self, table: Floats) -> list[Floats]:
        return [np.diff(table)] * 2

    def communities(self) -> PoissonModel:
        return self
