"""A request for one-year value at risk, and the rows that answer it."""

from cohortlife.valuation.value_at_risk import ValueAtRisk
from service.schemas.annuities import AnnuityTerms
from service.schemas.requests import JobRequest


class ValueAtRiskRequest(JobRequest, ValueAtRisk):
    fit_id: str
    """A fit or bootstrap that has succeeded. With `JOB_ID/NAME`, annuities that name no
    `population` are on that one."""


class CapitalRow(AnnuityTerms):
    best_estimate: float
    """The value on today's fit."""
    mean: float
    """The mean of the values after a year's news."""
    quantile: float
    """Their Harrell-Davis quantile at `level`."""
    capital: float
    """quantile / best_estimate - 1."""
    monte_carlo_error: float
    """The standard error of `capital`, by the jackknife."""
