"""Where the blocks start from."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from neohergm.blocks.layout import Layout
from neohergm.blocks.starts.igraph_methods import infomap_labels, leiden_labels, walktrap_labels
from neohergm.blocks.starts.louvain import louvain_labels
from neohergm.blocks.starts.resize import resized
from neohergm.blocks.starts.spectral import spectral_labels
from neohergm.runtime.arrays import Ints


def _random_labels(layout: Layout, block_count: int, rng: np.random.Generator) -> Ints:
    return rng.permutation(layout.node_count) % block_count


_METHODS: dict[str, Callable[[Layout, int, np.random.Generator], Ints]] = {
    "spectral": spectral_labels,
    "louvain": louvain_labels,
    "leiden": leiden_labels,
    "infomap": infomap_labels,
    "walktrap": walktrap_labels,
    "random": _random_labels,
}
START_METHODS = tuple(_METHODS)


def start_labels(method: str, layout: Layout, block_count: int, rng: np.random.Generator) -> Ints:
    """A method's labels, with every block in use."""
    if block_count == 1:
        return np.zeros(layout.node_count, np.int32)
    return resized(layout, _METHODS[method](layout, block_count, rng), block_count, rng)
