"""The tables and criteria that report step 2."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from neohergm.payoffs.regression.logistic import LogisticFit
from neohergm.payoffs.standard_errors import Errors
from neohergm.results.estimates import estimate_table
from neohergm.terms.bound_formula import BoundFormula


class FittedPart(NamedTuple):
    """One regression, ``within`` or ``between``, with the ``kind`` of its errors."""

    name: str
    model: BoundFormula
    fit: LogisticFit
    kind: str
    errors: Errors


def part_estimates(part: FittedPart) -> pd.DataFrame:
    """The part's rows of the estimates."""
    notes = [own or other for own, other in zip(part.fit.notes, part.errors.row_notes, strict=True)]
    return estimate_table(
        part.name, part.model.names, part.fit.estimates, part.errors.values, notes
    )


def criteria(parts: list[FittedPart]) -> dict[str, float]:
    """The pseudo-log-likelihood of all parts, with its AIC and BIC."""
    likelihood = sum(part.fit.log_likelihood for part in parts)
    rank = sum(part.fit.rank for part in parts)
    pairs = sum(part.fit.pairs for part in parts)
    return {
        "pseudo_loglik": likelihood,
        "pseudo_aic": 2 * rank - 2 * likelihood,
        "pseudo_bic": rank * math.log(max(pairs, 1)) - 2 * likelihood,
    }


def payoff_tables(parts: list[FittedPart]) -> dict[str, pd.DataFrame]:
    """``parts``, ``payoffs`` and, where a term is separated, ``stand_ins``."""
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
