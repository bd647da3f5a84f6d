"""Lee-Carter on improvement factors: m(year) / m(year - 1) = alpha(age) + beta(age) kappa(year)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import Notice
from cohortlife.models.base import Report, State
from cohortlife.models.period.base import YearView, trend_warnings
from cohortlife.models.period.indices import (
    STATIONARY,
    Indices,
    PeriodOrder,
    RandomWalk,
    fit_indices,
)
from cohortlife.models.period.svd_base import Decomposition
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.models.period.svd_smoothing import SmoothYears, smooth_years
from cohortlife.numerics.families import LARGEST_LOG_RATE
from cohortlife.numerics.low_rank import LowRank, variance_explained, weighted_rank_one

WHITE_NOISE = (0, 0, 0)
"""The order of kappa under which the rates themselves follow a random walk."""


@dataclass(frozen=True, eq=False)
class ImprovementTerms(Decomposition):
    smooth: SmoothYears
    steady: Floats
    """Log rates over `all_years`: the smoothed ones, then the last compounded by alpha alone."""
    explained: float

    @property
    def index_weights(self) -> Floats:
        return factor_weights(self.cells.view)

    @property
    def variance_explained(self) -> float:
        return self.explained

    def fit_indices(self, order: PeriodOrder, start: State | None) -> Indices:
        order = WHITE_NOISE if order == "random_walk" else order
        values, weights = self.terms.indices, self.index_weights
        return fit_indices(values, weights, order, start, candidates=STATIONARY)

    def rates(self, indices: Floats) -> Floats:
        """Each factor is alpha exp(beta kappa / alpha), which to first order is the model's.

        It cannot be negative, and noise in kappa does not bend the compounded trend.
        """
        future = np.arange(indices.shape[-1]) >= self.cells.view.forecast_start
        shifts = self.terms.loadings / self.terms.level[:, None] @ np.cumsum(indices * future, -1)
        return np.exp(np.minimum(self.steady + shifts, LARGEST_LOG_RATE))

    def state(self) -> State:
        return {**super().state(), **self.smooth.state()}

    def report(self) -> Report:
        return Report(
            float(self.smooth.dimensions.sum()),
            choices={"adjustment": "none", "weighting": "deaths"},
            warnings=tuple(self.cells.holes_filled()),
        )

    def forecast_warnings(self, indices: Indices) -> Iterator[Notice]:
        """The trend is in alpha, so it is no fault that beta and kappa explain little."""
        walks = indices.choices()["period_order"] == list(WHITE_NOISE)
        return trend_warnings(indices, self.cells.view.deaths, walks=walks)


def is_stationary(order: PeriodOrder) -> bool:
    """Whether `ImprovementTerms.fit_indices` makes a stationary model of this order."""
    if isinstance(order, str):
        return order in ("random_walk", "aicc")
    return not np.reshape(order, (-1, 3))[:, 1].any()


def factor_weights(view: YearView) -> Floats:
    """The weight of the factor that leads to each year from the one before."""
    return np.minimum(view.year_weights, np.append(0, view.year_weights[:-1]))


def decompose_improvement(cells: LogRateCells, start: State | None) -> ImprovementTerms:
    view, smooth = cells.view, smooth_years(cells, None, start)
    # The walk's drift is the log of the factors' geometric mean, with gaps and weights allowed for.
    # Their arithmetic mean would be raised by whatever noise the smoothing leaves.
    walk = fit_indices(smooth.log_rates, view.year_weights)
    assert isinstance(walk, RandomWalk)
    factors = np.exp(np.diff(walk.forecast(0), prepend=smooth.log_rates[:, :1]))
    # With equal weights kappa follows the noise of the young, and the old get no random future.
    by_age, by_year = view.deaths.sum(axis=1), factor_weights(view)
    weights = np.outer(by_age, by_year)
    fit = weighted_rank_one(factors, weights)
    length = float(np.linalg.norm(fit.loadings)) or 1.0
    # The singular vectors are exact from the start, since the weights are an outer product.
    # Alpha is the weighted trend already, so kappa must have no weighted mean to add to it.
    kappa = fit.indices - np.average(fit.indices[0], weights=by_year)
    terms = LowRank(np.exp(walk.drift), fit.loadings / length, kappa * length)
    terms = terms.with_signs_of(by_age[:, None] if start is None else start["loadings"])
    return ImprovementTerms(
        cells,
        replace(terms, converged=smooth.curves.converged),
        smooth,
        walk.forecast(view.horizon),
        variance_explained(factors, weights, fit),
    )
