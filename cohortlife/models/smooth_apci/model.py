"""Fit the young and the old as two overlapping bands of ages, and join them.

Only the old band has a cohort term. A generation's accidents and overdoses at 30 say little about
its mortality at 70, and in one fit they would be carried there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import Notice
from cohortlife.models.base import (
    Fitted,
    Model,
    Parameter,
    Problem,
    Report,
    State,
    nested,
    within,
)
from cohortlife.models.period.base import YearView
from cohortlife.models.smooth_apci.refits import BandRefits
from cohortlife.models.smooth_apci.structure import PRIORS, BandStructure, Priors, band_structure
from cohortlife.numerics.bilinear import BilinearProblem, BilinearSolution
from cohortlife.numerics.families import NegativeBinomial

DEFAULT_YEARS, DEFAULT_LAST_AGE = 40, 100
FEWEST_AGES, FEWEST_YEARS, FEWEST_DEATHS = 5, 5, 50
FEWEST_WEIGHTED_YEARS = 3  # so that a short series can do without its pandemic years
OLD_FROM, YOUNG_TO = 45, 60


class SmoothApci(Model):
    name: Literal["smooth_apci"] = "smooth_apci"

    summary = "Smooth age, period and cohort terms whose priors say how long each movement lasts."
    forecasts_cohorts = True
    refits_have_rates = True
    priors: ClassVar[Priors] = PRIORS

    @property
    def pools_ages(self) -> bool:
        return True

    def default_window(self, surface: Surface) -> Window:
        return last_years_window(surface, DEFAULT_YEARS)

    def check(self, problem: Problem) -> None:
        view = YearView.of(problem)
        self.require("ages with deaths", int(view.deaths.any(axis=1).sum()), FEWEST_AGES)
        self.require("years", len(view.years), FEWEST_YEARS)
        weighted = len(problem.surface.weighted_years)
        self.require("years with weight", weighted, FEWEST_WEIGHTED_YEARS)
        self.require("deaths", int(view.deaths.sum()), FEWEST_DEATHS)

    def fit(self, problem: Problem, start: State | None = None) -> "FittedSmoothApci":
        view = YearView.of(problem)
        is_split = bool(start["is_split"]) if start else _can_split(view)
        shares = _shares(view, is_split)
        bands = [
            self._fit_band(view, name, share, within(name, start) if start else None)
            for name, share in shares.items()
        ]
        return FittedSmoothApci.of(view, bands)

    def refitter(self, problem: Problem, start: State) -> Callable[[Floats], Fitted]:
        first = self.fit(problem, start)
        if not first.converged:
            return super().refitter(problem, start)
        view, refitters = first.view, [self._band_refitter(first.view, b) for b in first.bands]

        def refit(deaths: Floats) -> Fitted:
            by_year = problem.surface.by_year(deaths)
            bands = [band for refitter in refitters if (band := refitter(by_year))]
            if len(bands) < len(refitters):
                return self.fit(problem.with_deaths(deaths), start)
            return FittedSmoothApci.of(view, bands, "float32")

        return refit

    def _band_refitter(self, view: YearView, band: "_Band") -> Callable[[Floats], "_Band | None"]:
        rows, first = band.shares > 0, band.solution.vectors
        refits = BandRefits(
            band.structure,
            first,
            band.likelihood.covariance(first),
            view.exposures[rows],
            view.weights[rows],
            self.priors.cell_noise**2,
        )

        def refit(deaths: Floats) -> _Band | None:
            vectors = refits.fit(deaths[rows])
            return replace(band, solution=BilinearSolution(vectors, True)) if vectors else None

        return refit

    def _fit_band(self, view: YearView, name: str, shares: Floats, start: State | None) -> "_Band":
        rows = shares > 0
        ages, deaths, exposures = view.ages[rows], view.deaths[rows], view.exposures[rows]
        terms = band_structure(
            self.priors,
            range(ages[0], ages[-1] + 1),
            tuple(view.year_weights),
            view.horizon,
            name == "old",
        )
        if start is None:
            seen = deaths.any(axis=1)
            crude = deaths[seen].sum(axis=1) / exposures[seen].sum(axis=1)
            zeros = terms.predictor.unpack(np.zeros(terms.predictor.size))
            start = zeros | {"alpha": np.interp(ages, ages[seen], np.log(crude))}
        family = NegativeBinomial(deaths, exposures, view.weights[rows], self.priors.cell_noise**2)
        likelihood = BilinearProblem(terms.predictor, family, {}, terms.penalties)
        return _Band(name, shares, terms, likelihood, likelihood.solve(start))


def last_years_window(surface: Surface, years: int) -> Window:
    """The last years with weight, at all ages to 100. Smoothing needs no deaths at each age."""
    first_age = int(surface.ages[0])
    return Window(
        ages=(first_age, min(max(DEFAULT_LAST_AGE, first_age + 10), int(surface.ages[-1]))),
        years=(int(surface.weighted_years[-years:][0]), int(surface.years[-1])),
    )


def _can_split(view: YearView) -> bool:
    """Whether each band has enough deaths outside the ages that they share."""
    return all(
        view.deaths[rows].sum() >= FEWEST_DEATHS
        and view.deaths[rows].any(axis=1).sum() >= FEWEST_AGES
        for rows in (view.ages < OLD_FROM, view.ages > YOUNG_TO)
    )


def _shares(view: YearView, is_split: bool) -> dict[str, Floats]:
    """How much of each age's log rate comes from each band."""
    if not is_split:
        return {"old" if view.ages[-1] > YOUNG_TO else "young": np.ones(len(view.ages))}
    old = np.interp(view.ages, (OLD_FROM - 1, YOUNG_TO + 1), (0, 1))
    return {"young": 1 - old, "old": old}


