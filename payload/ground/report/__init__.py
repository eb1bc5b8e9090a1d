"""A flight's report, as one HTML file. `digest` reads the log, and `page` writes the report."""

from payload.ground.report.page import write_report

__all__ = ["write_report"]
