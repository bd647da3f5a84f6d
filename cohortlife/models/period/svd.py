"""Lee-Carter by singular value decomposition: log m = alpha(age) + beta(age) kappa(year)."""

from abc import ABC
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cohortlife.arrays import Floats, Mask
from cohortlife.errors import FitError, InputError, Notice, spans
from cohortlife.models.base import Report, State
from cohortlife.models.period.svd_adjustment import Adjustment, adjusted_index
from cohortlife.models.period.svd_base import Decomposition, DecompositionModel
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.low_rank import (
    LowRank,
    variance_explained,
    weighted_rank_one,
    well_covered_ages,
)

Weighting = Literal["equal", "deaths"]
SMALLEST_TOTAL_CHANGE = 1e-9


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
        if self.weighting == "equal":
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
        if self.unmatched.any():
            yield Notice(
                "years_not_adjusted",
                f"In {spans(cells.view.years[self.unmatched])}, no value of kappa reproduces the "
                "quantity adjusted to, so kappa is left as the decomposition gave it. The "
                "adjustment deaths_by_age has a solution in any year with deaths.",
            )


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

    def decompose(self, cells: LogRateCells, start: State | None) -> LeeCarterTerms:
        view = cells.view
        by_cell = view.deaths if self.weighting == "deaths" else np.ones_like(view.deaths)
        weights = view.year_weights * by_cell
        if not well_covered_ages(weights).any():
            raise FitError("No age has deaths in three or more years. Widen the ranges.")
        unadjusted = _with_unit_sum(weighted_rank_one(cells.completed_log_rates, weights))
        index, unmatched = adjusted_index(cells, unadjusted, self.adjustment)
        if 2 * unmatched.sum() > np.count_nonzero(view.year_weights):
            raise FitError(
                f"In most years no value of kappa reproduces {self.adjustment}, because mortality "
                "rose at some ages and fell at others. Use the adjustment deaths_by_age, or leave "
                "out ages with few deaths."
            )
        terms = replace(unadjusted, indices=index[None])
        return LeeCarterTerms(cells, terms, self.weighting, weights, unadjusted, unmatched)


class LeeCarterSvd(SvdModel):
    """Lee and Carter's (1992) method."""

    name: Literal["lee_carter_svd"] = "lee_carter_svd"
    summary = "Lee-Carter as first published: an SVD of log rates, then an adjusted period index."


def _with_unit_sum(terms: LowRank) -> LowRank:
    if abs(total := terms.loadings.sum()) < SMALLEST_TOTAL_CHANGE:
        raise FitError(
            "Death rates do not change over these years, on balance, so beta cannot be scaled to "
            "sum to 1. Check the data, or widen `years`."
        )
    return replace(terms, loadings=terms.loadings / total, indices=terms.indices * total)
