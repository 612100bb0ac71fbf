"""Running a saved query."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from neohergm.errors import NeohergmError, warn
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.load_record import read_loads
from neohergm.graphdb.queries.templates import NODE_PARAMETERS, SavedQuery, adapt

if TYPE_CHECKING:
    from neo4j import ManagedTransaction

    from neohergm.graphdb.runs import Run


@dataclass(frozen=True)
class Answer:
    """A query's columns, and its rows in plain types."""

    columns: list[str]
    rows: list[list[Any]]


def run_query(graph: StoredGraph, query: SavedQuery, values: Mapping[str, Any]) -> Answer:
    """Run a saved query in a transaction that cannot write. A node is given as its key."""
    text = adapt(query.text, graph.definition, values, sent=values)
    current = current_runs(graph)
    needed = [kind for kind in (*query.needs, values.get("kind")) if kind is not None]
    for kind in needed:
        if kind not in current:
            raise no_run(graph, kind)
    _warn_of_flaws(graph, query, needed)
    values = {
        name: _stored_key(graph, name, value) if name in NODE_PARAMETERS else value
        for name, value in values.items()
    }

    def answer(transaction: ManagedTransaction) -> Answer:
        result = transaction.run(text, dict(values))
        rows = [[_plain(value, graph.definition.keys) for value in row] for row in result]
        return Answer(list(result.keys()), rows)

    return graph.managed(answer)


def _warn_of_flaws(graph: StoredGraph, query: SavedQuery, needed: Collection[str]) -> None:
    """Say where the graph, or a run whose values the query shows, is not as it seems."""
    from neohergm.graphdb.runs import list_runs, stale_runs, values_in_place

    loads = read_loads(graph)
    if loads.unfinished:
        warn(f"A {loads.unfinished}, so part of the graph may be missing.")
    shown = []
    for run in (run for run in list_runs(graph, latest_only=True) if run.current):
        on_nodes = not set(re.findall(r"hergm\w+", query.text)).isdisjoint(run.value_counts)
        if run.is_on(graph) and (on_nodes or run.kind in needed):
            shown.append(run)
        elif on_nodes and set(run.definition.labels) & set(graph.definition.labels):
            warn(f"The {run.kind} values here are those of another graph: {run.definition}.")
    stale = {} if loads.unfinished else stale_runs(graph, shown)
    for run in shown:
        reloaded = run.state.revision != loads.revision
        if run.id in stale:
            warn(stale[run.id])
        elif run.status == "partial" or (reloaded and not values_in_place(graph, run)):
            warn(
                f"The {run.kind} run lacks some of its values, so a column may have gaps; wait "
                "until it is published, or run it again if it was cut short or the graph reloaded."
            )


def current_runs(graph: StoredGraph) -> dict[str, Run]:
    """The graph's current runs by kind; a newer schema than ours is refused."""
    from neohergm.graphdb.runs import list_runs

    latest = list_runs(graph, latest_only=True)
    return {run.kind: run for run in latest if run.current and run.is_on(graph)}


def no_run(graph: StoredGraph, *kinds: str) -> NeohergmError:
    """The error for a graph that none of these analyses has been run on."""
    return NeohergmError(
        f"The graph {graph.definition} has no "
        f"{' or '.join(kinds)} run; run 'neohergm {kinds[-1]}' first, or check --label, "
        "--relationship and --key."
    )


def _stored_key(graph: StoredGraph, parameter: str, text: str) -> Any:
    """The key, as text or as a number, of the node that the user means."""
    key, nodes = graph.definition.key_of("p"), f"MATCH {graph.definition.node('p')}"
    candidates = [text, int(text)] if re.fullmatch(r"-?[0-9]{1,18}", text) else [text]
    found = graph.read(f"{nodes} WHERE {key} IN $keys RETURN {key} LIMIT 2", keys=candidates)
    if found:
        return text if any(record[0] == text for record in found) else found[0][0]
    near = graph.read(
        f"{nodes} WITH toStringOrNull({key}) AS key WHERE toLower(key) CONTAINS $part "
        "RETURN key ORDER BY size(key), key LIMIT 1",
        part=text.lower(),
    )
    hint = (
        f"did you mean {near[0][0]!r}?" if near else f"give {parameter}=KEY with one that exists."
    )
    names = graph.definition
    raise NeohergmError(f"No {names.label} node has the {names.key} {text!r}; {hint}")


def _plain(value: Any, keys: Sequence[str]) -> Any:
    from neo4j.graph import Node, Relationship

    if isinstance(value, Node):
        parts = [value[key] for key in keys if key in value]
        return value.get(keys[0]) if len(keys) == 1 else ":".join(map(str, parts))
    return value.type if isinstance(value, Relationship) else value
