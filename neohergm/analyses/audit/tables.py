"""Building an audit's tables from its findings, its plan and the services' graphs."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from neohergm.advisories.actions import Action
from neohergm.advisories.findings import AuditFinding, Step
from neohergm.advisories.matching import AdvisoryIndex
from neohergm.advisories.packages import PackageVersion
from neohergm.advisories.severity import GRADES
from neohergm.analyses.audit.result import advisory_url, rows_of, typed
from neohergm.analyses.audit.suppression import Suppression
from neohergm.graph.network import Network
from neohergm.runtime.text_type import TEXT
from neohergm.services.chains import chain_table, direct_routes


class Tables:
    """Makes the tables, with each node and service under its name."""

    def __init__(
        self, network: Network, findings: Sequence[AuditFinding], steps: Sequence[Step]
    ) -> None:
        self._ids, self._services = network.ids.tolist(), network.services
        self._names: list[str] = [] if self._services is None else self._services.names.tolist()
        self._findings, self._steps = findings, steps
        self._targets = {each: step.upgrade.to for step in steps for each in step.findings}

    def nodes(self, ids: pd.Index[str], unchecked: Mapping[int, str]) -> pd.DataFrame:
        """Only vulnerable and unchecked nodes get values, so that a run writes little to Neo4j.

        A node with several upgrades has the rank of its first, and the target of its last.
        """
        nodes = pd.Series([each.node for each in self._findings], dtype="int64")
        worst = {each.node: each.grade for each in self._mildest_first}
        ranks = {step.node: rank for rank, step in reversed(list(enumerate(self._steps, 1)))}
        return pd.DataFrame({"id": ids}).assign(
            findings=nodes.value_counts().astype("Int64"),
            severity=pd.Series(worst, dtype=TEXT),
            upgrade_rank=pd.Series(ranks, dtype="Int64"),
            upgrade_to=pd.Series({step.node: step.upgrade.to for step in self._steps}, dtype=TEXT),
            unchecked=pd.Series(unchecked, dtype=TEXT),
        )

    def services(self, unchecked: Collection[int]) -> pd.DataFrame:
        """Each service with its findings, and its unchecked packages besides its own projects."""
        services = self._services
        if services is None:
            return typed("services", [])
        counts = Counter(chain.from_iterable(each.services for each in self._findings))
        worst = {service: each.grade for each in self._mildest_first for service in each.services}
        entries = services.entries_of(np.array(list(unchecked), np.int64))
        entries = entries[~services.is_root[entries]]
        numbers = range(len(self._names))
        table = services.table().assign(
            findings=[counts[each] for each in numbers],
            severity=[worst.get(each, "") for each in numbers],
            unchecked=np.bincount(services.service_of[entries], minlength=len(numbers)),
            has_links=[each.has_links for each in services.records],
            test_folder=[each.test_folder for each in services.records],
        )
        return typed("services", table)

    def unread(self) -> pd.DataFrame:
        """Each project that was not read, or only in part; fixtures come last."""
        projects = () if self._services is None else self._services.unread
        ordered = sorted(
            projects, key=lambda each: (bool(each.test_folder), not each.damaged, each.path)
        )
        return typed("unread", [(p.path, p.ecosystem, p.reason, p.remedy) for p in ordered])

    def findings(self) -> pd.DataFrame:
        """A row for each package and vulnerability."""
        rows = []
        for each in self._findings:
            vulnerability, advisory = each.vulnerability, each.vulnerability.advisory.id
            rows.append(
                (
                    *(self._ids[each.node], advisory),
                    " ".join(vulnerability.aliases),
                    *(vulnerability.kind, vulnerability.severity, each.epss, each.known_exploited),
                    *(each.fixed, self._if_services(len(each.services)), each.dependents),
                    *(advisory_url(advisory), self._targets.get(each), vulnerability.uncertain),
                )
            )
        return typed("findings", rows)

    def advisories(self, suppressed: Iterable[Suppression]) -> pd.DataFrame:
        """The summary and the description of each vulnerability that was found."""
        found = [each.vulnerability for group in (self._findings, suppressed) for each in group]
        texts = {
            each.advisory.id: (each.summary, each.details, " ".join(each.aliases)) for each in found
        }
        return typed("advisories", [(name, *texts[name]) for name in sorted(texts)])

    def upgrades(self) -> pd.DataFrame:
        """The plan, with the share of all findings in all services that is cleared so far."""
        total, so_far, rows = sum(each.weight for each in self._findings), 0, []
        for rank, step in enumerate(self._steps, 1):
            so_far += step.cleared
            rows.append(
                (
                    *(rank, self._ids[step.node], step.upgrade.to, step.cleared),
                    *(self._if_services(len(step.cleared_by_service)), so_far / total),
                    min((each.grade for each in step.findings), key=GRADES.index),
                    any(each.known_exploited for each in step.findings),
                    step.caution,
                )
            )
        return typed("upgrades", rows)

    def actions(self, actions: Iterable[Action]) -> pd.DataFrame:
        """A row for each service and upgrade, in the plan's order."""
        rows = [
            (
                *(self._service(each.service), self._ids[each.step.node], each.step.upgrade.to),
                each.name,
                "; ".join(f"{self._ids[node]} ({declared})" for node, declared in each.blocked_by),
                each.command,
            )
            for each in actions
        ]
        return typed("actions", rows)

    def parents(self, actions: Iterable[Action]) -> pd.DataFrame:
        """Each parent whose upgrade alone unblocks fixes, to the version that unblocks them all."""
        unblocked: dict[int, list[Action]] = defaultdict(list)
        for action in actions:
            if len(action.parents) == 1:
                unblocked[action.parents[0].node].append(action)
        rows = []
        for node, own in unblocked.items():
            newest = max((each.parents[0] for each in own), key=lambda parent: parent.order)
            rows.append(
                (
                    *(self._ids[node], newest.to),
                    sum(each.step.cleared_by_service[each.service or 0] for each in own),
                    len({each.service for each in own}),
                    ", ".join(dict.fromkeys(str(self._ids[each.step.node]) for each in own)),
                    self._names[newest.seen_in],
                )
            )
        return typed("parents", rows)

    def brought(self) -> pd.DataFrame:
        """The vulnerabilities that a target version has, and the current one does not."""
        rows = [
            (self._ids[step.node], step.upgrade.to, each.advisory.id, each.kind, each.severity)
            for step in self._steps
            for each in step.upgrade.introduces
        ]
        return typed("brought", rows)

    def affected(self) -> pd.DataFrame:
        """A shortest chain to each package with a finding, in each service where one is open."""
        services = self._services
        if services is None or not self._findings:
            return typed("affected", [])
        nodes = np.unique([each.node for each in self._findings])
        locations = list(map(services.location, services.entries_of(nodes).tolist()))
        chains = chain_table(services, nodes).assign(
            file=[each.file for each in locations],
            line=pd.array([each.line or None for each in locations], "Int64"),
        )
        open_in: dict[object, set[str]] = defaultdict(set)
        for each in self._findings:
            open_in[self._ids[each.node]].update(map(self._names.__getitem__, each.services))
        pairs = rows_of(chains, "service", "package")
        return typed("affected", chains[[name in open_in[package] for name, package in pairs]])

    def unfixed(self) -> pd.DataFrame:
        """What the plan leaves, and in each service the direct dependencies that bring it in."""
        left: dict[tuple[int, int | None], list[str]] = defaultdict(list)
        for each in self._findings:
            if each not in self._targets:
                for service in each.services or (None,):
                    left[each.node, service].append(each.vulnerability.advisory.id)
        routes = self._routes(left)
        rows = [
            (
                *(self._ids[node], " ".join(advisories), self._service(service)),
                ", ".join(str(self._ids[each]) for each in routes.get((node, service), ())),
                len(routes.get((node, service), ())) == 1,
            )
            for (node, service), advisories in left.items()
        ]
        return typed("unfixed", rows)

    def set_aside(self, suppressed: Iterable[Suppression]) -> pd.DataFrame:
        """What is suppressed, where, why, and until when."""
        rows = [
            (
                *(self._ids[each.node], each.vulnerability.advisory.id),
                *(self._service(each.service), each.statement.status, each.statement.reason),
                *(each.statement.file, iso_date(each.statement.expires)),
            )
            for each in suppressed
        ]
        return typed("set_aside", rows)

    def unchecked(self, reasons: Mapping[int, str]) -> pd.DataFrame:
        """Each package that could not be checked."""
        return typed("unchecked", [(self._ids[node], reasons[node]) for node in sorted(reasons)])

    @cached_property
    def _mildest_first(self) -> list[AuditFinding]:
        return sorted(self._findings, key=lambda each: -GRADES.index(each.grade))

    def _service(self, service: int | None) -> str:
        return "" if service is None else self._names[service]

    def _if_services(self, count: int) -> int | None:
        return None if self._services is None else count

    def _routes(
        self, wanted: Collection[tuple[int, int | None]]
    ) -> dict[tuple[int, int | None], list[int]]:
        services = self._services
        if services is None or not wanted:
            return {}
        entries = services.entries_of(np.unique([node for node, _ in wanted]))
        pairs = zip(
            services.nodes[entries].tolist(), services.service_of[entries].tolist(), strict=True
        )
        entry_of = {
            pair: entry for pair, entry in zip(pairs, entries, strict=True) if pair in wanted
        }
        found = direct_routes(services, np.array(list(entry_of.values()), np.int64))
        return dict(zip(entry_of, found, strict=True))


def ecosystem_table(
    packages: Mapping[int, PackageVersion], unchecked: Mapping[int, str], index: AdvisoryIndex
) -> pd.DataFrame:
    """For each of the graph's ecosystems, how much was checked against how many advisories."""
    present = Counter(package.ecosystem.name for package in packages.values())
    checked = Counter(
        each.ecosystem.name for node, each in packages.items() if node not in unchecked
    )
    rows = []
    for name, count in present.most_common():
        coverage = index.coverage.get(name)
        known = (coverage.count, iso_date(coverage.newest)) if coverage else (0, "")
        rows.append((name, count, checked[name], *known))
    return typed("ecosystems", rows)


def iso_date(time: datetime | None) -> str:
    """``2026-03-04``, or nothing."""
    return "" if time is None else time.date().isoformat()
