"""Exact exposure as more and more of an ordered list of packages is protected."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from neohergm.contagion.reach.bounded import Searches
from neohergm.graph.adjacency import lists_of
from neohergm.graph.network import Network
from neohergm.graph.search.breadth_first import within
from neohergm.runtime.arrays import Ints


class Exposure:
    """Exposure is also the sum of what each node reaches upstream, which is kept for each.

    Protecting a node then calls for new searches only from the nodes downstream of it.
    """

    def __init__(self, network: Network, steps: int, upstream: Ints) -> None:
        self.total = int(upstream.sum())
        self._steps = steps
        self._upstream = upstream
        self._down = lists_of(network.dependents)
        self._searches = Searches(network, steps)
        self._known: dict[frozenset[int], int] = {}

    def along(self, order: Ints, budgets: Sequence[int]) -> Ints:
        """The exposure with the first b of ``order`` protected, for each rising budget b."""
        upstream = self._upstream.copy()
        exposures, done = [], 0
        for budget in budgets:
            chosen = order[:budget]
            key = frozenset(chosen.tolist())
            if key not in self._known:
                added = chosen[done:]
                near, _ = within(self._down, added, self._steps, chosen[:done])
                near = near[len(added) :]
                upstream[added] = 0
                upstream[near] = self._searches.upstream(near, chosen)
                self._known[key], done = int(upstream.sum()), budget
            exposures.append(self._known[key])
        return np.array(exposures, np.int64)
