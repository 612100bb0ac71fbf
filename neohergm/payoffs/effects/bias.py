"""The bias of coefficients beside node effects, each of which is estimated from few pairs.

Both parts are of first order, after Fernández-Val and Weidner (2016). With T_i = Σ_j w x̃ over a
node's pairs, U_i its score and H_i = Σ_j w, the terms' score has the mean

    −Σ_i (Σ_j w (1 − 2p) x̃ / 2 + E[T_i U_i]) / H_i.

The first matters in small dense blocks. The second matters for the triangle terms: given a node's
degree, a pair that is linked has one link fewer beside it than one that is not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import expit

from neohergm.payoffs.effects.design import EffectsDesign
from neohergm.payoffs.effects.pair_sums import PairSums
from neohergm.payoffs.effects.projection import Projection, weighted_columns
from neohergm.payoffs.effects.series import THIRD_CUMULANT, VARIANCE
from neohergm.runtime.arrays import Floats

_FOLDS = 6
"""One link in this many is left out at a time: enough to see the change, and it is still linear."""
_PAIRS_VISITED = 1_000_000
"""Folds are taken until this many near pairs are seen. In a large part one has little noise."""
_LEAST_VARIANCE = 0.2
"""A single link gives about 1. A node with far less is nearly separated, and a first-order term
that divides by it says nothing."""


def incidental_bias(projection: Projection, covariance: Floats) -> Floats:
    """(p,): how far the node effects move the coefficients with this inverse Hessian."""
    design = projection.sums.design
    variances = _by_node(design, projection.sums.totals(VARIANCE))
    sums = _by_node(design, projection.weighted(THIRD_CUMULANT)) / 2
    if design.model.dependent and design.has_walks:
        sums += _feedback(projection)
    return np.asarray(-covariance @ ((1 / np.maximum(variances, _LEAST_VARIANCE)) @ sums))


def _by_node(design: EffectsDesign, by_slot: Floats) -> Floats:
    """For each node effect, the sum over its pairs."""
    return np.asarray(design.weight * (design.effects[:, : design.node_effect_count].T @ by_slot))


def _feedback(projection: Projection) -> Floats:
    """(node effects, p): E[T_i U_i], which is Σ (1 − p) ΔT_i over the node's own links.

    ΔT_i is what T_i loses with the link. It is found for any term by leaving out random links, and
    seeing how T_i, which is 0 with all of them, varies with those that were the node's own.
    """
    design, graph = projection.sums.design, projection.sums.design.graph
    slots = design.slots_of(design.dyads.linked)
    sources, targets = slots[0], slots[1] - design.size
    misses = expit(-sum(projection.sums.log_odds[each] for each in slots))
    folds = np.random.default_rng(0).integers(_FOLDS, size=len(sources))
    if not graph.directed:  # Both orders of a link go together.
        keys = np.minimum(sources, targets).astype(np.int64) * design.size
        folds = folds[np.unique(keys + np.maximum(sources, targets), return_inverse=True)[1]]
    near = len(sources) + sum(map(len, design.corrections))
    count, share = int(np.clip(_PAIRS_VISITED // near, 1, _FOLDS)), 1 / _FOLDS
    total = np.zeros((design.node_effect_count, projection.moves.shape[1]))
    for fold in range(count):
        out = folds == fold
        gone = sparse.csr_array((out[out], (sources[out], targets[out])), graph.outward.shape)
        thinned = EffectsDesign(
            design.model, replace(graph, outward=graph.outward > gone), design.support
        )
        sums = PairSums(thinned, thinned.columns @ projection.point)
        changed = weighted_columns(sums, VARIANCE, thinned.columns @ projection.directions)
        own = np.tile((out - share) * misses, 2)
        lost = np.bincount(np.concatenate(slots[:2]), own, len(design.links)).astype(float)
        total -= _by_node(thinned, changed) * _by_node(design, lost)[:, None]
    # The divisor is the variance of being left out, and the chance that a walk's other link stays.
    return total / (count * share * (1 - share) ** 2)
