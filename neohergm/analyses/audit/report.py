"""An audit's part of the report: the findings, the plan, and a view of each service."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from neohergm.analyses.audit import result as wording
from neohergm.analyses.audit.result import AuditResult, ShortNames, advisory_url, rows_of
from neohergm.errors import counted, listed
from neohergm.presentation.chapter import (
    NAMED,
    Bullets,
    Cell,
    Chapter,
    Details,
    DetailsList,
    Finding,
    PackageColumn,
    ReportPart,
    ReportTable,
    ServiceView,
    is_absolute,
    joined,
    percent,
    service_address,
    table,
    without_folders,
)

_MAX_ROWS = 10_000
"""Of findings, and of any table: about 8 MB of page, which can still be mailed."""
_MAX_CHAINS = 20_000
"""Under all findings together, about 3 MB. Past that, each lists only its nearest services."""
_MAX_SERVICE_ROWS = 400_000
"""Of findings in all the services' views together. Past that, each has its most urgent."""
_PATH_COLUMNS = {"services": "file", "unread": "path", "damaged": "file", "set_aside": "file"}


def chapters(result: AuditResult) -> list[Chapter]:
    """The findings, the plan if there are any, and the services if there are any."""
    result = _without_absolute_paths(result)
    short = ShortNames(result)
    return [
        audit_chapter(result, short),
        *([upgrades_chapter(result, short)] if len(result.findings) else []),
        *([services_chapter(result, short)] if len(result.services) else []),
    ]


def audit_chapter(result: AuditResult, short: ShortNames) -> Chapter:
    """The findings, and all that was suppressed, unread or unchecked."""
    findings, tables = result.findings, result.tables
    opening = (
        wording.basis(result),
        wording.baseline_sentence(result),
        wording.fixture_sentence(result),
    )
    body: list[str | DetailsList | ReportTable] = [
        " ".join(filter(None, opening)),
        _table(
            "Not read, or only in part",
            result.unread,
            shown=3,
            searched="unread project",
            stacked=True,
        ),
        _table("Since the baseline", short.table(tables["since_baseline"]), searched="change"),
    ]
    if len(findings):
        hint = " Open a finding to see its services and chains." * (len(result.services) > 0)
        items = list(_finding_details(result, short))
        title = _titled("Findings", len(findings))
        body += [wording.ORDER + hint, DetailsList(items, title, searched="finding")]
    body += [
        _suppressed_table(short.table(result.set_aside), _aliases(result)),
        _table("Not checked", wording.unchecked_reasons(result), minor=("which",)),
        _table("Damaged advisories", tables["damaged"], stacked=True),
        _table("Advisories by ecosystem", tables["ecosystems"], minor=("records",)),
    ]
    counts = {"services": f"{len(result.services):,}"} if len(result.services) > 1 else {}
    if len(result.unread):
        counts["projects not read whole"] = f"{len(result.unread):,}"
    counts["findings"] = f"{len(findings):,}"
    detail = [wording.breakdown(result)]
    if len(findings):
        first = findings.iloc[0]
        detail.append(f"The most urgent is {first['advisory']} in {short(first['package'])}.")
    if len(result.unchecked):
        detail.append(f"Not checked: {counted(len(result.unchecked), 'package')}.")
    finding = Finding(
        wording.headline(result), " ".join(filter(None, detail)) or wording.basis(result)
    )
    return Chapter(
        "Audit", "Known vulnerabilities", body, [finding], counts, result.notes, urgent=True
    )


