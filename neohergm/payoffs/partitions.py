"""The part of an estimate's error that comes from the search for blocks.

On real graphs many partitions fit about equally well, and the estimates move with them. With θ from
the reported partition, and θ_m from M − 1 further searches with independent starts,

    partition_error² = mean over m of (θ_m − θ)²,    std_error² = error² + partition_error².

That is the between-imputation variance of multiple imputation (Rubin 1987), taken around θ so that
the fit stays one model. As there, θ_m is fitted to a draw of each node's block from its search's
probabilities. With weak blocks all searches find the same likeliest blocks, and only the draws show
how far those are from the truth. The degrees of freedom are Welch and Satterthwaite's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from neohergm.blocks.compare import block_stability
from neohergm.payoffs.node_classes import TooManyDyadTypes
from neohergm.payoffs.pseudolikelihood import PartitionModel, refit_part
from neohergm.payoffs.standard_errors import StandardErrors
from neohergm.runtime.arrays import Floats, Ints
from neohergm.runtime.cluster import Scheduler, Workers
from neohergm.terms.bound_formula import BLOCK_INTERCEPT, BoundFormula
from neohergm.terms.part_graph import PartGraph

if TYPE_CHECKING:
    from neohergm.blocks import BlockSearch

DEFAULT_PARTITIONS = 4
"""Where the second partition differs from the first. Two already give most of the gain, but an
error with one degree of freedom makes an interval six times as wide as it need be."""
_AGREEING_STABILITY = 0.95
_AGREEING_SHIFT = 0.5
"""A second partition agrees with the first if the mean stability reaches the one, and no estimate
moves by more standard errors than the other. It then adds at most 12% to an error."""


class PartitionSpread(NamedTuple):
    """What the further partitions gave.

    Attributes:
        partitions: Their number, with the reported one.
        deviations: ``partition`` (from 2), ``part``, ``term`` and θ_m − θ as ``deviation``, which
            is NaN where θ_m is not finite.
        stability: (n,), each node's ``block_stability``.
    """

    partitions: int
    deviations: pd.DataFrame
    stability: Floats


@dataclass(frozen=True, eq=False)
class _Problem:
    """What the jobs share: the search, the model, and the reported partition and estimates."""

    search: BlockSearch
    model: PartitionModel
    labels: Ints
    numbers: Ints
    estimates: Mapping[str, Mapping[str, float]]


def measure_spread(
    search: BlockSearch,
    model: PartitionModel,
    labels: Ints,
    numbers: Ints,
    reported: pd.DataFrame,
    *,
    partitions: int | None,
    scheduler: Scheduler,
) -> PartitionSpread:
    """Search again and refit, for ``partitions`` in all or, by default, as many as are needed.

    ``reported`` has ``part``, ``term``, ``estimate`` and ``std_error`` of the finite estimates.
    """
    estimates = {
        str(part): dict(zip(rows["term"], rows["estimate"], strict=True))
        for part, rows in reported.groupby("part", sort=False)
    }
    problem = _Problem(search, model, labels, numbers, estimates)
    title = "Fitting further partitions"
    with Workers(problem, scheduler, concurrently=search.problem.concurrently) as workers:
        found = workers.map(_further_partition, range(1, partitions or 2), title)
        if partitions is None and not _agrees(problem, reported, *found[0]):
            found += workers.map(_further_partition, range(2, DEFAULT_PARTITIONS), title)
    rows = [
        (number, part, term, deviation)
        for number, (_, deviations) in enumerate(found, 2)
        for (part, term), deviation in deviations.items()
    ]
    return PartitionSpread(
        len(found) + 1,
        pd.DataFrame(rows, columns=["partition", "part", "term", "deviation"]),
        block_stability(labels, [other for other, _ in found]),
    )


def with_spread(
    errors: StandardErrors, part: str, names: list[str], spread: PartitionSpread
) -> tuple[StandardErrors, Floats, Floats]:
    """One part's errors with the spread added; the partition errors; the partitions behind each."""
    deviations = np.full((spread.partitions - 1, len(names)), np.nan)
    if len(spread.deviations):
        rows = spread.deviations[spread.deviations["part"] == part]
        rows = rows[rows["term"].isin(names)]
        columns = pd.Index(names).get_indexer(pd.Index(rows["term"]))
        deviations[rows["partition"].to_numpy(int) - 2, columns] = rows["deviation"].astype(float)
    counts = np.isfinite(deviations).sum(axis=0)
    scaled = np.nan_to_num(deviations) / np.sqrt(np.maximum(counts, 1))
    between = scaled.T @ scaled
    row_notes = list(errors.row_notes)
    for column in np.flatnonzero(np.isfinite(errors.values) & (counts < len(deviations))):
        row_notes[column] = row_notes[column] or (
            f"not finite in {len(deviations) - counts[column]} of {spread.partitions} partitions"
        )
    values = np.sqrt(errors.values**2 + np.diag(between))
    widened = StandardErrors(values, row_notes, errors.notes, errors.covariance + between)
    return widened, np.sqrt(np.diag(between)), counts


def _further_partition(problem: _Problem, number: int) -> tuple[Ints, dict[tuple[str, str], float]]:
    """The labels of one further search, and each estimate's deviation from the reported one."""
    likeliest, labels = problem.search.partition_and_draw(number)
    keys = [(part, term) for part, own in problem.estimates.items() for term in own]
    if not keys or block_stability(problem.labels, [labels]).min() == 1:
        return likeliest, dict.fromkeys(keys, 0.0)
    renamed = _matching_intercepts(problem, labels) if problem.model.block_intercepts else {}

    def refit(part: str, model: BoundFormula, graph: PartGraph) -> dict[tuple[str, str], float]:
        if not (start := problem.estimates.get(part)):
            return {}
        try:
            refitted = dict(zip(model.names, refit_part(model, graph, labels, start), strict=True))
        except TooManyDyadTypes:
            return {}  # The row's note then says that this partition gave no estimate.
        return {
            (part, term): float(other - value)
            for term, value in start.items()
            if np.isfinite(other := refitted.get(renamed.get(term, term), np.nan))
        }

    deviations = dict.fromkeys(keys, np.nan)
    for own in problem.model.map_parts(refit, labels, np.arange(labels.max() + 1)):
        deviations |= own
    return likeliest, deviations


def _matching_intercepts(problem: _Problem, labels: Ints) -> dict[str, str]:
    """For each reported block's intercept, that of the block which holds most of its nodes."""
    overlaps = pd.DataFrame({"own": problem.numbers[problem.labels], "other": labels})
    largest = overlaps.value_counts().reset_index().drop_duplicates("own")
    return {
        f"{BLOCK_INTERCEPT}{own}": f"{BLOCK_INTERCEPT}{other}"
        for own, other in zip(largest["own"], largest["other"], strict=True)
    }


def _agrees(
    problem: _Problem,
    reported: pd.DataFrame,
    labels: Ints,
    deviations: Mapping[tuple[str, str], float],
) -> bool:
    stability = block_stability(problem.labels, [labels])[problem.search.kept].mean()
    shifts = [deviations[key] for key in zip(reported["part"], reported["term"], strict=True)]
    errors = reported["std_error"].fillna(np.inf).to_numpy()
    close = (np.abs(shifts) <= _AGREEING_SHIFT * errors).all()
    return bool(stability >= _AGREEING_STABILITY and close)
