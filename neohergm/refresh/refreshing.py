"""The refresh: read the graph once, run what is out of date, and publish each result."""

from __future__ import annotations

import hashlib
import json
import logging
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from neohergm import __version__
from neohergm.database import Database
from neohergm.errors import NeohergmError
from neohergm.graph.network import (
    Network,
    attribute,
    describe,
    fingerprint,
    from_positions,
    link_positions,
)
from neohergm.graphdb import runs
from neohergm.graphdb.connection import StoredGraph
from neohergm.refresh.changes import find_changes
from neohergm.refresh.configuration import Configuration, Task
from neohergm.results import Result
from neohergm.runtime.parallel import use_threads

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """What became of one analysis: ``result`` is None if its run was still up to date.

    ``failure`` is what the refresh should end with, though the run is stored.
    """

    kind: str
    run: str
    result: Result | None = None
    failure: NeohergmError | None = None


def refresh(
    database: Database, configuration: Configuration, *, force: bool = False, afresh: bool = False
) -> Generator[Outcome, None, None]:
    """Bring each analysis up to date, yielding as each is done. The first failure ends it.

    Args:
        force: Run even what is up to date.
        afresh: Run everything, and do not start from the previous blocks.
    """
    graph = database._graph
    tasks = configuration.tasks
    runs.check_schema(graph)
    with runs.refresh_lock(graph) as confirm_lock:
        whole = database.read(
            attributes=_attributes(tasks),
            directed=any(each.directed for each in tasks),
        )
        logger.info("Read from Neo4j: %s.", describe(whole))
        views = [_view(whole, task) for task in tasks]  # A missing attribute ends it here.
        for task, network in zip(tasks, views, strict=True):
            digest = _digest(network, task)
            last = runs.latest_run(graph, task.kind)
            if last is not None and not (force or afresh) and _is_up_to_date(graph, last, digest):
                runs.create_indexes(graph, last.value_counts)  # Its refresh may have been killed.
                outcome = Outcome(task.kind, last.id)
            else:
                outcome = _renew(graph, task, network, digest, confirm_lock, not afresh)
            runs.prune_runs(graph, configuration.keep, [task.kind])
            if (current := outcome.result or runs.current_run(graph, task.kind, ())) is not None:
                outcome = replace(outcome, failure=task.settings.deliver(current))
            yield outcome
            if task.out is not None:
                result = outcome.result or runs.current_run(graph, task.kind)
                if result is not None:
                    result.save(task.out)


def _attributes(tasks: Sequence[Task]) -> list[str] | None:
    wanted = [task.settings.attributes() for task in tasks]
    if None in wanted:
        return None
    return list(dict.fromkeys(name for names in wanted for name in names or ()))


def _view(network: Network, task: Task) -> Network:
    """The network that the analysis's own command would have read."""
    attributes = network.attributes
    if (wanted := task.settings.attributes()) is not None:
        attributes = attributes[
            list(dict.fromkeys(attribute(network, name).name for name in wanted))
        ]
    if network.directed and not task.directed:
        return from_positions(network.ids, *link_positions(network), attributes, directed=False)
    return replace(network, attributes=attributes)


def _digest(network: Network, task: Task) -> str:
    settings = task.settings
    decisive = settings.values(*(each.name for each in settings.declared() if each.option.decides))
    inputs = [
        fingerprint(network, network.attributes.columns),
        decisive,
        settings.seed,
        __version__,
    ]
    if outside := settings.outside_inputs(network):
        inputs.append(outside)
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=str).encode()).hexdigest()


def _is_up_to_date(graph: StoredGraph, run: runs.Run, digest: str) -> bool:
    return (
        run.current
        and run.inputs.get("digest") == digest
        and all(_latest_id(graph, kind) == used for kind, used in run.inputs["runs"].items())
        and runs.values_in_place(graph, run)
    )


def _latest_id(graph: StoredGraph, kind: str) -> str | None:
    run = runs.latest_run(graph, kind)
    return None if run is None else run.id


def _renew(
    graph: StoredGraph,
    task: Task,
    network: Network,
    digest: str,
    confirm_lock: Callable[[], None],
    continuing: bool,
) -> Outcome:
    started = datetime.now(UTC)
    used: dict[str, str | None] = {}

    def stored(kind: str, columns: Sequence[str] | None = None) -> Result | None:
        """Notes what this analysis builds on, so that it runs again when that is renewed."""
        if kind != task.kind:
            used.setdefault(kind, _latest_id(graph, kind))
        return runs.current_run(graph, kind, columns)

    logger.info("Running %s.", task.kind)
    with use_threads(task.threads):
        result = task.analysis.run(
            network, task.settings.with_stored(stored, continuing=continuing)
        )
    confirm_lock()
    last = runs.latest_run(graph, task.kind)
    if last is not None and (before := runs.open_run(graph, last)) is not None:
        changes = find_changes(before, result, since=last.id, since_time=last.finished_at)
        result = replace(result, figures={**result.figures, "changes": changes})
    run = runs.write_run(
        graph,
        result,
        started_at=started,
        inputs={"digest": digest, "runs": used},
        before_commit=confirm_lock,
    )
    return Outcome(task.kind, run, result)
