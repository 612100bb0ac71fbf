"""The covariate-adjusted spectral start."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from neohergm.arrays import Bools, Floats, Ints
from neohergm.blocks.layout import Layout
from neohergm.blocks.starts.kmeans import kmeans
from neohergm.blocks.starts.resize import needs_own_block
from neohergm.runtime.kernels import vector_kernel
from neohergm.runtime.parallel import map_slices

_MOST_LEVELS_PROJECTED = 300
_FILTER_DEGREE = 6
_MOST_ROUNDS = 8
_TOLERANCE = 0.01
_NO_SIGNAL = 1e-3
_ROWS_IN_A_TASK = 8192
_ENTRIES_IN_A_TASK = 100_000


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
    operator, project = _adjusted_adjacency(layout)
    width = min(-(-(count + 4) // 16) * 16, layout.node_count)
    basis = project(rng.random((layout.node_count, width), np.float32) - np.float32(0.5))
    reached = 0.0
    for round_number in range(_MOST_ROUNDS + 1):
        basis = _orthonormal(basis)
        image = operator(basis, 1.0, np.zeros(basis.shape, np.float32))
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
            basis, image = image, operator(image, 2 * factor, basis)
        basis = image
    vectors: Floats = image @ rotation[:, -count:].astype(np.float32)
    return vectors


def _adjusted_adjacency(
    layout: Layout,
) -> tuple[Callable[[Floats, float, Floats], Floats], Callable[[Floats], Floats]]:
    """The operator and the projection, both of which work in place.

    The operator takes projected vectors, a factor and ``out``, which it replaces by Chebyshev's
    recurrence: factor × the vectors' image − ``out``.
    """
    degrees, ties = layout.degrees, layout.ties()
    scale = (1 / np.sqrt(degrees + degrees.mean())).astype(np.float32)
    ties.data = np.repeat(scale, degrees) * scale[ties.indices]
    columns = _indicators(layout.codes, (degrees * scale).astype(np.float32))
    rows = columns.T.tocsr()
    inverse = np.linalg.pinv((rows.astype(np.float64) @ columns).toarray(), 1e-6, hermitian=True)

    def project(vectors: Floats) -> Floats:
        sums = _product(rows, vectors, np.zeros((rows.shape[0], vectors.shape[1]), np.float32))
        return _product(columns, (-inverse @ sums).astype(np.float32), vectors)

    def operator(vectors: Floats, factor: float, out: Floats) -> Floats:
        return project(_product(ties, vectors, out, factor, keep=-1.0))

    return operator, project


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
    basis: Floats = vectors @ (rotation * scale).astype(np.float32)
    return basis


def _product(
    matrix: sparse.csr_array, vectors: Floats, out: Floats, factor: float = 1.0, keep: float = 1.0
) -> Floats:
    """Set ``out`` to ``keep * out + factor * matrix @ vectors``."""
    offsets = matrix.indptr.astype(np.int32, copy=False)
    columns = matrix.indices.astype(np.int32, copy=False).view(np.uint32)
    factors = np.array([factor, keep], np.float32)
    map_slices(
        lambda start, stop: _multiply(
            offsets[start : stop + 1], columns, matrix.data, vectors, factors, out[start:stop]
        ),
        len(out),
        max(1, _ENTRIES_IN_A_TASK * len(out) // max(matrix.nnz, 1)),
    )
    return out


@vector_kernel
def _multiply(
    offsets: Ints, columns: Ints, values: Floats, vectors: Floats, factors: Floats, out: Floats
) -> None:
    width, factor, keep = out.shape[1], factors[0], factors[1]
    for row in range(len(out)):
        if keep != 1:
            for place in range(width):
                out[row, place] *= keep
        entry, last = offsets[row], offsets[row + 1]
        # Four rows at a time keep several fetches from memory under way.
        while entry + 4 <= last:
            c0, v0 = columns[entry], factor * values[entry]
            c1, v1 = columns[entry + 1], factor * values[entry + 1]
            c2, v2 = columns[entry + 2], factor * values[entry + 2]
            c3, v3 = columns[entry + 3], factor * values[entry + 3]
            for place in range(width):
                out[row, place] += (v0 * vectors[c0, place] + v1 * vectors[c1, place]) + (
                    v2 * vectors[c2, place] + v3 * vectors[c3, place]
                )
            entry += 4
        for rest in range(entry, last):
            column, value = columns[rest], factor * values[rest]
            for place in range(width):
                out[row, place] += value * vectors[column, place]
