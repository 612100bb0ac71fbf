"""Running a saved query."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from neohergm.errors import NeohergmError, warn
from neohergm.graphdb.connection import StoredGraph, quote
from neohergm.graphdb.queries.templates import NODE_PARAMETERS, SavedQuery, adapt

if TYPE_CHECKING:
    from neohergm.graphdb.runs import Run


@dataclass(frozen=True)
class Answer:
    """A query's columns, and its rows in plain types."""

    columns: list[str]
    rows: list[list[Any]]


def run_query(graph: StoredGraph, query: SavedQuery, values: Mapping[str, Any]) -> Answer:
    """Run a saved query in a transaction that cannot write. A node is given as its key."""
    current = current_runs(graph)
    for kind in (*query.needs, values.get("kind")):
        if kind is not None and kind not in current:
            raise no_run(graph, kind)
    for run in current.values():
        if run.status == "partial" and run.kind in query.needs:
            warn(
                f"The {run.kind} run lacks some of its values, so a column may have gaps; wait "
                "until it is published, or run it again if it was cut short."
            )
    values = {
        name: _stored_key(graph, name, value) if name in NODE_PARAMETERS else value
        for name, value in values.items()
    }
    text = adapt(query.text, graph.names, values, sent=values)
    with graph.session(default_access_mode="READ") as session:
        result = session.run(text, values)
        return Answer(list(result.keys()), [[_plain(v, graph.key) for v in row] for row in result])


def current_runs(graph: StoredGraph) -> dict[str, Run]:
    """The graph's current runs by kind; a newer schema than ours is refused."""
    from neohergm.graphdb.runs import list_runs

    latest = list_runs(graph, latest_only=True)
    return {run.kind: run for run in latest if run.current and run.is_on(graph)}


def no_run(graph: StoredGraph, *kinds: str) -> NeohergmError:
    """The error for a graph that none of these analyses has been run on."""
    return NeohergmError(
        f"The graph {graph.names} has no "
        f"{' or '.join(kinds)} run; run 'neohergm {kinds[-1]}' first, or check --label, "
        "--relationship and --key."
    )


def _stored_key(graph: StoredGraph, parameter: str, text: str) -> Any:
    """The key, as text or as a number, of the node that the user means."""
    key, nodes = f"p.{quote(graph.key)}", f"MATCH (p:{quote(graph.label)})"
    candidates = [text, int(text)] if re.fullmatch(r"-?[0-9]{1,18}", text) else [text]
    found = graph.query(f"{nodes} WHERE {key} IN $keys RETURN {key} LIMIT 2", keys=candidates)
    if found:
        return text if any(record[0] == text for record in found) else found[0][0]
    near = graph.query(
        f"{nodes} WITH toStringOrNull({key}) AS key WHERE toLower(key) CONTAINS $part "
        "RETURN key ORDER BY size(key), key LIMIT 1",
        part=text.lower(),
    )
    hint = (
        f"did you mean {near[0][0]!r}?" if near else f"give {parameter}=KEY with one that exists."
    )
    raise NeohergmError(f"No {graph.label} node has the {graph.key} {text!r}; {hint}")


def _plain(value: Any, key: str) -> Any:
    from neo4j.graph import Node, Relationship

    if isinstance(value, Node):
        return value.get(key)
    return value.type if isinstance(value, Relationship) else value
