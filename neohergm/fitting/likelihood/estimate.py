"""The maximum likelihood estimate within blocks, with what vouches for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from neohergm.errors import NeohergmError, argument, warn
from neohergm.fitting.likelihood.checks import check_untapered, other_states, why_not_converged
from neohergm.fitting.likelihood.rounds import LikelihoodProblem, Round
from neohergm.fitting.likelihood.search import search
from neohergm.fitting.likelihood.start import PseudoStart
from neohergm.fitting.payoff_tables import FittedPart
from neohergm.graph.network import Network
from neohergm.payoffs.regression.logistic import LogisticFit
from neohergm.payoffs.standard_errors import Errors
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.cluster import connected
from neohergm.runtime.replicates import Scheduler
from neohergm.simulation.block_chains import BlockChains, Degenerate
from neohergm.simulation.block_statistics import BlockStatistics
from neohergm.simulation.mixing import diagnose
from neohergm.simulation.specification import Part
from neohergm.terms.bound_formula import BoundFormula
from neohergm.terms.part_graph import split_links

_SAMPLES_KEPT, _TERMS_KEPT = 250, 12
"""Of each chain, for its plot: as many points and panels as can be told apart."""


@dataclass(frozen=True, eq=False)
class MaximumLikelihood:
    """The part within blocks at its maximum, and what that adds to a fit.

    Attributes:
        tables: ``monte_carlo`` and ``chains``.
        figures: ``mle_converged`` and ``mle_rounds``.
    """

    part: FittedPart
    tables: Mapping[str, pd.DataFrame]
    figures: Mapping[str, Any]
    notes: list[str]


def check_estimable(model: BoundFormula, errors: str | None) -> None:
    """Refuse what maximum likelihood cannot do. Without dependent terms it has nothing to do."""
    if not model.unabsorbed().dependent:
        return
    if model.absorbing:
        raise NeohergmError(
            "Maximum likelihood cannot estimate dependent terms beside node effects or rates for "
            f"pairs of blocks; leave those out, or use {argument('estimate', 'mple')}."
        )
    if errors == "bootstrap":
        raise NeohergmError(
            "Maximum likelihood takes its errors from its own draws, and has no bootstrap; leave "
            f"out {argument('errors', 'bootstrap')}."
        )


def maximise_likelihood(
    pseudo: FittedPart,
    network: Network,
    labels: Ints,
    numbers: Ints,
    *,
    seed: int,
    scheduler: Scheduler,
) -> MaximumLikelihood:
    """Go on from the pseudolikelihood's fit within blocks."""
    model = pseudo.model
    start = PseudoStart(model, pseudo.fit, split_links(network, labels)[0], labels)
    fit, counter = start.fit(), BlockStatistics(model, network, labels)
    if not len(fit.free):
        return MaximumLikelihood(pseudo, {}, {}, [])

    def chains_at(coefficients: Floats) -> BlockChains:
        part = Part(model, coefficients)
        return BlockChains(part.log_odds(network), counter, numbers, part.breeding_terms())

    chains = chains_at(fit.coefficients)
    observed = sum(
        chains.statistics_of(block, counter.observed[block]) for block in counter.linkable
    )
    with connected(scheduler) as client:
        problem = LikelihoodProblem(
            chains_at, np.asarray(observed), model.names, fit.free, fit.covariance, seed, client
        )
        try:
            found = search(problem, fit.coefficients)
            notes = check_untapered(found, problem)
        except Degenerate as error:
            raise NeohergmError(
                "The search found no maximum likelihood estimate, as no coefficients kept the "
                f"draws at the observed statistics. {error}"
            ) from error
        doubt = why_not_converged(found, problem)
        notes += [doubt] if doubt else other_states(found, problem)
    for note in notes:
        warn(note)
    last, coefficients = found.last, found.last.coefficients.copy()
    coefficients[fit.free] += last.step * found.arrived
    estimates = np.where(np.isfinite(fit.estimates), coefficients, fit.estimates)
    fit = replace(fit, estimates=estimates, coefficients=coefficients, covariance=last.inverse)
    tables = {
        "monte_carlo": _monte_carlo_table(pseudo, fit, last, start.counts, problem.observed),
        "chains": _chain_table(model, last, problem),
    }
    return MaximumLikelihood(
        pseudo._replace(fit=fit, errors=_errors(pseudo, fit, last)),
        tables,
        {"mle_converged": doubt is None, "mle_rounds": found.rounds},
        notes,
    )


def _errors(pseudo: FittedPart, fit: LogisticFit, last: Round) -> Errors:
    """From the Fisher information and the Monte Carlo error, as in ``ergm``.

    Those trust the model, which hubs can fool. So unless they were asked for, an error is at least
    the clustered one of the pseudolikelihood's estimate.
    """
    covariance = last.inverse + np.diag(last.errors**2)
    errors = Errors(np.sqrt(np.diag(covariance)), [""] * len(covariance), [], covariance)
    errors = errors.spread(fit.free, fit.estimates)
    if pseudo.kind == "hessian":
        return errors
    values = np.where(pseudo.errors.values > errors.values, pseudo.errors.values, errors.values)
    widening = values / errors.values
    return errors._replace(
        values=values, covariance=errors.covariance * np.outer(widening, widening)
    )


def _monte_carlo_table(
    pseudo: FittedPart, fit: LogisticFit, last: Round, counts: Floats, observed: Floats
) -> pd.DataFrame:
    """A row for each finite estimate. ``observed`` is ``counts`` from the chains' zero."""
    free, moments = fit.free, last.moments
    table = pd.DataFrame(
        {
            "term": np.array(pseudo.model.names)[free],
            "mple": pseudo.fit.estimates[free],
            "mc_error": last.errors,
            "observed": counts[free],
            "mean": (moments.mean - observed + counts)[free],
            "std_dev": np.sqrt(np.diag(moments.covariance)[free]),
            "effective_draws": moments.totals[..., 0].size / diagnose(moments.totals).times[free],
        }
    )
    return table[np.isfinite(fit.estimates[free])].reset_index(drop=True)


def _chain_table(model: BoundFormula, last: Round, problem: LikelihoodProblem) -> pd.DataFrame:
    """The last round's statistics less the observed, thinned; dependent terms are kept first."""
    dependent = np.array([term.statistic.dependent for term in model.terms for _ in term.names])
    kept = np.sort(problem.free[np.argsort(~dependent[problem.free], kind="stable")[:_TERMS_KEPT]])
    scans = last.moments.totals.shape[1]
    scans = np.arange(0, scans, -(-scans // _SAMPLES_KEPT))
    deviations = (last.moments.totals - problem.observed)[:, scans][:, :, kept]
    chain, scan, term = np.indices(deviations.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "chain": chain + 1,
            "scan": scans[scan] + 1,
            "term": np.array(model.names)[kept[term]],
            "deviation": deviations.ravel(),
        }
    )
