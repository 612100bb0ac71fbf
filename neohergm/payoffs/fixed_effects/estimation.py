"""The maximum pseudolikelihood fit with fixed effects: start, identification and normalisation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from neohergm.payoffs.fixed_effects.design import FixedEffectsDesign
from neohergm.payoffs.fixed_effects.dyad_sums import DyadSums
from neohergm.payoffs.fixed_effects.newton import (
    MIN_INFORMATION,
    PROJECTION_TOLERANCE,
    Projection,
    TermDirections,
    log_likelihood,
    newton_cg,
    project,
)
from neohergm.payoffs.fixed_effects.support import Support
from neohergm.payoffs.logistic import LogisticFit
from neohergm.results.estimates import Status
from neohergm.runtime.arrays import Array, Bools, Floats, Ints
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.collinearity import independent_columns
from neohergm.terms.part_graph import PartGraph

_SATURATED = 50.0
"""Log odds beyond which a probability rounds to 0 or 1, with room for terms of unusual size."""


class EffectValues(NamedTuple):
    """One part's node effects, for sources and for targets, and its rates.

    Attributes:
        estimates: (2, n); ±inf where there is no finite one, and NaN for a node with no dyad.
        stand_ins: (2, n); finite but for the −inf of a node with no link, which outweighs all.
        block_pairs: (rates, 2), the pairs of labels that have links; undirected ones once.
        rates: (rates,), in log odds.
    """

    estimates: Floats
    stand_ins: Floats
    block_pairs: Ints
    rates: Floats
    directed: bool

    def within_odds(self, labels: Ints, has_rates: bool) -> Floats:
        """(2, n): the stand-ins of the part within blocks, each with half its block's rate."""
        halves = np.full(labels.max() + 1, -np.inf if has_rates else 0.0)
        halves[self.block_pairs[:, 0]] = self.rates / 2
        return np.asarray(self.stand_ins + halves[labels])


