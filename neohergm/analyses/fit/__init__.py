"""The declaration of ``fit``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.fit.settings import FitSettings
from neohergm.graphdb.storage import NodeColumn, Storage

_HELP = """Find hidden blocks and estimate why links form.

With no FORMULA each node gets effects of its own: edges + sender + receiver, or edges + sociality
if the links are undirected. It is written as for statnet's ergm:

\b
    neohergm fit "edges + sender + receiver + nodematch(architecture)" --blocks 32
"""

ANALYSIS = Analysis(
    kind="fit",
    help=_HELP,
    settings=FitSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.FitResult"),
    storage=Storage(
        (
            NodeColumn("block", indexed=True, bloom="colour"),
            NodeColumn("block_probability", float),
            *(
                NodeColumn(f"{effect}_{part}", float)
                for effect in ("sender", "receiver", "sociality")
                for part in ("within", "between")
            ),
        ),
        block_graph=True,
    ),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
