"""The design of a logistic regression: kept in memory if it is small, else counted afresh."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from neohergm.payoffs.counting.distinct_rows import Rows, merged
from neohergm.payoffs.counting.pair_counter import PairCounter
from neohergm.runtime import progress
from neohergm.runtime.arrays import Bools, Floats, Ints
from neohergm.runtime.parallel import thread_map

Value = TypeVar("Value")

KEPT_BYTES = 400_000_000
"""The most rows kept between Newton steps. Merging copies them, so the peak stays near 1 GB."""
_AT_ONCE = 8
"""Pieces in hand together: work for a laptop's cores. Fixed, so that no sum depends on them."""
_PIECE_ROWS = 1 << 17
"""A column of a piece is then 1 MB, so NumPy's temporaries stay in the processor's cache."""
_MOST_DENSE_COLUMNS = 16
"""With few columns BLAS on the zeros is faster than SciPy's sparse products without them."""


class Piece(NamedTuple):
    """Some rows of the design, which is a NumPy or a SciPy matrix."""

    design: Any
    links: Floats
    pairs: Floats
    block: Ints

    def only(self, kept: Bools) -> Piece:
        """The rows that are ``kept``."""
        return Piece(self.design[kept], self.links[kept], self.pairs[kept], self.block[kept])

    def gram(self, weights: Floats) -> Floats:
        """Xᵀ diag(weights) X."""
        product = self.design.T @ (self.design * weights[:, None])
        return np.asarray(product.toarray() if sparse.issparse(product) else product)


class PairTable:
    """Every pair of one part of the model, as pieces that can be gone through repeatedly."""

    def __init__(self, counter: PairCounter, column_count: int) -> None:
        self.column_count = column_count
        self.counter = counter
        kept: list[Rows] = []
        waiting = list(counter.chunks)
        with progress.task("Counting pairs", len(waiting)) as advance:
            while waiting and sum(rows.changes.nbytes for rows in kept) < KEPT_BYTES:
                batch, waiting = waiting[:_AT_ONCE], waiting[_AT_ONCE:]
                kept += thread_map(counter.count, batch)
                advance(len(batch))
        if len(kept) > 1 and sum(rows.changes.nbytes for rows in kept) < KEPT_BYTES / 4:
            kept = [merged(Rows(*map(np.concatenate, zip(*kept, strict=True))))]
        self._streamed = waiting
        self._kept: list[Piece] = []
        while kept:
            self._kept += self._pieces(kept.pop())

    def map(self, function: Callable[[Piece], Value]) -> Iterator[Value]:
        """``function`` of each piece, in an order that does not depend on the threads."""
        for start in range(0, len(self._kept), _AT_ONCE):
            yield from thread_map(function, self._kept[start : start + _AT_ONCE])
        for start in range(0, len(self._streamed), _AT_ONCE):
            for values in thread_map(
                lambda chunk: list(map(function, self._pieces(self.counter.count(chunk)))),
                self._streamed[start : start + _AT_ONCE],
            ):
                yield from values

    def sum(self, function: Callable[[Piece], Sequence[Any]]) -> list[Any]:
        """The sums over the pieces of each thing that ``function`` returns."""
        values = self.map(function)
        totals = list(next(values))
        for more in values:
            totals = [total + each for total, each in zip(totals, more, strict=True)]
        return totals

    def _pieces(self, rows: Rows) -> Iterator[Piece]:
        for start in range(0, max(len(rows.links), 1), _PIECE_ROWS):
            changes, links, pairs = (each[start : start + _PIECE_ROWS] for each in rows)
            design = self._design(changes[:, 1:])
            yield Piece(design, links.copy(), pairs.copy(), changes[:, 0].astype(np.int32))

    def _design(self, changes: Floats) -> Any:
        if not any(by_level for _, by_level in self.counter.slots):
            return np.asfortranarray(changes)
        design = sparse_design(changes, self.counter.slots, self.column_count)
        return design.toarray("F") if self.column_count <= _MOST_DENSE_COLUMNS else design


def sparse_design(
    changes: Floats, slots: Sequence[tuple[int, bool]], column_count: int
) -> sparse.csr_array:
    """A column for each coefficient, from a column of changes or of levels for each slot."""
    firsts = np.array([first for first, _ in slots], np.int32)
    by_level = np.array([levels for _, levels in slots], bool)
    columns = firsts + np.where(by_level, np.maximum(changes, 0), 0).astype(np.int32)
    values = np.where(by_level, changes >= 0, changes)
    starts = np.arange(len(changes) + 1, dtype=np.int32) * len(firsts)
    design = sparse.csr_array(
        (values.ravel(), columns.ravel(), starts), (len(changes), column_count)
    )
    design.sum_duplicates()
    design.eliminate_zeros()
    return design
