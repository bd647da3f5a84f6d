"""The reports as functions of a result and facts about it. Each result also has `report()`."""

from cohortlife.reports.backtest import backtest_report
from cohortlife.reports.fit import fit_report
from cohortlife.reports.valuation import valuation_report
from cohortlife.reports.value_at_risk import value_at_risk_report

__all__ = ["backtest_report", "fit_report", "valuation_report", "value_at_risk_report"]
