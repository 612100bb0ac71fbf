"""Publishing a result of any kind."""

from __future__ import annotations

import itertools
import json
import logging
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import TYPE_CHECKING, Any

from neohergm import __version__
from neohergm.errors import NeohergmError, counted, warn
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.errors import TooLarge, Unreachable
from neohergm.graphdb.indexes import create_indexes
from neohergm.graphdb.locks import write_alone
from neohergm.graphdb.reading.network import Reading
from neohergm.graphdb.reading.nodes import Nodes
from neohergm.graphdb.runs import stages
from neohergm.graphdb.runs.attachments import attach
from neohergm.graphdb.runs.records import (
    SCHEMA_VERSION,
    Run,
    Source,
    check_schema,
    list_runs,
    query,
)
from neohergm.graphdb.runs.staleness import state_of
from neohergm.graphdb.runs.values import clear_values, place_rows, property_names, write_values
from neohergm.graphdb.storage import Storage
from neohergm.results import Result

if TYPE_CHECKING:
    from neo4j import Transaction

logger = logging.getLogger(__name__)


def write_run(
    graph: StoredGraph,
    result: Result,
    *,
    reading: Reading | None = None,
    started_at: datetime | None = None,
    inputs: Mapping[str, Any] | None = None,
    before_commit: Callable[[], None] = lambda: None,
) -> str:
    """Make the result the graph's current run of its kind, and return the run's id.

    That takes one transaction, unless the server has too little memory: see :mod:`.stages`.

    Args:
        reading: What the result was computed from, if that is known.
        inputs: Kept as :attr:`Run.inputs`.
        before_commit: The last word: if it raises, nothing is published.
    """
    if not isinstance(result, Result):
        raise NeohergmError(f"Only an analysis's result can be written, not a {type(result)}.")
    check_schema(graph)
    names = property_names(result.nodes) if len(result.nodes) else {}
    description = _describe(graph, result, started_at, inputs)
    description["graphState"] = json.dumps(asdict(state_of(graph, reading, result.directed)))
    as_read = None if reading is None else reading.nodes
    publication = _Publication(graph, result, names, description, before_commit, as_read)
    if len(names) > 1 and stages.is_far_too_large(graph, result.nodes):
        publication.in_stages()
    else:
        try:
            publication.at_once(list(names))
        except TooLarge:
            if len(names) <= 1:
                raise
            publication.in_stages()
    create_indexes(graph, names.values())
    return str(description["id"])


def _describe(
    graph: StoredGraph,
    result: Result,
    started_at: datetime | None,
    inputs: Mapping[str, Any] | None,
) -> dict[str, Any]:
    document = result.to_dict()
    return {
        "id": secrets.token_hex(5),
        "kind": result.kind,
        "label": graph.definition.label,
        "relationship": graph.definition.relationship,
        "key": graph.definition.key,
        "definition": graph.definition.to_json(),
        "current": True,
        "latest": True,
        "startedAt": (started_at or datetime.now(UTC)).astimezone(UTC),
        "schemaVersion": SCHEMA_VERSION,
        "version": __version__,
        "nodes": result.node_count,
        "links": result.link_count,
        "directed": result.directed,
        "settings": json.dumps(document["settings"]),
        "summary": json.dumps(document),
        "inputs": json.dumps(inputs or {}),
    }


