"""What every analysis returns, and how it is saved."""

from neohergm.results.estimates import ESTIMATE_COLUMNS, estimate_table
from neohergm.results.result import Result

__all__ = ["ESTIMATE_COLUMNS", "Result", "estimate_table"]
