"""The declaration of ``simulate``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.simulate.settings import SimulateSettings

_HELP = """Draw networks from a fit, or from given coefficients.

--out saves their links as links.csv. Neo4j keeps only their statistics.
"""

ANALYSIS = Analysis(
    kind="simulate",
    help=_HELP,
    settings=SimulateSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.SimulateResult"),
    refreshable=False,
)
