"""Age, period, cohort and improvement terms with Gaussian priors, fitted and forecast in one.

    log m(x, t) = alpha(x) + sum_j wave_j(x) k_j(t) + load(x) gamma(t - x)

The priors say how long each kind of movement lasts. So the fit itself tells a steady trend from a
recent swing and from one bad winter, and the forecast is the posterior mode carried forward.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Surface, Window
from cohortlife.models.base import ExtrapolatingModel, Fitted, Parameter, Problem, Report, State
from cohortlife.models.period.base import YearView
from cohortlife.numerics.bilinear import BilinearProblem
from cohortlife.numerics.families import NegativeBinomial
from cohortlife.numerics.kernels import IndexPrior, Kriging, cosines, spectrum
from cohortlife.numerics.predictor import Grid, Predictor, Term, Vectors

DEFAULT_YEARS, DEFAULT_LAST_AGE = 40, 100
FEWEST_AGES, FEWEST_YEARS, FEWEST_DEATHS = 5, 5, 50
BROAD_YEARS_OF_AGE, LOCAL_YEARS_OF_AGE = 40, 10
# By age: how strongly period and cohort movements act, and how sharply alpha may bend.
PERIOD_LOADS = (30, 50, 110), (2.0, 1.3, 0.4)
COHORT_LOADS = (30, 60, 110), (0, 1.15, 0.4)
BENDS = (1, 2, 6, 22, 35, 50), (3, 0.4, 0.08, 0.06, 0.012, 0.004)


@dataclass(frozen=True)
class Priors:
    """Every prior has mean zero, so none leans toward faster or slower improvement."""

    broad: IndexPrior = IndexPrior(0.03, 1.0, 0.009, 0.95, 0.005, 0.012)
    """For movements that many ages share."""
    local: IndexPrior = IndexPrior(0.02, 0.98, 0.004, 0.95, 0.003, 0.005)
    """For those that differ between decades of age."""
    cohort: IndexPrior = IndexPrior(0.0, 1.0, 0.012, 0.8, 0.02, 0.005)
    cell_noise: float = 0.015
    """The spread of a cell's true log rate about the model, beyond Poisson noise."""


class SmoothApci(ExtrapolatingModel):
    name: Literal["smooth_apci"] = "smooth_apci"

    summary = "Smooth age, period and cohort terms whose priors say how long each movement lasts."
    forecasts_cohorts = True
    priors: ClassVar[Priors] = Priors()

    def default_window(self, surface: Surface) -> Window:
        return adult_and_young_window(surface, DEFAULT_YEARS)

    def check(self, problem: Problem) -> None:
        view = YearView.of(problem)
        self.require("ages with deaths", int(view.deaths.any(axis=1).sum()), FEWEST_AGES)
        self.require("years with weight", np.count_nonzero(view.year_weights), FEWEST_YEARS)
        self.require("deaths", int(view.deaths.sum()), FEWEST_DEATHS)

    def fit(self, problem: Problem, start: State | None = None) -> "FittedSmoothApci":
        view = YearView.of(problem)
        ages = int(view.ages[0]), int(view.ages[-1])
        structure = _structure(self.priors, ages, len(view.years), view.horizon)
        noise = self.priors.cell_noise**2
        family = NegativeBinomial(view.deaths, view.exposures, view.weights, noise)
        likelihood = BilinearProblem(structure.predictor, family, {}, structure.penalties)
        found = likelihood.solve(start or _first_guess(view, structure.predictor))
        rates = view.by_cohort(np.exp(structure.log_rates(found.vectors)))
        return FittedSmoothApci(rates, found.converged, view, structure, likelihood, found.vectors)


def adult_and_young_window(surface: Surface, years: int) -> Window:
    """The last years with weight, at all ages to 100. Smoothing needs no deaths at each age."""
    first_age = int(surface.ages[0])
    return Window(
        ages=(first_age, min(max(DEFAULT_LAST_AGE, first_age + 10), int(surface.ages[-1]))),
        years=(int(surface.weighted_years[-years:][0]), int(surface.years[-1])),
    )


