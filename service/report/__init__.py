"""Reports: self-contained HTML pages, made from the library's results alone."""

from service.report.backtest import backtest_report
from service.report.fit import fit_report

__all__ = ["backtest_report", "fit_report"]
