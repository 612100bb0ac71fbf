"""All that each of many searches reaches, by sparse products, with no wait for a compiler."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise, starmap

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from neohergm.runtime.parallel import thread_stream

_MOST_PAIRS = 2**23
"""Of a search and a node that it may reach, in one batch: about 40 MB if it reaches them all."""


def closures(links: sparse.csr_array, origins: sparse.csr_array) -> Iterator[sparse.csr_array]:
    """The rows of ``origins``, batch by batch, each with all the nodes that it leads to.

    Args:
        links: (nodes, nodes), boolean.
        origins: (searches, nodes), boolean: where each search starts.
    """
    components = connected_components(links, connection="weak")[1]
    most = np.minimum(origins @ np.bincount(components)[components], links.shape[0])
    starts = np.unique(np.cumsum(most) // _MOST_PAIRS, return_index=True)[1].tolist()

    def reached(rows: slice) -> sparse.csr_array:
        seen = frontier = origins[rows]
        while frontier.nnz:
            frontier = (frontier @ links) > seen
            seen = seen + frontier
        return seen

    return thread_stream(reached, list(starmap(slice, pairwise([*starts, len(most)]))))
