"""The Renshaw-Haberman model, and the way to its maximum."""

from dataclasses import replace
from typing import Literal

import numpy as np

from cohortlife.models.base import State
from cohortlife.models.period.base import YearView
from cohortlife.models.period.declared import CohortOrder, CohortTermModel
from cohortlife.models.period.likelihood import Likelihood
from cohortlife.models.period.linear import APC
from cohortlife.models.period.structure import ALPHA, GAMMA, Structure
from cohortlife.numerics.bilinear import Estimate
from cohortlife.numerics.predictor import Term

TRENDLESS = replace(APC, terms=[ALPHA, Term("beta", "kappa"), GAMMA])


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
    default_first_age = 50

    def structure(self, view: YearView) -> Structure:
        cohort = replace(GAMMA, age="beta0") if self.age_modulated else GAMMA
        terms, moments = [*TRENDLESS.terms[:-1], cohort], 2 if self.cohort_trend == "none" else 1
        return Structure("log", terms, period_moments=1, cohort_moments=moments)

    def _estimate(self, likelihood: Likelihood, start: State | None) -> tuple[Likelihood, Estimate]:
        if start is not None:
            return likelihood, likelihood.maximise(start)
        apc, level = likelihood.declaring(APC), np.ones(len(likelihood.cells.view.ages))
        vectors = apc.maximise(apc.first_guess()).vectors
        vectors = likelihood.declaring(TRENDLESS).maximise({**vectors, "beta": level}).vectors
        return likelihood, likelihood.maximise({**vectors, "beta0": level})
