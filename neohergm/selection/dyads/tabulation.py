"""A part's pairs as a weighted table: exact over classes of equal nodes, or else sampled."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from neohergm.runtime.arrays import Ints
from neohergm.selection.dyads.design import Design
from neohergm.selection.dyads.dyad_set import DyadSet, without_repeats
from neohergm.selection.dyads.dyad_table import DyadTable
from neohergm.selection.dyads.importance_sampling import sampled_pairs

_HUB_DISPERSION = 20
"""Degrees whose variance is this many times their mean widen most variances several times over."""


def default_sample(links: int) -> int:
    """How many empty pairs to draw: eight for each link while that is cheap, and at least one.

    At eight for each link the sample adds about an eighth to a variance. A million rows take
    seconds, so fewer would save little.
    """
    return max(1_000_000, min(8 * links, 2_000_000), links)


def dyad_table(
    design: Design,
    part: DyadSet,
    sample: int | None,
    rng: np.random.Generator,
    *,
    clustered: bool = False,
) -> DyadTable:
    """The exact table, unless that is longer than the linked pairs and a sample would be.

    Where hubs widen ``clustered`` errors far more than sampling does, the least sample will do.
    """
    links = len(part.sources)
    if _exact_rows(design, part) <= (sample or default_sample(links)) + len(part.linked_keys):
        return _all_pairs(design) if part.name == "dyad" else _pairs_by_group(design, part)
    degrees = np.bincount(np.append(part.sources, part.targets), minlength=len(part.groups))
    if sample is None and clustered and degrees.var() > _HUB_DISPERSION * degrees.mean():
        sample = max(default_sample(0), links)
    return sampled_pairs(design, part, sample or default_sample(links), rng)


def _exact_rows(design: Design, part: DyadSet) -> int:
    """At most how many rows the exact table has."""
    known, count = part.groups >= 0, design.class_count
    keys = np.sort(part.groups[known].astype(np.int64) * count + design.classes[known])
    classes_in_groups = np.bincount(without_repeats(keys) // count)
    return min(int(classes_in_groups @ (classes_in_groups + 1)), count * (count + 1)) // 2


def _all_pairs(design: Design) -> DyadTable:
    sizes = np.bincount(design.classes).astype(float)
    first, second = np.triu_indices(len(sizes))
    weights = sizes[first] * np.where(first == second, (sizes[first] - 1) / 2, sizes[second])
    some = weights > 0
    return DyadTable(first[some].astype(np.uint32), second[some].astype(np.uint32), weights[some])


def _pairs_by_group(design: Design, part: DyadSet) -> DyadTable:
    ordered = _ordered_pairs(class_members(design, part.groups))
    if part.apart is not None:
        ordered = ordered - _ordered_pairs(class_members(design, part.apart))
    ordered.eliminate_zeros()
    ordered.sort_indices()
    entries = ordered.tocoo()
    upper = entries.row <= entries.col
    first, second = entries.row[upper].astype(np.uint32), entries.col[upper].astype(np.uint32)
    return DyadTable(first, second, entries.data[upper] / (1.0 + (first == second)))


def class_members(design: Design, groups: Ints) -> sparse.csr_array:
    """How many nodes of each class (columns) each group (rows) has."""
    known = groups >= 0
    return sparse.csr_array(
        (np.ones(known.sum(), np.int64), (groups[known], design.classes[known].astype(np.int32))),
        shape=(max(int(groups.max()) + 1, 1), design.class_count),
    )


def _ordered_pairs(members: sparse.csr_array) -> sparse.csr_array:
    """For each two classes, the ordered pairs of different nodes that share a group."""
    selves = sparse.diags_array(members.sum(axis=0), dtype=np.int64)
    return sparse.csr_array(members.T @ members - selves)
