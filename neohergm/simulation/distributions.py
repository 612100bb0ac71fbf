"""The distributions that goodness of fit compares."""

from __future__ import annotations

import numpy as np

from neohergm.graph.network import Network
from neohergm.graph.search.multi_source import pairs_by_distance
from neohergm.runtime.arrays import Ints
from neohergm.terms.part_graph import PartGraph


def distributions(network: Network, sources: Ints) -> dict[str, Ints]:
    """How many nodes, links or pairs have each value; distance 0 holds the unreachable pairs.

    The distances are from ``sources``. An undirected pair counts once if every node is a source.
    """
    graph = PartGraph(network.adjacency, network.directed)
    degrees = {"in_degree": graph.in_degrees, "out_degree": graph.out_degrees}
    distances = pairs_by_distance(graph.out_lists, sources)
    if not network.directed:
        degrees = {"degree": graph.out_degrees}
        distances //= 2 if len(sources) == network.node_count else 1
    return {
        **{name: np.bincount(values) for name, values in degrees.items()},
        "shared_partners": np.bincount(graph.shared_partners, minlength=1),
        "distance": distances,
    }
