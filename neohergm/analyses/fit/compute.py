"""``fit``: blocks first, then the payoffs given the blocks."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from neohergm.analyses.fit import FitSettings
from neohergm.analyses.fit.result import FitResult
from neohergm.analyses.fit.suggestion import suggested_formula
from neohergm.analyses.function import analysis_function
from neohergm.analyses.options import with_pairs
from neohergm.analyses.settings import attribute_names
from neohergm.blocks import Partition, find_blocks, given_blocks
from neohergm.blocks.estimation import start_named
from neohergm.blocks.partition import uneven_degrees_notes
from neohergm.errors import NeohergmError, NeohergmWarning, argument, warn
from neohergm.graph.convert import as_network
from neohergm.graph.covariates import Covariate
from neohergm.graph.network import Network, attribute, network_size, require_links
from neohergm.graph.pair_values import pair_table
from neohergm.payoffs.estimation import Payoffs, check_formula, estimate_payoffs
from neohergm.payoffs.node_classes import TooManyDyadTypes
from neohergm.payoffs.partitions import DEFAULT_PARTITIONS, PartitionSpread, measure_spread
from neohergm.payoffs.pseudolikelihood import PartitionModel
from neohergm.results import Result
from neohergm.results.blocks import (
    block_names,
    by_id,
    fitted_blocks,
    needed_block_values,
    source_name,
)
from neohergm.runtime.arrays import Bools
from neohergm.runtime.kernels import compiling_ahead
from neohergm.terms.attribute_values import similar_level_notes
from neohergm.terms.bound_formula import build_model
from neohergm.terms.formula import Formula, default_formula, matched_covariates, parse

if TYPE_CHECKING:
    from neohergm.payoffs.prediction import Holdout


_SEARCH_SETTINGS = (
    "blocks",
    "block_model",
    "update",
    "degree_corrected",
    "start",
    "restarts",
    "iterations",
)
_STEP_TWO_SETTINGS = (
    *("estimate", "errors", "replicates"),
    *("block_intercepts", "size_density", "block_pairs", "seed"),
)
_MAX_DRIFT = 0.1
"""A continued fit keeps the earlier spread over partitions until this share of the links has come
or gone since it was measured, or this share of the nodes changes block."""
_SAME_MODEL = (
    *("formula", "block_model", "degree_corrected", "update"),
    *("block_pairs", "block_intercepts", "size_density"),
)
"""The settings on which the spread over partitions depends."""


@analysis_function(FitSettings)
def fit(network: Network, settings: FitSettings) -> FitResult:
    """Find hidden blocks, then estimate why links form within and between them.

    >>> import neohergm
    >>> teams = ["abcde", "vwxyz"]
    >>> links = [(a, b) for team in teams for a in team for b in team if a != b] + [("a", "z")]
    >>> neohergm.fit(links, "edges", blocks=2).tables["blocks"]["size"].tolist()
    [5, 5]
    """
    require_links(network)
    network = with_pairs(network, settings.formula, settings.pairs)
    holdout = None
    if settings.holdout is not None:
        from neohergm.payoffs.prediction import hide_links  # It imports the sampler.

        holdout = hide_links(network, settings.holdout, settings.seed)
    result = _fit(network, settings)
    return result if holdout is None else _with_holdout(result, holdout, settings)


def _fit(network: Network, settings: FitSettings, *, for_prediction: bool = False) -> FitResult:
    text = settings.formula
    formula = parse(default_formula(network.directed) if text is None else text)
    check_formula(formula, network)
    recorded = _resolved_settings(network, formula, settings)
    if settings.estimate == "mle":
        from neohergm.payoffs.mcmle import check_estimable  # It imports the sampler.

        model = build_model(formula.calls, network, block_pairs=recorded["block_pairs"])
        check_estimable(model, settings.errors)
    with compiling_ahead(_tiny_step_two) if formula.node_effects else nullcontext():
        partition = _step_one(network, formula, settings, recorded)
    notes = list(partition.notes)
    measured_links = network.link_count

    def spread_of(model: PartitionModel, reported: pd.DataFrame) -> PartitionSpread | None:
        nonlocal measured_links
        search, count = partition.search, settings.partitions
        unwanted = count is None and (settings.errors == "hessian" or reported.empty)
        if search is None or search.block_count == 1 or count == 1 or unwanted:
            return None
        earlier = settings.start if isinstance(settings.start, Result) and count is None else None
        if earlier and (spread := _carried_spread(earlier, network, partition, recorded, reported)):
            measured_links = earlier.figures["partitions_links"]
            notes.append(
                "The partition errors and block_stability are carried over from the earlier fit, "
                f"as little has changed; {argument('partitions', DEFAULT_PARTITIONS)} measures "
                "them again."
            )
            return spread
        return measure_spread(
            *(search, model, partition.labels, partition.numbers, reported),
            partitions=count,
            scheduler=settings.scheduler,
        )

    def step_two() -> Payoffs:
        return estimate_payoffs(
            *(network, formula, partition.labels, partition.numbers),
            **{name: recorded[name] for name in _STEP_TWO_SETTINGS},
            check_block_pairs=not for_prediction,
            spread_of=spread_of,
            scheduler=settings.scheduler,
        )

    try:
        payoffs = step_two()
    except TooManyDyadTypes:
        if settings.block_pairs or not recorded["block_pairs"]:
            raise
        recorded["block_pairs"] = False
        payoffs = step_two()
        notes.append(
            "With block-pair rates the formula has too many dyad types, so they are left out, and "
            "an attribute that follows the blocks may show false homophily. Bin the numeric "
            "attributes, or use fewer blocks."
        )
        warn(notes[-1])

    figures = {**partition.figures, **payoffs.figures, "partitions": 1}
    stability = np.full(network.node_count, np.nan)
    if payoffs.spread is not None:
        stability = payoffs.spread.stability
        figures["partitions"], figures["partitions_links"] = (
            payoffs.spread.partitions,
            measured_links,
        )
        figures["block_stability"] = float(np.nanmean(stability[_has_links(network)]))
    if text is None and not for_prediction:
        figures["suggested_formula"] = suggested_formula(network, recorded["blocks_from"])
    for note in () if for_prediction else _spelling_notes(network, formula, settings):
        warn(note)
        notes.append(note)
    return FitResult(
        **network_size(network),
        nodes=partition.nodes.assign(**payoffs.node_columns, block_stability=stability),
        estimates=payoffs.estimates,
        tables={**partition.tables, **payoffs.tables}
        | ({"pairs": pair_table(network)} if network.pair_values else {}),
        settings=recorded,
        figures=figures,
        notes=tuple(dict.fromkeys([*notes, *payoffs.notes])),
    )


def _tiny_step_two() -> None:
    """Runs the kernels of node effects."""
    links = np.random.default_rng(0).integers(60, size=(400, 2)).tolist()
    network = as_network(links, pd.DataFrame({"id": range(60), "block": np.arange(60) % 3}))
    fit(network, blocks_from="block", block_pairs=True, threads=1)


def _resolved_settings(network: Network, formula: Formula, settings: FitSettings) -> dict[str, Any]:
    """The settings as the result records them, with the defaults that depend on the formula."""
    start, corrected, block_pairs = settings.start, settings.degree_corrected, settings.block_pairs
    if corrected is None:
        corrected = bool(formula.node_effects)
    if block_pairs is None:  # Step 2 keeps the rates that step 1 found.
        found = settings.blocks_from is None and settings.blocks != 1
        free = settings.block_model == "free"
        block_pairs = found and free and corrected and bool(formula.node_effects)
    named_start = None if start is None or isinstance(start, Result) else start
    return {
        "formula": str(formula),
        "blocks_from": source_name(settings.blocks_from),
        **settings.values(*_SEARCH_SETTINGS, *_STEP_TWO_SETTINGS, "partitions", "holdout"),
        "degree_corrected": corrected,
        "start": None if named_start is None else start_named(network, named_start),
        "block_pairs": block_pairs,
    }


def _step_one(
    network: Network, formula: Formula, settings: FitSettings, recorded: Mapping[str, Any]
) -> Partition:
    covariates = matched_covariates(formula, network)
    if settings.blocks_from is not None:
        partition = _given_partition(network, settings.blocks_from, covariates)
    else:
        earlier = settings.start if isinstance(settings.start, Result) else None
        partition = find_blocks(
            network,
            covariates,
            **{name: recorded[name] for name in _SEARCH_SETTINGS},
            checkpoint=None if settings.checkpoint is None else Path(settings.checkpoint),
            previous=None if earlier is None else _block_numbers(earlier),
            previous_unlinked=None if earlier is None else earlier.figures.get("unlinked_block"),
            search_again=_needs_further_partition(network, formula, settings),
            seed=settings.seed,
            scheduler=settings.scheduler,
        )
    if formula.node_effects:
        return partition
    uneven = uneven_degrees_notes(network, covariates, partition.labels)
    return replace(partition, notes=(*partition.notes, *uneven))


def _needs_further_partition(network: Network, formula: Formula, settings: FitSettings) -> bool:
    """As far as that is known before step 1: the errors of some coefficient will include one."""
    if settings.partitions is not None:
        return settings.partitions > 1
    if settings.errors == "hessian" or isinstance(settings.start, Result):
        return False
    return bool(build_model(formula.calls, network).unabsorbed().terms)


def _given_partition(
    network: Network, source: str | Result, covariates: Sequence[Covariate]
) -> Partition:
    partition = given_blocks(network, needed_block_values(network, source), covariates)
    if (names := block_names(source)) is None:
        return partition
    blocks = partition.tables["blocks"]
    blocks = blocks.assign(name=blocks["block"].map(names).fillna(blocks["name"]))
    return replace(
        partition,
        tables={**partition.tables, "blocks": blocks},
        figures={**partition.figures, "blocks_inherited": True},
    )


def _carried_spread(
    earlier: Result,
    network: Network,
    partition: Partition,
    recorded: Mapping[str, Any],
    reported: pd.DataFrame,
) -> PartitionSpread | None:
    """The earlier fit's spread over partitions, if it still describes this fit.

    Further searches start cold, and would make a warm refresh take as long as four first fits.
    """
    deviations = earlier.tables.get("partition_deviations")
    if deviations is None or "block_stability" not in earlier.nodes:
        return None
    nodes = earlier.nodes.set_index("id")
    blocks, stability = (
        by_id(nodes[name], network.ids).to_numpy(np.float64, na_value=np.nan)
        for name in ("block", "block_stability")
    )
    stayed, measured = (
        blocks == partition.numbers[partition.labels],
        earlier.figures["partitions_links"],
    )
    terms = [set(zip(rows["part"], rows["term"], strict=True)) for rows in (reported, deviations)]
    if (
        any(earlier.settings.get(name) != recorded[name] for name in _SAME_MODEL)
        or not terms[0] <= terms[1]
        or abs(network.link_count - measured) > _MAX_DRIFT * measured
        or (stayed & np.isfinite(stability))[_has_links(network)].mean() < 1 - _MAX_DRIFT
    ):
        return None
    stability = np.where(stayed, stability, np.nan)
    return PartitionSpread(earlier.figures["partitions"], deviations, stability)


def _with_holdout(result: FitResult, holdout: Holdout, settings: FitSettings) -> FitResult:
    """Fit again to the training links alone, and add that fit's scores on the hidden ones."""
    from neohergm.payoffs.prediction import holdout_scores
    from neohergm.simulation.specification import from_fit

    blind = replace(settings, errors="hessian", partitions=1, checkpoint=None)
    if isinstance(settings.start, Result):  # Its blocks have seen the hidden links.
        found = result.block_count - (result.unlinked_block is not None)
        blind = replace(
            blind, start=None, blocks=settings.blocks or (None if settings.blocks_from else found)
        )
    with warnings.catch_warnings():  # They would be read as warnings on the reported fit.
        warnings.simplefilter("ignore", NeohergmWarning)
        trained = _fit(holdout.training, blind, for_prediction=True)
    scores = holdout_scores(holdout, from_fit(holdout.training, trained, {}))
    notes = result.notes
    if trained.mle_converged is False:
        notes += ("The fit with links hidden did not converge, so its scores mean little.",)
    if isinstance(settings.blocks_from, Result):
        notes += (
            "The blocks come from a fit that may have seen the hidden links, which makes the "
            "held-out scores too good.",
        )
    return replace(result, tables={**result.tables, "holdout": scores}, notes=notes)


def _spelling_notes(network: Network, formula: Formula, settings: FitSettings) -> list[str]:
    """A note on each attribute in use that has levels which look like one value, spelt two ways."""
    names = attribute_names(*formula.attributes, settings.blocks_from)
    columns = (attribute(network, name) for name in names)
    return [note for values in columns for note in similar_level_notes(values)]


def _block_numbers(earlier: Result) -> pd.Series[Any]:
    if "block" not in earlier.nodes:
        raise NeohergmError(f"A fit can start from an earlier fit, not from {earlier.kind}.")
    return fitted_blocks(earlier)


def _has_links(network: Network) -> Bools:
    linked = np.diff(network.adjacency.indptr) > 0
    linked[network.adjacency.indices] = True
    return np.asarray(linked)
