"""The sums that the node sandwich needs, for a fit on a pair table.

With s_ij the score of the link i → j, those are each node's Σ_j (s_ij + s_ji), and the sum of
s_d s_dᵀ over the unordered pairs d, where s_d = s_ij + s_ji. As in the fit, all pairs are first
taken as far apart, by class; those that are linked or share a neighbour are then put right.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from neohergm.payoffs.counting.far_cells import FarCells
from neohergm.payoffs.counting.profiles import Profiles, alike_at_both_ends
from neohergm.payoffs.regression.logistic import LogisticFit
from neohergm.payoffs.regression.pair_table import PairTable, Piece
from neohergm.payoffs.sandwich.far_sums import far_sums
from neohergm.payoffs.sandwich.near_dyads import NearDyads
from neohergm.payoffs.sandwich.node_sandwich import NodeSums, node_sandwich
from neohergm.payoffs.sandwich.pair_scores import PairScorer, ScoreRows, chances, dense, far_pairs
from neohergm.payoffs.standard_errors import Errors
from neohergm.runtime import progress
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.hashing import numbered
from neohergm.runtime.kernels import bare_kernel
from neohergm.runtime.lanes import AHEAD, prefetch
from neohergm.runtime.parallel import thread_stream
from neohergm.terms.bound_formula import BLOCK_INTERCEPT, BoundFormula
from neohergm.terms.independent import NodeLevel

MOST_DYAD_KINDS = 100_000_000
"""The most unordered pairs of classes, where a class is alike both as source and as target, over
which the products of opposite unlinked pairs are summed. That many take about ten seconds."""


def node_errors(
    fit: LogisticFit, model: BoundFormula, table: PairTable, ids: Any, blocks: Ints | None = None
) -> Errors:
    """Errors clustered by node. ``blocks`` are the nodes' labels, for the part within blocks."""
    first, intercepts = model.terms[0].statistic, None
    if isinstance(first, NodeLevel) and model.names[0].startswith(BLOCK_INTERCEPT):
        intercepts = first.codes
    sums, whole = _node_sums(table, fit, intercepts)
    names = np.where(np.isfinite(fit.estimates), model.names, "")[fit.free].tolist()
    errors = node_sandwich(fit.covariance, sums, names, ids, blocks)
    if not whole:
        errors.notes.append(
            "The terms tell too many kinds of node apart to sum the products of a pair's two "
            "directions where it is unlinked. That changes a variance by about the density."
        )
    return errors.spread(fit.free, fit.estimates)


def _node_sums(
    table: PairTable, fit: LogisticFit, block_intercepts: Ints | None
) -> tuple[NodeSums, bool]:
    """The sums for the free columns, and whether they are whole: see ``MOST_DYAD_KINDS``.

    If the first coefficients are intercepts of blocks, ``block_intercepts`` gives each node's, or
    -1. They then share one column while the sums are made, since a node has only one.
    """
    counter = table.counter
    scorer = PairScorer(counter, fit.coefficients)
    shared = 0 if block_intercepts is None else int(block_intercepts.max())
    kept_as = np.maximum(np.arange(scorer.size, dtype=np.int32) - shared, 0)
    profiles = counter.profiles
    both = alike_at_both_ends(profiles)
    with progress.task("Clustering the errors by node"):
        (products,) = table.sum(lambda piece: [_squared_scores(piece, fit.coefficients)])
        sums = far_sums(scorer, profiles, kept_as)
        opposite = _add_near(
            scorer, NearDyads(counter, both.classes.source_class[both.of]), kept_as, sums
        )
        widths = np.diff(both.classes.first_class).astype(np.int64)
        whole = not counter.graph.directed or widths @ widths <= 2 * MOST_DYAD_KINDS
        if counter.graph.directed and whole:
            opposite += _far_opposites(scorer, profiles, both)
    products = (products + opposite + opposite.T)[np.ix_(fit.free, fit.free)]
    scores, information = (
        _widened(sums[:, :, each], block_intercepts, fit.free) for each in (0, 1)
    )
    return NodeSums(scores, information, products), bool(whole)


def _widened(sums: Floats, intercepts: Ints | None, free: Ints) -> Any:
    """The free columns, with the first of ``sums`` shared out among the blocks' intercepts."""
    if intercepts is None:
        every = np.array_equal(free, np.arange(sums.shape[1]))
        return sums if every else np.take(sums, free, axis=1)
    own = sums[:, 0], np.maximum(intercepts, 0), np.arange(len(sums) + 1)
    parts = [sparse.csr_array(own), sparse.csr_array(sums[:, 1:])]
    return sparse.hstack(parts, format="csc")[:, free]


