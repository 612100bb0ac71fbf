"""Nodes without links, which tell a degree-corrected model nothing and so are set aside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from neohergm.graph.covariates import Covariate
from neohergm.graph.network import Network
from neohergm.runtime.arrays import Array, Bools, Ints


def has_links(network: Network) -> Bools:
    """Whether each node has a link, in or out."""
    linked: Bools = (np.diff(network.adjacency.indptr) + np.diff(network.dependents.indptr)) > 0
    return linked


def restricted(
    network: Network, covariates: Sequence[Covariate], kept: Bools
) -> tuple[Network, Sequence[Covariate]]:
    """The network and the covariates of the nodes kept, which must include every linked one."""
    if kept.all():
        return network, covariates
    adjacency = network.adjacency[kept][:, kept]
    part = Network(network.ids[kept], adjacency, network.attributes[kept], network.directed)
    return part, [replace(each, codes=each.codes[kept]) for each in covariates]


def restricted_labels(labels: Ints, kept: Bools, *, guess_further: bool) -> Ints | None:
    """A start's labels for the nodes kept, without gaps; ``None`` if none of them has one.

    With ``guess_further``, a block that is mostly set aside is taken for an earlier fit's block of
    nodes without links. Those of its members that have a link are as good as new, and get -1.
    """
    if kept.all():
        return labels
    sizes, aside = (
        np.bincount(each + 1, minlength=labels.max() + 2) for each in (labels, labels[~kept])
    )
    stays = sizes > aside
    stays[0] = False
    if guess_further:
        largest = aside[1:].argmax() + 1
        stays[largest] &= 2 * aside[largest] < sizes[largest]
    numbers = np.where(stays, np.cumsum(stays) - 1, -1).astype(np.int32)
    return numbers[labels[kept] + 1] if stays.any() else None


def widened(values: Array, kept: Bools, fill: float) -> Array:
    """A value for every node, from those of the nodes kept."""
    everyone = np.full(len(kept), fill, values.dtype)
    everyone[kept] = values
    return everyone
