"""The findings and the plan as nodes of a run, for Cypher."""

from __future__ import annotations

import pandas as pd

from neohergm.analyses.audit.result import AuditResult


def findings(result: AuditResult) -> pd.DataFrame:
    """Each finding with its rank, its summary, and the names of the services where it stands."""
    rows = result.findings
    summaries = result._summaries()
    chains = result._chains_by_finding()
    return rows.assign(
        rank=range(1, len(rows) + 1),
        aliases=rows["aliases"].astype(object).map(str.split),
        fixed=rows["fixed"].where(rows["fixed"] != ""),
        summary=rows["advisory"].map(summaries),
        held_by=pd.Series([[name for name, _ in each] for each in chains], rows.index, object),
    )


def upgrades(result: AuditResult) -> pd.DataFrame:
    """The plan."""
    return result.upgrades
