"""What a replay's files say about the models: the backtests for `summary.json`, and `report.html`."""

from stream.report.page import write_report
from stream.report.tail import backtest

__all__ = ["backtest", "write_report"]
