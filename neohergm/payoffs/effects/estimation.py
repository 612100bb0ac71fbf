"""One part's regression with its effects absorbed, and which of its terms then have a number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from neohergm.payoffs.effects.design import EffectsDesign
from neohergm.payoffs.effects.newton import FLAT, log_likelihood, maximise
from neohergm.payoffs.effects.pair_sums import PairSums
from neohergm.payoffs.effects.projection import Projection, project
from neohergm.payoffs.effects.support import Support
from neohergm.payoffs.effects.values import (
    EffectValues,
    effect_count,
    reported_effects,
    starting_effects,
)
from neohergm.payoffs.regression.logistic import (
    COLLINEAR,
    CONSTANT,
    SEPARATED,
    UNDETERMINED,
    LogisticFit,
)
from neohergm.results.estimates import ABSORBED
from neohergm.runtime.arrays import Array, Bools, Floats, Ints
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.collinearity import independent_columns
from neohergm.terms.part_graph import PartGraph

_LEAST_SHARE = 1e-8
"""A term of which the effects and earlier terms leave less is redundant: sums err by 1e-11."""
_NEVER = -30.0
"""Where a term that no link has starts, in log odds. Newton's method would need 30 steps."""
_RUN_OFF = 3.0
"""A coefficient that has gone this far along a flat direction is separated: it is followed for
about 20. One that is only free to take any value stays near its start."""
_INVOLVED = 1e-6
"""The least squared weight of a term in the flat directions, which are known to about 1e-4."""
_UNUSED = "constant: it does not vary among the pairs that the node effects leave open"


@dataclass(frozen=True, eq=False)
class AbsorbedFit(LogisticFit):
    """A fit with its effects. ``covariance`` has them projected out, and ``rank`` counts them."""

    effects: EffectValues


def fit_effects(
    model: BoundFormula, graph: PartGraph, labels: Ints, between: bool
) -> tuple[AbsorbedFit, Projection]:
    """The maximum pseudolikelihood fit of a model with node effects or block pairs.

    With it comes the projection of its ``free`` columns, from which its errors are made.
    """
    design = EffectsDesign(model.unabsorbed(), graph, Support(model, graph, labels, between))
    absorbed = f"{ABSORBED} by the " + ("node effects" if model.effects else "rates of the blocks")
    by_rule = [model.absorbs(term) for term in model.terms for _ in term.names]
    notes = np.where(by_rule, absorbed, "").astype(object)
    columns = np.flatnonzero(notes == "")

    count = design.effects.shape[1]
    point = np.append(starting_effects(design), np.zeros(len(columns)))
    projection = project(PairSums(design, design.columns @ point), point, np.arange(len(columns)))
    notes[columns] = _redundancies(design, projection, absorbed)
    kept = np.flatnonzero(notes[columns] == "")
    columns, terms, typical = columns[kept], design.terms[:, kept], projection.typical[kept]
    del projection
    one_sign = abs(terms.sum(axis=0)) == abs(terms).sum(axis=0)
    never = one_sign & (design.links @ abs(terms) == 0)
    point[count + kept] = never * np.sign(terms.sum(axis=0)) * _NEVER / typical
    varied = np.append(np.arange(count), count + kept)
    point[varied], sums = maximise(design, design.columns[:, varied], point[varied])
    effects, values = point[:count], point[count + kept]

    projection = project(sums, point, kept)
    flat = _flat_directions(projection.information / np.outer(typical, typical))
    unknown, run_off = np.diag(flat) > _INVOLVED, flat @ (values * typical)
    separated = unknown & (np.abs(run_off) > _RUN_OFF)
    notes[columns[unknown]], notes[columns[separated]] = UNDETERMINED, SEPARATED
    coefficients, estimates = np.zeros(len(notes)), np.full(len(notes), np.nan)
    coefficients[columns], estimates[columns[~unknown]] = values, values[~unknown]
    estimates[columns[separated]] = np.copysign(np.inf, run_off[separated])
    free = _spanning(flat, unknown)
    projection = projection.only(free)

    sizes = np.bincount(labels)
    pairs = len(labels) ** 2 - sizes @ sizes if between else sizes @ (sizes - 1)
    fit = AbsorbedFit(
        estimates,
        notes.tolist(),
        coefficients,
        columns[free],
        np.linalg.inv(projection.information),
        len(columns) + effect_count(design.support),
        log_likelihood(sums),
        len(graph.links[0]),
        int(pairs) // (1 if graph.directed else 2),
        reported_effects(design, effects, terms @ values),
    )
    return fit, projection


def _redundancies(design: EffectsDesign, projection: Projection, absorbed: str) -> Array:
    """For each term, why it can have no number whatever the links are; else nothing."""
    gross, information = projection.gross, projection.information
    left = np.flatnonzero(np.diag(information) > _LEAST_SHARE * gross)
    notes = np.full(len(gross), absorbed, object)
    notes[left] = COLLINEAR
    notes[independent_columns(information, left, _LEAST_SHARE)] = ""
    unused = design.pairs @ abs(design.terms[2 * design.size :]) == 0
    notes[unused] = CONSTANT if design.support.active.all() else _UNUSED
    return notes


def _flat_directions(information: Floats) -> Floats:
    """The projector on the directions in which the likelihood has no curvature."""
    sizes, directions = np.linalg.eigh(information)
    flat = directions[:, sizes < FLAT]
    return np.asarray(flat @ flat.T)


def _spanning(flat: Floats, unknown: Bools) -> Ints:
    """The terms that are left if one, the last that can be, is dropped for each flat direction."""
    dropped = independent_columns(flat, np.flatnonzero(unknown)[::-1], _INVOLVED)
    return np.setdiff1d(np.arange(len(unknown)), dropped)
