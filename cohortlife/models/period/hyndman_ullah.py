"""Hyndman and Ullah's functional model: principal components of smoothed log rates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints
from cohortlife.errors import InputError, Notice, spans
from cohortlife.models.base import Problem, Report, State
from cohortlife.models.period.hyndman_ullah_errors import (
    FEWEST_YEARS_TO_LEARN,
    CalibratedFit,
    PastCurves,
    years_before_origins,
)
from cohortlife.models.period.indices import fewest_values
from cohortlife.models.period.svd_base import (
    Decomposition,
    DecompositionFit,
    DecompositionModel,
    most_components,
    signed_components,
)
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.models.period.svd_smoothing import SmoothYears, smooth_years
from cohortlife.numerics.low_rank import LowRank, variance_explained
from cohortlife.numerics.robust_curves import NEIGHBOURS, outlying_curves, spatial_median

DEFAULT_COMPONENTS, MOST_COMPONENTS_TRIED = 6, 10


@dataclass(frozen=True, eq=False)
class FunctionalTerms(Decomposition):
    smooth: SmoothYears
    weights: Floats
    """Each year's weight in the centre and the components."""
    outliers: Ints

    @property
    def set_aside(self) -> Ints:
        return self.outliers

    @property
    def variance_explained(self) -> float:
        curves = self.smooth.log_rates
        return variance_explained(curves, np.broadcast_to(self.weights, curves.shape), self.terms)

    def state(self) -> State:
        outliers = {"outliers": self.outliers} if self.outliers.size else {}
        return {**super().state(), **self.smooth.state(), **outliers}

    def report(self) -> Report:
        smoothing = self.smooth.curves.smoothing
        return Report(
            self.dimension(float(self.smooth.dimensions.mean())),
            choices={"components": len(self.terms.indices), "smoothing": smoothing},
            diagnostics={"outlier_years": self.outliers.tolist()},
            warnings=(*self.cells.holes_filled(), *self._outliers_dropped()),
        )

    def _outliers_dropped(self) -> Iterator[Notice]:
        if self.outliers.size:
            yield Notice(
                "outlying_years_dropped",
                f"Mortality in {spans(self.outliers)} is far from that of the years around. The "
                "fit takes it for passing, and its tables show the trend there. To keep the "
                "excess in the tables, give these years in `shocks`.",
            )


class HyndmanUllah(DecompositionModel):
    """Hyndman and Ullah's (2007) functional data model."""

    name: Literal["hyndman_ullah"] = "hyndman_ullah"
    summary = "Several principal components of log rates that are smoothed over age."

    components: Annotated[int, Field(ge=1, le=20)] | Literal["backtest"] | None = None
    """The number of principal components. `backtest` takes the number that best forecast the later
    years from the earlier. Left out, it is 6, or as many as the data support."""
    smoothing: float | None = Field(None, ge=1e-3, le=1e8)
    """The lambda of each year's P-spline along age. Left out, AIC chooses one for all years."""
    decay: float = Field(0.0, ge=0, le=0.5)
    """Favours recent years in the mean and the components: each year has 1 - `decay` times the
    weight of the next."""
    robust: bool = False
    """Drop the years that lie far from those around them, and centre on the spatial median."""
    calibrate: bool = False
    """Scale each age's forecast variance to the model's past errors one year ahead."""

    def check_cells(self, cells: LogRateCells) -> None:
        weights, backtests = cells.view.year_weights, self.components == "backtest"
        years, count = int(np.count_nonzero(weights)), 1 if backtests else self._count(cells)
        self.require_components(cells, count)
        if self.robust:
            self.require("years with weight for robust", years, NEIGHBOURS)
        if backtests or self.calibrate:
            self.require(
                "years with weight to learn from past errors", years, FEWEST_YEARS_TO_LEARN
            )
        if not self.calibrate:
            return
        if isinstance(order := self.period_order, str) and order not in ("random_walk", "aicc"):
            message = f"calibrate needs a random walk or ARIMA models, not period_order {order}."
            raise InputError("model.calibrate", message)
        needed = max(count + 2, fewest_values(order))
        earlier = years_before_origins(weights)
        self.require("years before the first forecast that calibrate scores", earlier, needed)

    def decompose(self, cells: LogRateCells, start: State | None) -> FunctionalTerms:
        view, smooth = cells.view, smooth_years(cells, self.smoothing, start)
        outliers = self._outliers(cells, smooth, start)
        if outliers.size:
            cells = replace(cells, view=view.without_years(outliers))
            left = int(np.count_nonzero(cells.view.year_weights))
            self.require("years that are not outliers", left, fewest_values(self.period_order))
        curves, weights = smooth.log_rates, cells.view.year_weights
        if start is not None and self.components == "backtest":
            count = start["loadings"].shape[1]
        elif self.components == "backtest":
            most = min(MOST_COMPONENTS_TRIED, len(curves) - 2, years_before_origins(weights) - 2)
            count = PastCurves(curves, weights, self._components).best_count(most)
        else:
            count = self._count(cells)
            self.require_components(cells, count)
        terms = self._components(curves, weights, count, start)
        terms = replace(terms, converged=smooth.curves.converged)
        return FunctionalTerms(cells, terms, smooth, self._decayed(weights), outliers)

    def fit(self, problem: Problem, start: State | None = None) -> DecompositionFit:
        fit = super().fit(problem, start)
        if not self.calibrate:
            return fit
        if start is not None:
            return CalibratedFit(**vars(fit), scales=start["calibration"])
        found = fit.decomposition
        assert isinstance(found, FunctionalTerms)
        history = PastCurves(found.smooth.log_rates, found.index_weights, self._components)
        scales = history.calibration(found.terms, fit.indices, self.period_order)
        return CalibratedFit(**vars(fit), scales=scales)

    def _outliers(self, cells: LogRateCells, smooth: SmoothYears, start: State | None) -> Ints:
        years = cells.view.years[cells.view.year_weights > 0]
        if self.robust and start is None:
            return years[outlying_curves(smooth.curves.log_rates, years)]
        return (start or {}).get("outliers", years[:0])

    def _components(
        self, curves: Floats, weights: Floats, count: int, start: State | None = None
    ) -> LowRank:
        weights = self._decayed(weights)
        centre = spatial_median(curves, weights) if self.robust else None
        return signed_components(curves, weights, count, start, centre)

    def _decayed(self, weights: Floats) -> Floats:
        return np.asarray(weights * (1 - self.decay) ** np.arange(len(weights))[::-1])

    def _count(self, cells: LogRateCells) -> int:
        if isinstance(self.components, int):
            return self.components
        return min(DEFAULT_COMPONENTS, most_components(cells))