def _squared_scores(piece: Piece, coefficients: Floats) -> Floats:
    """Σ s_ij s_ijᵀ."""
    linked, unlinked = chances(piece.design @ coefficients)
    return piece.gram(piece.links * unlinked**2 + (piece.pairs - piece.links) * linked**2)


def _add_near(scorer: PairScorer, dyads: NearDyads, kept_as: Ints, sums: Floats) -> Floats:
    """Put the near pairs right in ``sums``; return what that adds to Σ s_ij s_jiᵀ over i < j."""

    def corrections(sources: Ints) -> tuple[Ints, ScoreRows, Floats | float]:
        ends, directions = dyads.find(sources)
        near = [scorer.rows(pairs) for pairs in directions]
        far = [scorer.rows(far_pairs(*each[:3], scorer.counter.walk_count)) for each in directions]
        amounts = [own.amounts - other.amounts for own, other in zip(near, far, strict=True)]
        columns = [np.maximum(own[0], other[0]) for own, other in zip(near, far, strict=True)]
        if scorer.has_levels:
            rows = ScoreRows(kept_as[np.hstack(columns)], np.hstack(amounts))
        else:
            rows = ScoreRows(columns[0], np.sum(amounts, axis=0))
        if len(directions) == 1:
            return ends, rows, 0.0
        counts = np.bincount(ends[:, 2], minlength=len(rows.columns))[:, None]
        truly, as_far = (
            dense(scorer.matrix(sent).T @ (scorer.matrix(returned) * counts))
            for sent, returned in (near, far)
        )
        return ends, rows, truly - as_far

    opposite = np.zeros((scorer.size, scorer.size))
    for ends, rows, products in thread_stream(corrections, dyads.chunks):
        _add_to_ends(ends, rows, sums)
        opposite += products
    return opposite


def _far_opposites(scorer: PairScorer, profiles: Profiles, both: Profiles) -> Floats:
    """Σ s_ij s_jiᵀ over i < j, taking every pair as far apart."""
    counter, nodes = scorer.counter, both.classes
    far = FarCells(both, counter.patterns, ordered=False)
    as_target = profiles.classes.target_class.astype(np.int64) * counter.patterns
    as_source = profiles.classes.source_class * (as_target.max() + counter.patterns)

    def scores(sources: Ints, targets: Ints, patterns: Ints) -> tuple[Ints, Any]:
        """Far fewer kinds of pair differ in one direction than in both, so score only those."""
        numbers, firsts = numbered((as_source[sources] + as_target[targets] + patterns)[:, None])
        ends = profiles.examples[sources[firsts]], profiles.examples[targets[firsts]]
        pairs = far_pairs(*ends, patterns[firsts], counter.walk_count)
        return numbers, scorer.matrix(scorer.rows(pairs))

    def products(sources: Ints) -> Floats:
        first, second, patterns, counts = far.count(sources)
        weights = counts / (1.0 + (nodes.source_class[first] == nodes.source_class[second]))
        rows, sent = scores(first, second, patterns)
        columns, returned = scores(second, first, patterns)
        pairs = sparse.coo_array((weights, (rows, columns)), (sent.shape[0], returned.shape[0]))
        return dense(sent.T @ (pairs @ returned))

    return sum(thread_stream(products, far.chunks), np.zeros((scorer.size, scorer.size)))


@bare_kernel
def _add_to_ends(ends: Ints, rows: ScoreRows, sums: Floats) -> None:
    """Add the row of each pair in ``ends`` (pairs, 3) to both its nodes' ``sums`` (n, p, 2)."""
    columns, amounts = rows
    width = 2 * sums.shape[1]
    for pair in range(len(ends)):
        soon = np.int64(ends[min(pair + AHEAD // 2, len(ends) - 1), 1]) * width
        prefetch(sums, soon)
        prefetch(sums, soon + width // 2)
        prefetch(sums, soon + width - 1)
        one, other = np.uint32(ends[pair, 0]), np.uint32(ends[pair, 1])
        kind = np.uint32(ends[pair, 2])
        for slot in range(columns.shape[1]):
            column = np.uint32(columns[kind, slot])
            score, information = amounts[kind, slot, 0], amounts[kind, slot, 1]
            sums[one, column, 0] += score
            sums[one, column, 1] += information
            sums[other, column, 0] += score
            sums[other, column, 1] += information
