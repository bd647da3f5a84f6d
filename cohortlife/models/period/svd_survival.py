"""Lee-Carter on survival: logit l(age) = alpha(age) + beta(age) kappa(year)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.errors import Notice, spans
from cohortlife.models.base import Report
from cohortlife.models.period.indices import Indices
from cohortlife.models.period.svd_adjustment import Adjustment, adjusted_index, years_not_adjusted
from cohortlife.models.period.svd_base import Decomposition, with_unit_sum
from cohortlife.models.period.svd_cells import LogRateCells
from cohortlife.numerics.low_rank import LowRank, principal_components, variance_explained

FLOOR = 0.05
"""No rate falls below this share of the lowest that its age has shown over nearby years."""


@dataclass(frozen=True, eq=False)
class SurvivalTerms(Decomposition):
    logits: Floats
    floors: Floats
    unadjusted: LowRank
    unmatched: Mask

    @property
    def ages(self) -> Ints:
        """Survival is from the first fitted age to each of these."""
        return super().ages + 1

    @property
    def variance_explained(self) -> float:
        weights = np.broadcast_to(self.index_weights, self.logits.shape)
        return variance_explained(self.logits, weights, self.unadjusted)

    def rates(self, indices: Floats) -> Floats:
        return _rates(self.terms.values(indices).mT, self.floors).mT

    def report(self) -> Report:
        cells = self.cells
        warnings = (*cells.life_table_notices(), *years_not_adjusted(cells, self.unmatched))
        return Report(self.dimension(len(self.ages)), warnings=warnings)

    def forecast_warnings(self, indices: Indices) -> Iterator[Notice]:
        yield from super().forecast_warnings(indices)
        view = self.cells.view
        rates = view.by_cohort(self.rates(indices.forecast(view.horizon)))
        if (floored := rates <= self.floors[:, None]).any():
            first = max((view.ages[:, None] + view.cohorts)[floored].min(), view.years[0])
            yield Notice(
                "survival_curves_cross",
                f"At ages {spans(view.ages[floored.any(axis=1)])}, first in {first}, the model's "
                "survival barely falls with age, or rises. Those rates are held at "
                f"{FLOOR:.0%} of their age's lowest level in the data, and are no forecast. "
                "Start `ages` higher, or use the measure log_rate.",
            )


def decompose_survival(cells: LogRateCells, adjustment: Adjustment) -> SurvivalTerms:
    weights, hazards = cells.view.year_weights, np.cumsum(cells.life_table_rates, axis=0)
    logits = -hazards - np.log(-np.expm1(-hazards))
    floors = FLOOR * cells.local_rates[:, weights > 0].min(axis=1)
    unadjusted = with_unit_sum(principal_components(logits, weights, 1))
    index, unmatched = adjusted_index(
        cells, unadjusted, adjustment, lambda values: _rates(values, floors)
    )
    terms = replace(unadjusted, indices=index[None])
    return SurvivalTerms(cells, terms, logits, floors, unadjusted, unmatched)


def _rates(logits: Floats, floors: Floats) -> Floats:
    """From logits of survival as (..., age), with the force of mortality constant in each age."""
    return np.maximum(np.diff(np.logaddexp(0, -logits), prepend=0), floors)
