"""Which services gained or lost which packages since the last refresh."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from neohergm.errors import counted, listed
from neohergm.graph.package_names import short_name
from neohergm.graph.services.holdings import Services
from neohergm.graph.services.succession import gained_and_lost
from neohergm.graphdb.connection import StoredGraph
from neohergm.graphdb.services.records import SNAPSHOT, differing, read_services, write_services
from neohergm.presentation.changes import ROWS, Change

_SERVICES_NAMED = 50
"""Each has a line in what a refresh prints; the JSON has them all."""


@dataclass(frozen=True, eq=False)
class ServiceChanges:
    """How a graph's services differ from their snapshots.

    Attributes:
        records: For each service that was there before, its ``gained`` and ``lost`` packages.
        is_first: Whether there are no snapshots yet, and so nothing to compare with.
        writes: What brings the snapshots up to date.
    """

    findings: list[Change]
    records: list[dict[str, Any]]
    is_first: bool
    writes: dict[str, Any]

    def remember(self, graph: StoredGraph) -> None:
        """Take the present services for those of the last refresh."""
        write_services(graph, self.writes, SNAPSHOT)


def service_changes(graph: StoredGraph, now: Services | None) -> ServiceChanges:
    """Compare the services with those that the last refresh reported on."""
    writes = differing(graph, now, SNAPSHOT)
    before = read_services(graph, label=SNAPSHOT) if writes else None
    if before is None:
        return ServiceChanges([], [], True, writes)
    old, new = set(before.names), set(() if now is None else now.names)
    findings = [
        Change("services", f"{words}: {listed(sorted(names), ROWS)}.")
        for words, names in (("New services", new - old), ("Services that are gone", old - new))
        if names
    ]
    records: dict[str, dict[str, Any]] = {}
    for service, package, change in gained_and_lost(before, now).itertuples(index=False):
        if service in old and service in new:
            record = records.setdefault(service, {"service": service, "gained": [], "lost": []})
            record[change].append(package)
    findings += [_sentence(each) for each in list(records.values())[:_SERVICES_NAMED]]
    if (rest := len(records) - _SERVICES_NAMED) > 0:
        findings.append(Change("services", f"So did {counted(rest, 'more service')}."))
    return ServiceChanges(findings, list(records.values()), False, writes)


def _sentence(record: dict[str, Any]) -> Change:
    parts = [
        f"{verb} {listed(map(short_name, record[verb]), ROWS, quoted=False)}"
        for verb in ("gained", "lost")
        if record[verb]
    ]
    return Change("services", f"The service {record['service']} {', and '.join(parts)}.")
