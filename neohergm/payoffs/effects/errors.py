"""The errors of a fit with node effects or block pairs, and the cautions that go with them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chndtrix

from neohergm.errors import listed
from neohergm.payoffs.effects.bias import incidental_bias
from neohergm.payoffs.effects.node_scores import node_sums
from neohergm.payoffs.effects.projection import Projection
from neohergm.payoffs.regression.logistic import COLLINEAR, LogisticFit
from neohergm.payoffs.sandwich.node_sandwich import node_sandwich
from neohergm.payoffs.standard_errors import Errors, hessian_errors
from neohergm.results.estimates import Z_95
from neohergm.runtime.arrays import Ints
from neohergm.terms.bound_formula import BoundFormula

_NOTABLE_BIAS = 0.65
"""In standard errors. Beyond it, a 95% interval covers less than 90%."""


def projected_node_errors(
    fit: LogisticFit, model: BoundFormula, projection: Projection, ids: Any, blocks: Ints | None
) -> Errors:
    """Errors clustered by node. ``blocks`` are the nodes' labels, for the part within blocks.

    Each node's own effects bend to its links and hide part of its score. Where links depend on each
    other the inverse Hessian is too low a floor for that, as it counts a mutual pair twice, so the
    errors are also never less than those clustered by pair.
    """
    if not len(fit.free):
        return hessian_errors(fit)
    names = np.where(np.isfinite(fit.estimates), model.names, "")[fit.free].tolist()
    sums, bread = node_sums(projection), fit.covariance
    errors = node_sandwich(bread, sums, names, ids, blocks)
    if model.effects and model.dependent:
        by_pair = np.diag(bread @ sums.dyad_products @ bread)
        errors = errors._replace(values=np.sqrt(np.maximum(errors.values**2, by_pair)))
    return errors.spread(fit.free, fit.estimates)


def with_bias(
    errors: Errors, fit: LogisticFit, model: BoundFormula, projection: Projection, *, widen: bool
) -> Errors:
    """Name the coefficients that the node effects bias by a good part of their errors.

    To ``widen`` makes each such error so large that its 95% interval covers 95% in spite of the
    bias (Armstrong and Kolesár 2018). Only the new note is in the ``notes`` of what is returned.
    """
    bias = np.zeros(len(errors.values))
    if model.effects and len(fit.free):
        bias[fit.free] = incidental_bias(projection, fit.covariance)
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
    return Errors(values, row_notes, [note] * bool(len(biased)), errors.covariance)


def confounding_notes(fit: LogisticFit, model: BoundFormula) -> list[str]:
    """A caution for each term, such as ``nodemix``, whose levels the effects take in part."""
    notes = []
    for term, columns in model.columns():
        names = np.array(term.names)
        held = names[np.array(fit.notes[columns], object) == COLLINEAR]
        shown = names[np.isfinite(fit.estimates[columns])]
        if model.effects and len(held) and len(shown):
            notes.append(
                f"Beside node effects only contrasts of {listed(shown, 4)} are known. They are "
                f"measured with {listed(held, 4)} held at 0, so do not read one as the effect of "
                "its own level."
            )
    return notes
