"""The declaration of ``affected``."""

from neohergm.analyses.affected.settings import AffectedSettings
from neohergm.analyses.analysis import Analysis, lazy, lazy_function

ANALYSIS = Analysis(
    kind="affected",
    help="List the services that hold a package, and by what chain.\n\nA package is a name, "
    "name@version, or a package URL with or without a version.",
    settings=AffectedSettings,
    run=lazy_function(__name__, "run.run"),
    result=lazy(__name__, "result.AffectedResult"),
    comparison=lazy(__name__, "changes.COMPARISON"),
    report=lazy(__name__, "chapter.REPORT"),
)
