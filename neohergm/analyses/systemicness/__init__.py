"""The declaration of ``systemicness``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.systemicness.settings import SystemicnessSettings
from neohergm.graphdb.storage import NodeColumn, Storage

ANALYSIS = Analysis(
    kind="systemicness",
    help="Count how many packages a flaw in each one can reach.",
    settings=SystemicnessSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.SystemicnessResult"),
    storage=Storage((NodeColumn("systemicness", indexed=True, bloom="size"),)),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
