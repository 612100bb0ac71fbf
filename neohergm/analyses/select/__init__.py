"""The declaration of ``select``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.select.settings import SelectSettings

_HELP = """Find which attributes shape the links.

Tries reciprocity and each feature's homophily, out- and in-effect on the whole network, and keeps
those that the adaptive LASSO selects.
"""

ANALYSIS = Analysis(
    kind="select",
    help=_HELP,
    settings=SelectSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.SelectResult"),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
