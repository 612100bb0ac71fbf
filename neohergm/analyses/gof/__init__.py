"""The declaration of ``gof``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.gof.settings import GofSettings

_HELP = """Compare the graph with networks drawn from its fit.

--out saves the table as gof.csv and the plots as gof.png.
"""

ANALYSIS = Analysis(
    kind="gof",
    help=_HELP,
    settings=GofSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.GofResult"),
    refreshable=False,
)
