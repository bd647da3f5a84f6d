"""The Renshaw-Haberman model, and the way to its maximum."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cohortlife.models.base import State
from cohortlife.models.period.base import YearView
from cohortlife.models.period.declared import CohortOrder, CohortTermModel
from cohortlife.models.period.likelihood import PeriodLikelihood
from cohortlife.models.period.linear import APC
from cohortlife.models.period.structure import ALPHA, GAMMA, Structure
from cohortlife.numerics.bilinear import BilinearSolution
from cohortlife.numerics.predictor import Term, Vectors

PRIOR_DEVIATION = 0.5
"""A cohort effect's prior standard deviation, used only where the likelihood has no maximum."""


class RenshawHaberman(CohortTermModel):
    """log m = alpha(x) + beta(x) kappa(t) + gamma(t - x) (Renshaw and Haberman, 2006)."""

    name: Literal["renshaw_haberman"] = "renshaw_haberman"
    cohort_trend: Literal["none", "free"] = "none"
    """`none` keeps the cohort index free of a linear trend (Hunt and Villegas, 2015). With `free`
    the fit is a little closer, but the period and cohort trends can be large and opposite."""
    age_modulated: bool = False
    """Multiply the cohort index by an age pattern of its own, beta0(x)."""
    cohort_order: CohortOrder = (1, 1, 0)
    """The ARIMA model of the cohort index, as [p, d, q]. `aicc` chooses p and q, with d = 1."""

    summary = "Lee-Carter with a cohort effect."
    # Over more ages, kappa and gamma take on larger opposite curves, which forecast badly.
    default_first_age, default_last_age = 65, 95

    def structure(self, view: YearView) -> Structure:
        return _structure(free=self.cohort_trend == "free", modulated=self.age_modulated)

    def _estimate(
        self, likelihood: PeriodLikelihood, start: State | None
    ) -> tuple[PeriodLikelihood, BilinearSolution]:
        starts = self._starts(likelihood) if start is None else [start]
        found = _best(likelihood, starts)
        if found.converged or likelihood.cohort_precision:
            return likelihood, found
        # While it is fitted, beta0 has unit length, which stretches gamma by the root of its size.
        stretch = len(likelihood.cells.view.ages) if self.age_modulated else 1
        restrained = replace(likelihood, cohort_precision=1 / (PRIOR_DEVIATION**2 * stretch))
        return restrained, _best(restrained, starts)

    def _starts(self, likelihood: PeriodLikelihood) -> list[Vectors]:
        """Maxima of simpler models, reached by freeing one thing at a time.

        The APC model has a single maximum, and leads safely to the model with no cohort trend.
        """
        apc, level = likelihood.with_structure(APC), np.ones(len(likelihood.cells.view.ages))
        vectors = {**apc.maximise(apc.first_guess()).vectors, "beta": level, "beta0": level}
        vectors |= likelihood.with_structure(_structure()).maximise(vectors).vectors
        if not (self.cohort_trend == "free" and self.age_modulated):
            return [vectors]
        halfway = _structure(free=True), _structure(modulated=True)
        found = [likelihood.with_structure(structure).maximise(vectors) for structure in halfway]
        return [{**vectors, **each.vectors} for each in found if each.converged] or [vectors]


def _structure(*, free: bool = False, modulated: bool = False) -> Structure:
    terms = [ALPHA, Term("beta", "kappa"), replace(GAMMA, age="beta0") if modulated else GAMMA]
    return Structure("log", terms, period_moments=1, cohort_moments=1 if free else 2)


def _best(likelihood: PeriodLikelihood, starts: list[Vectors]) -> BilinearSolution:
    found = [likelihood.maximise(start) for start in starts]
    return min(found, key=lambda each: (not each.converged, likelihood.deviance(each.vectors)))
