"""The models whose age patterns or indices are fixed, so that the likelihood has one maximum."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.models.base import State
from cohortlife.models.period.base import YearView
from cohortlife.models.period.declared import CohortOrder, CohortTermModel, DeclaredModel
from cohortlife.models.period.dispersion import Maximum
from cohortlife.models.period.likelihood import PeriodLikelihood
from cohortlife.models.period.smoothing import PenaltyWeight, Smoothing, smoothed
from cohortlife.models.period.structure import ALPHA, GAMMA, Structure
from cohortlife.numerics.predictor import Term

APC = Structure("log", [ALPHA, Term(index="kappa"), GAMMA], period_moments=1, cohort_moments=2)
EFFECTS = ("alpha", "kappa", "gamma")


class Apc(CohortTermModel):
    """log m = alpha(x) + kappa(t) + gamma(t - x) (Currie, 2006)."""

    name: Literal["apc"] = "apc"
    cohort_order: CohortOrder = (1, 1, 0)
    """The ARIMA model of the cohort index, as [p, d, q]. `aicc` chooses p and q, with d = 1."""
    smoothing: Smoothing | tuple[PenaltyWeight, PenaltyWeight, PenaltyWeight] = False
    """Smooth all three effects: `true` chooses each penalty's weight by BIC, a number gives one
    for all, and a list gives those of alpha, kappa and gamma."""

    summary = "Age, period and cohort effects that add up: all ages improve at one pace."
    default_first_age = 50

    def structure(self, view: YearView) -> Structure:
        return APC

    def _estimate(self, likelihood: PeriodLikelihood, start: State | None) -> Maximum:
        rough = super()._estimate(likelihood, start)
        if start is not None:
            return rough
        weights = self.smoothing if isinstance(self.smoothing, tuple) else [self.smoothing] * 3
        return smoothed(*rough, dict(zip(EFFECTS, weights, strict=True)))

    def _choices(self, likelihood: PeriodLikelihood) -> dict[str, Any]:
        weights = [likelihood.effect_smoothing.get(name, 0.0) for name in EFFECTS]
        return {"smoothing": weights if any(weights) else False}


class Apci(CohortTermModel):
    """log m = alpha(x) + beta(x) (t - mean t) + kappa(t) + gamma(t - x) (Richards et al., 2019)."""

    name: Literal["apci"] = "apci"

    summary = "Age, period and cohort effects, with a steady improvement of its own at each age."
    default_first_age = 20

    def structure(self, view: YearView) -> Structure:
        trend = Term("beta", view.all_years - view.years[view.year_weights > 0].mean())
        terms = [ALPHA, trend, Term(index="kappa"), GAMMA]
        return Structure("log", terms, period_moments=2, cohort_moments=3)


class Cbd(DeclaredModel):
    """logit q = kappa1(t) + u kappa2(t), where u is age less its mean (Cairns et al., 2006)."""

    name: Literal["cbd"] = "cbd"

    summary = "Cairns-Blake-Dowd, for older ages: each year's logit q is a straight line in age."
    default_first_age = 60

    def structure(self, view: YearView) -> Structure:
        return Structure("logit", _polynomial(view, degree=1), period_moments=0)


class M6(CohortTermModel):
    """The CBD model plus gamma(t - x) (Cairns et al., 2009)."""

    name: Literal["m6"] = "m6"

    summary = "Cairns-Blake-Dowd with a cohort effect, for ages at which logit q is straight."
    # Any bend in logit q over age passes into gamma, and spoils its forecast. Above 80 it bends.
    default_first_age, default_last_age = 40, 80

    def structure(self, view: YearView) -> Structure:
        terms = [*_polynomial(view, degree=1), GAMMA]
        return Structure("logit", terms, period_moments=0, cohort_moments=2)


class M7(CohortTermModel):
    """The M6 model plus (u^2 - mean u^2) kappa3(t) (Cairns et al., 2009)."""

    name: Literal["m7"] = "m7"

    summary = "Cairns-Blake-Dowd with curvature in age and a cohort effect, for older ages."
    default_first_age, default_last_age = 50, 95

    def structure(self, view: YearView) -> Structure:
        terms = [*_polynomial(view, degree=2), GAMMA]
        return Structure("logit", terms, period_moments=0, cohort_moments=3)


class Plat(CohortTermModel):
    """log m = alpha(x) + kappa1(t) - u kappa2(t) + gamma(t - x) (Plat, 2009)."""

    name: Literal["plat"] = "plat"
    period_terms: Annotated[int, Field(ge=2, le=3)] = 2
    """3 adds max(-u, 0) kappa3(t), which lets the younger ages move on their own."""

    summary = "A free age curve whose level and slope move each year, with a cohort effect."
    default_first_age = 50

    def structure(self, view: YearView) -> Structure:
        below = -_centred_ages(view)
        period = [Term(1.0, "kappa1"), Term(below, "kappa2"), Term(np.maximum(below, 0), "kappa3")]
        terms = [ALPHA, *period[: self.period_terms], GAMMA]
        return Structure("log", terms, period_moments=1, cohort_moments=3)


def _centred_ages(view: YearView) -> Floats:
    return view.ages - view.ages.mean()


def _polynomial(view: YearView, degree: int) -> list[Term]:
    u = _centred_ages(view)
    terms = [Term(1.0, "kappa1"), Term(u, "kappa2"), Term(u**2 - np.mean(u**2), "kappa3")]
    return terms[: degree + 1]
