"""The declaration of ``outbreak``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.outbreak.settings import OutbreakSettings

ANALYSIS = Analysis(
    kind="outbreak",
    help="Simulate how a flaw spreads from the given packages.",
    settings=OutbreakSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.OutbreakResult"),
    refreshable=False,
)
