"""The request for a backtest, and its scores."""

from cohortlife.backtests.design import BacktestSettings
from cohortlife.backtests.scores import Grouping
from service.schemas.common import FormatQuery
from service.schemas.requests import DataSource, JobRequest
from service.schemas.results import OfAPopulation, PopulationQuery


class BacktestRequest(JobRequest, BacktestSettings, DataSource):
    pass


class ScoresQuery(PopulationQuery, FormatQuery):
    by: Grouping = "horizon"
    """`origin` gives a row for each model, origin and horizon."""


class Scores(OfAPopulation):
    """An error is the forecast less what was observed. Intervals need a bootstrap."""

    model: str
    """Its name, numbered if it was asked for more than once: `pspline#2`."""
    horizon: int
    """Years after the origin: the year of the cells, and the term of the annuities."""
    cells: int
    """How many cells were scored. At an origin, all the models that ran share them."""
    deviance: float | None
    mean_deviance: float | None
    rate_coverage_80: float | None
    """The share of observed rates inside the interval, allowing for Poisson noise."""
    rate_coverage_95: float | None
    log_rate_cells: int
    """How many of the cells have at least 5 deaths, and so count in the scores of log rates."""
    log_rate_bias: float | None
    log_rate_mae: float | None
    log_rate_rmse: float | None
    log_rate_interval_score_80: float | None
    log_rate_interval_score_95: float | None
    lives: int
    """How many annuities and temporary life expectancies were scored."""
    annuity_bias_pct: float | None
    """In percent of the value at the observed rates. Below zero, reserves were too low."""
    annuity_mae_pct: float | None
    annuity_rmse_pct: float | None
    temporary_ex_bias: float | None
    """In years lived between the origin and the horizon."""
    temporary_ex_mae: float | None
    temporary_ex_rmse: float | None
    annuity_coverage_80: float | None
    annuity_coverage_95: float | None
    annuity_interval_score_80: float | None
    """In percent of the value at the observed rates. Lower is better."""
    annuity_interval_score_95: float | None
    cohorts: int
    """With `expectancy_age`, how many cohorts were completed between origin and horizon."""
    ex_bias: float | None
    ex_mae: float | None
    ex_rmse: float | None
    gini_bias: float | None
    """In the Gini coefficient of those cohorts' lifetimes, which runs from 0 to 1."""
    gini_mae: float | None
    gini_rmse: float | None
    kl_divergence: float | None
    """The mean Kullback-Leibler divergence of their forecast ages at death from the observed."""


class ScoreRow(Scores):
    origins: int
    """How many origins the row pools."""
    failed_origins: int
    """How many more it would pool, had the model not failed there."""


class OriginScoreRow(Scores):
    origin: int
    error: str
    """Why the model failed at this origin; empty if it did not."""
