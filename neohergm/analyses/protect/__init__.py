"""The declaration of ``protect``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.protect.settings import ProtectSettings
from neohergm.graphdb.storage import NodeColumn, Storage

ANALYSIS = Analysis(
    kind="protect",
    help="Choose the packages to secure first.",
    settings=ProtectSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.ProtectResult"),
    storage=Storage((NodeColumn("protection_rank", indexed=True),)),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