@dataclass(frozen=True, eq=False)
class _Band:
    name: str
    shares: Floats
    structure: BandStructure
    likelihood: BilinearProblem
    solution: BilinearSolution


def _joined(bands: Sequence[_Band], values: Sequence[Floats]) -> Floats:
    """One (age, ...) table from each band's own."""
    joined = np.zeros((len(bands[0].shares), values[0].shape[1]))
    for band, own in zip(bands, values, strict=True):
        first = int((band.shares > 0).argmax())
        rows = slice(first, first + len(own))
        joined[rows] += band.shares[rows, None] * own
    return joined


@dataclass(frozen=True, eq=False)
class FittedSmoothApci(Fitted):
    view: YearView
    bands: Sequence[_Band]

    @classmethod
    def of(cls, view: YearView, bands: Sequence[_Band], precision: str = "float64") -> Self:
        logs = _joined(bands, [band.structure.log_rates(band.solution.vectors) for band in bands])
        converged = all(band.solution.converged for band in bands)
        return cls(
            view.by_cohort(np.exp(logs.astype(precision, copy=False))), converged, view, bands
        )

    def state(self) -> State:
        state = {"is_split": np.array(len(self.bands) > 1)}
        for band in self.bands:
            state |= nested(band.name, band.solution.vectors)
        return state

    def parameters(self) -> Sequence[Parameter]:
        view, bands = self.view, self.bands
        alpha = _joined(bands, [band.solution.vectors["alpha"][:, None] for band in bands])[:, 0]
        period = _joined(bands, [b.structure.period_effects(b.solution.vectors) for b in bands])
        found = [
            Parameter("alpha", alpha, "age", view.ages),
            Parameter(
                "beta", (period[:, -1] - period[:, 0]) / np.ptp(view.years), "age", view.ages
            ),
            Parameter("kappa", period.mean(axis=0), "year", view.years),
        ]
        if (gamma := bands[-1].solution.vectors.get("gamma")) is not None:
            cohorts = view.years[0] - view.ages[-1] + np.arange(len(gamma))
            found.append(Parameter("gamma", gamma, "cohort", cohorts))
        return found

    def report(self) -> Report:
        dimensions = [
            band.likelihood.effective_dimension(band.solution.vectors)
            * band.shares[band.shares > 0].mean()
            for band in self.bands
        ]
        years = np.count_nonzero(self.view.year_weights)
        notice = Notice(
            "short_history",
            f"The trend comes from only {years} years of data, so one hard winter can set it. Add "
            "earlier years, or use the model relative on a national fit.",
        )
        warnings = [notice] if years < FEWEST_YEARS else []
        return Report(float(sum(dimensions)), warnings=warnings)
