"""The covariate-adjusted spectral start."""

from __future__ import annotations

import inspect
from collections.abc import Callable

import numpy as np
from scipy import sparse

from neohergm.blocks.layout import Layout
from neohergm.blocks.starts.kmeans import kmeans
from neohergm.blocks.starts.resize import needs_own_block
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.parallel import thread_count, thread_map, use_threads

_TOLERANCE = 0.006
"""The squared eigenvalues' relative error. At 0.02 faint blocks come out worse."""
_MOST_LEVELS_PROJECTED = 300
"""Their Gram matrix is inverted, and rarer levels are too small to lead the spectrum."""
_MOST_NODES_IN_FULL = 300
"""Up to here the whole spectrum takes milliseconds, and Lanczos's method can run out of vectors."""
_ENDS_FOR_A_THREAD = 1_000_000
"""About a millisecond of a product, which pays for waking a thread."""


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

    The result is nodes × ``count``, each vector as long as its eigenvalue is large.
    """
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    size, product = layout.node_count, _adjusted_adjacency(layout)
    with use_threads(None):  # SciPy's own BLAS has only now been loaded.
        if size <= max(_MOST_NODES_IN_FULL, 2 * count + 1):
            matrix = np.column_stack([product(each) for each in np.eye(size, dtype=np.float32)])
            vectors, values, _ = np.linalg.svd(matrix)
            return np.asarray(vectors[:, :count] * values[:count])
        first = product(rng.random(size, np.float32) - np.float32(0.5))
        # The square has the same vectors, and needs half the steps. A step costs more than a
        # product does, and the more so the more vectors are kept.
        square = LinearOperator((size, size), lambda each: product(product(each)), dtype=np.float32)
        kept = max(20, 3 * count // 2 + 2)
        # Before SciPy 1.17 it has a seed of its own, for when Lanczos's method must begin again.
        seeded = {"rng": rng} if "rng" in inspect.signature(eigsh).parameters else {}
        try:
            squares, vectors = eigsh(square, count, v0=first, ncv=kept, tol=_TOLERANCE, **seeded)
        except ArpackError:  # The covariates explain all, and leave the nodes no direction.
            return np.zeros((size, count), np.float32)
    return np.asarray(vectors * np.sqrt(np.abs(squares)))


def _adjusted_adjacency(layout: Layout) -> Callable[[Floats], Floats]:
    """The product with that matrix, for vectors that the covariates do not explain."""
    degrees, ties = layout.degrees, layout.ties()
    scale = (1 / np.sqrt(degrees + degrees.mean())).astype(np.float32)
    ties.data = np.repeat(scale, degrees) * scale[ties.indices]
    levels = _indicators(layout.codes, (degrees * scale).astype(np.float32))
    gram = (levels.T.astype(np.float64) @ levels).toarray()
    inverse = np.linalg.pinv(gram, 1e-6, hermitian=True).astype(np.float32)
    by_level, shares = levels.T.tocsr(), min(thread_count(), 1 + ties.nnz // _ENDS_FOR_A_THREAD)
    # Among rows of equal length the processor foresees where each ends, which halves the time.
    order = np.argsort(np.minimum(degrees, 255).astype(np.uint8), kind="stable")
    cuts = np.searchsorted(np.cumsum(degrees[order]), np.arange(1, shares) * ties.nnz // shares)
    parts, places = [ties[some] for some in np.split(order, cuts)], np.argsort(order)

    def product(vectors: Floats) -> Floats:
        image: Floats = np.concatenate(thread_map(lambda rows: rows @ vectors, parts)).take(places)
        image -= levels @ (inverse @ (by_level @ image))
        return image

    return product


def _indicators(codes: Ints, weights: Floats) -> sparse.csr_array:
    """A constant column, and one for each covariate's commonest levels; rows carry the weights."""
    nodes = np.arange(len(codes))
    parts = [sparse.csr_array(weights[:, None])]
    for column in codes.T:
        counts = np.bincount(column[column >= 0], minlength=1)
        common = np.argsort(-counts, kind="stable")[: _MOST_LEVELS_PROJECTED // codes.shape[1]]
        common = common[counts[common] > 1]
        places = np.full(len(counts) + 1, -1)
        places[common] = np.arange(len(common))
        kept = places[column] >= 0
        entries = weights[kept], (nodes[kept], places[column[kept]])
        parts.append(sparse.csr_array(entries, shape=(len(codes), len(common))))
    return sparse.hstack(parts, format="csr")
