"""Standard errors of a fixed-effects fit, and the incidental parameter bias of its coefficients.

The scores of the clustered variances are those of x̃, the terms with the effects projected out.

The bias is of first order, after Fernández-Val and Weidner (2016). With T_i = Σ_j w x̃ over a
node's dyads, U_i its score and H_i = Σ_j w, the terms' score has the mean

    −Σ_i (Σ_j w (1 − 2p) x̃ / 2 + E[T_i U_i]) / H_i.

The first part matters in small dense blocks. The second matters for the triangle terms: given a
node's degree, a linked dyad has one link fewer beside it than an unlinked one.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chndtrix, expit

from neohergm.errors import listed
from neohergm.payoffs.clustered_variance import NodeSums, clustered_errors
from neohergm.payoffs.fixed_effects.design import NO_DYAD, FixedEffectsDesign, ListedDyads
from neohergm.payoffs.fixed_effects.dyad_sums import DyadSums
from neohergm.payoffs.fixed_effects.newton import Projection
from neohergm.payoffs.fixed_effects.odds import (
    PROBABILITY,
    SQUARED_PROBABILITY,
    THIRD_CUMULANT,
    VARIANCE,
)
from neohergm.payoffs.logistic import LogisticFit
from neohergm.payoffs.standard_errors import StandardErrors, hessian_errors
from neohergm.results.estimates import Z_95, Status
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.parallel import thread_stream
from neohergm.terms.bound_formula import BoundFormula

_NOTABLE_BIAS = 0.65
"""In standard errors. Beyond it, a 95% interval covers less than 90%."""


def projected_node_errors(
    fit: LogisticFit, model: BoundFormula, projection: Projection, ids: Any, blocks: Ints | None
) -> StandardErrors:
    """Errors clustered by node. ``blocks`` are the nodes' labels, for the part within blocks.

    Each node's own effects absorb part of its score. Where links depend on each other the inverse
    Hessian is too low a floor for that, as it counts a mutual dyad twice, so the errors are also
    never less than those clustered by dyad.
    """
    if not len(fit.free):
        return hessian_errors(fit)
    names = np.where(np.isfinite(fit.estimates), model.names, "")[fit.free].tolist()
    sums, bread = node_sums(projection), fit.covariance
    errors = clustered_errors(bread, sums, names, ids, blocks)
    if model.effects and model.dependent:
        by_pair = np.diag(bread @ sums.dyad_products @ bread)
        errors = errors._replace(values=np.sqrt(np.maximum(errors.values**2, by_pair)))
    return errors.expand(fit.free, fit.estimates)


def with_bias(
    errors: StandardErrors, bias: Floats, model: BoundFormula, *, widen: bool
) -> StandardErrors:
    """Name the coefficients that the node effects bias by a good part of their errors.

    To ``widen`` makes each such error so large that its 95% interval covers 95% in spite of the
    bias (Armstrong and Kolesár 2018). Only the new note is in the ``notes`` of what is returned.
    """
    biased = np.flatnonzero(np.abs(bias) > _NOTABLE_BIAS * errors.values)
    values, row_notes = errors.values.copy(), list(errors.row_notes)
    for each in biased:
        row_notes[each] = row_notes[each] or f"biased by about {bias[each]:+.2g}"
    if widen:
        shifts = (bias[biased] / values[biased]) ** 2
        values[biased] *= np.sqrt(chndtrix(0.95, 1, shifts)) / Z_95
    sizes = (f"{model.names[each]!r} by about {bias[each]:+.2g}" for each in biased)
    note = (
        f"Each node's effect rests on few pairs, which biases {listed(sizes, 4, quoted=False)}. "
        "The estimates are not corrected, "
        + ("but the errors are widened to allow for it." if widen else "nor are the errors.")
    )
    return StandardErrors(values, row_notes, [note] * bool(len(biased)), errors.covariance)


def confounding_notes(fit: LogisticFit, model: BoundFormula) -> list[str]:
    """A caution for each term, such as ``nodemix``, whose levels the effects partly absorb."""
    notes = []
    for term, columns in model.columns():
        names = np.array(term.names)
        reference = names[fit.statuses[columns] == Status.COLLINEAR]
        shown = names[np.isfinite(fit.estimates[columns])]
        if model.effects and len(reference) and len(shown):
            notes.append(
                f"With node effects, only contrasts of {listed(shown, 4)} are identified. They are "
                f"measured with {listed(reference, 4)} held at 0, so do not read one as the effect "
                "of its own level."
            )
    return notes


_CHUNK_VALUES = 1 << 17
"""Dyads times coefficients in one array: 1 MB, so that NumPy's temporaries stay in the cache."""


