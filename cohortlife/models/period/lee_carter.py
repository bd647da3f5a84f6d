"""The Lee-Carter model by maximum likelihood."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError
from cohortlife.models.base import Problem, State
from cohortlife.models.period.base import YearView
from cohortlife.models.period.declared import DeclaredModel
from cohortlife.models.period.dispersion import (
    Maximum,
    with_age_dispersions,
    with_dispersion,
    with_scale,
)
from cohortlife.models.period.likelihood import PeriodLikelihood
from cohortlife.models.period.rotation import rotate
from cohortlife.models.period.smoothing import Smoothing, smoothed
from cohortlife.models.period.structure import ALPHA, Link, Structure
from cohortlife.numerics.bilinear import BilinearSolution
from cohortlife.numerics.predictor import Term, Vectors

DISTRIBUTIONS = {"by_age": "negative_binomial", "quasi": "poisson"}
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
    smoothing: Smoothing = False
    """Smooth beta over age: `true` chooses the penalty's weight by BIC, and a number gives it."""
    smooth_alpha: Smoothing = False
    """Smooth alpha over age (Currie, 2013), with the same values as `smoothing`."""
    dispersion: Literal["by_age", "quasi"] | None = None
    """Let deaths vary more than Poisson counts, and resample them so: `by_age` is negative binomial
    with a dispersion for each age, and `quasi` scales the Poisson variance by Pearson's factor."""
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
        if self.dispersion:
            implied = DISTRIBUTIONS[self.dispersion]
            if self._link == "logit" or self.distribution not in (None, implied):
                raise ValueError(
                    f"dispersion {self.dispersion} needs the log link and the {implied} "
                    "distribution; leave out link and distribution"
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
        if self.dispersion and problem.surface.groups is not None:
            raise InputError(
                "model.dispersion",
                "These deaths came in groups and were spread smoothly over single ages, which "
                "hides their dispersion. Leave the option out, and bootstrap the residuals.",
            )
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
        if start is not None and (self.dispersion or self.distribution == "negative_binomial"):
            # Resampled deaths hold the variance twice, so a refit keeps the first estimate of it.
            return likelihood, estimate
        likelihood, estimate = self._with_variance(likelihood, estimate)
        if (self.smoothing or self.smooth_alpha) and start is None:
            asked = {"beta": self.smoothing, "alpha": self.smooth_alpha}
            return self._with_variance(*smoothed(likelihood, estimate, asked))
        return likelihood, estimate

    def _with_variance(self, likelihood: PeriodLikelihood, estimate: BilinearSolution) -> Maximum:
        if self.dispersion:
            estimator = with_scale if self.dispersion == "quasi" else with_age_dispersions
            return estimator(likelihood, estimate)
        if self.distribution == "negative_binomial":
            return with_dispersion(likelihood, estimate)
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
        usual = DISTRIBUTIONS[self.dispersion] if self.dispersion else usual
        choices = {"link": self._link, "distribution": self.distribution or usual}
        return choices | {
            "smoothing": likelihood.smoothing or False,
            "smooth_alpha": likelihood.effect_smoothing.get("alpha", False),
        }
