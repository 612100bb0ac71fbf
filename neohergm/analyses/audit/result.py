"""The result of ``audit``: its tables, the gate, and the text that describes it."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from pandas.api.types import pandas_dtype

from neohergm.advisories.severity import (
    GRADES,
    INFORMATIONAL,
    MALICIOUS,
    NOTICE,
    UNKNOWN,
    UNMAINTAINED,
    grade,
    reaches,
)
from neohergm.analyses.audit.sarif import sarif_log
from neohergm.analyses.result import AnalysisResult
from neohergm.errors import argument, counted, listed
from neohergm.presentation.chapter import NAMED, joined, percent
from neohergm.presentation.text import Section
from neohergm.results.files import write_atomically
from neohergm.runtime.text_type import TEXT
from neohergm.services.package_names import short_name

COLUMNS = {
    "services": (
        *("service", "file", "packages", "findings", "severity", "unchecked"),
        *("has_links", "test_folder"),
    ),
    "findings": (
        *("package", "advisory", "aliases", "kind", "severity", "epss", "known_exploited"),
        *("fixed", "services", "dependents", "url", "upgrade_to", "uncertain"),
    ),
    "upgrades": (
        *("rank", "package", "to", "cleared", "services", "share_so_far"),
        *("severity", "known_exploited", "caution"),
    ),
    "actions": ("service", "package", "to", "action", "blocked_by", "command"),
    "parents": ("package", "to", "cleared", "services", "unblocks", "seen_in"),
    "unread": ("path", "ecosystem", "reason", "remedy"),
    "unchecked": ("package", "reason"),
    "affected": ("service", "package", "depth", "via", "chain", "file", "line"),
    "unfixed": ("package", "advisories", "service", "via", "only_route"),
    "brought": ("package", "to", "advisory", "kind", "severity"),
    "set_aside": ("package", "advisory", "service", "status", "reason", "file", "expires"),
    "since_baseline": ("change", "service", "package", "advisory", "severity", "reason"),
    "advisories": ("advisory", "summary", "details", "aliases"),
    "damaged": ("file", "reason"),
    "ecosystems": ("ecosystem", "packages", "checked", "records", "newest"),
}
_TYPES = {
    **dict.fromkeys(("packages", "dependents", "rank", "cleared", "checked", "records"), "int64"),
    **dict.fromkeys(("services", "depth", "line", "findings", "unchecked"), "Int64"),
    **dict.fromkeys(("epss", "share_so_far"), "float64"),
    **dict.fromkeys(("known_exploited", "only_route", "has_links", "new"), "bool"),
}
"""All other columns are text."""

ORDER = (
    "Malicious packages come first, then vulnerabilities known to be exploited, then the rest by "
    "severity; within one severity, the order is by EPSS × services reached."
)
ACTION_MEANINGS = {
    "refresh": "every declared range allows the fix",
    "bump": "the project's own range must change",
    "parent": "a parent blocks it, and another service has a newer one that does not",
    "override": "a parent blocks it, and no newer one is known that does not",
    "unknown": "the file records no ranges, so the command tries the upgrade",
}
_MAX_ROWS = 15
"""Of each table in a terminal: the findings and the plan together fill one screen."""
_MAX_COMMANDS = 8


def typed(name: str, rows: pd.DataFrame | Sequence[Sequence[Any]]) -> pd.DataFrame:
    """A table with all its columns and their types; one that an older result lacks is empty."""
    columns: dict[str, Any] = dict.fromkeys(COLUMNS[name], [None] * len(rows))
    if isinstance(rows, pd.DataFrame):
        if list(rows.dtypes.items()) == [(each, _TYPES.get(each, TEXT)) for each in columns]:
            return rows.reset_index(drop=True)
        columns |= {each: rows[each].array for each in (*columns, "new") if each in rows}
    elif rows:
        cells = (np.fromiter(each, object) for each in zip(*rows, strict=True))
        columns = dict(zip(columns, cells, strict=True))
    return pd.DataFrame({each: _typed_column(each, values) for each, values in columns.items()})


def _typed_column(name: str, values: Any) -> Any:
    """Missing text becomes empty, and booleans are nullable only if one is missing."""
    if name not in _TYPES:
        texts = pd.array(values, TEXT, copy=False)
        return texts.fillna("") if texts.isna().any() else texts
    is_nullable = _TYPES[name] == "bool" and pd.isna(values).any()
    return pd.Series(values).astype(pandas_dtype("boolean" if is_nullable else _TYPES[name])).array


@lru_cache(2**16)
def advisory_url(advisory: str) -> str:
    """The advisory's page at OSV."""
    return f"https://osv.dev/vulnerability/{quote(advisory, safe='')}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AuditResult(AnalysisResult):
    """The known vulnerabilities of a graph's packages, and the upgrades that clear them.

    >>> import json, pathlib, tempfile, neohergm
    >>> coin = {"package": {"ecosystem": "npm", "name": "coin"}, "versions": ["1.0.0"]}
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     record = pathlib.Path(folder, "MADE-UP-1.json")
    ...     _ = record.write_text(json.dumps({"id": "MADE-UP-1", "affected": [coin]}))
    ...     result = neohergm.audit([("shop", "pkg:npm/coin@1.0.0")], record, fail_on="high")
    >>> result.findings["advisory"].tolist(), result.unchecked["package"].tolist(), result.failed
    (['MADE-UP-1'], ['shop'], True)
    """

    kind = "audit"
    _bulky_tables = ("affected", "unfixed")
    _tables_saved_empty = ("services", "findings", "upgrades", "actions", "unchecked", "unread")

    def __post_init__(self) -> None:
        tables = {name: typed(name, self.tables.get(name, pd.DataFrame())) for name in COLUMNS}
        findings = tables["findings"]
        findings["url"] = pd.array(list(map(advisory_url, findings["advisory"].tolist())), TEXT)
        if self.settings.get("baseline") and findings.empty:  # JSON keeps no empty table's columns.
            findings["new"] = pd.Series(dtype=bool)
        object.__setattr__(self, "tables", tables)

    @property
    def findings(self) -> pd.DataFrame:
        """A row for each package and vulnerability, the most urgent first."""
        return self.tables["findings"]

    @property
    def upgrades(self) -> pd.DataFrame:
        """The plan. ``cleared`` counts a finding once for each service that has it."""
        return self.tables["upgrades"]

    @property
    def actions(self) -> pd.DataFrame:
        """For each service and upgrade: the action, what blocks it, and the command to run."""
        return self.tables["actions"]

    @property
    def unfixed(self) -> pd.DataFrame:
        """What the plan leaves, by service, with the direct dependencies that bring it in."""
        return self.tables["unfixed"]

    @property
    def affected(self) -> pd.DataFrame:
        """For each service and package with a finding, a shortest chain, and its file and line."""
        return self.tables["affected"]

    @property
    def services(self) -> pd.DataFrame:
        """Each service, with its file and its numbers of packages and findings."""
        return self.tables["services"]

    @property
    def unread(self) -> pd.DataFrame:
        """Each project that was not read, or only in part, with the reason and the remedy."""
        return self.tables["unread"]

    @property
    def unchecked(self) -> pd.DataFrame:
        """Each package that could not be checked, and the reason."""
        return self.tables["unchecked"]

    @property
    def set_aside(self) -> pd.DataFrame:
        """The findings that VEX statements or ignore files suppress, by service, with reasons."""
        return self.tables["set_aside"]

    @property
    def failing(self) -> pd.DataFrame:
        """The findings that fail the gate: ``fail_on``, ``only_fixable`` and ``baseline``."""
        findings, level = self.findings, self.settings.get("fail_on")
        if level is None:
            return findings.head(0)
        if level == "exploited":
            fails = findings["known_exploited"]
        else:
            reached = [level == "any" or reaches(each, level) for each in grades(findings)]
            fails = pd.Series(reached, dtype=bool)
        if self.settings.get("only_fixable"):
            fails = fails & ((findings["fixed"] != "") | (findings["upgrade_to"] != ""))
        fails = fails | (findings["kind"] == MALICIOUS)
        return findings[fails & findings["new"] if "new" in findings else fails]

    @property
    def failed(self) -> bool:
        """Whether the command would exit with code 5 or 6."""
        return self._exit_code() != 0

    def write_sarif(self, path: str | PathLike[str]) -> None:
        """Write the findings as SARIF 2.1.0, with a result for each finding in each service."""
        log = sarif_log(self, self._by_service, [f"{headline(self)}.", basis(self)])
        write_atomically(Path(path), json.dumps(log, allow_nan=False) + "\n")

    def _exit_code(self) -> int:
        """5 for failing findings; else 6 for an incomplete audit, if the settings forbid one."""
        if not self.failing.empty:
            return 5
        if self.settings.get("require_complete") and not self.figures["complete"]:
            return 6
        if len(self.unread) and not self.figures["checked"]:
            return 6
        if not self.settings.get("fail_on"):
            return 0
        if self.figures["damaged"] or self.figures.get("damaged_files"):
            return 6
        return 0 if self.figures["checked"] else 5

    def _failure(self) -> str:
        """Why the audit fails, in a sentence."""
        if len(self.failing):
            count = counted(len(self.failing), "new " * ("new" in self.findings) + "finding")
            level = argument("fail_on", self.settings["fail_on"])
            return f"The audit fails with {count}, under {level}."
        if self._exit_code() == 6 and (missing := gaps(self)):
            damaged = _few(self.figures.get("damaged_files", ()))
            return f"The audit is incomplete: {joined(missing)}." + f" See {damaged}." * bool(
                damaged
            )
        return "The audit fails, since no package could be checked."

    def _summaries(self) -> dict[str, str]:
        rows = self.tables["advisories"]
        return dict(zip(rows["advisory"], rows["summary"], strict=True))

    @cached_property
    def _by_service(self) -> pd.DataFrame:
        """A row for each finding in each service where it is open, the nearest service first.

        The columns are those of ``affected``, ``advisory``, and ``finding``: its row in
        ``findings``. In a graph without services, each finding has one row with an empty service.
        """
        findings = self.findings[["package", "advisory"]].reset_index(names="finding")
        rows = findings.merge(self.affected, how="left", on="package")
        rows = rows.fillna(dict.fromkeys(("service", "via", "chain", "file"), ""))
        if len(self.set_aside):
            keys = ["package", "advisory", "service"]
            suppressed = pd.MultiIndex.from_frame(self.set_aside[keys])
            rows = rows[~pd.MultiIndex.from_frame(rows[keys]).isin(suppressed)]
        return rows.sort_values(["finding", "depth", "service"], ignore_index=True)

    def _chains_by_finding(self) -> list[list[tuple[str, str]]]:
        """For each finding, the services where it is open with their chains, the nearest first."""
        chains: list[list[tuple[str, str]]] = [[] for _ in range(len(self.findings))]
        for finding, service, chain in rows_of(self._by_service, "finding", "service", "chain"):
            if service:
                chains[finding].append((service, chain))
        return chains

    def _sections(self) -> list[Section]:
        return [section for section in _sections(self) if section is not None]


