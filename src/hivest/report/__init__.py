"""What every method's report is made of: parts, charts, the page and the workbook."""

from hivest.report.comparing import compare
from hivest.report.drawing import Report

__all__ = ["Report", "compare"]
