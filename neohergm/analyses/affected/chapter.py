"""The report's chapter on the services that hold some packages."""

from __future__ import annotations

from neohergm.analyses.affected.result import COLUMNS, AffectedResult
from neohergm.analyses.contagion_wording import headed
from neohergm.errors import listed
from neohergm.presentation.chapter import NAMED, Chapter, Finding, ReportPart, ReportTable, table

_MOST_ROWS = 2_000
"""Two versions in each of a thousand services; the page stays small enough to mail."""


def affected_chapter(result: AffectedResult) -> Chapter:
    """Each service with its own chain."""
    rows = result.affected
    names = rows["service"].unique()
    detail = f"In {listed(names, NAMED, quoted=False)}." if len(names) else "No file lists it."
    body: list[str | ReportTable] = [
        "A service holds whatever its SBOM or lock file lists. Each chain is that service's own, "
        "and “via” is the direct dependency that brings the package in."
    ]
    if len(rows):
        shown = headed(rows.head(_MOST_ROWS), {name: name for name in COLUMNS})
        title = f"The first {_MOST_ROWS:,} of {len(rows):,}" if len(rows) > _MOST_ROWS else ""
        body.append(table(shown.set_axis(COLUMNS, axis=1), title=title, minor=("depth", "chain")))
    return Chapter(
        "Affected",
        "Which services hold these packages",
        body,
        [Finding(result._headline(), detail)],
        notes=result.notes,
        urgent=True,
    )


REPORT = ReportPart(lambda result: [affected_chapter(result)])