def upgrades_chapter(result: AuditResult, short: ShortNames) -> Chapter:
    """The plan, its commands, and what it leaves."""
    upgrades = short.table(result.upgrades).rename(columns={"share_so_far": "cumulative %"})
    upgrades["severity"] = wording.severity_labels(upgrades)
    columns = ["rank", "package", "to", "caution", "severity", "cleared", "services"]
    unfixed = wording.unfixed_routes(result)[0]
    body: list[str | Bullets | ReportTable] = [
        *filter(None, [wording.malicious_sentence(result)]),
        wording.plan_meaning(result)
        if len(upgrades)
        else "No upgrade is known to clear a finding.",
        _table(
            "The plan",
            upgrades[[*columns, "cumulative %"]],
            bar="cumulative %",
            stacked=True,
            searched="upgrade",
            keywords=_keywords(result, result.upgrades),
        ),
    ]
    parents = pd.DataFrame({"parent": wording.parent_sentences(result)})
    body.append(_table("Parents to upgrade", parents, shown=NAMED, searched="parent"))
    if len(result.actions):
        body += [
            _actions_table(result.actions, short, _keywords(result, result.actions)),
            "Run each command in the folder of its service's lock file. The actions mean:",
            Bullets(wording.action_legend(result.actions).splitlines()),
        ]
    body += [
        _table("Vulnerabilities of those targets", short.table(result.tables["brought"])),
        _table("No upgrade clears these", unfixed, searched="unfixed package", stacked=True),
    ]
    findings = []
    if len(upgrades):
        first = upgrades.head(NAMED)
        moves = joined(first["package"] + " to " + first["to"])
        detail = (
            f"Start by upgrading {moves}: that clears {percent(first.iloc[-1]['cumulative %'])}."
        )
        findings.append(Finding(wording.plan_headline(result), detail))
    return Chapter("Upgrades", "What to upgrade", body, findings, urgent=True)


def services_chapter(result: AuditResult, short: ShortNames) -> Chapter:
    """Every service, clean and unread ones too, each with a view of its own."""
    findings = _finding_cells(result, short)
    open_findings: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for service, finding, chain in rows_of(result._by_service, "service", "finding", "chain"):
        open_findings[service].append((finding, chain))
    limit = _MAX_SERVICE_ROWS // len(result.services)
    if len(result._by_service) <= _MAX_SERVICE_ROWS:
        limit = _MAX_SERVICE_ROWS
    actions = dict(iter(result.actions.groupby("service")))
    suppressed = dict(iter(short.table(result.set_aside).groupby("service")))
    unread = {path: row for path, *row in rows_of(result.unread, "path", "reason", "remedy")}
    unread_paths = set(map(PureWindowsPath, unread))
    folders = {path.parent for path in unread_paths}
    grades, aliases = wording.grades(result.findings), _aliases(result)
    headings = [Cell(text) for text in ("Severity", "Package", "Advisory", "Summary", "Fixed in")]
    rows: list[tuple[Any, ...]] = []
    views = []
    for name, file, packages, unchecked in rows_of(
        result.services, "service", "file", "packages", "unchecked"
    ):
        own = open_findings[name]
        gaps = [unread.pop(path) for path in file.split(", ") if path in unread]
        caveats = ["read only in part"] * bool(gaps)
        if not gaps and any(
            _is_near(path, unread_paths, folders) for path in file.split(", ") if path
        ):
            caveats.append("a project in its folder was not read")
        if pd.isna(unchecked) or result.figures.get("outdated_services"):
            caveats.append("what was not read or checked is not recorded")
        elif unchecked:
            caveats.append(f"{unchecked:,} of {counted(packages, 'package')} not checked")
        status = _status(len(own), caveats)
        lines = [f"{status[:1].upper()}{status[1:]}. It has {counted(packages, 'package')}."]
        lines += [f"Read from {file}."] * bool(file) + [_unread_line(*each) for each in gaps]
        title = "Findings" + f" (the first {limit:,} of {len(own):,})" * (len(own) > limit)
        tables = [
            ReportTable(
                [*headings, Cell("Chain")],
                [[*findings[index][0], _chain_cell(chain, short)] for index, chain in own[:limit]],
                title,
                searched="finding",
                keywords=[findings[index][1] for index, _ in own[:limit]],
            )
        ]
        if name in actions:
            tables.insert(0, _actions_table(actions[name].drop(columns="service"), short, ()))
            meanings = wording.action_legend(actions[name]).replace("\n", " ")
            lines.append(f"Run the commands in the folder of that file. {meanings}")
        if name in suppressed:
            tables.append(_suppressed_table(suppressed[name].drop(columns="service"), aliases))
        views.append(ServiceView(name, lines, tables))
        rows.append((name, status, grades[own[0][0]] if own else "", len(own), packages))
    for path, gap in unread.items():
        views.append(ServiceView(path, ["Not read, or only in part.", _unread_line(*gap)], []))
        rows.append((path, "not read, or only in part", "", None, None))
    listing = pd.DataFrame(rows, columns=["service", "status", "severity", "findings", "packages"])
    listing = listing.astype({"findings": "Int64", "packages": "Int64"})
    # The services with the most urgent findings come first, then the unread ones.
    order = [
        open_findings[name][0][0]
        if open_findings.get(name)
        else len(findings) + (name not in unread)
        for name in listing["service"]
    ]
    listing = listing.iloc[pd.Series(order).argsort(kind="stable")]
    body: list[str | ReportTable] = [
        "Choose a service to see its findings, chains and commands, at an address of its own.",
        _table("", listing, shown=40, minor=("packages", "findings"), searched="service"),
    ]
    return Chapter("Services", "The services", body, urgent=True, services=views)


