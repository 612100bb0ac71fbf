"""Every direct dependency by which a service comes to hold a package."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from neohergm.graph.search.closure import closures
from neohergm.graph.services.chains import direct_entries
from neohergm.graph.services.holdings import Services
from neohergm.runtime.arrays import Ints


def direct_routes(services: Services, entries: Ints) -> list[list[int]]:
    """For each entry, the nodes of the direct dependencies that lead to it, itself included."""
    if not len(entries):
        return []
    direct = direct_entries(services)
    # A chain that passes through a root again has left its direct dependency behind.
    upward = sparse.diags_array(~services.is_root, dtype=bool) @ services.inward.astype(bool)
    count = len(entries)
    origins = (np.ones(count, bool), entries, np.arange(count + 1))
    return [
        sorted(services.nodes[above[direct[above]]].tolist())
        for seen in closures(upward, sparse.csr_array(origins, (count, len(direct))))
        for above in np.split(seen.indices, seen.indptr[1:-1])
    ]
