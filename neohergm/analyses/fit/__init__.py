"""The declaration of ``fit``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.fit.settings import FitSettings
from neohergm.graphdb.storage import NodeColumn, Storage

_HELP = """Find hidden blocks and estimate why links form.

FORMULA is written as for statnet's ergm:

\b
    neohergm fit "edges + nodematch(architecture) + twopath" --blocks 32
"""

ANALYSIS = Analysis(
    kind="fit",
    help=_HELP,
    settings=FitSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.FitResult"),
    storage=Storage(
        (NodeColumn("block", indexed=True, bloom="colour"), NodeColumn("block_probability", float)),
        block_graph=True,
    ),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
