"""The terms as arrays over classes of equal nodes, and the statistics of pairs of classes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from neohergm.graph.adjacency import SparseRows
from neohergm.graph.equivalence import equivalence_classes
from neohergm.runtime.arrays import Array, Bools, Floats, Ints
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.lanes import prefetch
from neohergm.selection.candidates.effects import (
    Candidate,
    CategoryHomophily,
    NodalEffect,
    NumericHomophily,
)

AHEAD = 8
"""Rows ahead for which kernels fetch a class's data: about the time that main memory takes."""


class Similarities(NamedTuple):
    """What the homophily terms need: a row for each class in ``codes`` and ``points``."""

    match_terms: Array
    mismatches: Bools
    codes: Ints
    closeness_terms: Array
    column_starts: Ints
    points: Floats


@dataclass(frozen=True, eq=False)
class Design:
    """The candidate terms on one network.

    Attributes:
        classes: Each node's class; no term tells two nodes of a class apart.
        nodal: Row 2c holds class c's statistics as a source, and row 2c + 1 as a target. Its
            columns are the terms, in 16 bits.
    """

    terms: Sequence[Candidate]
    directed: bool
    classes: Ints
    similarities: Similarities
    nodal: SparseRows

    @property
    def class_count(self) -> int:
        """The number of classes."""
        return len(self.similarities.codes)

    def similarity_rows(self, first: Ints, second: Ints) -> SparseRows:
        """The homophily statistics of pairs of classes."""
        width = len(self.similarities.match_terms) + len(self.similarities.closeness_terms)
        room = len(first) * width + 1
        rows = SparseRows(
            np.zeros(len(first) + 1, np.uint32), np.empty(room, np.uint16), np.empty(room)
        )
        _fill_similarities(self.similarities, first, second, rows)
        used = int(rows.starts[-1])
        return SparseRows(rows.starts, rows.columns[:used].copy(), rows.values[:used].copy())


def design_of(terms: Sequence[Candidate], node_count: int, directed: bool) -> Design:
    """Group the nodes into classes and lay the terms out over them."""
    usable = {place: term for place, term in enumerate(terms) if not term.left_out}
    matches = {place: term for place, term in usable.items() if isinstance(term, CategoryHomophily)}
    closeness = {
        place: term for place, term in usable.items() if isinstance(term, NumericHomophily)
    }
    nodal = {place: term for place, term in usable.items() if isinstance(term, NodalEffect)}
    keys: list[Array] = [term.codes for term in matches.values()]
    keys += [column for term in closeness.values() for column in term.points.T]
    keys += [term.source for term in nodal.values()]
    # In the nodes' own order, a sorted list of pairs reads the classes' rows in turn.
    classes = pd.factorize(equivalence_classes(keys, node_count))[0].astype(np.uint32)
    members = np.empty(int(classes.max()) + 1, np.int64)
    members[classes] = np.arange(node_count)
    codes = np.empty((len(members), len(matches)), np.int32)
    for column, term in enumerate(matches.values()):
        codes[:, column] = term.codes[members]
    points = [np.empty((len(members), 0)), *(term.points[members] for term in closeness.values())]
    similarities = Similarities(
        np.array(list(matches), np.uint16),
        np.array([term.dominant >= 0 for term in matches.values()], bool),
        codes,
        np.array(list(closeness), np.uint16),
        np.cumsum([each.shape[1] for each in points]),
        np.ascontiguousarray(np.hstack(points)),
    )
    return Design(terms, directed, classes, similarities, _nodal(nodal, members, len(terms)))


def _nodal(terms: dict[int, NodalEffect], members: Ints, term_count: int) -> SparseRows:
    rows, columns, entries = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
    for place, term in terms.items():
        values = term.values(members)
        holders = np.flatnonzero(values)
        for side in {"out": [0], "in": [1], "node": [0, 1]}[term.effect]:
            rows.append(2 * holders + side)
            columns.append(np.full(len(holders), place))
            entries.append(values[holders])
    where = np.concatenate(rows), np.concatenate(columns)
    table = sparse.csr_array((np.concatenate(entries), where), shape=(2 * len(members), term_count))
    return SparseRows(table.indptr.astype(np.uint32), table.indices.astype(np.uint16), table.data)


@bare_kernel
def _fill_similarities(table: Similarities, first: Ints, second: Ints, rows: SparseRows) -> None:
    """Write a row for each pair of classes ``first[r]``, ``second[r]``, leaving out the zeros."""
    starts, terms, values = rows
    match_terms, mismatches, codes, closeness_terms, column_starts, points = table
    used = 0
    for row in range(len(first)):
        one, other = first[row], second[row]
        later = second[min(row + AHEAD, len(first) - 1)]
        prefetch(codes, later * codes.shape[1])
        prefetch(points, later * points.shape[1])
        for place in range(len(match_terms)):
            equal = (codes[one, place] == codes[other, place]) & (codes[one, place] >= 0)
            terms[used] = match_terms[place]
            values[used] = 1.0
            used += equal != mismatches[place]
        for place in range(len(closeness_terms)):
            squared = 0.0
            for column in range(column_starts[place], column_starts[place + 1]):
                gap = points[one, column] - points[other, column]
                squared += gap * gap
            terms[used] = closeness_terms[place]
            values[used] = np.exp(-squared) if squared < 100.0 else 0.0  # NaN gives 0 too.
            used += 1
        starts[row + 1] = used
