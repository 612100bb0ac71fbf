"""Every direct dependency by which a service comes to hold a package."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from neohergm.graph.services.chains import direct_entries
from neohergm.graph.services.holdings import Services
from neohergm.runtime.arrays import Ints

_BATCH = 4096
"""Entries searched from at once: some tens of megabytes if each has a thousand dependents."""


def direct_routes(services: Services, entries: Ints) -> list[list[int]]:
    """For each entry, the nodes of the direct dependencies that lead to it, itself included."""
    if not len(entries):
        return []
    direct = direct_entries(services)
    # A chain that passes through a root again has left its direct dependency behind.
    upward = sparse.diags_array(~services.is_root, dtype=bool) @ services.inward.astype(bool)
    routes: list[list[int]] = []
    for start in range(0, len(entries), _BATCH):
        batch = entries[start : start + _BATCH]
        rows = np.arange(len(batch) + 1)
        seen = sparse.csr_array((np.ones(len(batch), bool), batch, rows), (len(batch), len(direct)))
        frontier = seen
        while frontier.nnz:
            frontier = (frontier @ upward) > seen
            seen = seen + frontier
        for above in np.split(seen.indices, seen.indptr[1:-1]):
            routes.append(sorted(services.nodes[above[direct[above]]].tolist()))
    return routes
