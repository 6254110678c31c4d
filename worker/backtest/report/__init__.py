"""The result as one HTML page, with no script and nothing to fetch."""

from worker.backtest.report.page import check_destination, write_report

__all__ = ["check_destination", "write_report"]
