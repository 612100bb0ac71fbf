"""Step 2 from start to end: both regressions, their standard errors, and the result's tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from neohergm.errors import warn
from neohergm.graph.network import Network
from neohergm.payoffs.block_pairs import (
    Estimates,
    block_pair_notes,
    changed_conclusions,
    part_with_block_pairs,
)
from neohergm.payoffs.dyad_counts import DyadTable
from neohergm.payoffs.fixed_effects.errors import (
    block_sums,
    confounding_notes,
    incidental_bias,
    projected_node_errors,
    with_bias,
)
from neohergm.payoffs.fixed_effects.newton import Projection
from neohergm.payoffs.logistic import LogisticFit, block_scores
from neohergm.payoffs.node_classes import TooManyDyadTypes, check_size
from neohergm.payoffs.node_scores import node_errors
from neohergm.payoffs.partitions import PartitionSpread
from neohergm.payoffs.pseudolikelihood import PartitionModel, fit_part
from neohergm.payoffs.standard_errors import StandardErrors, hessian_errors, sandwich_errors
from neohergm.payoffs.tables import (
    FittedPart,
    criteria,
    effect_columns,
    effect_tables,
    part_estimates,
    payoff_tables,
)
from neohergm.results.estimates import no_estimates
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.cluster import Scheduler
from neohergm.runtime.parallel import run_together
from neohergm.terms.bound_formula import BoundFormula, build_model
from neohergm.terms.formula import Formula
from neohergm.terms.part_graph import PartGraph


@dataclass(frozen=True, eq=False)
class Payoffs:
    """What step 2 adds to a fit.

    Attributes:
        estimates: The coefficients of the parts ``within`` and ``between``.
        tables: ``parts`` (each one's pairs, links, pseudo-log-likelihood and type of errors),
            ``payoffs`` (the structural payoffs), ``covariance`` and, where a term is separated,
            ``stand_ins`` (finite coefficients that simulation uses for that part); see also
            :func:`effect_tables`.
        figures: ``errors``, ``pseudo_loglik``, ``pseudo_aic`` and ``pseudo_bic``.
        node_columns: The node effects, such as ``sender_within``, in the order of the nodes.
        spread: What further partitions gave, if the errors include that.
    """

    estimates: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    figures: Mapping[str, Any]
    notes: tuple[str, ...]
    node_columns: Mapping[str, Floats]
    spread: PartitionSpread | None = None


def check_formula(formula: Formula, network: Network) -> None:
    """Refuse a formula that does not suit this network, before any long work starts."""
    check_size(build_model(formula.calls, network).independent().unabsorbed(), network)


def estimate_payoffs(
    network: Network,
    formula: Formula,
    labels: Ints,
    numbers: Ints,
    *,
    estimate: str = "mple",
    errors: str | None = None,
    replicates: int = 100,
    block_intercepts: bool = False,
    size_density: bool = False,
    block_pairs: bool = False,
    check_block_pairs: bool = False,
    spread_of: Callable[[PartitionModel, pd.DataFrame], PartitionSpread | None] | None = None,
    seed: int = 0,
    scheduler: Scheduler = None,
) -> Payoffs:
    """Fit within and between the blocks ``labels``, which are published as ``numbers``.

    Args:
        check_block_pairs: Without ``block_pairs``, add a note if they would change a conclusion.
        spread_of: Gives the spread over partitions that the errors are to include, from the model
            and the rows of its finite maximum pseudolikelihood estimates.
    """
    labels, error_type = np.asarray(labels, np.int32), errors or "nodes"
    bound = build_model(formula.calls, network, block_pairs=block_pairs)
    problem = PartitionModel(network, bound, block_intercepts, size_density)
    parts, notes = [], bound.notes
    with_rates: Estimates = {}
    if np.bincount(labels).max() < 2:
        notes.append("No block has two nodes, so nothing is estimated within blocks.")
    error_options = _ErrorOptions(error_type, replicates, seed, scheduler)
    check = check_block_pairs and not block_pairs and labels.max() > 0
    estimate_part = partial(_estimate_part, network, labels, numbers, error_options, check)
    for part, own_notes, cautions, checked in problem.map_parts(estimate_part, labels, numbers):
        parts.append(part)
        notes += [*own_notes, *_warn_for_part(cautions, part.name)]
        with_rates |= {(part.name, term): value for term, value in (checked or {}).items()}
        if checked is None:
            notes.append(
                f"The estimates {part.name} blocks were not checked against block-pair rates: the "
                "formula and the blocks make too many dyad types."
            )

    pseudo, likelihood = _estimates(parts, None)[1], None
    if parts and parts[0].name == "within":
        within = parts[0].model
        if estimate == "mle" and within.unabsorbed().dependent:
            from neohergm.payoffs.mcmle import maximise_likelihood  # It imports the sampler.

            likelihood = maximise_likelihood(
                parts[0], network, labels, numbers, seed=seed, scheduler=scheduler
            )
            parts[0] = likelihood.part
            notes += likelihood.notes
        elif error_type == "hessian" and within.unabsorbed().dependent:
            notes.append("Inverse-Hessian errors are too small where links depend on each other.")
        if block_intercepts and within.has_fixed_effects:
            notes.append("Each block's own density is part of its node effects or of its rate.")

    finite = pseudo[np.isfinite(pseudo["estimate"])]
    spread = None if spread_of is None else spread_of(problem, finite)
    parts, estimates = _estimates(parts, spread)
    tables = {**payoff_tables(parts), **effect_tables(parts, network.ids, numbers)}
    figures = {"errors": parts[0].error_type if parts else error_type, **criteria(parts)}
    if likelihood is not None:
        tables, figures = {**tables, **likelihood.tables}, {**figures, **likelihood.figures}
        # The check started from the pseudolikelihood's estimates, so only its shifts carry over.
        for row, shift in zip(
            estimates.to_dict("records"), estimates["estimate"] - pseudo["estimate"], strict=True
        ):
            if (key := (row["part"], row["term"])) in with_rates:
                with_rates[key] += shift
    if spread is not None and len(spread.deviations):
        tables["partition_deviations"] = spread.deviations
    if with_rates and len(changed := changed_conclusions(estimates, with_rates)):
        tables["block_pair_check"] = changed
        notes += block_pair_notes(estimates, with_rates)
    return Payoffs(estimates, tables, figures, tuple(notes), effect_columns(parts), spread)


def _estimates(
    parts: list[FittedPart], spread: PartitionSpread | None
) -> tuple[list[FittedPart], pd.DataFrame]:
    """The parts with the spread in their errors, and the table of their estimates."""
    found = [part_estimates(part, spread) for part in parts]
    tables = [table for _, table in found if len(table)] or [no_estimates()]
    return [part for part, _ in found], pd.concat(tables, ignore_index=True)


class _ErrorOptions(NamedTuple):
    error_type: str
    replicates: int
    seed: int
    scheduler: Scheduler


class _PartOutcome(NamedTuple):
    """One fitted part.

    Attributes:
        cautions: Further notes, which are to be warnings too.
        with_rates: Any estimates with block-pair rates; None if the check could not be made.
    """

    part: FittedPart
    notes: list[str]
    cautions: list[str]
    with_rates: dict[str, float] | None


def _estimate_part(
    network: Network,
    labels: Ints,
    numbers: Ints,
    options: _ErrorOptions,
    check_block_pairs: bool,
    name: str,
    model: BoundFormula,
    graph: PartGraph,
) -> _PartOutcome:
    fit, design = fit_part(model, graph, labels, between=graph.between)
    if graph.between and options.error_type != "hessian":
        options = options._replace(error_type="nodes")
    errors_of_fit = partial(_errors, options, name, fit, model, design, network, labels, numbers)
    table, cautions = None, []
    if isinstance(design, Projection):
        errors, bias = run_together(errors_of_fit, partial(incidental_bias, fit, model, design))
        notes = errors.notes
        errors = with_bias(errors, bias, model, widen=options.error_type != "hessian")
        cautions = [*errors.notes, *confounding_notes(fit, model)]
    else:
        table, errors = design, errors_of_fit()
        notes = errors.notes
    del design, errors_of_fit
    if options.error_type == "nodes":
        notes, cautions = [], [*notes, *cautions]
    with_rates: dict[str, float] | None = {}
    if check_block_pairs:
        try:
            with_rates = part_with_block_pairs(model, graph, labels, fit, table)
        except TooManyDyadTypes:
            with_rates = None
    part = FittedPart(name, model, fit, options.error_type, errors)
    return _PartOutcome(part, notes, cautions, with_rates)


def _errors(
    options: _ErrorOptions,
    part: str,
    fit: LogisticFit,
    model: BoundFormula,
    design: DyadTable | Projection,
    network: Network,
    labels: Ints,
    numbers: Ints,
) -> StandardErrors:
    """The standard errors of the type ``nodes``, ``sandwich``, ``hessian`` or ``bootstrap``."""
    error_type, replicates, seed, scheduler = options
    if error_type == "bootstrap":
        from neohergm.payoffs.bootstrap import bootstrap_errors  # It imports the sampler.

        return bootstrap_errors(
            *(fit, model, network, labels, numbers),
            replicates=replicates,
            seed=seed,
            scheduler=scheduler,
        )
    if error_type == "hessian":
        return hessian_errors(fit)
    if error_type == "sandwich":
        if isinstance(design, Projection):
            return sandwich_errors(fit, model, block_sums(design), labels, numbers)
        by_block = block_scores(design, fit, labels.max() + 1)
        return sandwich_errors(fit, model, by_block, labels, numbers)
    blocks = labels if part == "within" else None
    if isinstance(design, Projection):
        return projected_node_errors(fit, model, design, network.ids, blocks)
    return node_errors(fit, model, design, network.ids, blocks)


def _warn_for_part(notes: list[str], part: str) -> list[str]:
    """The notes with the part named; each is given as a warning too."""
    notes = [f"{part.capitalize()} blocks: {note}" for note in notes]
    for note in notes:
        warn(note)
    return notes
