"""Hyndman and Ullah's functional model: principal components of smoothed log rates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.models.base import Report, State
from cohortlife.models.period.svd_base import (
    Decomposition,
    DecompositionModel,
    most_components,
    signed_components,
)
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.curve_smoother import CurveSmoother, SmoothedCurves
from cohortlife.numerics.low_rank import variance_explained

DEFAULT_COMPONENTS = 6


@dataclass(frozen=True, eq=False)
class FunctionalTerms(Decomposition):
    smoother: CurveSmoother
    curves: SmoothedCurves
    """For the years that have a weight."""
    smooth: Floats
    """Smoothed log rates as (age, year), and zero in the other years."""
    weights: Floats
    """Each year's weight in the mean and the components."""

    @property
    def variance_explained(self) -> float:
        weights = np.broadcast_to(self.weights, self.smooth.shape)
        return variance_explained(self.smooth, weights, self.terms)

    def state(self) -> State:
        return {
            **super().state(),
            "smoothing": np.array(self.curves.smoothing),
            "coefficients": self.curves.coefficients,
        }

    def report(self) -> Report:
        return Report(
            self.dimension(float(self.smoother.dimensions(self.curves).mean())),
            choices={"components": len(self.terms.indices), "smoothing": self.curves.smoothing},
            warnings=tuple(self.cells.holes_filled()),
        )


class HyndmanUllah(DecompositionModel):
    """Hyndman and Ullah's (2007) functional data model."""

    name: Literal["hyndman_ullah"] = "hyndman_ullah"
    summary = "Several principal components of log rates that are smoothed over age."

    components: int | None = Field(None, ge=1, le=20)
    """The number of principal components. Left out, it is 6, or as many as the data support."""
    smoothing: float | None = Field(None, ge=1e-3, le=1e8)
    """The lambda of each year's P-spline along age. Left out, AIC chooses one for all years."""
    decay: float = Field(0.0, ge=0, le=0.5)
    """Favours recent years in the mean and the components: each year has 1 - `decay` times the
    weight of the next."""

    def check_cells(self, cells: LogRateCells) -> None:
        self.require_components(cells, self._count(cells))

    def decompose(self, cells: LogRateCells, start: State | None) -> FunctionalTerms:
        view = cells.view
        used = view.year_weights > 0
        smoother = _smoother(cells)
        if start is not None:
            curves = smoother.fit(float(start["smoothing"]), start["coefficients"])
        elif self.smoothing is not None:
            curves = smoother.fit(self.smoothing)
        else:
            curves = smoother.fit_by_aic(view.year_weights[used])
        smooth = np.zeros_like(view.deaths)
        smooth[:, used] = curves.log_rates
        weights = view.year_weights * (1 - self.decay) ** (view.years[-1] - view.years)
        terms = signed_components(smooth, weights, self._count(cells), start)
        terms = replace(terms, converged=curves.converged)
        return FunctionalTerms(cells, terms, smoother, curves, smooth, weights)

    def _count(self, cells: LogRateCells) -> int:
        return self.components or min(DEFAULT_COMPONENTS, most_components(cells))


def _smoother(cells: LogRateCells) -> CurveSmoother:
    """Give each hole its age's mean exposure and a filled rate: splines cannot span wide gaps."""
    view, used = cells.view, cells.view.year_weights > 0
    usual = view.exposures.sum(axis=1) / np.maximum(cells.seen.sum(axis=1), 1)
    added = cells.holes * usual[:, None]
    deaths = view.deaths + added * np.exp(cells.completed_log_rates)
    rough = np.where(cells.holes, cells.completed_log_rates, np.log(cells.local_rates))
    return CurveSmoother(
        view.ages, deaths[:, used], (view.exposures + added)[:, used], rough[:, used]
    )
