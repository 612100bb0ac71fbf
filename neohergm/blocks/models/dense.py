"""Counts and scores for a membership that has every entry, as ``mm`` needs.

The sparse kernels would spend blocks² on each link here. Matrix products spend it on each node.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from neohergm.blocks.layout import Layout
from neohergm.blocks.models.base import BlockModel
from neohergm.blocks.models.counts import Counts
from neohergm.graph.covariates import exact_patterns
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import thread_map


def dense_counts(model: BlockModel, weights: Floats) -> Counts:
    """The same as ``expected_counts``, from a row for each node and a column for each block."""
    layout = model.layout
    by_kind, group_rows, firsts = layout.links_by_kind, model.group_rows, layout.groups.firsts

    def count(mask: int) -> tuple[Floats, Floats, Floats]:
        """The links of the pattern with this bit mask, and the pairs of the subset."""
        nodes, matrix = by_kind[mask]
        members, _, totals = _group_totals(layout, mask, weights)
        own = weights[members]
        large = group_rows[firsts[mask] : firsts[mask + 1]] >= 0
        return weights[nodes].T @ (matrix @ weights), totals.T @ totals - own.T @ own, totals[large]

    of_patterns, of_subsets, totals = zip(*thread_map(count, range(len(firsts) - 1)), strict=True)
    links, pairs = np.array(of_patterns), exact_patterns(np.array(of_subsets))
    entropy = -np.vdot(weights, np.log(np.where(weights > 0, weights, 1.0)))
    return Counts(links, pairs, np.concatenate(totals), float(entropy))


def dense_scores(layout: Layout, tables: Floats, weights: Floats) -> Floats:
    """Ω, from the tables that :class:`~neohergm.blocks.models.scores.Scoring` describes."""
    scores = np.zeros_like(weights)
    for (nodes, matrix), table in zip(layout.links_by_kind, tables, strict=False):
        scores[nodes] += matrix @ weights @ table
    for subset, table in enumerate(tables[-1 - layout.pattern_count : -1]):
        members, groups, totals = _group_totals(layout, subset, weights)
        scores[members] += (totals[groups] - weights[members]) @ table
    return scores


def _group_totals(layout: Layout, subset: int, weights: Floats) -> tuple[Ints, Ints, Floats]:
    """The nodes that are in a group for this subset, the group of each, and the groups' sums."""
    *_, firsts, offsets, members = layout.groups
    offsets = offsets[firsts[subset] : firsts[subset + 1] + 1]
    members, sizes = members[offsets[0] : offsets[-1]], np.diff(offsets)
    entries = np.ones(len(members)), members, offsets - offsets[0]
    totals = sparse.csr_array(entries, shape=(len(sizes), len(weights))) @ weights
    return members, np.repeat(np.arange(len(sizes)), sizes), totals
