"""How two audits compare: which findings are new, which are gone, and which grew worse."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from neohergm.analyses.audit.result import AuditResult
from neohergm.analyses.audit.wording import ShortNames
from neohergm.errors import counted, listed
from neohergm.presentation.changes import ROWS, Change, ChangeTable, Comparison

_SHOWN = ["package", "advisory", "kind", "severity", "fixed", "services"]


def _compare_audits(before: AuditResult, after: AuditResult) -> Iterator[Change | ChangeTable]:
    old, new = before.findings, after.findings
    earlier = _counterparts(new, old)
    came, went = new[earlier < 0], old[_counterparts(old, new) < 0]
    if len(came) or len(went):
        verb = "is" if len(came) == 1 else "are"
        yield Change(
            "findings", f"{counted(len(came), 'finding')} {verb} new, and {len(went):,} gone."
        )
    else:
        yield Change("findings", "No finding is new, and none is gone.")
    yield ChangeTable("new_findings", came[_SHOWN])
    reasons = _why_gone(went, after)
    yield ChangeTable("gone_findings", went[_SHOWN[:4]].assign(why=reasons))
    now = new[earlier >= 0].reset_index(drop=True)
    then = old.iloc[earlier[earlier >= 0]].reset_index(drop=True)
    short = ShortNames(after)
    events = {
        ("exploited", "Now known to be exploited"): now["known_exploited"]
        & ~then["known_exploited"],
        ("fixed", "A fix now exists for"): (now["fixed"] != "") & (then["fixed"] == ""),
        ("severity", "Rated anew"): now["severity"] != then["severity"],
        ("spread", "In more services"): (now["services"] > then["services"]).fillna(False),
    }
    for (topic, words), chosen in events.items():
        if chosen.any():
            names = now["advisory"][chosen] + " in " + now["package"][chosen].map(short)
            yield Change(topic, f"{words}: {listed(names, ROWS, quoted=False)}.")
    yield from _compare_coverage(before, after)


def _counterparts(findings: pd.DataFrame, others: pd.DataFrame) -> pd.Series[int]:
    """Each finding's row among the others, or -1. A new alias may have renamed it."""
    by_id: dict[tuple[str, str], int] = {}
    by_alias: dict[tuple[str, str], int] = {}
    for row, (package, advisory, aliases) in enumerate(_identities(others)):
        by_id[package, advisory] = row
        by_alias.update({(package, alias): row for alias in aliases})
    rows = [
        next(
            (by_id[package, name] for name in (advisory, *aliases) if (package, name) in by_id),
            by_alias.get((package, advisory), -1),
        )
        for package, advisory, aliases in _identities(findings)
    ]
    return pd.Series(rows, findings.index, "int64")


def _identities(findings: pd.DataFrame) -> Iterator[tuple[str, str, list[str]]]:
    aliases = map(str.split, findings["aliases"])
    return zip(findings["package"], findings["advisory"], aliases, strict=True)


def _why_gone(went: pd.DataFrame, after: AuditResult) -> list[str]:
    """A finding that is no longer looked for has not been mended."""
    aside = set(zip(after.set_aside["package"], after.set_aside["advisory"], strict=True))
    unchecked, present = set(after.unchecked["package"]), set(map(str, after.nodes["id"]))

    def why(package: str, advisory: str) -> str:
        if package not in present:
            return "that version left the graph"
        if (package, advisory) in aside:
            return "set aside by VEX"
        return "no longer checked" if package in unchecked else "no advisory matches now"

    return list(map(why, went["package"], went["advisory"]))


def _compare_coverage(before: AuditResult, after: AuditResult) -> Iterator[Change]:
    count, was = after.figures["advisories"], before.figures["advisories"]
    date = after.figures["advisories_date"]
    if (count, date) != (was, before.figures["advisories_date"]):
        latest = f", the latest of {date}" if date else ""
        yield Change("advisories", f"The advisories number {count:,} ({count - was:+,}){latest}.")
    if lost := set(after.unchecked["package"]) - set(before.unchecked["package"]):
        yield Change("unchecked", f"Newly unchecked: {listed(sorted(lost), ROWS, quoted=False)}.")


COMPARISON = Comparison(
    _compare_audits,
    {
        "new_findings": "New findings, the most urgent first",
        "gone_findings": "Findings that are gone",
    },
)
