"""Whether the degrees are more uneven than a model without node effects allows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from neohergm.graph.covariates import Covariate, refine
from neohergm.graph.network import Network
from neohergm.runtime.arrays import Ints

_FAR_MORE_UNEVEN = 3.0
"""Networks drawn from the papers' model give about 1, and dependency graphs 4 or far more."""
_LEAST_FREEDOM = 30
"""With fewer nodes to compare, a ratio of 3 can be chance."""


def degree_dispersion(network: Network, covariates: Sequence[Covariate], labels: Ints) -> float:
    """The degrees' variance over their mean, among nodes alike in block and covariates.

    Such nodes have independent links at equal rates in the papers' model, so it is at most about
    1 there. It is the larger of in and out, and 0 if there are too few nodes to tell.
    """
    classes = refine(np.zeros(len(labels), np.int32), labels)
    for covariate in covariates:
        classes = refine(classes, covariate.codes + 1)
    compared, ratios = classes >= 0, [0.0]
    classes = classes[compared]
    sizes = np.bincount(classes)
    for matrix in (network.adjacency, network.dependents):
        degrees = np.diff(matrix.indptr)[compared]
        means = np.bincount(classes, degrees) / sizes
        squares = np.bincount(classes, (degrees - means[classes]) ** 2)
        if (sizes - 1)[means > 0].sum() >= _LEAST_FREEDOM:
            ratios.append(float(squares.sum() / (means @ (sizes - 1))))
    return max(ratios)


def uneven_degrees_notes(
    network: Network, covariates: Sequence[Covariate], labels: Ints
) -> list[str]:
    """What to add to a formula without node effects, if the degrees call for them."""
    ratio = degree_dispersion(network, covariates, labels)
    if ratio < _FAR_MORE_UNEVEN:
        return []
    terms = "sender + receiver" if network.directed else "sociality"
    return [
        f"Inside the blocks, degrees vary {ratio:,.0f} times as much as equal chances of a link "
        f"allow, so hubs can decide the blocks and the estimates; add {terms} to the formula."
    ]
