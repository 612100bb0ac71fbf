"""Step 2 as a whole: both regressions, their errors, and the tables that report them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from neohergm.errors import check_choice, check_whole, warn
from neohergm.fitting.bootstrap import bootstrap_errors
from neohergm.fitting.payoff_tables import FittedPart, criteria, part_estimates, payoff_tables
from neohergm.graph.network import Network
from neohergm.payoffs import standard_errors
from neohergm.payoffs.counting.node_classes import check_size
from neohergm.payoffs.pseudolikelihood import fit_part
from neohergm.payoffs.sandwich.node_sums import node_errors
from neohergm.results.estimates import no_estimates
from neohergm.runtime.arrays import Ints
from neohergm.runtime.replicates import Scheduler
from neohergm.terms.bound_formula import build_model, within_model
from neohergm.terms.formula import Formula
from neohergm.terms.part_graph import split_links


@dataclass(frozen=True, eq=False)
class Payoffs:
    """What step 2 adds to a fit.

    Attributes:
        estimates: The coefficients of the parts ``within`` and ``between``.
        tables: ``parts`` (each one's pairs, links, pseudo-log-likelihood and kind of errors),
            ``payoffs`` (the structural payoffs), ``covariance`` and, where a term is separated,
            ``stand_ins`` (finite coefficients that simulation uses for that part).
        figures: ``errors``, ``pseudo_loglik``, ``pseudo_aic`` and ``pseudo_bic``.
    """

    estimates: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    figures: Mapping[str, Any]
    notes: tuple[str, ...]


def check_formula(formula: Formula, network: Network) -> None:
    """Refuse a formula that does not suit this network, before any long work starts."""
    check_size(build_model(formula.calls, network).independent(), network)


def check_error_settings(errors: str | None, replicates: int) -> int:
    """Refuse an unknown kind of errors or too few replicates; return the latter as an ``int``."""
    if errors is not None:
        check_choice("kind of errors", errors, standard_errors.ERROR_KINDS)
    return check_whole("replicates", replicates, least=2)


def _told(errors: standard_errors.Errors, part: str) -> standard_errors.Errors:
    """A part's errors by node, with notes that name the part; each is given as a warning too."""
    notes = [f"{part.capitalize()} blocks: {note}" for note in errors.notes]
    for note in notes:
        warn(note)
    return errors._replace(notes=notes)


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
    kind = errors or "nodes"
    parts, notes = [], model.notes

    within = within_model(
        model, labels, numbers, block_intercepts=block_intercepts, size_density=size_density
    )
    if paired_blocks and within.terms:
        fit, table = fit_part(within, inside, labels)
        if kind == "nodes":
            spread = _told(node_errors(fit, within, table, network.ids, labels), "within")
        elif kind == "sandwich":
            spread = standard_errors.sandwich_errors(fit, within, table, labels, numbers)
        elif kind == "bootstrap":
            spread = bootstrap_errors(
                *(fit, within, network, labels, numbers),
                replicates=replicates,
                seed=seed,
                scheduler=scheduler,
            )
        else:
            spread = standard_errors.hessian_errors(fit)
        del table
        parts.append(FittedPart("within", within, fit, kind, spread))
        notes += spread.notes
        if kind == "hessian" and within.dependent:
            notes.append("Inverse-Hessian errors are too small where links depend on each other.")
    elif not paired_blocks:
        notes.append("No block has two nodes, so nothing is estimated within blocks.")

    between = model.independent()
    if len(sizes) > 1 and between.terms:
        fit, table = fit_part(between, across, labels, between=True)
        if kind == "hessian":
            parts.append(
                FittedPart("between", between, fit, kind, standard_errors.hessian_errors(fit))
            )
        else:
            spread = _told(node_errors(fit, between, table, network.ids), "between")
            parts.append(FittedPart("between", between, fit, "nodes", spread))
            notes += spread.notes

    estimates = [part_estimates(part) for part in parts] or [no_estimates()]
    figures = {"errors": parts[0].kind if parts else kind, **criteria(parts)}
    return Payoffs(
        pd.concat(estimates, ignore_index=True), payoff_tables(parts), figures, tuple(notes)
    )
