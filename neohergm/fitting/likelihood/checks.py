"""What could be wrong with the end of a search, each as a sentence."""

from __future__ import annotations

import numpy as np

from neohergm.errors import counted, listed
from neohergm.fitting.likelihood.moments import States
from neohergm.fitting.likelihood.rounds import LikelihoodProblem
from neohergm.fitting.likelihood.search import PRECISION, Search
from neohergm.simulation.block_chains import NO_LINKS, Degenerate

_LARGEST_NOISE = 4 * PRECISION
"""Beyond this the Monte Carlo error is a fifth of the standard error, and its own estimate weak."""
_WITHIN_REACH = 4.0
"""Standard deviations. A chain that has arrived is seldom further off in any of many statistics."""
_FREE_SCANS = 100
"""As long as a draw runs by default where its chains do not mix."""
_SPARSE_ROUNDS = 4
"""Each is twice as long as the last: in all, 45 autocorrelation times."""


def why_not_converged(found: Search, problem: LikelihoodProblem) -> str | None:
    """Why the estimate is not to be taken for the maximum, if it is not."""
    last, free, names = found.last, problem.free, problem.names
    observed, moments = problem.observed[free], last.moments
    slack = 1e-9 * (1 + np.abs(observed))
    outside = (observed < moments.lowest[free] + slack) | (observed > moments.highest[free] - slack)
    begin = f"Maximum likelihood did not converge in {counted(found.rounds, 'round')}"
    if found.arrived and outside.any():
        return (
            f"{begin}: no draw passes the observed count of "
            f"{listed([names[column] for column in free[outside]], 3)}, which may be the most or "
            "the least possible. The estimate is then infinite; leave the term out."
        )
    if not found.arrived:
        spreads = np.sqrt(np.diag(moments.covariance)[free])
        worst = free[(np.abs(last.gradient) / np.maximum(spreads, 1e-9)).argmax()]
        return (
            f"{begin}: the draws still miss the observed statistics by {last.gap:,.1f} "
            f"standard deviations, most of all {names[worst]!r}. The estimates are only those of "
            "the last round. The model is probably near degeneracy; use fewer dependent terms, or "
            "geometrically weighted ones with a smaller decay."
        )
    if last.noise > _LARGEST_NOISE:
        return (
            f"{begin}: the chains mix so slowly that the Monte Carlo error is still "
            f"{last.noise:.0%} of the standard error. Use a smaller decay, or smaller blocks."
        )
    return None


def check_untapered(found: Search, problem: LikelihoodProblem) -> list[str]:
    """Let tapered chains go, and say how they fare.

    Raises:
        Degenerate: They all leave the observed statistics at once.
    """
    last, free = found.last, problem.free
    if not last.tapered:
        return []
    moments = problem.sample([last.coefficients], last.moments.states, _FREE_SCANS, 1)
    ends, observed = moments.totals[:, -1, free], problem.observed[free]
    spreads = np.sqrt(np.diag(last.moments.covariance)[free])
    strayed = np.abs(ends - observed) / np.maximum(_WITHIN_REACH * spreads, np.abs(observed) / 2)
    if (strayed > 1).any(axis=1).all():
        chain, worst = np.unravel_index(np.nanargmax(strayed), strayed.shape)
        raise Degenerate(
            f"The model is degenerate: left to itself, {problem.names[free[worst]]!r} goes from "
            f"the observed {observed[worst]:,.0f} to {ends[chain, worst]:,.0f}; add terms for what "
            "else brings nodes together, such as nodematch, or use geometrically weighted terms "
            "with a small decay."
        )
    return [
        "The model is near degeneracy: its chains wander slowly, and were held near the observed "
        "statistics for the estimate. Draws from it vary widely."
    ]


def other_states(found: Search, problem: LikelihoodProblem) -> list[str]:
    """The search's chains began at the observed links. Say if one begun from none stays away."""
    last, free = found.last, problem.free
    chains = problem.chains_at(last.coefficients)
    states: States = [dict.fromkeys(chains.counter.linkable, chains.begin(NO_LINKS))]
    reach = _WITHIN_REACH * np.sqrt(np.diag(last.moments.covariance)[free])
    for number in range(_SPARSE_ROUNDS):
        tuned = int(3 * np.clip(last.time, 3, 10)) << number
        try:
            moments = problem.sample([last.coefficients], states, tuned, 1)
        except Degenerate:
            break
        if (np.abs(moments.mean - last.moments.mean)[free] <= reach).all():
            return []
        states = moments.states
    return [
        "At the maximum likelihood estimate, a chain begun from no links does not reach the "
        "observed statistics. The estimate describes networks like the observed one, and the "
        "model has others that are far from it."
    ]
