"""One link rate within blocks and one between, for each pattern. It finds communities."""

from __future__ import annotations

import numpy as np

from neohergm.blocks.membership import Membership
from neohergm.blocks.models.base import State
from neohergm.blocks.models.bernoulli import BernoulliModel, BernoulliState
from neohergm.blocks.models.counts import BETWEEN_AND_WITHIN, Counts, expected_counts
from neohergm.blocks.models.scores import Scoring
from neohergm.runtime.arrays import Floats


class TiedModel(BernoulliModel):
    """One row of two cells: between blocks, and within. Nothing grows as the blocks squared."""

    finds_roles = False

    def pooled(self, table: Floats) -> Floats:
        within = np.trace(table, axis1=1, axis2=2)
        return np.stack([table.sum(axis=(1, 2)) - within, within], axis=1)[:, None]

    def by_blocks(self, table: Floats) -> Floats:
        return table[:, 0, np.eye(self.block_count, dtype=np.intp)]

    def counts(self, membership: Membership) -> Counts:
        if membership.is_dense(self.block_count):
            return super().counts(membership)
        return expected_counts(self, membership, BETWEEN_AND_WITHIN)

    def scoring(self, state: State, *, complete: bool = False) -> Scoring:
        assert isinstance(state, BernoulliState)
        if complete:
            return super().scoring(state)
        linked, unlinked = np.diff(state.log_linked), np.diff(state.log_unlinked)
        return self._scoring(state, linked, unlinked)
