"""The HTML report."""

from neohergm.report.page import write_report

__all__ = ["write_report"]
