"""k-means that seldom leaves two clusters under one centre."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import map_slices

_SAMPLE_FOR_A_CLUSTER = 300
"""Places a centre to within about 6% of its cluster's spread."""
_SPARE_CENTRES = 3
"""With three random centres for each cluster, 95% of equal clusters get one at once."""
_ROUNDS = 6
"""Lloyd's later rounds move few points, and the sweeps that follow move those anyway."""


def kmeans(points: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Labels of at most ``count`` clusters.

    On a sample, it fits several times too many centres, merges them by Ward's criterion, and
    refines the rest. That costs less than the restarts which k-means++ would need to do as well.
    """
    sample = points[rng.permutation(len(points))[: _SAMPLE_FOR_A_CLUSTER * count]]
    centres, sizes = _lloyd(sample, sample[: _SPARE_CENTRES * count])
    centres, _ = _lloyd(sample, _merged(centres, sizes, count))
    return _nearest(points, centres)


def _nearest(points: Floats, centres: Floats) -> Ints:
    halves = (centres * centres).sum(axis=1) / 2

    def part(start: int, stop: int) -> Ints:
        nearness = points[start:stop] @ centres.T
        nearness -= halves
        labels: Ints = nearness.argmax(axis=1)
        return labels

    return np.concatenate(map_slices(part, len(points), 8192))


def _lloyd(points: Floats, centres: Floats) -> tuple[Floats, Floats]:
    """The centres that keep any points, and how many each has."""
    ones, steps = np.ones(len(points), np.float32), np.arange(len(points) + 1)
    for _ in range(_ROUNDS):
        labels = _nearest(points, centres)
        sums = sparse.csc_array((ones, labels, steps)) @ points
        sizes = np.bincount(labels).astype(np.float32)
        centres = sums[sizes > 0] / sizes[sizes > 0, None]
    return centres, sizes[sizes > 0]


def _merged(centres: Floats, sizes: Floats, count: int) -> Floats:
    """Join the pairs that add least to the sum of squares, until ``count`` are left."""
    alive = np.ones(len(centres), bool)

    def costs_of(one: int) -> Floats:
        distances = np.square(centres - centres[one]).sum(axis=1)
        row = np.where(alive, distances * sizes * sizes[one] / (sizes + sizes[one]), np.inf)
        row[one] = np.inf
        return row

    costs = np.array([costs_of(one) for one in range(len(centres))])
    for _ in range(len(centres) - count):
        kept, gone = divmod(int(costs.argmin()), len(centres))
        total = sizes[kept] + sizes[gone]
        centres[kept] = (sizes[kept] * centres[kept] + sizes[gone] * centres[gone]) / total
        sizes[kept], alive[gone] = total, False
        costs[gone] = costs[:, gone] = np.inf
        costs[kept] = costs[:, kept] = costs_of(kept)
    return centres[alive]