def rows_of(table: pd.DataFrame, *columns: str) -> Iterator[tuple[Any, ...]]:
    """The rows of some columns, as tuples of Python values."""
    return zip(*(table[column].tolist() for column in columns), strict=True)


def grades(findings: pd.DataFrame) -> list[str]:
    """Each finding's severity, or its kind where that says more."""
    return [grade(*row) for row in rows_of(findings, "kind", "severity")]


# The rows that a run stores in Neo4j


def finding_rows(result: AuditResult) -> pd.DataFrame:
    """Each finding with its rank, its summary, and the names of the services where it is open."""
    rows = result.findings
    services = [[name for name, _ in chains] for chains in result._chains_by_finding()]
    return rows.assign(
        rank=range(1, len(rows) + 1),
        aliases=rows["aliases"].astype(object).map(str.split),
        **{
            name: rows[name].where(rows[name] != "")
            for name in ("fixed", "upgrade_to", "uncertain")
        },
        summary=rows["advisory"].map(result._summaries()),
        held_by=pd.Series(services, rows.index, object),
    )


def upgrade_rows(result: AuditResult) -> pd.DataFrame:
    """The plan."""
    return result.upgrades


# Sentences and tables that the terminal, Markdown and the report share

_short_name = lru_cache(2**16)(short_name)


