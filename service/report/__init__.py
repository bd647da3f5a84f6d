"""Reports: self-contained HTML pages, made from the library's results alone."""

from service.report.backtest import backtest_report
from service.report.fit import fit_report
from service.report.valuation import valuation_report
from service.report.value_at_risk import value_at_risk_report

__all__ = ["backtest_report", "fit_report", "valuation_report", "value_at_risk_report"]
