"""The covariate-adjusted spectral start."""

from __future__ import annotations

import numpy as np

from neohergm.blocks.layout import Layout
from neohergm.blocks.starts.kmeans import kmeans
from neohergm.blocks.starts.operator import AdjustedAdjacency
from neohergm.blocks.starts.resize import needs_own_block
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.parallel import map_slices

_FILTER_DEGREE = 6
"""Higher degrees spread the vectors further than single precision can hold."""
_MOST_ROUNDS = 8
"""Blocks that have not shown after this many filters are lost in the bulk."""
_TOLERANCE = 0.01
"""The gain in the leading eigenvalues below which k-means sees no difference."""
_NO_SIGNAL = 1e-3
"""An eigenvalue this small is the rounding left by projecting the covariates out."""
_ROWS_IN_A_TASK = 2048
"""So many rows of the vectors stay in a core's cache."""


def spectral_labels(layout: Layout, block_count: int, rng: np.random.Generator) -> Ints:
    """k-means on the nodes' directions in the leading eigenvectors.

    Isolates and tiny components have no direction there, and get -1.
    """
    placed = _in_sizeable_components(layout, block_count)
    count = block_count - needs_own_block(~placed, block_count)
    points = leading_eigenvectors(layout, count, rng)[placed]
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-30)
    labels = np.full(layout.node_count, -1, np.int32)
    labels[placed] = kmeans(points, count, rng)
    return labels


def _in_sizeable_components(layout: Layout, block_count: int) -> Bools:
    from scipy.sparse.csgraph import connected_components

    _, components = connected_components(layout.ties(), directed=False)
    volumes = np.bincount(components, layout.degrees)
    sizeable: Bools = volumes[components] >= volumes.max() / block_count / 10
    return sizeable


def leading_eigenvectors(layout: Layout, count: int, rng: np.random.Generator) -> Floats:
    """Those largest in magnitude, of the regularised adjacency with the covariates projected out.

    This is subspace iteration with Chebyshev filters. Unlike Lanczos's method it multiplies many
    vectors in each pass over the links, and can stop at the low accuracy that k-means needs.
    """
    adjacency = AdjustedAdjacency(layout)
    width = min(-(-(count + 4) // 16) * 16, layout.node_count)
    basis = adjacency.project(rng.random((layout.node_count, width), np.float32) - np.float32(0.5))
    reached = 0.0
    for round_number in range(_MOST_ROUNDS + 1):
        basis = _orthonormal(basis)
        image = adjacency.recur(basis, 1.0, np.zeros(basis.shape, np.float32))
        # The Ritz values of the operator's square, since either end of the spectrum shows blocks.
        squares, rotation = np.linalg.eigh(_gram(image))
        sizes = np.sqrt(np.maximum(squares, 0.0))
        leading = sizes[-count:].sum()
        level = leading <= reached * (1 + _TOLERANCE)
        if level or sizes[-1] < _NO_SIGNAL or round_number == _MOST_ROUNDS:
            break
        reached = leading
        # Damp all that lies within ±edge, but not so hard that single precision loses the rest.
        factor = 1 / max(sizes[0], sizes[-1] / 3)
        image *= np.float32(factor)
        for _ in range(_FILTER_DEGREE - 1):
            basis, image = image, adjacency.recur(image, 2 * factor, basis)
        basis = image
    return _rotated(image, rotation[:, -count:])


def _gram(vectors: Floats) -> Floats:
    def part(start: int, stop: int) -> Floats:
        rows = vectors[start:stop].astype(np.float64)
        return rows.T @ rows

    gram: Floats = np.sum(map_slices(part, len(vectors), _ROWS_IN_A_TASK), axis=0)
    return gram


def _orthonormal(vectors: Floats) -> Floats:
    """An orthonormal basis of the columns; those that add nothing to it become zero."""
    squares, rotation = np.linalg.eigh(_gram(vectors))
    usable = squares > max(squares[-1] * 1e-12, 1e-30)
    scale = usable / np.sqrt(np.where(usable, squares, 1.0))
    return _rotated(vectors, rotation * scale)


def _rotated(vectors: Floats, rotation: Floats) -> Floats:
    rotation = rotation.astype(np.float32)
    out = np.empty((len(vectors), rotation.shape[1]), np.float32)
    map_slices(
        lambda start, stop: np.matmul(vectors[start:stop], rotation, out=out[start:stop]),
        len(vectors),
        _ROWS_IN_A_TASK,
    )
    return out
