"""What every analysis returns, and how it is printed, saved and drawn."""

from neohergm.results.estimates import ESTIMATE_COLUMNS, estimate_table
from neohergm.results.result import Result
from neohergm.results.text import Section

__all__ = ["ESTIMATE_COLUMNS", "Result", "Section", "estimate_table"]
