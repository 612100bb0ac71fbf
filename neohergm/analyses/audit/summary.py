"""An audit as text for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from neohergm.advisories.severity import grade
from neohergm.analyses.audit import wording
from neohergm.presentation.text import Section

if TYPE_CHECKING:
    from neohergm.analyses.audit.result import AuditResult

_ROWS = 15
"""Of each table: the findings and the plan together fill one screen."""


def audit_sections(result: AuditResult) -> list[Section]:
    """What was found, what to do, and what was not looked at."""
    short, tables = wording.ShortNames(result), result.tables
    opening = [f"{wording.headline(result)}.", wording.breakdown(result), wording.basis(result)]
    brought, aside = tables["brought"], result.set_aside.drop(columns="file")
    unfixed, route_count = wording.unfixed_routes(result, _ROWS)
    sections = [
        Section("Audit", " ".join(filter(None, opening))),
        _cut("Findings", "findings", _findings(result), wording.ORDER),
        _plan(result),
        _cut(
            "Flaws that those versions bring",
            "brought",
            brought.assign(package=brought["package"].map(short)),
        ),
        _cut("No upgrade clears these", "unfixed", unfixed, total=route_count),
        _cut("Set aside by VEX", "set_aside", aside.assign(package=aside["package"].map(short))),
        _cut("Not checked", "unchecked", wording.unchecked_reasons(result)),
        _cut("Damaged advisories", "damaged", tables["damaged"]),
        _cut("Advisories by ecosystem", "ecosystems", tables["ecosystems"]),
    ]
    return [section for section in sections if section is not None]


def _cut(
    title: str, name: str, table: pd.DataFrame, text: str = "", *, total: int = 0
) -> Section | None:
    """The table's first rows. ``total`` is its length, if it has been cut already."""
    if table.empty:
        return None
    if (total := total or len(table)) > _ROWS:
        title += f" (the first {_ROWS} of {total:,}; {name}.csv has all)"
    return Section(title, text, table.head(_ROWS).dropna(axis=1, how="all"))


def _findings(result: AuditResult) -> pd.DataFrame:
    findings = result.findings
    grades = map(grade, findings["kind"], findings["severity"])
    return pd.DataFrame(
        {
            "package": findings["package"].map(wording.ShortNames(result)),
            "advisory": findings["advisory"],
            "severity": [
                each + ", exploited" * known
                for each, known in zip(grades, findings["known_exploited"].tolist(), strict=True)
            ],
            "EPSS %": findings["epss"],
            **findings[["fixed", "services", "dependents"]],
        }
    )


def _plan(result: AuditResult) -> Section | None:
    if result.upgrades.empty:
        return None
    upgrades = result.upgrades.rename(columns={"share_so_far": "so far %"})
    upgrades["package"] = upgrades["package"].map(wording.ShortNames(result))
    text = f"{wording.plan_headline(result)}. {wording.plan_meaning(result)}"
    return _cut("What to upgrade", "upgrades", upgrades, text)
