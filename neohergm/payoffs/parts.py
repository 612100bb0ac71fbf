"""One of the two regressions: within blocks, or between them."""

from __future__ import annotations

import numpy as np

from neohergm.arrays import Ints
from neohergm.payoffs.graph import Graph
from neohergm.payoffs.logistic import LogisticFit, fit_logistic
from neohergm.payoffs.model import BLOCK_INTERCEPT, Model
from neohergm.payoffs.pairs import PairCounter
from neohergm.payoffs.table import PairTable


def fit_part(
    model: Model, graph: Graph, labels: Ints, *, between: bool = False
) -> tuple[LogisticFit, PairTable]:
    """The maximum pseudolikelihood fit of one part, and the table that it was made from."""
    names = model.names
    table = PairTable(PairCounter(model, graph, labels, between=between), len(names))
    intercepts = [name == "edges" or name.startswith(BLOCK_INTERCEPT) for name in names]
    return fit_logistic(table, np.array(intercepts, bool)), table
