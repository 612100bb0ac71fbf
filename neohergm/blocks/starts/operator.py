"""The regularised adjacency with the covariates projected out, as an operator on many vectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from neohergm.blocks.layout import Layout
from neohergm.graph.adjacency import rows_of
from neohergm.runtime.arrays import Array, Floats, Ints
from neohergm.runtime.kernels import vector_kernel
from neohergm.runtime.parallel import map_slices, thread_map

_MOST_LEVELS_PROJECTED = 300
"""Their Gram matrix is inverted, and rarer levels are too small to lead the spectrum."""
_ENTRIES_IN_A_TASK = 100_000
"""About a millisecond of work, whose rows stay in a core's cache."""


class AdjustedAdjacency:
    """Works in place on single-precision arrays with a row for each node."""

    def __init__(self, layout: Layout) -> None:
        degrees = layout.degrees
        scale = (1 / np.sqrt(degrees + degrees.mean())).astype(np.float32)

        def ties() -> None:
            matrix = layout.ties()
            matrix.data = np.repeat(scale, degrees) * scale[matrix.indices]
            self._ties = rows_of(matrix)

        def levels() -> None:
            matrix = _indicators(layout.codes, (degrees * scale).astype(np.float32))
            gram = (matrix.T.astype(np.float64) @ matrix).toarray()
            self._levels, self._inverse = (
                rows_of(matrix),
                np.linalg.pinv(gram, 1e-6, hermitian=True),
            )

        thread_map(lambda job: job(), [ties, levels])
        self._rows_in_a_task = max(
            1, _ENTRIES_IN_A_TASK * len(degrees) // max(int(degrees.sum()), 1)
        )

    def project(self, vectors: Floats) -> Floats:
        """Take out of the vectors all that the covariates explain."""
        return self._projected(vectors, lambda start, stop: None)

    def recur(self, vectors: Floats, factor: float, out: Floats) -> Floats:
        """Chebyshev's recurrence on projected vectors: ``out`` = factor × their image − ``out``."""
        offsets, nodes, values = self._ties

        def multiply(start: int, stop: int) -> None:
            _multiply(
                offsets[start : stop + 1], nodes, values, vectors, factor, -1.0, out[start:stop]
            )

        return self._projected(out, multiply)

    def _projected(self, vectors: Floats, fill: Callable[[int, int], None]) -> Floats:
        """Each task adds up the rows that it has just filled, while they are in its cache."""
        offsets, levels, weights = self._levels

        def add_up(start: int, stop: int) -> Floats:
            fill(start, stop)
            sums = np.zeros((len(self._inverse), vectors.shape[1]), np.float32)
            _add_by_level(offsets[start : stop + 1], levels, weights, vectors[start:stop], sums)
            return sums

        def take_out(start: int, stop: int) -> None:
            _multiply(
                offsets[start : stop + 1], levels, weights, fitted, -1.0, 1.0, vectors[start:stop]
            )

        sums = np.sum(map_slices(add_up, len(vectors), self._rows_in_a_task), axis=0)
        fitted = (self._inverse @ sums).astype(np.float32)
        map_slices(take_out, len(vectors), 2 * self._rows_in_a_task)
        return vectors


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


@vector_kernel
def _add_by_level(
    offsets: Ints, levels: Array, weights: Floats, vectors: Floats, sums: Floats
) -> None:
    for row in range(len(vectors)):
        for entry in range(offsets[row], offsets[row + 1]):
            level, weight = levels[entry], weights[entry]
            for place in range(sums.shape[1]):
                sums[level, place] += weight * vectors[row, place]


@vector_kernel
def _multiply(
    offsets: Ints,
    columns: Ints,
    values: Floats,
    vectors: Floats,
    times: float,
    kept: float,
    out: Floats,
) -> None:
    """Set ``out`` to ``kept * out + times * matrix @ vectors``."""
    width, factor, keep = out.shape[1], np.float32(times), np.float32(kept)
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
