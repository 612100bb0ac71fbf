"""Step 1 as a whole: choose the number of blocks, do the runs, and describe the best."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from neohergm.blocks import START_METHODS, UPDATES
from neohergm.blocks.block_count import choose_block_count
from neohergm.blocks.checkpoint import Checkpoint
from neohergm.blocks.compare import inherited_numbers
from neohergm.blocks.indexed_graph import index_graph
from neohergm.blocks.initialisation.methods import Start
from neohergm.blocks.partition import Partition, describe_partition
from neohergm.blocks.runs import BlockSearch, Outcome, Problem, Run, complete_run, numbered_by_size
from neohergm.blocks.unlinked import expand, has_links, restrict_labels, restrict_network
from neohergm.errors import (
    NeohergmError,
    argument,
    counted,
    match_name,
    warn,
)
from neohergm.graph.covariates import MAX_COVARIATES, Covariate, categorical
from neohergm.graph.network import Network, fingerprint, require_links
from neohergm.results.blocks import by_id
from neohergm.runtime.arrays import Bools, Ints
from neohergm.runtime.cluster import Scheduler, Workers
from neohergm.runtime.parallel import run_together


def find_blocks(
    network: Network,
    covariates: Sequence[Covariate],
    *,
    blocks: int | Sequence[int] | None = None,
    block_model: str = "free",
    degree_corrected: bool = False,
    update: str = "cavi",
    start: str | None = None,
    restarts: int = 1,
    iterations: int | None = None,
    checkpoint: str | PathLike[str] | None = None,
    previous: pd.Series[Any] | None = None,
    previous_unlinked: int | None = None,
    search_again: bool = False,
    seed: int = 0,
    scheduler: Scheduler = None,
) -> Partition:
    """Find the hidden blocks by variational EM. ``FitSettings`` has checked each setting by itself.

    Args:
        blocks: How many, or several numbers to choose among by ICL. By default as many as
            ``previous`` or the ``start`` attribute has, or else a number chosen from the data.
        degree_corrected: Give each node effects of its own. The nodes without links then share
            one further block, the *unlinked block*.
        start: One of ``START_METHODS`` or a node attribute, as :func:`start_named` spells it; by
            default the best of several.
        restarts: How many times to fit each number of blocks, keeping the highest bound. Given
            labels start only the first of them.
        previous: Block numbers indexed by id, to start from and to keep. It overrides ``start``.
        previous_unlinked: The number among them of the unlinked block, if there was one.
        search_again: Whether a further partition will be asked for. It may then be found meanwhile.
    """
    limit = UPDATES[update]().iterations if iterations is None else iterations
    counts: list[int] = [] if blocks is None else np.unique(blocks).tolist()
    _check_model(len(covariates), update, degree_corrected)
    require_links(network)

    kept = has_links(network) if degree_corrected else np.ones(network.node_count, bool)
    graph = index_graph(*restrict_network(network, covariates, kept))
    problem = Problem(graph, block_model, degree_corrected, update, limit, seed, start)
    earlier_unlinked = previous_unlinked if degree_corrected else None
    earlier, earlier_numbers = _earlier_blocks(network, previous, earlier_unlinked)
    problem = _with_given_labels(problem, network, kept, earlier, earlier_unlinked)
    if not counts and problem.labels is not None:
        counts = [max(int(problem.labels.max()) + 1, 1)]
    for count in counts:
        _check_block_count(problem, count)
    saving = None if checkpoint is None else _checkpoint(Path(checkpoint), network, problem, counts)
    first_search, search = partial(_search, problem, counts, restarts, saving, scheduler), None
    if search_again and len(counts) == 1 and problem.concurrently and scheduler is None:
        search = BlockSearch(problem, counts[0], restarts, kept)
        best, comparison, notes = run_together(first_search, partial(search.prepare, 1))[0]
    else:
        best, comparison, notes = first_search()

    labels = numbered_by_size(best.labels)
    filled = int(labels.max()) + 1
    numbers: Ints = np.arange(1, filled + 1)
    if not kept.all():
        labels, numbers = expand(labels, kept, filled), np.append(numbers, best.block_count + 1)
    if earlier is not None:
        if earlier_unlinked is None or kept.all():
            numbers = inherited_numbers(labels, earlier, earlier_numbers)
        else:
            numbers[:-1] = inherited_numbers(labels[kept], earlier[kept], earlier_numbers)
            numbers[-1] = earlier_unlinked
    probabilities = expand(best.probabilities, kept, 1)
    partition = describe_partition(network, covariates, labels, numbers, probabilities)
    unlinked = {} if kept.all() else {"unlinked_block": int(numbers[-1])}
    if unlinked:
        notes.append(
            f"Block {numbers[-1]} is a further one, for the "
            f"{counted(int((~kept).sum()), 'node')} with no links."
        )
    trace = pd.DataFrame({"iteration": range(len(best.trace)), "lower_bound": best.trace})
    return replace(
        partition,
        tables={**partition.tables, "trace": trace}
        | ({} if comparison is None else {"comparison": comparison}),
        figures={
            **partition.figures,
            "lower_bound": best.trace[-1],
            "icl": best.icl,
            "iterations": len(best.trace) - 1,
            "converged": best.converged,
            "start": best.start,
            **unlinked,
        },
        notes=(*notes, *_warnings(best, filled)),
        search=search or BlockSearch(problem, best.block_count, restarts, kept),
    )


def start_named(network: Network, name: str) -> str:
    """The method or the node attribute that is meant, in whatever letter case."""
    known = dict.fromkeys([*START_METHODS, *network.attributes])
    return match_name("start or node attribute", name, known)


def _search(
    problem: Problem,
    counts: list[int],
    restarts: int,
    checkpoint: Checkpoint | None,
    scheduler: Scheduler,
) -> tuple[Outcome, pd.DataFrame | None, list[str]]:
    """The best run, a table of the numbers of blocks if several were tried, and notes."""
    notes, comparison, first_start = [], None, None
    with Workers(problem, scheduler, concurrently=problem.concurrently) as workers:
        if not counts:
            choice = choose_block_count(problem, workers)
            files = [checkpoint.for_fit(number) for number in range(restarts) if checkpoint]
            saved_count = max((file.block_count() for file in files), default=0)
            if saved_count in (0, choice.block_count):
                counts, comparison = [choice.block_count], choice.comparison
                first_start = choice.start if problem.start is None else None
                notes.append(choice.note)
            else:  # An earlier version chose another number.
                counts = [saved_count]
                notes.append(
                    f"The fit resumed with the checkpoint's {counted(saved_count, 'block')}."
                )
        finalists = _best_of_each_count(workers, counts, restarts, checkpoint, first_start)
    best = max(finalists, key=lambda outcome: outcome.icl)
    if len(finalists) > 1:
        comparison = _comparison(finalists, best)
        note = f"ICL chose {counted(best.block_count, 'block')} among {', '.join(map(str, counts))}"
        largest = best.block_count == counts[-1]
        notes.append(note + ("; a larger number may do better still." if largest else "."))
    if problem.warm and best.start != "previous":
        notes.append(
            "A new search did better than the earlier blocks, so many nodes may have moved."
        )
    return best, comparison, notes


def _best_of_each_count(
    workers: Workers[Problem],
    counts: list[int],
    restarts: int,
    checkpoint: Checkpoint | None,
    first_start: Start | None,
) -> list[Outcome]:
    pairs = [(count, restart) for restart in range(restarts) for count in counts]
    runs = [
        Run(count, restart, checkpoint.for_fit(number) if checkpoint else None)
        for number, (count, restart) in enumerate(pairs)
    ]
    runs[0] = replace(runs[0], start=first_start)
    outcomes = workers.map(complete_run, runs, "Finding blocks")
    return [
        max(outcomes[index :: len(counts)], key=lambda outcome: outcome.trace[-1])
        for index in range(len(counts))
    ]


def _comparison(finalists: list[Outcome], best: Outcome) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "blocks": outcome.block_count,
            "filled": len(np.unique(outcome.labels)),
            "lower_bound": outcome.trace[-1],
            "icl": outcome.icl,
            "converged": outcome.converged,
            "chosen": outcome is best,
        }
        for outcome in finalists
    )


def _warnings(outcome: Outcome, filled: int) -> list[str]:
    notes = []
    if filled < outcome.block_count:
        notes.append(
            f"Of the {outcome.block_count:,} blocks asked for, {outcome.block_count - filled:,} "
            "ended with no members, and are left out."
        )
    if not outcome.converged:
        notes.append(
            f"The blocks had not converged after {counted(len(outcome.trace) - 1, 'iteration')}; "
            f"raise {argument('iterations')}."
        )
        warn(notes[-1])
    return notes


# The settings


def _check_model(covariate_count: int, update: str, degree_corrected: bool) -> None:
    if covariate_count > MAX_COVARIATES:
        raise NeohergmError(
            f"Finding blocks takes at most {MAX_COVARIATES} covariates, not {covariate_count}; "
            "drop some nodematch terms."
        )
    if degree_corrected and not UPDATES[update]().takes_node_effects:
        raise NeohergmError(
            f"The {update} update fits only the papers' model; use {argument('update', 'cavi')} "
            f"or {argument('degree_corrected', False)}."
        )


def _check_block_count(problem: Problem, block_count: int) -> None:
    """Refuse too many blocks, naming the setting that would allow them."""
    node_count, limit = problem.graph.node_count, problem.max_blocks
    if block_count > node_count:
        nodes = "nodes with links" if problem.degree_corrected else "nodes"
        raise NeohergmError(
            f"There cannot be more blocks ({block_count:,}) than {nodes} ({node_count:,}); "
            "ask for fewer."
        )
    if block_count > limit:
        limited, other = f"{problem.block_model} model", "tied one"
        if problem.update.max_blocks(problem.graph) == limit:
            limited, other = f"{problem.update_name} update", "cavi update"
        raise NeohergmError(
            f"On this graph and these covariates the {limited} has memory for "
            f"{counted(limit, 'block')}, not {block_count:,}; ask for fewer or use the {other}."
        )


def _earlier_blocks(
    network: Network, previous: pd.Series[Any] | None, unlinked_block: int | None
) -> tuple[Ints | None, Ints]:
    """Each node's index among the earlier block numbers (-1 if it is new), and those numbers.

    Numbers whose nodes have all gone come last. With no node in common there is nothing to keep.
    The members of the unlinked block count as new.
    """
    if previous is None:
        return None, np.empty(0, np.int64)
    if not isinstance(previous, pd.Series) or not (
        previous.isna().all() or pd.api.types.is_integer_dtype(previous.convert_dtypes())
    ):
        raise NeohergmError("previous must be a Series of whole block numbers, indexed by id.")
    placed = previous if unlinked_block is None else previous[~previous.isin([unlinked_block])]
    indices, in_use = pd.factorize(by_id(placed, network.ids), sort=True)
    numbers = in_use.to_numpy(np.int64)
    gone = np.setdiff1d(previous.dropna().to_numpy(np.int64), numbers)
    return indices.astype(np.int32) if len(numbers) else None, np.concatenate([numbers, gone])


def _with_given_labels(
    problem: Problem,
    network: Network,
    kept: Bools,
    earlier: Ints | None,
    earlier_unlinked: int | None,
) -> Problem:
    """The problem with the labels of an earlier fit, or of the attribute that it starts from."""
    if earlier is not None:
        labels = restrict_labels(earlier, kept, guess_unlinked_block=earlier_unlinked is None)
        if labels is not None:
            return replace(problem, start="previous", labels=labels, warm=True)
    if problem.start is None or problem.start in START_METHODS:
        return problem
    codes = categorical(network, problem.start).codes
    labels = restrict_labels(codes, kept, guess_unlinked_block=False)
    return replace(problem, labels=np.full(kept.sum(), -1) if labels is None else labels)


def _checkpoint(path: Path, network: Network, problem: Problem, counts: list[int]) -> Checkpoint:
    """The limit on iterations is no part of its settings, so that a fit can be given more."""

    def digest(values: Ints) -> str:
        return hashlib.sha256(values.astype("<i4").tobytes()).hexdigest()

    settings = {
        "covariates": digest(problem.graph.codes),
        "blocks": counts,
        "block model": "degree-corrected " * problem.degree_corrected + problem.block_model,
        "update": problem.update_name,
        "start": problem.start if problem.labels is None else digest(problem.labels),
        "seed": problem.seed,
    }
    checkpoint = Checkpoint(path, fingerprint(network), settings)
    checkpoint.read()  # Refuse another fit's file before any work.
    return checkpoint
