"""The ``HergmLoad`` node: what a load knew about a graph, and Neo4j has no other place for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from neohergm.errors import NeohergmError, check_version
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.definition import GraphDefinition

SCHEMA_VERSION = 1


@dataclass(frozen=True)
class LoadRecord:
    """How the links of one type among the nodes of one label were loaded.

    Attributes:
        directed: Whether the direction of its links means anything.
        types: The pandas type of each attribute that was loaded, in their order.
        finished: False while a load writes, and after one that was interrupted.
        revision: New with each load that changes something; empty before the first.
        digest: Of the network that the last such load was given.
    """

    label: str
    relationship: str
    directed: bool
    types: Mapping[str, str]
    finished: bool = True
    revision: str = ""
    digest: str = ""


@dataclass(frozen=True)
class Loads:
    """The loads that bear on a graph: those onto its nodes, and those that its query names."""

    definition: GraphDefinition
    records: Sequence[LoadRecord]

    @property
    def own(self) -> list[LoadRecord]:
        """Those that wrote the graph's links."""
        types = self.definition.relationships
        return [record for record in self.records if record.relationship in types]

    @property
    def revision(self) -> str:
        """Differs once a load has changed anything."""
        return " ".join(record.revision for record in self.records if record.revision)

    @property
    def unfinished(self) -> str | None:
        """A clause on the load that has left the graph incomplete, if one has."""
        for record in self.records:
            if not record.finished:
                pattern = f"(:{record.label})-[:{record.relationship}]->()"
                return f"load of {pattern} is running or was interrupted"
        return None


def read_loads(graph: StoredGraph) -> Loads:
    """The records of a graph; there are none if it was put in Neo4j by other means."""
    rows = graph.read(
        "MATCH (record:HergmLoad) WHERE record.label IN $labels OR $links CONTAINS record.label "
        "OR $links CONTAINS record.relationship "
        "RETURN properties(record) ORDER BY record.label, record.relationship",
        labels=list(graph.definition.labels),
        links=graph.definition.links,
    )
    records = []
    for (stored,) in rows:
        check_version("This graph was loaded with schema", stored["schemaVersion"], SCHEMA_VERSION)
        records.append(
            LoadRecord(
                stored["label"],
                stored["relationship"],
                stored["directed"],
                dict(zip(stored.get("attributes", []), stored.get("types", []), strict=True)),
                stored["finished"],
                stored.get("revision", ""),
                stored.get("digest", ""),
            )
        )
    return Loads(graph.definition, records)


def write_record(graph: StoredGraph, record: LoadRecord) -> None:
    """Put this in place of the record of its label and type."""
    graph.write(
        "MERGE (record:HergmLoad {label: $label, relationship: $relationship}) "
        "SET record += $fields",
        label=record.label,
        relationship=record.relationship,
        fields={
            "schemaVersion": SCHEMA_VERSION,
            "directed": record.directed,
            "attributes": list(record.types),
            "types": list(record.types.values()),
            "finished": record.finished,
            "revision": record.revision,
            "digest": record.digest,
        },
    )


def incomplete(flaw: str) -> NeohergmError:
    """The error for publishing from a graph of which part may be missing."""
    return NeohergmError(
        f"Nothing is published, since a {flaw}; let the load finish or run it again, and then "
        "repeat this."
    )