def _status(findings: int, caveats: list[str]) -> str:
    """Only a service that was read and checked whole is called clean."""
    if not findings and not caveats:
        return "clean"
    return "; ".join([counted(findings, "finding") if findings else "no findings", *caveats])


def _is_near(file: str, unread: set[PureWindowsPath], beside: set[PureWindowsPath]) -> bool:
    """Whether a file lies in an unread folder or beside an unread file, and so may be outdated."""
    path = PureWindowsPath(file)
    return path.parent in beside or not unread.isdisjoint(path.parents)


def _aliases(result: AuditResult) -> dict[str, str]:
    return dict(rows_of(result.tables["advisories"], "advisory", "aliases"))


def _suppressed_table(rows: pd.DataFrame, aliases: dict[str, str]) -> ReportTable:
    keywords = [aliases.get(each, "") for each in rows["advisory"]]
    return _table(
        "Suppressed", rows, searched="suppressed finding", keywords=keywords, stacked=True
    )


def _unread_line(reason: str, remedy: str) -> str:
    return f"The reason: {reason.rstrip('.')}." + f" The remedy: {remedy}" * bool(remedy)


def _chain_cell(chain: str, short: ShortNames) -> Cell:
    """Without the service's own project at its head, most chains are shared between services."""
    below = chain.partition(" -> ")[2] or chain
    return Cell(short.chain(below) or "chains are unknown")


def _finding_cells(result: AuditResult, short: ShortNames) -> list[tuple[list[Cell], str]]:
    """For each finding, its cells in a service's view and its further names."""
    summaries, findings = result._summaries(), result.findings
    rows = rows_of(findings, "package", "advisory", "aliases", "fixed", "url")
    return [
        (
            [
                Cell(severity, "severity"),
                Cell(short(package), "name"),
                Cell(advisory, href=url),
                Cell(summaries.get(advisory, "")),
                Cell(fixed or "no fix"),
            ],
            f"{package} {aliases}",
        )
        for (package, advisory, aliases, fixed, url), severity in zip(
            rows, wording.severity_labels(findings), strict=True
        )
    ]


