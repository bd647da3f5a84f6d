"""Lee-Carter by singular value decomposition: log m = alpha(age) + beta(age) kappa(year)."""

from abc import ABC
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.errors import FitError, InputError, Notice, spans
from cohortlife.models.base import Problem, Report, State
from cohortlife.models.period.base import FEWEST_YEARS
from cohortlife.models.period.svd_adjustment import Adjustment, adjusted_index, years_not_adjusted
from cohortlife.models.period.svd_base import (
    FEWEST_SCATTERED_YEARS,
    Decomposition,
    DecompositionFit,
    DecompositionModel,
    with_unit_sum,
)
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.models.period.svd_improvement import (
    decompose_improvement,
    factor_weights,
    is_stationary,
)
from cohortlife.models.period.svd_smoothing import check_lasso_size, index_left_smooth, lasso_cells
from cohortlife.models.period.svd_survival import decompose_survival
from cohortlife.numerics.low_rank import (
    LowRank,
    variance_explained,
    weighted_rank_one,
    well_covered_ages,
)

Weighting = Literal["equal", "deaths"]


@dataclass(frozen=True, eq=False)
class LeeCarterTerms(Decomposition):
    weighting: Weighting
    weights: Floats
    """Each cell's weight in the least squares."""
    unadjusted: LowRank
    unmatched: Mask

    @property
    def index_weights(self) -> Floats:
        return self.cells.view.year_weights * self.weights[well_covered_ages(self.weights)].any(
            axis=0
        )

    @property
    def variance_explained(self) -> float:
        return variance_explained(self.cells.completed_log_rates, self.weights, self.unadjusted)

    def report(self) -> Report:
        negative_beta_ages = self.ages[self.terms.loadings[:, 0] < 0]
        return Report(
            self.dimension(int(well_covered_ages(self.weights).sum())),
            diagnostics={"ages_with_negative_beta": negative_beta_ages.tolist()},
            warnings=tuple(self.notices()),
        )

    def notices(self) -> Iterator[Notice]:
        cells = self.cells
        if self.weighting == "equal" or cells.unsmoothed:
            yield from cells.zeros_replaced()
        else:
            yield from cells.notice(
                "zero_deaths_left_out", cells.zeros, "no deaths, and so no weight."
            )
        yield from cells.holes_filled()
        if (bare := self.ages[~well_covered_ages(self.weights)]).size:
            yield Notice(
                "ages_filled",
                f"Ages {spans(bare)} have too few usable years, so their beta comes from the "
                "nearest ages, and with no usable year their alpha too.",
            )
        yield from years_not_adjusted(cells, self.unmatched)


class SvdModel(DecompositionModel, ABC):
    """The 1992 method, whose variants differ in their defaults."""

    adjustment: Adjustment = "total_deaths"
    """What each year's kappa is moved to reproduce after the decomposition. `deaths_by_age`
    minimises the Poisson deviance. `lifespan_disparity` needs ages from 0."""
    weighting: Weighting = "equal"
    """`deaths` is Wilmoth's form: each log rate counts by its deaths, so zeros drop out."""

    def check_cells(self, cells: LogRateCells) -> None:
        self.require_components(cells, 1)
        if self.adjustment == "lifespan_disparity" and (first := cells.view.ages[0]) > 0:
            raise InputError(
                "model.adjustment",
                f"The adjustment lifespan_disparity needs ages from 0, and those in use start at "
                f"{first}. Among adults, disparity does not follow the level of mortality. Give "
                "`ages` from 0, or choose another adjustment.",
            )

    def decompose_log_rates(self, cells: LogRateCells) -> LeeCarterTerms:
        view = cells.view
        by_cell = view.deaths if self.weighting == "deaths" else np.ones_like(view.deaths)
        weights = view.year_weights * by_cell
        if not well_covered_ages(weights).any():
            raise FitError("No age has deaths in three or more years. Widen the ranges.")
        unadjusted = with_unit_sum(weighted_rank_one(cells.completed_log_rates, weights))
        index, unmatched = adjusted_index(cells, unadjusted, self.adjustment)
        terms = replace(unadjusted, indices=index[None])
        return LeeCarterTerms(cells, terms, self.weighting, weights, unadjusted, unmatched)


class LeeCarterSvd(SvdModel):
    """Lee and Carter's (1992) method."""

    name: Literal["lee_carter_svd"] = "lee_carter_svd"
    summary = "Lee-Carter as first published: an SVD of log rates, then an adjusted period index."

    measure: Literal["log_rate", "survival", "improvement"] = "log_rate"
    """What is decomposed: log rates, the logit of survival from the first age, or the ratio of each
    year's smoothed rates to those of the year before. That last takes no `adjustment`, and always
    weights the ages by their deaths."""
    presmoothing: Literal["none", "lasso"] = "none"
    """`lasso` first smooths log rates over age and year by least absolute deviations, which ignores
    lone wild cells. With the adjustment `lifespan_disparity` it is Rabbi and Mazzuco's method."""

    @property
    def fewest_years(self) -> int:
        """Li, Lee and Tuljapurkar's (2004) form for limited data needs only a random walk."""
        if self.period_order == "random_walk" and self.measure != "improvement":
            return FEWEST_SCATTERED_YEARS
        return super().fewest_years

    def check_cells(self, cells: LogRateCells) -> None:
        super().check_cells(cells)
        years = cells.view.years[cells.view.year_weights > 0]
        self.require("years from first to last", int(years[-1] - years[0]) + 1, FEWEST_YEARS)
        if self.presmoothing == "lasso":
            check_lasso_size(cells)
        if self.measure == "survival":
            self._refuse("weighting", self.weighting == "deaths", "no weights by cell")
            self._refuse("adjustment", self.adjustment == "deaths_by_age", "no deaths_by_age")
        if self.measure == "improvement":
            adjusts = self.adjustment not in ("total_deaths", "none")
            self._refuse("adjustment", adjusts, "no adjustment")
            stationary = "a stationary kappa: aicc, or orders [p, 0, q]"
            self._refuse("period_order", not is_stationary(self.period_order), stationary)
            pairs = int(np.count_nonzero(factor_weights(cells.view)))
            self.require("pairs of consecutive years for this measure", pairs, self.fewest_years)

    def fit(self, problem: Problem, start: State | None = None) -> DecompositionFit:
        fitted = super().fit(problem, start)
        is_unadjusted = self.adjustment == "none" or self.measure == "improvement"
        if self.presmoothing == "lasso" and is_unadjusted:
            return replace(fitted, caveats=[index_left_smooth()])
        return fitted

    def decompose(self, cells: LogRateCells, start: State | None) -> Decomposition:
        if self.presmoothing == "lasso":
            cells = lasso_cells(cells)
        if self.measure == "survival":
            return decompose_survival(cells, self.adjustment)
        if self.measure == "improvement":
            return decompose_improvement(cells, start)
        return self.decompose_log_rates(cells)

    def _refuse(self, option: str, conflicts: bool, takes: str) -> None:
        if conflicts:
            raise InputError(
                f"model.{option}",
                f"The measure {self.measure} takes {takes}. Change `{option}`, or leave it out.",
            )
