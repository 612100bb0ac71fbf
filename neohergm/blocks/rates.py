"""The M step, the lower bound and ICL: all that follows from a membership's counts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from neohergm.blocks.counts import expected_counts
from neohergm.blocks.dense import dense_counts
from neohergm.blocks.membership import Membership, from_labels
from neohergm.blocks.model import Model
from neohergm.runtime.arrays import Floats, Ints

_TINY = 1e-300
_ICL_PRIOR_LINKS = 0.5
_ICL_UNIFORM_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class State:
    """A membership, the parameters that suit it best, and the lower bound that they reach.

    Attributes:
        log_shares: The logarithm of each block's share of the nodes (η).
        log_linked: The logarithm of each link rate (π), in the shape of the counts.
        log_unlinked: The logarithm of 1 − π.
        totals: The sum of the memberships in each large group.
    """

    membership: Membership
    log_shares: Floats
    log_linked: Floats
    log_unlinked: Floats
    totals: Floats
    bound: float


def maximise(model: Model, membership: Membership) -> State:
    """The M step.

    Each cell gains ``shrinkage`` links, among as many pairs as give its pattern's pooled rate.
    The bound includes that prior's log density, taken as 0 at the pooled rate.
    """
    if membership.is_dense(model.block_count):
        counts = dense_counts(model, membership.weights)
    else:
        counts = expected_counts(model, membership)
    pooled = model.layout.pooled_rates
    prior_gaps = model.shrinkage * (1 - pooled) / pooled
    links, gaps = counts.links, counts.pairs
    gaps -= links
    np.maximum(gaps, 0.0, out=gaps)
    links += model.shrinkage
    gaps += prior_gaps[:, None, None]
    rates = links + gaps
    np.divide(links, rates, out=rates, where=rates > 0)
    np.clip(rates, model.rate_floor, 1 - model.rate_floor, out=rates)
    log_linked = np.log(rates)
    log_unlinked = np.log1p(np.negative(rates, out=rates), out=rates)
    peak = links[0].size * np.sum(model.shrinkage * np.log(pooled) + prior_gaps * np.log1p(-pooled))
    fit = np.vdot(links, log_linked) + np.vdot(gaps, log_unlinked) - peak
    sizes = counts.totals[0]
    log_shares = np.log(np.maximum(sizes / model.layout.node_count, _TINY))
    bound = fit / (1 if model.layout.directed else 2) + sizes @ log_shares + counts.entropy
    return State(membership, log_shares, log_linked, log_unlinked, counts.totals, float(bound))


def integrated_likelihood(model: Model, labels: Ints) -> float:
    """ICL: the log probability of the links and these labels, with rates and shares integrated out.

    A rate's prior is the beta distribution worth half a link at its pattern's pooled rate, mixed
    with a little of the uniform one, without which a dense block of a sparse network would cost
    more than it explains. The shares' prior is uniform. Empty blocks do not count.
    """
    from scipy.special import betaln, gammaln

    counts = expected_counts(model, from_labels(labels))
    links, pairs = counts.links, counts.pairs
    if not model.layout.directed:
        once = 0.5 if model.tied else np.tri(model.block_count) - np.eye(model.block_count) / 2
        links, pairs = links * once, pairs * once
    cells = np.nonzero(pairs)
    links, pairs, pooled = links[cells], pairs[cells], model.layout.pooled_rates[cells[0]]
    prior_gaps = _ICL_PRIOR_LINKS * (1 - pooled) / pooled
    evidence = betaln(links + _ICL_PRIOR_LINKS, pairs - links + prior_gaps)
    evidence -= betaln(_ICL_PRIOR_LINKS, prior_gaps)
    evidence += np.log1p(-_ICL_UNIFORM_SHARE)
    uniform = betaln(links + 1, pairs - links + 1) + np.log(_ICL_UNIFORM_SHARE)
    np.logaddexp(evidence, uniform, out=evidence)
    sizes = counts.totals[0][counts.totals[0] > 0]
    of_labels = gammaln(len(sizes)) + gammaln(sizes + 1).sum() - gammaln(sizes.sum() + len(sizes))
    return float(evidence.sum() + of_labels)
