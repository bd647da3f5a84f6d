"""The period effect as a time series: its outliers, and its model for the forecast."""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.models.cohort_lee_carter.likelihood import CohortLikelihood
from cohortlife.numerics.arima import Order, Series
from cohortlife.numerics.outliers import additive_outliers
from cohortlife.numerics.predictor import Vectors

ORDERS = tuple(Order(p, 1, q) for p, q in ((0, 0), (0, 1), (1, 0), (1, 1), (2, 0)))


def series_years(likelihood: CohortLikelihood) -> Ints:
    """Every year from the first to the last that has a weight."""
    years = likelihood.surface.cell_years[likelihood.weights > 0]
    return np.arange(years.min(), years.max() + 1)


def series_positions(likelihood: CohortLikelihood) -> Ints:
    """Where `series_years` lie in gamma, which runs over the whole rectangle."""
    return series_years(likelihood) - likelihood.surface.cell_years[0, 0]


def period_series(likelihood: CohortLikelihood, vectors: Vectors) -> Series:
    at, given = series_positions(likelihood), likelihood.surface.year_weights
    weights = np.array([given.get(int(year), 1.0) for year in series_years(likelihood)])
    return Series(vectors["gamma"][at], weights * likelihood.fitted_years[at])


@dataclass(frozen=True, eq=False)
class OutlierSearch:
    """The first fit's period effect, in the years that have a weight, and its outlier years."""

    years: Ints
    gamma: Floats
    outliers: Ints


def search_for_outliers(likelihood: CohortLikelihood, vectors: Vectors) -> OutlierSearch:
    """Find the additive outliers of gamma, except in years whose weight the caller set."""
    years, series = series_years(likelihood), period_series(likelihood, vectors)
    found = additive_outliers(series, ORDERS, _sampling_variances(likelihood, vectors))
    outliers = years[found & ~np.isin(years, list(likelihood.surface.year_weights))]
    known = series.weights > 0
    return OutlierSearch(years[known], series.values[known], outliers)


def _sampling_variances(likelihood: CohortLikelihood, vectors: Vectors) -> Floats:
    expected = likelihood.family.expected(likelihood.predictor.evaluate(vectors))
    return 1 / (1 + likelihood.predictor.grid.total(expected, "year")[series_positions(likelihood)])