class ShortNames:
    """Packages as people name them; two that would read alike keep their whole ids."""

    def __init__(self, result: AuditResult) -> None:
        ids = {*result.findings["package"].unique(), *result.set_aside["package"].unique()}
        self._uses = Counter(map(_short_name, ids))

    def __call__(self, package: str) -> str:
        short = _short_name(package)
        return package if self._uses[short] > 1 else short

    def chain(self, chain: str) -> str:
        """The same for each package of a chain."""
        return " → ".join(map(self, chain.split(" -> ")))

    def within(self, text: str) -> str:
        """The same for each id in a text, such as ``blocked_by``."""
        return " ".join(map(self, text.split(" ")))

    def table(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The same for a table's ``package``."""
        return rows.assign(package=rows["package"].map(self))


def gaps(result: AuditResult) -> list[str]:
    """Each way in which the audit is incomplete, as a clause."""

    def clause(count: int, one: str, several: str) -> list[str]:
        return [f"{count:,} {one if count == 1 else several}"] * (count > 0)

    figures = result.figures
    damaged = len(figures.get("damaged_files", ()))
    partial = figures.get("partly_read", 0)
    return [
        *clause(damaged, "file is damaged or unreadable", "files are damaged or unreadable"),
        *clause(
            len(result.unread) - damaged - partial, "project was not read", "projects were not read"
        ),
        *clause(partial, "project was read only in part", "projects were read only in part"),
        *clause(figures["damaged"], "advisory is damaged", "advisories are damaged"),
        *clause(
            figures.get("without_advisories", 0),
            "package is of an ecosystem with no advisories",
            "packages are of ecosystems with no advisories",
        ),
        *clause(
            figures.get("outdated_services", 0),
            "service was loaded by an earlier release",
            "services were loaded by an earlier release",
        ),
    ]


def headline(result: AuditResult) -> str:
    """How many findings there are and where, and always what the audit is missing."""
    findings, checked = result.findings, result.figures["checked"]
    if findings.empty and not checked:
        text = "No package could be checked"
    elif findings.empty:
        left = " left" * (len(result.set_aside) > 0)
        text = f"No findings{left} in the {counted(checked, 'package')} that could be checked"
    else:
        packages = counted(findings["package"].nunique(), "package")
        text = f"{counted(len(findings), 'finding')} in {packages}"
        if len(result.services) > 1:
            affected = result.affected["service"].nunique()
            text += f", in {affected:,} of {len(result.services):,} services"
    if missing := gaps(result):
        text += f", but the audit is incomplete: {joined(missing)}"
    return text


def breakdown(result: AuditResult) -> str:
    """The findings by severity."""
    findings = result.findings
    counts = Counter(grades(findings))
    words = {UNKNOWN: "of unknown severity", UNMAINTAINED: "unmaintained", NOTICE: "informational"}
    parts = [f"{counts[each]:,} {words.get(each, each)}" for each in GRADES if counts[each]]
    text = f"By severity: {joined(parts)}." if parts else ""
    if exploited := int(findings["known_exploited"].sum()):
        text += f" Known to be exploited: {exploited:,}."
    if uncertain := int((findings["uncertain"] != "").sum()):
        text += f" Uncertain matches: {uncertain:,}."
    return text


def basis(result: AuditResult) -> str:
    """What was checked, against which advisories, and how recent they are."""
    figures, unchecked = result.figures, len(result.unchecked)
    text = (
        f"Checked {figures['checked']:,} of {counted(figures['checked'] + unchecked, 'package')} "
        f"against {counted(figures['advisories'], 'advisory', 'advisories')}"
    )
    newest = max(result.tables["ecosystems"]["newest"], default="") or figures["advisories_date"]
    text += f"; the latest is dated {newest}." if newest else ", none of them dated."
    dated = {"EPSS scores of": figures["epss_date"], "CISA's catalogue of": figures["kev_date"]}
    if used := [f"{what} {date}" for what, date in dated.items() if date]:
        text += f" Ranked with {joined(used)}."
    skipped = {"withdrawn": figures["withdrawn"], "damaged": figures["damaged"]}
    if counts := [f"{count:,} {what}" for what, count in skipped.items() if count]:
        text += f" Advisories skipped: {joined(counts)}."
    if suppressed := len(result.set_aside.drop_duplicates(["package", "advisory"])):
        text += f" Suppressed in some or all services: {counted(suppressed, 'finding')}."
    return text


def baseline_sentence(result: AuditResult) -> str:
    """What is new and what is fixed since the baseline; empty without one."""
    if not result.settings.get("baseline"):
        return ""
    changes = result.tables["since_baseline"].drop_duplicates(["change", "package", "advisory"])
    counts = Counter(changes["change"])
    text = f"Since the baseline: {counts['new']:,} new, {counts['fixed']:,} fixed"
    if counts["gone"]:
        text += f", and {counts['gone']:,} gone without being fixed"
    return text + "."


def fixture_sentence(result: AuditResult) -> str:
    """Says so if findings come from projects under test, fixture or example folders."""
    services = result.services
    marked = services[(services["test_folder"] != "") & (services["findings"].fillna(0) > 0)]
    if marked.empty:
        return ""
    rows = result._by_service
    only_there = (
        len(result.findings) - rows["finding"][~rows["service"].isin(marked["service"])].nunique()
    )
    flags = [argument("exclude_path", each) for each in marked["test_folder"].unique()]
    return (
        f"Test, fixture or example folders contain {counted(len(marked), 'affected service')}, and "
        f"{only_there:,} of the findings occur only there. To leave those services out, read with "
        f"{_few(flags)}."
    )


def plan_headline(result: AuditResult) -> str:
    """How much the whole plan clears."""
    upgrades = result.upgrades
    verb = "clears" if len(upgrades) == 1 else "clear"
    share = percent(upgrades["share_so_far"].iloc[-1])
    return f"{counted(len(upgrades), 'upgrade')} {verb} {share} of the findings"


def plan_meaning(result: AuditResult) -> str:
    """How to read the plan."""
    upgrades, actions, brought = result.upgrades, result.actions, result.tables["brought"]
    sentences = ["Each target is the minimum fixed version."]
    if len(actions):  # The plans of 0.2.0 have no actions, and another order.
        sentences.append("Those that remove the most risk come first.")
    if upgrades["package"].duplicated().any():
        sentences.append("A package that is listed twice has a small step, then a larger one.")
    if len(result.services) > 1:
        sentences.append("A finding counts once for each service that has it.")
    if blocked := int((actions["action"] == "override").sum()):
        sentences.append(
            f"In {counted(blocked, 'case')} a parent's range excludes the target, so the upgrade "
            "needs an override or a newer parent."
        )
    if bundled := int(actions["blocked_by"].str.contains(", bundled in ").sum()):
        sentences.append(
            f"Of those, {bundled:,} concern a copy that is bundled inside another package: the "
            "share counts them, but only a newer release of that package clears them."
        )
    if unsafe := brought["package"][~brought["kind"].isin(INFORMATIONAL)].nunique():
        sentences.append(
            f"For {counted(unsafe, 'package')} no safe version is known: the target has other "
            "vulnerabilities, which the share does not count."
        )
    return " ".join(sentences)


def action_legend(actions: pd.DataFrame) -> str:
    """What each action in these rows means."""
    present = set(actions["action"])
    return "\n".join(
        f"{name}: {text}." for name, text in ACTION_MEANINGS.items() if name in present
    )


def parent_sentences(result: AuditResult) -> list[str]:
    """What each parent's upgrade clears, where another service has a version that unblocks."""
    short = ShortNames(result)
    return [
        f"Upgrade {short(package)} to {to}, as in {seen_in}: this one upgrade clears "
        f"{counted(cleared, 'finding')} in {counted(services, 'service')}, by unblocking "
        f"{_few(map(short, unblocks.split(', ')))}."
        for package, to, cleared, services, unblocks, seen_in in rows_of(
            result.tables["parents"], *COLUMNS["parents"]
        )
    ]


def malicious_sentence(result: AuditResult) -> str:
    """A malicious package usually has no fixed version, and must not hide behind the plan."""
    findings = result.findings
    unfixed = findings[(findings["kind"] == MALICIOUS) & (findings["upgrade_to"] == "")]
    if unfixed.empty or "complete" not in result.figures:  # 0.2.0 recorded no upgrade_to.
        return ""
    names = _few(map(ShortNames(result), unfixed["package"].unique()))
    return f"First remove the malicious packages, which no upgrade clears: {names}."


def severity_labels(rows: pd.DataFrame) -> list[str]:
    """Such as ``critical, exploited, new``, for findings or for upgrades."""
    words = grades(rows) if "kind" in rows else rows["severity"].tolist()
    flags = {"exploited": rows["known_exploited"].fillna(False)}
    if "uncertain" in rows:
        flags["uncertain"] = rows["uncertain"] != ""
    if "new" in rows:
        flags["new"] = rows["new"]
    for flag, chosen in flags.items():
        words = [word + f", {flag}" * on for word, on in zip(words, chosen.tolist(), strict=True)]
    return words


def unfixed_routes(result: AuditResult, shown: int | None = None) -> tuple[pd.DataFrame, int]:
    """What has no fix, with the services that get it by the same route in one row.

    Returns the first ``shown`` rows, and how many there are in all.
    """
    short = ShortNames(result)
    services: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    for package, advisories, via, service in rows_of(
        result.unfixed, "package", "advisories", "via", "service"
    ):
        services[package, advisories, via].append(service)
    rows = [
        (short(package), _few(advisories.split()), _few(names), _route(package, via, short))
        for (package, advisories, via), names in islice(services.items(), shown)
    ]
    table = pd.DataFrame(rows, columns=["package", "advisories", "services", "comes in"])
    return table if len(result.services) else table[["package", "advisories"]], len(services)


def unchecked_reasons(result: AuditResult) -> pd.DataFrame:
    """The packages that were not checked, counted by reason."""
    groups = result.unchecked.groupby("reason")["package"]
    rows = [(reason, len(ids), _few(map(short_name, ids))) for reason, ids in groups]
    return pd.DataFrame(
        sorted(rows, key=lambda row: -row[1]), columns=["reason", "packages", "which"]
    )


def _route(package: str, via: str, short: ShortNames) -> str:
    routes = via.split(", ") if via else []
    if not routes:
        return "chains are unknown"
    if len(routes) == 1:
        return "only directly" if via == package else f"only through {short(via)}"
    others = _few(short(each) for each in routes if each != package)
    return f"directly, and through {others}" if package in routes else f"through {others}"


def _few(names: Iterable[str]) -> str:
    return listed(names, NAMED, quoted=False)


# The summary in a terminal


def _sections(result: AuditResult) -> Iterator[Section | None]:
    """What was not read, what was found, what to do, and what was not checked."""
    short, tables = ShortNames(result), result.tables
    opening = [
        *(f"{headline(result)}.", baseline_sentence(result), breakdown(result)),
        *(basis(result), fixture_sentence(result)),
    ]
    yield Section("Audit", " ".join(filter(None, opening)))
    if len(result.unread):
        title = _title("Not read, or only in part", "unread", len(result.unread), _MAX_ROWS)
        lines = _unread_lines(result.unread.head(_MAX_ROWS))
        yield Section(title, "Run each remedy in its project's folder.", code="\n".join(lines))
    yield _first_rows("Since the baseline", "since_baseline", short.table(tables["since_baseline"]))
    order = ORDER * ("complete" in result.figures)  # 0.2.0 ranked by another rule.
    yield _first_rows("Findings", "findings", _findings_to_print(result, short), order)
    if malicious := malicious_sentence(result):
        yield Section("Malicious packages", malicious)
    if len(result.upgrades):
        text = f"{plan_headline(result)}. {plan_meaning(result)}"
        yield _first_rows("What to upgrade", "upgrades", _upgrades_to_print(result, short), text)
    if sentences := parent_sentences(result):
        title = _title("Parents to upgrade", "parents", len(sentences), NAMED)
        yield Section(title, "\n".join(sentences[:NAMED]))
    if len(result.actions):
        shown = result.actions.head(_MAX_COMMANDS)
        yield Section(
            _title("What to run", "actions", len(result.actions), _MAX_COMMANDS),
            f"Run each command in the folder of its service's lock file.\n{action_legend(shown)}",
            code="\n".join(command_lines(shown, short)),
        )
    yield _first_rows("Vulnerabilities of those targets", "brought", short.table(tables["brought"]))
    unfixed, total = unfixed_routes(result, _MAX_ROWS)
    yield _first_rows("No upgrade clears these", "unfixed", unfixed, total=total)
    yield _first_rows("Suppressed", "set_aside", short.table(result.set_aside).drop(columns="file"))
    yield _first_rows("Not checked", "unchecked", unchecked_reasons(result))
    yield _first_rows("Damaged advisories", "damaged", tables["damaged"])
    yield _first_rows("Advisories by ecosystem", "ecosystems", tables["ecosystems"])


def command_lines(actions: pd.DataFrame, short: ShortNames) -> Iterator[str]:
    """The actions as a shell script: a comment on each, and its command."""
    for service, package, to, action, blocked_by, command in rows_of(actions, *COLUMNS["actions"]):
        where = f"{service}: " * bool(service)
        blockers = _few(map(short.within, blocked_by.split("; ")))
        comment = f"{where}{short(package)} to {to}: {action}"
        # A line break in a name would end the comment, and make the rest a command.
        yield "# " + " ".join((comment + f", blocked by {blockers}" * bool(blocked_by)).split())
        yield command or "# No command can be given for it."


def _unread_lines(unread: pd.DataFrame) -> Iterator[str]:
    """The paths, under each reason and remedy. A table would fold the paths and the commands."""
    for _, rows in unread.groupby(["reason", "remedy"], sort=False):
        reason, remedy = rows["reason"].iloc[0], rows["remedy"].iloc[0]
        yield reason + f" Remedy: {remedy}" * bool(remedy)
        yield from (f"  {path}" for path in rows["path"])


def _title(title: str, name: str, total: int, shown: int) -> str:
    return title + f" (the first {shown} of {total:,}; {name}.csv has all)" * (total > shown)


def _first_rows(
    title: str, name: str, table: pd.DataFrame, text: str = "", *, total: int = 0
) -> Section | None:
    """A table's first rows, without empty columns. ``total`` is its length before any cut."""
    if table.empty:
        return None
    shown = table.head(_MAX_ROWS)
    shown = shown.loc[:, (shown.notna() & (shown.astype(str) != "")).any()]
    return Section(_title(title, name, total or len(table), _MAX_ROWS), text, shown)


def _findings_to_print(result: AuditResult, short: ShortNames) -> pd.DataFrame:
    rows = short.table(result.findings)
    rows = rows.assign(severity=severity_labels(rows)).rename(columns={"epss": "EPSS %"})
    return rows[["package", "advisory", "severity", "EPSS %", "fixed", "services", "dependents"]]


def _upgrades_to_print(result: AuditResult, short: ShortNames) -> pd.DataFrame:
    rows = short.table(result.upgrades)
    rows = rows.assign(severity=severity_labels(rows)).rename(columns={"share_so_far": "so far %"})
    return rows[["rank", "package", "to", "caution", "severity", "cleared", "services", "so far %"]]
