"""The errors of a fit with node effects or block pairs, and the cautions that go with them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chndtrix

from neohergm.errors import listed
from neohergm.payoffs.effects.bias import incidental_bias
from neohergm.payoffs.effects.node_scores import node_sums
from neohergm.payoffs.effects.projection import Projection
from neohergm.payoffs.regression.logistic import LogisticFit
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
    """Errors clustered by node. ``blocks`` are the nodes' labels, for the part within blocks."""
    if not len(fit.free):
        return hessian_errors(fit)
    names = np.where(np.isfinite(fit.estimates), model.names, "")[fit.free].tolist()
    errors = node_sandwich(fit.covariance, node_sums(projection), names, ids, blocks)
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
