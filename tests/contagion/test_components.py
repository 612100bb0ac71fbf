"""Strong components against NetworkX's."""

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from neohergm.graph.network import link_positions
from neohergm.graph.search.components import collapsed
from tests.networks import random_network


@given(st.integers(0, 2**32), st.integers(1, 40), st.floats(0, 3), st.booleans())
def test_components_and_their_links_are_those_of_the_condensation(seed, size, degree, directed):
    network = random_network(seed, size, degree / size, directed)
    graph = nx.from_scipy_sparse_array(network.adjacency, create_using=nx.DiGraph)
    of_node, members, (starts, ends) = collapsed(network)

    found = {frozenset(np.flatnonzero(of_node == each)) for each in range(len(starts) - 1)}
    assert found == set(map(frozenset, nx.strongly_connected_components(graph)))
    assert sorted(members) == list(range(size))
    assert of_node[members].tolist() == sorted(of_node)

    links = list(zip(np.repeat(range(len(starts) - 1), np.diff(starts)), ends, strict=True))
    pairs = zip(*(of_node[nodes] for nodes in link_positions(network)), strict=True)
    assert sorted(links) == sorted({(tail, head) for tail, head in pairs if tail != head})
    assert all(tail < head for tail, head in links)
