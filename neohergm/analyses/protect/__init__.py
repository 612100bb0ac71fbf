"""The declaration of ``protect``."""

from neohergm.analyses.analysis import Analysis, lazy, lazy_function
from neohergm.analyses.protect.settings import ProtectSettings

ANALYSIS = Analysis(
    kind="protect",
    help="Choose the packages to secure first.",
    settings=ProtectSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.ProtectResult"),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
