"""The errors of a fit with node effects or block pairs, and the cautions that go with them."""

from __future__ import annotations

from typing import Any

import numpy as np

from neohergm.errors import listed
from neohergm.payoffs.effects.node_scores import node_sums
from neohergm.payoffs.effects.projection import Projection, incidental_bias
from neohergm.payoffs.regression.logistic import LogisticFit
from neohergm.payoffs.sandwich.node_sandwich import node_sandwich
from neohergm.payoffs.standard_errors import Errors, hessian_errors
from neohergm.runtime.arrays import Floats, Ints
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


def bias_notes(
    fit: LogisticFit, model: BoundFormula, projection: Projection, errors: Floats
) -> list[str]:
    """Name the coefficients that the node effects bias by a good part of their ``errors``."""
    if not model.effects or not len(fit.free):
        return []
    bias = np.zeros(len(errors))
    bias[fit.free] = incidental_bias(projection, fit.covariance)
    biased = np.flatnonzero(np.abs(bias) > _NOTABLE_BIAS * errors)
    sizes = (f"{model.names[each]!r} by about {bias[each]:+.2g}" for each in biased)
    note = (
        "Each node's effect rests on few pairs, which biases "
        f"{listed(sizes, 4, quoted=False)}. The estimates are not corrected for that."
    )
    return [note] if len(biased) else []