@dataclass(frozen=True)
class _Publication:
    """A result on its way into the database; ``names`` has the property of each column."""

    graph: StoredGraph
    result: Result
    names: Mapping[str, str]
    description: dict[str, Any]
    before_commit: Callable[[], None]
    as_read: Nodes | None

    @property
    def storage(self) -> Storage:
        """How runs of the result's kind are kept."""
        return self.graph.catalogue.storage(self.result.kind)

    def at_once(self, columns: Sequence[str]) -> None:
        """Replace the run before, with these columns on the nodes, in one transaction."""
        switch = partial(self._switch, columns=columns, tries=itertools.count())
        rivals, absent = write_alone(self.graph, switch)
        if absent:
            logger.info("Left out %s that the graph does not have.", counted(absent, "node"))
        for run in rivals:
            warn(
                f"The {run.kind} run on {run.definition} is no longer current: a node holds "
                "one set of values, and this run has written to the same nodes."
            )

    def in_stages(self) -> None:
        """Switch the main column at once, and the others in batches before and after that."""
        place_rows(self.graph, self.graph, self.result.nodes)  # Refuses ids that do not fit.
        main = stages.main_column(self.storage, self.names)
        logger.info(
            "This result is too large for one transaction of this server, so %s is published "
            "first and its other values follow; a larger heap would take them all at once.",
            self.names[main],
        )
        own, rivals = self._predecessors(self.graph)
        outgoing = [run for run in own + rivals if run.current]
        try:
            self.before_commit()
            for run in outgoing:
                stages.set_aside(self.graph, run, keep=[self.names[main]])
            self.at_once([main])
        except Unreachable:
            raise
        except NeohergmError:
            for run in outgoing:
                with suppress(NeohergmError):
                    stages.put_back(self.graph, run)
            raise
        stages.complete(self.graph, self.description["id"], self.result.nodes, placed=[main])

    def _predecessors(self, source: Source) -> tuple[list[Run], list[Run]]:
        """The graph's latest run of this kind, if any, and other graphs' runs that must yield."""
        latest = list_runs(source, self.result.kind, latest_only=True)
        return (
            [run for run in latest if run.is_on(self.graph)],
            [run for run in latest if _is_rival(source, self.graph, run, bool(self.names))],
        )

    def _switch(
        self, transaction: Transaction, columns: Sequence[str], tries: Iterator[int]
    ) -> tuple[list[Run], int]:
        graph, nodes = self.graph, self.result.nodes
        stored = "MATCH (:HergmRun {id: $id}) RETURN 1"
        if next(tries) and query(transaction, stored, id=self.description["id"]):
            return [], 0  # The last try did commit, though the answer to it was lost.
        own, rivals = self._predecessors(transaction)
        earlier = [name for run in own + rivals if run.current for name in run.value_counts]
        counts, absent = dict[str, int](), 0
        if self.names:
            placement = write_values(transaction, graph, nodes, columns, earlier, self.as_read)
            nodes, counts, absent = placement.table(), placement.value_counts(), placement.absent
        else:
            clear_values(transaction, graph.definition, earlier)
        for run in rivals:
            _clear_beyond(transaction, graph, run)
        if own or rivals:
            _retire(transaction, own, rivals)
        status = "complete" if len(columns) == len(self.names) else "partial"
        _create_run(transaction, self.description | {"status": status}, counts)
        attach(transaction, self.description["id"], self.result, nodes, self.storage)
        self.before_commit()
        return rivals, absent


def _is_rival(source: Source, graph: StoredGraph, run: Run, has_values: bool) -> bool:
    """Whether a run is current on another graph, and has values on nodes that we write to."""
    if not run.current or run.is_on(graph):
        return False
    if replace(run.definition, keys=graph.definition.keys) == graph.definition:
        return True  # The same graph under another key.
    if not (has_values and run.value_counts):
        return False
    both = f"MATCH {graph.definition.node('n')} WHERE {run.definition.node('n')} RETURN 1 LIMIT 1"
    return bool(query(source, both))


def _clear_beyond(transaction: Transaction, graph: StoredGraph, rival: Run) -> None:
    """Take a rival's values off its other nodes too, where they would pass for ours."""
    if rival.definition.labels != graph.definition.labels:
        outside = f"NOT {graph.definition.node('n')}"
        clear_values(transaction, rival.definition, rival.value_counts, where=outside)


def _retire(transaction: Transaction, own: list[Run], rivals: list[Run]) -> None:
    query(
        transaction,
        """
        MATCH (r:HergmRun) WHERE r.id IN $own OR r.id IN $rivals
        SET r.current = false, r.status = 'complete', r.latest = r.id IN $rivals
        WITH r WHERE r.id IN $own
        MATCH (r)-[:HERGM_HOLDS]->(t:HergmTable {name: 'nodes'})
        DETACH DELETE t
        """,
        own=[run.id for run in own],
        rivals=[run.id for run in rivals],
    )


def _create_run(
    transaction: Transaction, description: dict[str, Any], counts: dict[str, int]
) -> None:
    query(
        transaction,
        """
        MATCH (earlier:HergmRun) WITH coalesce(max(earlier.sequence), 0) + 1 AS sequence
        CREATE (r:HergmRun) SET r = $run, r.sequence = sequence
        """,
        run=description
        | {
            "properties": list(counts),
            "valueCounts": list(counts.values()),
            "finishedAt": datetime.now(UTC),
        },
    )