def node_sums(projection: Projection) -> NodeSums:
    """Each node's scores and information, and the products of each dyad's scores."""
    sums, residuals = projection.sums, projection.residuals
    design, count = sums.design, residuals.shape[1]
    expected = projection.weighted(PROBABILITY)

    def for_each_node(by_level: Floats) -> Floats:
        shares = by_level[: design.first_type] / design.nodes.multiplicity[:, None]
        return np.asarray(design.nodes.by_node(shares).sum(axis=0))

    information = sums.weighted_squares(residuals, projection.typical)
    scores = np.asfortranarray(-for_each_node(expected))
    # (y − p)² is p² for a dyad with no link, and 1 − 2p more for one that has.
    products = residuals.T @ projection.weighted(SQUARED_PROBABILITY)
    step = max(_CHUNK_VALUES // count, 1)
    batches = [
        ListedDyads._make(each[start : start + step] for each in dyads)
        for dyads in design.dyads
        for start in range(0, len(dyads.source), step)
    ]
    found = thread_stream(partial(_listed_scores, projection), batches)
    for dyads, (observed, more) in zip(batches, found, strict=True):
        products += more
        for column in range(count):
            np.add.at(scores[:, column], dyads.source, observed[:, column])
            np.add.at(scores[:, column], dyads.target, observed[:, column])
    weight = design.weight
    return NodeSums(weight * scores, weight * for_each_node(information), weight * products)


def block_sums(projection: Projection) -> tuple[Floats, Floats]:
    """(blocks, p) twice: each block's part of the gradient and of the Hessian's diagonal."""
    support, sums = projection.sums.design.support, node_sums(projection)
    scores, information = np.zeros((2, support.block_count, projection.residuals.shape[1]))
    np.add.at(scores, support.labels, sums.scores / 2)
    np.add.at(information, support.labels, sums.information / 2)
    return scores, information


def _listed_scores(projection: Projection, dyads: ListedDyads) -> tuple[Floats, Floats]:
    """Each listed dyad's y x̃, and what these dyads add to Σ s_d s_dᵀ.

    That includes the cross products Σ s_ij s_jiᵀ, which do not factorise for unlinked dyads. In a
    small part they are all listed. In a large one the unreciprocated links i → j are an importance
    sample of them, each weighted by the odds against it. The sum is about the density times the
    variance.
    """
    design = projection.sums.design
    probabilities, projected = _dyad_values(projection, dyads.source, dyads.target, dyads.dyad_type)
    observed = projected * dyads.linked[:, None]
    products = observed.T @ (observed * (1 - 2 * probabilities)[:, None])
    both = np.flatnonzero(dyads.reverse_type != NO_DYAD)
    scores = projected[both] * (dyads.linked - probabilities)[both, None]
    ends, returned = (dyads.target[both], dyads.source[both]), dyads.reverse_linked[both]
    reverse_probabilities, reverse = _dyad_values(projection, *ends, dyads.reverse_type[both])
    weights = returned - reverse_probabilities
    if not design.complete:  # An unreciprocated link also represents its unlisted reverse.
        weights *= 2 - returned
    cross = scores.T @ (reverse * weights[:, None])
    if not design.complete:
        if design.model.dependent:
            alone = dyads.reverse_type_alone[both]
            reverse_probabilities, reverse = _dyad_values(projection, *ends, alone)
        cross += scores.T @ (reverse * (reverse_probabilities * ~returned)[:, None])
    return observed, products + (cross + cross.T) / 2


def _dyad_values(
    projection: Projection, sources: Ints, targets: Ints, types: Ints
) -> tuple[Floats, Floats]:
    """The probability and x̃ of each of these dyads."""
    levels = projection.sums.design.levels_of(sources, targets, types)
    log_odds, projected = (
        sum(np.take(values, each, axis=0) for each in levels)
        for values in (projection.sums.log_odds, projection.residuals)
    )
    return expit(log_odds), np.asarray(projected)


_FOLDS = 6
"""One link in this many is left out at a time: enough to see the change, and it is still linear."""
_MAX_VISITED_DYADS = 1_000_000
"""Folds are taken until this many near dyads are seen. In a large part one fold has little noise.
"""
_MIN_VARIANCE = 0.2
"""A single link gives about 1. A node with far less is nearly separated, and a first-order term
that divides by it says nothing."""


def incidental_bias(fit: LogisticFit, model: BoundFormula, projection: Projection) -> Floats:
    """How far the node effects move each of the fit's coefficients."""
    design, bias = projection.sums.design, np.zeros(len(fit.estimates))
    if not (model.effects and len(fit.free)):
        return bias
    sharing = np.pad(design.nodes.multiplicity, (0, len(design.rates)))
    variances = _by_node(design, projection.sums.totals(VARIANCE)) / _by_node(design, sharing)
    sums = _by_node(design, projection.weighted(THIRD_CUMULANT)) / 2
    if design.model.dependent and design.has_walks:
        sums += _feedback_term(projection)
    bias[fit.free] = -fit.covariance @ ((1 / np.maximum(variances, _MIN_VARIANCE)) @ sums)
    return bias


def _by_node(design: FixedEffectsDesign, by_level: Floats) -> Floats:
    """For each node effect, the sum over its dyads."""
    return np.asarray(design.weight * (design.effects[:, : design.node_effect_count].T @ by_level))


def _feedback_term(projection: Projection) -> Floats:
    """(node effects, p): E[T_i U_i], which is Σ (1 − p) ΔT_i over the node's own links.

    ΔT_i is what T_i loses with the link. It is found for any term by leaving out random links, and
    seeing how T_i, which is 0 with all of them, varies with those that were the node's own.
    """
    design, graph = projection.sums.design, projection.sums.design.graph
    (dyads,) = design.dyads
    links = np.flatnonzero(dyads.linked)
    links = links[np.argsort(dyads.source[links], kind="stable")]  # Whatever the blocks are called.
    sources, targets = dyads.source[links], dyads.target[links]
    levels = design.levels_of(sources, targets, dyads.dyad_type[links])
    complements = expit(-sum(projection.sums.log_odds[each] for each in levels))
    folds = np.random.default_rng(0).integers(_FOLDS, size=len(sources))
    if not graph.directed:  # Both orders of a link go together.
        keys = np.minimum(sources, targets).astype(np.int64) * graph.node_count
        folds = folds[np.unique(keys + np.maximum(sources, targets), return_inverse=True)[1]]
    near = len(sources) + sum(map(len, design.corrections))
    count, share = int(np.clip(_MAX_VISITED_DYADS // near, 1, _FOLDS)), 1 / _FOLDS
    total = np.zeros((design.node_effect_count, projection.residuals.shape[1]))
    for fold in range(count):
        out = folds == fold
        removed = sparse.csr_array((out[out], (sources[out], targets[out])), graph.outward.shape)
        thinned = FixedEffectsDesign(
            design.model, replace(graph, outward=graph.outward > removed), design.support
        )
        sums = DyadSums(thinned, thinned.columns @ projection.parameters)
        changed = sums.weighted(VARIANCE, thinned.columns @ projection.directions)
        own = np.tile((out - share) * complements, 2)
        lost = np.bincount(np.concatenate(levels[:2]), own, len(design.links)).astype(float)
        total -= _by_node(thinned, changed) * _by_node(design, lost)[:, None]
    # Divide by the variance of being left out, and the probability that a walk's other link stays.
    return total / (count * share * (1 - share) ** 2)
