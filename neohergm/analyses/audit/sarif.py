"""An audit as a SARIF 2.1.0 log, for code scanning in CI."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from neohergm import __version__
from neohergm.advisories.severity import grade
from neohergm.analyses.audit.wording import basis

if TYPE_CHECKING:
    from neohergm.analyses.audit.result import AuditResult

Json = dict[str, Any]
_SCHEMA = (
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json"
)
_GRADES = {
    **dict.fromkeys(("malicious", "critical"), ("error", "9.5")),
    **dict.fromkeys(("high", "unknown"), ("error", "8.0")),
    "medium": ("warning", "5.5"),
    **dict.fromkeys(("low", "notice", "unmaintained"), ("note", "2.0")),
}
"""SARIF's level, and the middle of CVSS's band, from which GitHub takes its word for severity."""


def sarif_log(result: AuditResult) -> Json:
    """One run. What VEX set aside is there as suppressed, and what was not checked as notices."""
    summaries = result._summaries()
    files = {name: each.partition(", ")[0] for name, each, _ in result.services.to_numpy()}
    rules: dict[str, Json] = {}
    for row in result.findings.to_dict("records"):
        level, score = _GRADES[grade(row["kind"], row["severity"])]
        rules.setdefault(
            row["advisory"],
            {
                "defaultConfiguration": {"level": level},
                "properties": {"security-severity": score, "tags": ["security", row["kind"]]},
            },
        )
    driver = {
        "name": "neohergm",
        "version": __version__,
        "rules": [
            {
                "id": name,
                "shortDescription": {"text": _plain(summary or name)},
                "helpUri": f"https://osv.dev/vulnerability/{quote(name, safe='')}",
                **rules.get(name, {}),
            }
            for name, summary in summaries.items()
        ],
    }
    run = {
        "tool": {"driver": driver},
        "invocations": [
            {"executionSuccessful": True, "toolExecutionNotifications": list(_notices(result))}
        ],
        "results": [*_standing(result, summaries, files), *_suppressed(result, files)],
    }
    return {"$schema": _SCHEMA, "version": "2.1.0", "runs": [run]}


def _standing(
    result: AuditResult, summaries: Mapping[str, str], files: Mapping[str, str]
) -> Iterator[Json]:
    rows = result.findings.to_dict("records")
    for row, chains in zip(rows, result._chains_by_finding(), strict=True):
        package, advisory, word = (
            row["package"],
            row["advisory"],
            grade(row["kind"], row["severity"]),
        )
        exploited = ", known to be exploited" * row["known_exploited"]
        summary = f": {summaries[advisory].rstrip('.')}" if summaries[advisory] else ""
        fix = f"Fixed in {row['fixed']}." if row["fixed"] else "No fix is known."
        text = f"{package} has {advisory} ({word}{exploited}){summary}. {fix}"
        level = "error" if exploited else _GRADES[word][0]
        for service, chain in chains or [("", "")]:
            where = f" In {service}" * bool(service) + f", by {chain}" * bool(chain)
            message = f"{text}{where}." if where else text
            yield _result(package, advisory, service, files, message) | {"level": level}


def _suppressed(result: AuditResult, files: Mapping[str, str]) -> Iterator[Json]:
    for package, advisory, service, status, reason, _ in result.set_aside.itertuples(index=False):
        why = f"{status}: {reason}" if reason else status
        yield _result(package, advisory, service, files, f"{package} has {advisory}.") | {
            "level": "note",
            "suppressions": [{"kind": "external", "status": "accepted", "justification": why}],
        }


def _result(package: str, advisory: str, service: str, files: Mapping[str, str], text: str) -> Json:
    location: Json = {"logicalLocations": [{"fullyQualifiedName": package, "kind": "package"}]}
    if file := files.get(service):
        location["physicalLocation"] = {
            "artifactLocation": {"uri": _uri(file)},
            "region": {"startLine": 1},
        }
    identity = hashlib.sha256(ascii((service, package, advisory)).encode()).hexdigest()
    return {
        "ruleId": advisory,
        "message": {"text": _plain(text)},
        "locations": [location],
        "partialFingerprints": {"finding/v1": identity},
    }


def _notices(result: AuditResult) -> Iterator[Json]:
    unchecked = [f"{name} was not checked: {why}." for name, why in result.unchecked.to_numpy()]
    damaged = [f"{file} was left out: {why}." for file, why in result.tables["damaged"].to_numpy()]
    for level, texts in (
        ("note", [basis(result), *result.notes]),
        ("warning", unchecked + damaged),
    ):
        yield from ({"level": level, "message": {"text": _plain(text)}} for text in texts)


def _uri(file: str) -> str:
    """Relative to the working folder where it can be, since code scanning starts from there."""
    path = Path(file)
    if path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    return path.as_uri() if path.is_absolute() else quote(path.as_posix())


def _plain(text: str) -> str:
    """In SARIF's plain text, square brackets make a link and braces a placeholder."""
    return re.sub(r"[\\\[\]]", r"\\\g<0>", text).replace("{", "{{").replace("}", "}}")
