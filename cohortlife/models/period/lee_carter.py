"""The Lee-Carter model by maximum likelihood."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError
from cohortlife.models.base import Problem, State
from cohortlife.models.period.base import YearView
from cohortlife.models.period.declared import DeclaredModel
from cohortlife.models.period.likelihood import PeriodLikelihood
from cohortlife.models.period.rotation import rotate
from cohortlife.models.period.structure import ALPHA, Link, Structure
from cohortlife.numerics.bilinear import BilinearSolution
from cohortlife.numerics.families import best_dispersion
from cohortlife.numerics.predictor import Term, Vectors

LAMBDAS = np.logspace(1, 9, 17)
MOST_ROUNDS, TOLERANCE = 30, 1e-3
ROTATION_LAST_AGE = 85


class LeeCarter(DeclaredModel):
    """log m = alpha(x) + beta(x) kappa(t), by likelihood (Brouhns, Denuit and Vermunt, 2002)."""

    name: Literal["lee_carter"] = "lee_carter"
    link: Link | None = None
    """Model log m or logit q. Left out, it is `log` unless the distribution is binomial."""
    distribution: Literal["poisson", "binomial", "negative_binomial"] | None = None
    """Of the deaths. Left out, it is Poisson for the log link and binomial for the logit."""
    components: Annotated[int, Field(ge=1, le=5)] = 1
    """How many products of an age pattern and a period index to fit."""
    smoothing: StrictBool | Annotated[float, Field(ge=0, le=1e9)] = False
    """Smooth beta over age: `true` chooses the penalty's weight by BIC, and a number gives it."""
    rotation: bool = False
    """As life expectancy at birth passes 80, shift improvement from young ages to old ones (Li,
    Lee and Gerland, 2013). It needs one component, and ages from 0."""

    summary = "Lee-Carter by likelihood: one trend, which each age follows at its own pace."

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if self.distribution and (self._link == "logit") != (self.distribution == "binomial"):
            raise ValueError(
                f"the {self.link} link does not go with the {self.distribution} distribution; "
                "give only one of the two"
            )
        if self.rotation and self.components > 1:
            raise ValueError("rotation turns a single age pattern; set components to 1")
        return self

    @property
    def _link(self) -> Link:
        return self.link or ("logit" if self.distribution == "binomial" else "log")

    def structure(self, view: YearView) -> Structure:
        numbers = ["", *range(2, self.components + 1)]
        products = [Term(f"beta{number}", f"kappa{number}") for number in numbers]
        return Structure(self._link, [ALPHA, *products], period_moments=1)

    def default_window(self, surface: Surface) -> Window:
        window = super().default_window(surface)
        if self.rotation and window.ages:
            return Window(ages=(0, window.ages[1]), years=window.years)
        return window

    def check(self, problem: Problem) -> None:
        super().check(problem)
        first, last = problem.surface.ages[[0, -1]]
        if self.rotation and (first > 0 or last < ROTATION_LAST_AGE):
            raise InputError(
                "model.rotation",
                f"Rotation follows life expectancy at birth, so it needs ages 0 to at least "
                f"{ROTATION_LAST_AGE}, and the fit covers {first}-{last}. Widen `ages`, or turn "
                "rotation off.",
            )

    def _estimate(
        self, likelihood: PeriodLikelihood, start: State | None
    ) -> tuple[PeriodLikelihood, BilinearSolution]:
        likelihood, estimate = super()._estimate(likelihood, start)
        if self.distribution == "negative_binomial":
            likelihood, estimate = _with_dispersion(likelihood, estimate)
        if self.smoothing and start is None:
            lambdas = LAMBDAS if self.smoothing is True else np.array([self.smoothing])
            likelihood, estimate = _smoothed(likelihood, estimate, lambdas)
            if likelihood.dispersion:
                return _with_dispersion(likelihood, estimate)
        return likelihood, estimate

    def _adjust_forecast(
        self, surface: Surface, likelihood: PeriodLikelihood, vectors: Vectors, predictor: Floats
    ) -> Floats:
        if not self.rotation:
            return predictor
        start = likelihood.cells.view.forecast_start
        return rotate(likelihood.structure, predictor, vectors["beta"], start, surface.sex)

    def _choices(self, likelihood: PeriodLikelihood) -> dict[str, Any]:
        usual = "binomial" if self._link == "logit" else "poisson"
        choices = {"link": self._link, "distribution": self.distribution or usual}
        return choices | {"smoothing": likelihood.smoothing or False}


def _with_dispersion(
    likelihood: PeriodLikelihood, estimate: BilinearSolution
) -> tuple[PeriodLikelihood, BilinearSolution]:
    """Maximise over the dispersion and the other parameters in turn. They are near orthogonal."""
    cells = likelihood.cells
    for _ in range(MOST_ROUNDS):
        rates = likelihood.structure.rates(likelihood.predictor.evaluate(estimate.vectors))
        dispersion = best_dispersion(cells.view.deaths, cells.view.exposures * rates, cells.weights)
        # A change matters through the variance of the largest cell, 1 + dispersion * deaths.
        scale = dispersion + 1 / cells.view.deaths.max()
        if likelihood.dispersion and abs(dispersion - likelihood.dispersion) < TOLERANCE * scale:
            return likelihood, estimate
        likelihood = replace(likelihood, dispersion=dispersion)
        estimate = likelihood.maximise(estimate.vectors)
    return likelihood, replace(estimate, converged=False)


def _smoothed(
    rough: PeriodLikelihood, estimate: BilinearSolution, lambdas: Floats
) -> tuple[PeriodLikelihood, BilinearSolution]:
    """The penalised fit of lowest BIC, each starting from the one before."""
    bic_penalty, fits = np.log(np.count_nonzero(rough.cells.weights)), []
    for smoothing in lambdas:
        likelihood = replace(rough, smoothing=float(smoothing))
        estimate = likelihood.maximise(estimate.vectors)
        dimension = likelihood.effective_dimension(estimate.vectors)
        bic = likelihood.deviance(estimate.vectors) + bic_penalty * dimension
        fits.append(((not estimate.converged, bic), likelihood, estimate))
    _, likelihood, estimate = min(fits, key=lambda fit: fit[0])
    return likelihood, estimate
