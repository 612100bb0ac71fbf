"""The ``HergmService`` nodes, from which services are read, and their snapshots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from neohergm.errors import NeohergmError, check_version
from neohergm.graph.services.holdings import Service, Services
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.services import encoding

if TYPE_CHECKING:
    from neo4j import ManagedTransaction

SCHEMA_VERSION = 1
SERVICE = "HergmService"
SNAPSHOT = "HergmServiceSnapshot"
"""A service as the last refresh of a graph saw it."""
_BATCH = 200
"""Services in a transaction: a few megabytes, at a thousand packages each."""
_OWN = "{label: $label, relationship: $relationship, key: $key}"


def service_names(graph: StoredGraph) -> list[str]:
    """The names of the services that loads have given this graph."""
    text = f"{_match(SERVICE)} RETURN collect(DISTINCT service.name)"
    return sorted(graph.read(text, **_sought(graph, SERVICE))[0][0])


def roots_of(graph: StoredGraph, name: str) -> list[Any]:
    """The keys of a service's own projects; none if there is no such service."""
    text = f"{_match(SERVICE)} AND service.name = $name UNWIND service.roots AS key RETURN key"
    return [key for (key,) in graph.read(text, name=name, **_sought(graph, SERVICE))]


def read_services(
    graph: StoredGraph, ids: pd.Index[Any] | None = None, label: str = SERVICE
) -> Services | None:
    """The graph's services among these nodes, or else among all that they list."""
    rows = graph.read(
        f"{_match(label)} RETURN service.schemaVersion, service.name, service.files, "
        "service.places, service.project, service.data",
        **_sought(graph, label),
    )
    if not rows:
        return None
    rows.sort(key=lambda row: str(row[1]))
    for version in {row[0] for row in rows}:
        check_version("A service was stored with schema", version, SCHEMA_VERSION)
    try:
        records = [
            Service(name, tuple(files), tuple(places), project)
            for _, name, files, places, project, _ in rows
        ]
        return encoding.decoded(records, [data for *_, data in rows], ids)
    except (pa.ArrowException, OSError, TypeError) as error:
        raise NeohergmError(
            f"A {label} node has been altered and cannot be read; delete those nodes, and load "
            "the services again."
        ) from error


def differing(
    graph: StoredGraph, services: Services | None, label: str = SERVICE
) -> dict[str, Any]:
    """By name, the properties of each service that is not stored as it is; None if it must go."""
    stored = {
        name: rest
        for name, *rest in graph.read(
            f"MATCH (service:{label} {_OWN}) "
            "RETURN service.name, service.digest, service.files, service.places",
            **_names(graph),
        )
    }
    changes: dict[str, Any] = dict.fromkeys(stored)
    if services is None:
        return changes
    table = services.table()
    for number, (record, row) in enumerate(
        zip(services.records, encoding.rows(services), strict=True)
    ):
        state = [encoding.digest(row), list(record.files), list(record.places)]
        if stored.get(record.name) == state:
            del changes[record.name]
            continue
        own = slice(*services.starts[number : number + 2])
        changes[record.name] = {
            **dict(zip(("digest", "files", "places"), state, strict=True)),
            "schemaVersion": SCHEMA_VERSION,
            "project": record.project,
            "file": table["file"][number],
            "packages": int(table["packages"][number]),
            "roots": services.ids[
                services.nodes[own][np.flatnonzero(services.is_root[own])]
            ].tolist(),
            "data": encoding.encoded(row),
        }
    return changes


def write_services(graph: StoredGraph, changes: dict[str, Any], label: str = SERVICE) -> None:
    """Make the changes that :func:`differing` found."""
    names = list(changes)

    def write(transaction: ManagedTransaction, batch: slice) -> None:
        transaction.run(
            f"MATCH (service:{label} {_OWN}) WHERE service.name IN $names DETACH DELETE service",
            names=names[batch],
            **_names(graph),
        ).consume()
        transaction.run(
            f"UNWIND $rows AS row CREATE (service:{label} {_OWN}) SET service += row",
            rows=[changes[name] | {"name": name} for name in names[batch] if changes[name]],
            **_names(graph),
        ).consume()

    for _ in graph.in_batches(len(names), _BATCH, write, writes=True):
        pass


def _match(label: str) -> str:
    return (
        f"MATCH (service:{label} {{key: $key}}) "
        "WHERE service.label IN $labels AND service.relationship IN $relationships"
    )


def _sought(graph: StoredGraph, label: str) -> dict[str, Any]:
    """A graph has the services of each load that is part of it, but only its own snapshots."""
    definition = graph.definition
    labels, relationships = [definition.label], [definition.relationship]
    if label == SERVICE:
        labels = list(definition.labels)
        relationships = [
            graph.redefined(relationships=(each,), where=()).definition.relationship
            for each in definition.relationships
        ]
    return {"labels": labels, "relationships": relationships, "key": definition.key}


def _names(graph: StoredGraph) -> dict[str, Any]:
    definition = graph.definition
    return {
        "label": definition.label,
        "relationship": definition.relationship,
        "key": definition.key,
    }
