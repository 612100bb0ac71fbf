"""The starts that igraph finds: Infomap, Leiden and Walktrap."""

from __future__ import annotations

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from neohergm.blocks.layout import Layout
from neohergm.blocks.starts.louvain import planted_resolution
from neohergm.blocks.starts.resize import sizeable_count
from neohergm.runtime.arrays import Ints

_LEIDEN_TRIES = 6
"""Each try is a whole run, and resizing mends a number that is only near."""
_generator_lock = threading.RLock()
_infomap_runs: WeakKeyDictionary[Layout, dict[int, Ints]] = WeakKeyDictionary()


def infomap_labels(layout: Layout, block_count: int, rng: np.random.Generator) -> Ints:
    """Infomap's communities, however many they are.

    They are slow to find and the same for any number of blocks, so each seed's are remembered.
    """
    seed = _seed(rng)
    with _generator_lock:
        runs = _infomap_runs.setdefault(layout, {})
        if seed not in runs:
            with _seeded_graph(layout, seed) as graph:
                trials = 10 if graph.ecount() < 10_000 else 1
                runs[seed] = np.array(graph.community_infomap(trials=trials).membership)
        return runs[seed].copy()


def leiden_labels(layout: Layout, block_count: int, rng: np.random.Generator) -> Ints:
    """Leiden's communities, at the resolution tried that comes nearest to ``block_count``."""
    resolution, too_low, too_high = planted_resolution(block_count), 0.0, np.inf
    found = []
    with _seeded_graph(layout, _seed(rng)) as graph:
        for _ in range(_LEIDEN_TRIES):
            clusters = graph.community_leiden("modularity", resolution=resolution, n_iterations=2)
            labels = np.array(clusters.membership)
            ratio = max(sizeable_count(labels, layout.degrees, block_count), 1) / block_count
            found.append((abs(np.log(ratio)), labels))
            if found[-1][0] < 0.02:
                break
            too_low, too_high = (too_low, resolution) if ratio > 1 else (resolution, too_high)
            resolution /= ratio**1.5
            if not too_low < resolution < too_high:
                resolution = float(np.sqrt(too_low * too_high))
    return min(found, key=lambda each: each[0])[1]


def walktrap_labels(layout: Layout, block_count: int, rng: np.random.Generator) -> Ints:
    """Walktrap's dendrogram, cut where the largest component has about ``block_count`` parts."""
    with _seeded_graph(layout, _seed(rng)) as graph:
        count = min(block_count + len(graph.connected_components()) - 1, layout.node_count)
        return np.array(graph.community_walktrap().as_clustering(count).membership)


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


@contextmanager
def _seeded_graph(layout: Layout, seed: int) -> Iterator[Any]:
    """The network without direction. igraph has one generator, so threads take turns with it."""
    import igraph

    offsets, _, targets, _ = layout.neighbours
    sources = np.repeat(np.arange(layout.node_count), np.diff(offsets))
    graph = igraph.Graph(layout.node_count, np.column_stack([sources, targets])[sources < targets])
    with _generator_lock:
        igraph.set_random_number_generator(random.Random(seed))
        try:
            yield graph.simplify()
        finally:
            igraph.set_random_number_generator(random)
