"""Step 2 as a whole: both regressions, their errors, and the tables that report them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from neohergm.errors import check_choice, check_whole, counted, warn
from neohergm.graph.network import Network
from neohergm.payoffs import uncertainty
from neohergm.payoffs.logistic import LogisticFit
from neohergm.payoffs.part import fit_part
from neohergm.results.estimates import estimate_table, no_estimates
from neohergm.runtime.arrays import Ints
from neohergm.runtime.replicates import Scheduler
from neohergm.terms.bound_formula import BoundFormula, build_model, within_model
from neohergm.terms.part_graph import split_links

if TYPE_CHECKING:
    from neohergm.terms.formula import Formula


@dataclass(frozen=True, eq=False)
class Payoffs:
    """What step 2 adds to a fit.

    Attributes:
        estimates: The coefficients of the parts ``within`` and ``between``.
        tables: ``parts`` (each one's pairs, links, pseudo-log-likelihood and kind of errors),
            ``payoffs`` (the structural payoffs) and, only where a term is separated,
            ``stand_ins`` (finite coefficients that simulation uses for that part).
        figures: ``errors``, ``pseudo_loglik``, ``pseudo_aic`` and ``pseudo_bic``.
    """

    estimates: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    figures: Mapping[str, Any]
    notes: tuple[str, ...]


class _Part(NamedTuple):
    name: str
    model: BoundFormula
    fit: LogisticFit
    kind: str
    errors: uncertainty.Errors


def check_error_settings(errors: str | None, replicates: int) -> int:
    """Refuse an unknown kind of errors or too few replicates; return the latter as an ``int``."""
    if errors is not None:
        check_choice("kind of errors", errors, uncertainty.ERROR_KINDS)
    return check_whole("replicates", replicates, least=2)


def estimate_payoffs(
    network: Network,
    formula: Formula,
    labels: Ints,
    numbers: Ints,
    *,
    errors: str | None = None,
    replicates: int = 100,
    block_intercepts: bool = False,
    size_density: bool = False,
    seed: int = 0,
    scheduler: Scheduler = None,
) -> Payoffs:
    """Fit within and between the blocks ``labels``, which are published as ``numbers``."""
    replicates = check_error_settings(errors, replicates)
    labels = np.asarray(labels, np.int32)
    model = build_model(formula.calls, network)
    inside, across = split_links(network, labels)
    sizes = np.bincount(labels)
    paired_blocks = int((sizes > 1).sum())
    kind = errors or uncertainty.default_errors(model, paired_blocks)
    parts, notes = [], model.notes

    within = within_model(
        model, labels, numbers, block_intercepts=block_intercepts, size_density=size_density
    )
    if paired_blocks and within.terms:
        fit, table = fit_part(within, inside, labels)
        if kind == "sandwich":
            spread = uncertainty.sandwich_errors(fit, within, table, labels, numbers)
        elif kind == "bootstrap":
            spread = uncertainty.bootstrap_errors(
                *(fit, within, network, labels, numbers),
                replicates=replicates,
                seed=seed,
                scheduler=scheduler,
            )
        else:
            spread = uncertainty.hessian_errors(fit)
        del table
        parts.append(_Part("within", within, fit, kind, spread))
        notes += spread.notes
        if kind == "hessian" and within.dependent:
            notes.append("Inverse-Hessian errors are too small where links depend on each other.")
            if errors is None:
                warn(
                    f"With {counted(paired_blocks, 'block')} the errors come from the inverse "
                    "Hessian, which makes them too small for dependent links; use --errors "
                    "bootstrap."
                )
    elif not paired_blocks:
        notes.append("No block has two nodes, so nothing is estimated within blocks.")

    between = model.independent()
    if len(sizes) > 1 and between.terms:
        fit, _ = fit_part(between, across, labels, between=True)
        parts.append(_Part("between", between, fit, "hessian", uncertainty.hessian_errors(fit)))

    estimates = [_estimates(part) for part in parts] or [no_estimates()]
    figures = {"errors": parts[0].kind if parts else kind, **_criteria(parts)}
    return Payoffs(pd.concat(estimates, ignore_index=True), _tables(parts), figures, tuple(notes))


def _estimates(part: _Part) -> pd.DataFrame:
    notes = [own or other for own, other in zip(part.fit.notes, part.errors.row_notes, strict=True)]
    return estimate_table(
        part.name, part.model.names, part.fit.estimates, part.errors.values, notes
    )


def _criteria(parts: list[_Part]) -> dict[str, float]:
    likelihood = sum(part.fit.log_likelihood for part in parts)
    rank = sum(part.fit.rank for part in parts)
    pairs = sum(part.fit.pairs for part in parts)
    return {
        "pseudo_loglik": likelihood,
        "pseudo_aic": 2 * rank - 2 * likelihood,
        "pseudo_bic": rank * math.log(max(pairs, 1)) - 2 * likelihood,
    }


def _tables(parts: list[_Part]) -> dict[str, pd.DataFrame]:
    summaries, payoffs, stand_ins = [], [], []
    for name, model, fit, kind, errors in parts:
        summaries.append((name, fit.pairs, fit.links, fit.rank, fit.log_likelihood, kind))
        for term, columns in model.columns():
            if term.payoff is not None:
                symbol, factor = term.payoff
                rows = zip(term.names, fit.estimates[columns], errors.values[columns], strict=True)
                payoffs += [
                    (name, each, symbol, factor * value, factor * error)
                    for each, value, error in rows
                    if math.isfinite(value)
                ]
        if np.isinf(fit.estimates).any():
            stand_ins += [(name, *row) for row in zip(model.names, fit.coefficients, strict=True)]
    tables = {
        "parts": pd.DataFrame(
            summaries, columns=["part", "pairs", "links", "coefficients", "pseudo_loglik", "errors"]
        ),
        "payoffs": pd.DataFrame(payoffs, columns=["part", "term", "symbol", "payoff", "std_error"]),
    }
    if stand_ins:
        tables["stand_ins"] = pd.DataFrame(stand_ins, columns=["part", "term", "value"])
    return tables
