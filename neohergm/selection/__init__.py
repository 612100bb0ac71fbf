"""Which attributes matter: the dyad model and its adaptive-LASSO path."""

from neohergm.selection.analysis import select
from neohergm.selection.result import SelectResult

__all__ = ["SelectResult", "select"]
