"""The multi-source search against SciPy's shortest paths."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.sparse.csgraph import shortest_path

from neohergm.graph.adjacency import lists_of
from neohergm.graph.search.multi_source import pairs_by_distance
from tests.networks import random_network


@given(st.integers(0, 2**32), st.integers(1, 60), st.floats(0, 3), st.booleans())
@example(0, 700, 1.5, True)
def test_pairs_are_counted_at_their_distance(seed, size, degree, directed):
    network = random_network(seed, size, degree / size, directed)
    sources = np.random.default_rng(seed).permutation(size)[: 1 + size * 9 // 10]
    distances = shortest_path(network.adjacency.astype(float), indices=sources)
    expected = np.bincount(np.nan_to_num(distances[distances > 0], posinf=0).astype(int), None, 1)
    assert pairs_by_distance(lists_of(network.adjacency), sources).tolist() == expected.tolist()
