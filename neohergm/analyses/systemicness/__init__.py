"""The declaration of ``systemicness``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.systemicness.settings import SystemicnessSettings

ANALYSIS = Analysis(
    kind="systemicness",
    help="Count how many packages a flaw in each one can reach.",
    settings=SystemicnessSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.SystemicnessResult"),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
