"""The declaration of ``audit``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.audit.settings import AuditSettings
from neohergm.graphdb.storage import NodeColumn, Storage

_HELP = """Find known flaws, and plan the upgrades.

It matches OSV advisories to the packages' versions. Nothing is fetched without --download.

\b
    neohergm audit --file repositories/ --advisories osv/ --fail-on high

The exit code is 5 if a finding reaches --fail-on.
"""

_COLOURS = {
    "malicious": "#7a0177",
    "critical": "#b3261e",
    **dict.fromkeys(("high", "unknown"), "#f08a4b"),
    **dict.fromkeys(("medium", "low"), "#f4d35e"),
}

ANALYSIS = Analysis(
    kind="audit",
    help=_HELP,
    settings=AuditSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.AuditResult"),
    storage=Storage(
        (
            NodeColumn("findings", indexed=True),
            NodeColumn("severity", str, colours=_COLOURS),
            NodeColumn("upgrade_rank", indexed=True),
            NodeColumn("upgrade_to", str),
        ),
        rows={
            "HergmFinding": lazy_function(__name__, "stored_rows.findings"),
            "HergmUpgrade": lazy_function(__name__, "stored_rows.upgrades"),
        },
    ),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
