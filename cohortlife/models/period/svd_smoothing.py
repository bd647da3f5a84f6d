"""Smooth the rates before they are decomposed: by splines along age, or by LASSO both ways."""

from dataclasses import dataclass, replace

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.errors import InputError, Notice
from cohortlife.models.base import State
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.curve_smoother import CurveSmoother, SmoothedCurves
from cohortlife.numerics.lasso_surface import lasso_surface

MOST_LASSO_CELLS = 10_000
# A wild cell is off the smooth surface by this factor, and by this many Poisson standard errors.
WILD_RATIO, WILD_ERRORS = 2, 5


@dataclass(frozen=True, eq=False)
class SmoothYears:
    smoother: CurveSmoother
    curves: SmoothedCurves
    """For the years that have a weight."""
    log_rates: Floats
    """As (age, year), and zero in the other years."""

    @property
    def dimensions(self) -> Floats:
        """The effective dimension of each curve."""
        return self.smoother.dimensions(self.curves)

    def state(self) -> State:
        curves = self.curves
        return {"smoothing": np.array(curves.smoothing), "coefficients": curves.coefficients}


def smooth_years(cells: LogRateCells, smoothing: float | None, start: State | None) -> SmoothYears:
    """A P-spline for each year, with an earlier fit's lambda, the one given, or that of AIC."""
    view, smoother = cells.view, _smoother(cells)
    used = view.year_weights > 0
    if start is not None:
        curves = smoother.fit(float(start["smoothing"]), start["coefficients"])
    elif smoothing is not None:
        curves = smoother.fit(smoothing)
    else:
        curves = smoother.fit_by_aic(view.year_weights[used])
    log_rates = np.zeros_like(view.deaths)
    log_rates[:, used] = curves.log_rates
    return SmoothYears(smoother, curves, log_rates)


def check_lasso_size(cells: LogRateCells) -> None:
    if (size := int((cells.seen | cells.holes).sum())) > MOST_LASSO_CELLS:
        raise InputError(
            "model.presmoothing",
            f"LASSO presmoothing takes at most {MOST_LASSO_CELLS:,} cells, and the ranges in use "
            f"hold {size:,}. Narrow `ages` or `years`.",
        )


def lasso_cells(cells: LogRateCells) -> LogRateCells:
    """The same cells, with the deaths that their smoothed rates imply.

    Smoothing also takes out much of each year's common movement. The adjustment of kappa puts it
    back from the observed deaths, so those are kept, except in wild cells.
    """
    view, used = cells.view, cells.view.year_weights > 0
    rates = np.zeros_like(view.deaths)
    rates[:, used] = np.exp(lasso_surface(cells.completed_log_rates[:, used], view.years[used]))
    seen, smooth = view.deaths, view.exposures * rates
    is_far = (seen > WILD_RATIO * smooth) | (smooth > WILD_RATIO * seen)
    is_wild = is_far & (np.abs(np.sqrt(seen) - np.sqrt(smooth)) > WILD_ERRORS / 2)
    tame = replace(cells, view=replace(view, deaths=np.where(is_wild, smooth, seen)))
    return replace(cells, view=replace(view, deaths=smooth), unsmoothed=tame)


def index_left_smooth() -> Notice:
    return Notice(
        "smoothed_indices",
        "LASSO takes yearly movement out of kappa, and with no adjustment nothing puts it back. "
        "Intervals lean on the shared forecast error, and a one-year value at risk is too low. Use "
        "an adjustment with the measure log_rate, or leave `presmoothing` out.",
    )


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