def _finding_details(result: AuditResult, short: ShortNames) -> Iterator[Details]:
    findings, summaries = result.findings.head(_MAX_ROWS), result._summaries()
    limit = max(1, _MAX_CHAINS // len(findings))
    if findings["services"].sum() <= _MAX_CHAINS:
        limit = _MAX_CHAINS
    for row, labels, chains in zip(
        findings.to_dict("records"),
        wording.severity_labels(findings),
        result._chains_by_finding(),
        strict=False,
    ):
        body: list[str | Cell | ReportTable] = [Cell(row["advisory"], href=row["url"]), _facts(row)]
        shown = [
            (name, short.chain(chain) or "chains are unknown") for name, chain in chains[:limit]
        ]
        if shown:
            body.append(
                ReportTable(
                    [Cell("Service"), Cell("Chain")],
                    [[Cell(n, "name", href=service_address(n)), Cell(c)] for n, c in shown],
                )
            )
        if more := len(chains) - len(shown):
            body.append(f"And {more:,} more, each of which lists it in its own view.")
        yield Details(
            f"{short(row['package'])}: {summaries.get(row['advisory']) or row['advisory']}",
            labels.split(", "),
            "" if pd.isna(row["services"]) else counted(row["services"], "service"),
            body,
            " ".join([row["package"], row["advisory"], row["aliases"], *dict(shown)]),
        )


def _facts(row: Mapping[Any, Any]) -> str:
    names = sorted(row["aliases"].split(), key=lambda name: not name.startswith("CVE-"))
    facts = [
        f"Also known as {listed(names, quoted=False)}." if names else "",
        f"Fixed in {row['fixed']}." if row["fixed"] else "No fixed version is known.",
        f"The match is uncertain: {row['uncertain'].rstrip('.')}." if row["uncertain"] else "",
        "" if pd.isna(row["epss"]) else f"EPSS: {percent(row['epss'])}.",
        f"The package has {counted(row['dependents'], 'dependent')}.",
    ]
    return " ".join(filter(None, facts))


def _actions_table(actions: pd.DataFrame, short: ShortNames, keywords: Any) -> ReportTable:
    rows = short.table(actions).assign(blocked_by=actions["blocked_by"].map(short.within))
    return _table("What to run", rows, searched="command", keywords=keywords, stacked=True)


def _advisory_names(result: AuditResult) -> dict[str, str]:
    """For each package with findings, the ids of its advisories and their aliases."""
    names: dict[str, list[str]] = defaultdict(list)
    for package, advisory, aliases in rows_of(result.findings, "package", "advisory", "aliases"):
        names[package] += [advisory, *aliases.split()]
    return {package: " ".join(each) for package, each in names.items()}


def _keywords(result: AuditResult, rows: pd.DataFrame) -> list[str]:
    """Lets a search for an advisory find the rows of its packages."""
    names = _advisory_names(result)
    return [names.get(package, "") for package in rows["package"].head(_MAX_ROWS)]


def _titled(title: str, count: int) -> str:
    return title + f" (the first {_MAX_ROWS:,} of {count:,})" * (count > _MAX_ROWS)


def _table(title: str, rows: pd.DataFrame, **layout: Any) -> ReportTable:
    """The rows without empty columns, with a link on each advisory and service."""
    shown = rows.head(_MAX_ROWS)
    shown = shown.loc[:, (shown.notna() & (shown.astype(str) != "")).any()]
    addresses: dict[str, Callable[[str], str]] = {
        "advisory": advisory_url,
        "service": service_address,
    }
    links = {
        name: [each and address(each) for each in shown[name]]
        for name, address in addresses.items()
        if name in shown
    }
    headings = {name: name.replace("_", " ") for name in shown.columns}
    return table(shown, headings, title=_titled(title, len(rows)), links=links, **layout)


def _without_absolute_paths(result: AuditResult) -> AuditResult:
    """The result with paths from the audited folder on, since a report is forwarded to others."""
    tables = dict(result.tables)
    paths = {
        name: [path for cell in tables[name][column] for path in cell.split(", ")]
        for name, column in _PATH_COLUMNS.items()
    }
    groups = (paths["services"] + paths["unread"], paths["damaged"], paths["set_aside"])
    folders = set()
    for group in groups:
        if absolute := [path for path in group if is_absolute(path)]:
            shared = os.path.commonprefix(absolute)  # noqa: RUF071 (it may be another system's)
            folders.add(shared[: max(shared.rfind("/"), shared.rfind("\\")) + 1])
    prefixes = sorted((each for each in folders if each.strip("/\\")), key=len, reverse=True)
    pattern = re.compile("|".join(map(re.escape, prefixes)))

    shortened: dict[str, str] = {}

    def shorten(path: str) -> str:
        """Paths that share no folder keep their last two parts, and stay distinct."""
        if is_absolute(path) and path not in shortened:
            short = without_folders(path, keep=2)
            taken = short in shortened.values()
            shortened[path] = f"{len(shortened) + 1}/{short}" if taken else short
        return shortened.get(path, path)

    def relative(text: str) -> str:
        return ", ".join(map(shorten, pattern.sub("", text).split(", ")))

    for name, column in _PATH_COLUMNS.items():
        texts = [each for each in (column, "reason", "remedy") if each in tables[name]]
        tables[name] = tables[name].assign(**{c: tables[name][c].map(relative) for c in texts})
    return replace(result, tables=tables, notes=tuple(pattern.sub("", n) for n in result.notes))


def _finding_counts(result: AuditResult) -> pd.Series[Any]:
    """Each package's number of findings: 0 if it is clean, and missing if it was not checked."""
    if "findings" not in result.nodes:
        return pd.Series(dtype="Int64")
    counts = result.nodes.set_index("id")["findings"].fillna(0).astype("Int64")
    return counts.mask(counts.index.astype(str).isin(result.unchecked["package"]))


REPORT = ReportPart(
    chapters,
    [
        PackageColumn(
            "findings",
            "findings",
            values=_finding_counts,
            missing="not checked",
            keywords=_advisory_names,
        )
    ],
)
