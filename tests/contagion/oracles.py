"""Slow, obvious versions of what the kernels compute."""

import itertools
from collections import defaultdict

import numpy as np
from hypothesis import strategies as st
from scipy.sparse import csgraph

from neohergm.graph.network import from_positions, link_positions
from tests.networks import random_network


def linked(least=3, most=14, directed=None):
    """A strategy of networks that have a link, many of them sparse enough to have long paths."""
    return st.builds(
        random_network,
        seed=st.integers(0, 2**32),
        size=st.integers(least, most),
        density=st.sampled_from([0.08, 0.15, 0.3, 0.6]),
        directed=st.booleans() if directed is None else st.just(directed),
    ).filter(lambda network: network.link_count)


def numbered(size, sources, targets, attributes=None):
    return from_positions(range(size), np.asarray(sources), np.asarray(targets), attributes)


def dependency_like(size, links, seed=0, back=0.01):
    """Mostly links to older, popular nodes; a few lead back and make cycles."""
    rng = np.random.default_rng(seed)
    sources = rng.integers(1, size, links)
    targets = (sources * rng.random(links) ** 2).astype(int)
    turned = rng.random(links) < back
    return numbered(size, np.where(turned, targets, sources), np.where(turned, sources, targets))


def as_igraph(network):
    import igraph

    pairs = np.column_stack(link_positions(network))
    return igraph.Graph(network.node_count, pairs, directed=network.directed)


def reaches(network, steps, protected=()):
    """Entry (i, j): whether a vulnerability in i reaches another node j."""
    links = network.dependents.toarray()
    links[list(protected), :] = links[:, list(protected)] = False
    distances = csgraph.shortest_path(np.ascontiguousarray(links), unweighted=True)
    return (distances > 0) & (distances <= steps)


def exposure(network, steps, protected=()):
    return int(reaches(network, steps, protected).sum())


def least_exposure(network, steps, budget, among=None, protected=()):
    among = range(network.node_count) if among is None else among
    sets = itertools.combinations(among, min(budget, len(among)))
    return min(exposure(network, steps, [*chosen, *protected]) for chosen in sets)


def sir_states(network, origins, transmission, patch_rate, steps):
    """The exact chance of each final state: a letter S, I or R for each node."""
    needs = network.adjacency.toarray()
    states = {"".join("I" if node in origins else "S" for node in range(len(needs))): 1.0}
    for _ in range(steps):
        following = defaultdict(float)
        for state, chance in states.items():
            infected = np.array([letter == "I" for letter in state])
            escapes = (1 - transmission) ** needs[:, infected].sum(axis=1)
            fates = [
                {
                    "S": [("S", escape), ("I", 1 - escape)],
                    "I": [("I", 1 - patch_rate), ("R", patch_rate)],
                    "R": [("R", 1.0)],
                }[letter]
                for letter, escape in zip(state, escapes, strict=True)
            ]
            for outcome in itertools.product(*([f for f in fate if f[1]] for fate in fates)):
                letters, chances = zip(*outcome, strict=True)
                following["".join(letters)] += chance * np.prod(chances)
        states = following
    chances = np.array(list(states.values()))
    return np.array([list(state) for state in states]), chances