@dataclass(frozen=True, eq=False)
class _Structure:
    """All that depends on the shape of the data and not on the deaths."""

    predictor: Predictor
    penalties: dict[str, Floats]
    waves: Floats
    periods: dict[str, Kriging]
    cohort_loads: Floats
    cohort: Kriging

    def period_effects(self, vectors: Vectors) -> Floats:
        """As (age, year), to the end of the horizon."""
        indices = [each.extension @ vectors[name] for name, each in self.periods.items()]
        return self.waves @ np.array(indices)

    def log_rates(self, vectors: Vectors) -> Floats:
        period = self.period_effects(vectors)
        gamma = (self.cohort.extension @ vectors["gamma"])[
            Grid(period.shape, "year").positions["cohort"]
        ]
        return vectors["alpha"][:, None] + period + self.cohort_loads[:, None] * gamma


@lru_cache(maxsize=4)  # every refit of a bootstrap shares one
def _structure(priors: Priors, age_range: tuple[int, int], years: int, horizon: int) -> _Structure:
    ages = np.arange(age_range[0], age_range[1] + 1)
    waves, frequencies = cosines(ages, LOCAL_YEARS_OF_AGE)
    waves *= np.interp(ages, *PERIOD_LOADS)[:, None]
    broad, local = (p.covariance(years + horizon, years - 1) for p in (priors.broad, priors.local))
    shares = spectrum(frequencies, BROAD_YEARS_OF_AGE), spectrum(frequencies, LOCAL_YEARS_OF_AGE)
    covariances = [a * broad + b * local for a, b in zip(*shares, strict=True)]
    if ages[0] == 0:  # infant mortality has a history of its own
        waves = np.column_stack([waves, ages == 0])
        covariances.append(local)
    periods = {f"k{j}": Kriging.of(each, years) for j, each in enumerate(covariances)}

    cohorts = len(ages) + years - 1
    cohort = Kriging.of(priors.cohort.covariance(cohorts + horizon, cohorts // 2), cohorts)
    loads = np.interp(ages, *COHORT_LOADS)
    terms = [
        Term("alpha"),
        *(Term(wave, name, "year") for wave, name in zip(waves.T, periods, strict=True)),
        Term(loads, "gamma", "cohort"),
    ]
    penalties = {name: each.precision for name, each in (periods | {"gamma": cohort}).items()}
    predictor = Predictor(Grid((len(ages), years), "year"), terms)
    return _Structure(
        predictor, penalties | {"alpha": _roughness(ages)}, waves, periods, loads, cohort
    )


def _roughness(ages: Ints) -> Floats:
    bends = np.diff(np.eye(len(ages)), 2, axis=0) / np.interp(ages[1:-1], *BENDS)[:, None]
    return bends.T @ bends


def _first_guess(view: YearView, predictor: Predictor) -> Vectors:
    """Each age's crude rate, or its neighbours' where it has no deaths, and no movement."""
    deaths, exposures = view.deaths.sum(axis=1), view.exposures.sum(axis=1)
    seen = deaths > 0
    alpha = np.interp(view.ages, view.ages[seen], np.log(deaths[seen] / exposures[seen]))
    return predictor.unpack(np.zeros(predictor.size)) | {"alpha": alpha}


@dataclass(frozen=True, eq=False)
class FittedSmoothApci(Fitted):
    view: YearView
    structure: _Structure
    likelihood: BilinearProblem
    vectors: Vectors

    def state(self) -> State:
        return self.vectors

    def parameters(self) -> Sequence[Parameter]:
        view, gamma = self.view, self.vectors["gamma"]
        period = self.structure.period_effects(self.vectors)[:, : len(view.years)]
        return [
            Parameter("alpha", self.vectors["alpha"], "age", view.ages),
            Parameter(
                "beta", (period[:, -1] - period[:, 0]) / np.ptp(view.years), "age", view.ages
            ),
            Parameter("kappa", period.mean(axis=0), "year", view.years),
            Parameter(
                "gamma", gamma, "cohort", view.years[0] - view.ages[-1] + np.arange(len(gamma))
            ),
        ]

    def report(self) -> Report:
        return Report(self.likelihood.effective_dimension(self.vectors))
