"""The covariates' joint groups, held once for all the nodes with equal codes."""

from __future__ import annotations

import numpy as np

from neohergm.graph.covariates import subset_groups
from neohergm.runtime.arrays import Ints
from neohergm.runtime.hashing import numbered_together


def joint_groups(codes: Ints, within: Ints) -> tuple[Ints, Ints]:
    """Each node's column, and those columns of :func:`~neohergm.graph.covariates.subset_groups`."""
    columns, firsts = numbered_together(within, codes)
    some = np.append(firsts, firsts[np.bincount(columns) > 1])  # A node that is alone has no group.
    return columns, subset_groups(codes[some], within[some])[:, : len(firsts)]