def starting_effects(design: FixedEffectsDesign) -> Floats:
    """Odds in proportion to the degrees, scaled to the links of each block or pair of blocks.

    These are the estimates of step 1's degree-corrected Poisson model, given its blocks.
    """
    support = design.support
    propensities = np.where(support.sides[:, None], support.degrees, 1.0) * support.active
    groups = _shift_groups(support)
    totals = np.stack([np.bincount(groups, each) for each in propensities])
    values = np.log(np.where(propensities > 0, propensities, 1))
    first, second = support.block_pairs.T
    if support.has_rates:
        by_type = design.links[design.first_type :]
        ordered = np.bincount(design.rates + 1, by_type, len(first) + 1)[1:]
        capacity = totals[0, first] * totals[1, second]
        capacity *= 1 if support.directed else 1 + (first != second)
    else:
        ordered, capacity = np.bincount(groups, support.degrees[0]), totals.prod(axis=0)
    rates = np.log(np.maximum(ordered, 0.5) / np.maximum(capacity, 1))
    if not support.has_rates:
        values += rates[groups] / support.sides.sum()
    chosen = design.nodes.representatives
    chosen = chosen[support.sides[chosen // len(groups)]][: design.node_effect_count]
    return np.concatenate([values.ravel()[chosen], rates[: len(first)]])


def reported_effects(design: FixedEffectsDesign, parameters: Floats, terms: Floats) -> EffectValues:
    """The effects at ``parameters``, normalised, since only their sums are identified.

    With rates, a block's finite effects average 0. Without, those of senders and of receivers have
    the same mean in each block, or over all nodes between blocks. ``terms`` has the terms' part of
    each dyad type's log odds, which the finite stand-ins for ±inf must outweigh too.
    """
    support, values = design.support, design.nodes.by_node(design.effects @ parameters)
    rates, groups = parameters[design.node_effect_count :], _shift_groups(support)
    counts = np.stack([np.bincount(groups, each) for each in support.active])
    means = np.stack([np.bincount(groups, each) for each in values]) / np.maximum(counts, 1)
    if support.has_rates:
        first, second = support.block_pairs.T
        rates = rates + means[0, first] + means[1, second]
        values -= means[:, groups]
    elif support.sides.all():
        values -= (means - means.mean(axis=0))[:, groups]
    finite = (*(values * support.active), rates, terms)
    saturated = _SATURATED + sum(np.abs(each).max(initial=0) for each in finite)
    stand_ins = np.where(support.active, values, support.bounds * saturated)
    estimates = np.where(support.active, values, np.copysign(np.inf, support.bounds))
    if not support.between:
        estimates[:, np.bincount(support.labels)[support.labels] < 2] = np.nan
    return EffectValues(estimates, stand_ins, support.block_pairs, rates, support.directed)


def effect_count(support: Support) -> int:
    """How many effects and rates there are, infinite ones included, less the redundant ones."""
    sizes, count = np.bincount(support.labels), support.block_count
    orders, sides = (1, int(support.sides.sum())) if support.directed else (2, support.sides[0])
    if not support.between:
        free = sides * (sizes - 1) + 1
        return int(np.minimum(free, sizes * (sizes - 1) // orders).sum())
    dyads = count * (count - 1) // orders
    of_blocks = dyads if support.has_rates else min(dyads, sides * (count - 1) + 1)
    return int(sides * (sizes.sum() - count) + of_blocks)


def _shift_groups(support: Support) -> Ints:
    """The sets of nodes whose effects can be shifted together."""
    together = support.between and not support.has_rates
    return np.zeros_like(support.labels) if together else support.labels


_COLLINEARITY_TOLERANCE = 1e-8
"""A term is redundant if the effects and earlier terms leave a smaller share: sums err by 1e-11."""
_ROUGH_PROJECTION, _CLEARLY_IDENTIFIED = 3e-3, 1000
"""The terms are identified if a projection leaves every combination of them a share of its
information that is so many times the square of its tolerance. The first is this rough."""
_SUSPECT_SIZE = 10.0
"""A term that adds more to a typical dyad's log odds may be separated."""
_SEPARATED_START = -30.0
"""The starting log odds of a term that no link has. Newton's method would need 30 steps to get
there."""
_SEPARATED_DISTANCE = 3.0
"""A coefficient that has moved this far along a flat direction is separated: it is followed for
about 20. One that is merely unidentified stays near its start."""
_MIN_FLAT_WEIGHT = 1e-6
"""The least squared weight of a term in the flat directions, which are known to about 1e-4."""


@dataclass(frozen=True, eq=False)
class FixedEffectsFit(LogisticFit):
    """A fit with its effects. ``covariance`` has them projected out, and ``rank`` counts them."""

    effects: EffectValues


class _Maximum(NamedTuple):
    """Where Newton's method ended, for the p terms that the design identifies."""

    statuses: Array  # For all of the model's coefficients.
    columns: Ints  # (p,): among those.
    kept: Ints  # (p,): among the design's terms.
    typical: Floats  # (p,): the size of each term where it is not 0.
    parameters: Floats  # For all of the design's columns.
    sums: DyadSums

    @property
    def values(self) -> Floats:
        return np.asarray(self.parameters[self.sums.design.effects.shape[1] + self.kept])


def fit_fixed_effects(
    model: BoundFormula, graph: PartGraph, labels: Ints, between: bool
) -> tuple[FixedEffectsFit, Projection]:
    """The maximum pseudolikelihood fit of a model with node effects or block pairs.

    With it comes the projection of its ``free`` columns, from which its errors are made.
    """
    found = _maximise(model, graph, labels, between, None)
    design, statuses, columns = found.sums.design, found.statuses, found.columns
    estimates, free, projection = _finite_estimates(found)
    coefficients, sizes = np.zeros(len(statuses)), np.bincount(labels)
    coefficients[columns] = found.values
    dyads = len(labels) ** 2 - sizes @ sizes if between else sizes @ (sizes - 1)
    effects = found.parameters[: design.effects.shape[1]]
    fit = FixedEffectsFit(
        estimates,
        statuses,
        coefficients,
        columns[free],
        np.linalg.inv(projection.information),
        len(columns) + effect_count(design.support),
        log_likelihood(found.sums),
        graph.outward.nnz // (1 if graph.directed else 2),
        int(dyads) // (1 if graph.directed else 2),
        reported_effects(design, effects, design.terms[:, found.kept] @ found.values),
    )
    return fit, projection


def rough_estimates(
    model: BoundFormula, graph: PartGraph, labels: Ints, start: Mapping[str, float]
) -> Floats:
    """Only the estimates, to about three decimals, searching from ``start`` by name."""
    found = _maximise(model, graph, labels, graph.between, start)
    if np.abs(found.values * found.typical).max(initial=0) > _SUSPECT_SIZE:
        return _finite_estimates(found)[0]
    estimates = np.full(len(found.statuses), np.nan)
    estimates[found.columns] = found.values
    return estimates


def _maximise(
    model: BoundFormula,
    graph: PartGraph,
    labels: Ints,
    between: bool,
    start: Mapping[str, float] | None,
) -> _Maximum:
    """Find the identified terms, and maximise over them; only roughly if there is a ``start``."""
    design = FixedEffectsDesign(model.unabsorbed(), graph, Support(model, graph, labels, between))
    by_rule = [model.absorbs(term) for term in model.terms for _ in term.names]
    statuses = np.where(by_rule, Status.ABSORBED, Status.ESTIMATED).astype(object)
    columns = np.flatnonzero(statuses == Status.ESTIMATED)
    count = design.effects.shape[1]
    parameters = np.append(starting_effects(design), np.zeros(len(columns)))
    sums = DyadSums(design, design.columns @ parameters, for_newton=True)
    statuses[columns], projection = _identification(sums, parameters)
    kept = np.flatnonzero(statuses[columns] == Status.ESTIMATED)
    columns, terms, projection = columns[kept], design.terms[:, kept], projection.only(kept)
    typical = projection.typical

    if start is not None:
        # A dependent term can give many dyads high odds until the effects have adjusted to it.
        known = {name: start.get(name, 0.0) for name in model.independent().names}
        values = np.array([known.get(model.names[each], 0.0) for each in columns])
        parameters[count + kept] = np.where(np.abs(values * typical) < _SUSPECT_SIZE, values, 0)
    one_sign = abs(terms.sum(axis=0)) == abs(terms).sum(axis=0)
    no_links = one_sign & (design.links @ abs(terms) == 0)
    separated = np.sign(terms.sum(axis=0)) * _SEPARATED_START / typical
    parameters[count + kept[no_links]] = separated[no_links]
    varied = np.append(np.arange(count), count + kept)
    directions = np.ascontiguousarray(projection.directions[varied].T)
    projected = TermDirections(directions, projection.information, projection.raw_information)
    del projection
    if parameters[count:].any():
        sums = DyadSums(design, design.columns @ parameters, for_newton=True)
    parameters[varied], sums = newton_cg(
        sums, varied, parameters[varied], projected, rough=start is not None
    )
    return _Maximum(statuses, columns, kept, typical, parameters, sums)


def _finite_estimates(found: _Maximum) -> tuple[Floats, Ints, Projection]:
    """The estimates, the terms that span the model, and those terms' projection.

    A term in a direction with no curvature is separated or not estimable, and gets that status.
    """
    statuses, columns, kept, typical, parameters, sums = found
    projection = project(sums, parameters, kept)
    flat = _flat_directions(projection.information / np.outer(typical, typical))
    unknown, divergence = np.diag(flat) > _MIN_FLAT_WEIGHT, flat @ (found.values * typical)
    separated = unknown & (np.abs(divergence) > _SEPARATED_DISTANCE)
    statuses[columns[unknown]] = Status.NOT_ESTIMABLE
    statuses[columns[separated]] = Status.SEPARATED
    estimates = np.full(len(statuses), np.nan)
    estimates[columns[~unknown]] = found.values[~unknown]
    estimates[columns[separated]] = np.copysign(np.inf, divergence[separated])
    free = _spanning(flat, unknown)
    return estimates, free, projection.only(free)


def _identification(sums: DyadSums, parameters: Floats) -> tuple[Array, Projection]:
    """Each term's status, as far as the design decides it, and the projection that shows it."""
    design, every = sums.design, np.arange(sums.design.terms.shape[1])
    varies = design.dyad_counts @ abs(design.terms[design.first_type :]) > 0
    tolerance, directions = _ROUGH_PROJECTION, None
    while True:
        projection = project(sums, parameters, every, tolerance, directions)
        scale = np.sqrt(np.maximum(projection.raw_information[varies], 1e-300))
        shares = projection.information[np.ix_(varies, varies)] / np.outer(scale, scale)
        needed = np.sqrt(max(np.linalg.eigvalsh(shares).min(initial=1), 0) / _CLEARLY_IDENTIFIED)
        if tolerance <= max(needed, PROJECTION_TOLERANCE):
            break
        tolerance, directions = max(needed / 2, PROJECTION_TOLERANCE), projection.directions
    raw, information = projection.raw_information, projection.information
    remaining = np.flatnonzero(np.diag(information) > _COLLINEARITY_TOLERANCE * raw)
    statuses = np.full(len(raw), Status.ABSORBED, object)
    statuses[remaining] = Status.COLLINEAR
    independent = independent_columns(information, remaining, _COLLINEARITY_TOLERANCE)
    statuses[independent] = Status.ESTIMATED
    statuses[~varies] = Status.CONSTANT
    return statuses, projection


def _flat_directions(information: Floats) -> Floats:
    """The projector on the directions in which the likelihood has no curvature."""
    sizes, directions = np.linalg.eigh(information)
    flat = directions[:, sizes < MIN_INFORMATION]
    return np.asarray(flat @ flat.T)


def _spanning(flat: Floats, unknown: Bools) -> Ints:
    """The terms that are left if one, the last that can be, is dropped for each flat direction."""
    dropped = independent_columns(flat, np.flatnonzero(unknown)[::-1], _MIN_FLAT_WEIGHT)
    return np.setdiff1d(np.arange(len(unknown)), dropped)
