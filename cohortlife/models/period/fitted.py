"""A fitted age-period-cohort model: its forecast, its scenarios and its report."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice, spans
from cohortlife.models.base import Fitted, Parameter, Report, State
from cohortlife.models.period.base import trend_warnings
from cohortlife.models.period.indices import Indices
from cohortlife.models.period.likelihood import SPARSE_DEATHS, PeriodLikelihood
from cohortlife.models.period.structure import age_column
from cohortlife.numerics.families import Binomial, Poisson
from cohortlife.numerics.predictor import Vectors, values_of

LARGEST_COHORT_EFFECT = 1.0


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Forecasts the indices, and turns them into rates by age and cohort."""

    likelihood: PeriodLikelihood
    vectors: Vectors
    period: Indices
    cohort: Indices | None
    adjust_forecast: Callable[[Floats], Floats]
    """A last change to the forecast's (..., age, year) predictor."""
    precision: type[np.floating[Any]] = np.float64
    """Of simulated rates."""

    def central(self) -> Floats:
        view = self.likelihood.cells.view
        gamma = self.cohort.forecast(self._added_cohorts) if self.cohort else None
        return self._rates(self.period.forecast(view.horizon), gamma, np.float64)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        kappas = self.period.simulate(rng, self.likelihood.cells.view.horizon, paths)
        gamma = self.cohort.simulate(rng, self._added_cohorts, paths) if self.cohort else None
        return self._rates(kappas, gamma, self.precision)

    @property
    def _added_cohorts(self) -> int:
        known = len(self.cohort.weights) if self.cohort else 0
        return len(self.likelihood.cells.view.cohorts) - known

    def _rates(
        self, kappas: Floats, gamma: Floats | None, precision: type[np.floating[Any]]
    ) -> Floats:
        structure, view = self.likelihood.structure, self.likelihood.cells.view
        terms = structure.year_terms
        patterns = np.empty((len(view.ages), len(terms)), precision)
        indices = np.empty((*kappas.shape[:-2], len(terms), kappas.shape[-1]), precision)
        forecasts = dict(zip(structure.period_names, kappas.swapaxes(0, -2), strict=True))
        for at, term in enumerate(terms):
            patterns[:, at] = values_of(term.age, self.vectors)
            indices[..., at, :] = values_of(term.index, forecasts)
        predictor = view.by_cohort(self.adjust_forecast(patterns @ indices))
        if structure.cohort_term and gamma is not None:
            predictor += age_column(structure.cohort_term, self.vectors, len(view.ages)) * gamma
        return structure.rates(predictor)


@dataclass(frozen=True, eq=False)
class LikelihoodFit(Fitted):
    surface: Surface
    forecaster: Forecaster
    jump_off_factors: Floats
    choices: dict[str, Any]

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        view = self.forecaster.likelihood.cells.view
        return view.jump_off(self.forecaster.simulate(rng, paths), self.jump_off_factors)

    def state(self) -> State:
        state = {**self.forecaster.vectors, **self.forecaster.likelihood.state()}
        for indices in self._indices:
            state |= indices.state()
        return state

    def parameters(self) -> Sequence[Parameter]:
        """The indices cover every year and cohort with data; gaps hold their expected values."""
        forecaster, likelihood = self.forecaster, self.forecaster.likelihood
        view, names = likelihood.cells.view, likelihood.structure.period_names
        found = [
            Parameter(name, forecaster.vectors[name], "age", view.ages)
            for name in likelihood.predictor.age_names
        ]
        for name, values in zip(names, forecaster.period.forecast(0), strict=True):
            found.append(Parameter(name, values, "year", view.years))
        found += forecaster.period.parameters(names)
        if cohort := forecaster.cohort:
            found.append(Parameter("gamma", cohort.forecast(0)[0], "cohort", self.surface.cohorts))
            found += cohort.parameters(["gamma"])
        if likelihood.dispersion:
            found.append(Parameter("dispersion", likelihood.dispersion))
        return found

    def report(self) -> Report:
        likelihood = self.forecaster.likelihood
        dimension = likelihood.effective_dimension(self.forecaster.vectors)
        choices = dict(self.choices)
        diagnostics: dict[str, Any] = {}
        for indices in self._indices:
            choices |= indices.choices()
        if likelihood.dispersion:
            dimension, diagnostics = dimension + 1, {"dispersion": likelihood.dispersion}
        if (by_age := likelihood.age_dispersions) is not None:
            ages = map(str, likelihood.cells.view.ages)
            dimension += len(by_age)
            diagnostics["dispersion_by_age"] = dict(zip(ages, by_age.tolist(), strict=True))
        if likelihood.scale:
            diagnostics["pearson_scale"] = likelihood.scale
        if (period := self.forecaster.period) and "kappa" not in likelihood.effect_smoothing:
            dimension -= period.dimension_saved
        return Report(
            effective_dimension=dimension,
            choices=choices,
            diagnostics=diagnostics,
            warnings=(*self._data_warnings(), *self._estimate_warnings()),
            weights=self._on_surface(likelihood.cells.weights),
            residuals=self._residuals(),
        )

    @property
    def _indices(self) -> list[Indices]:
        return [each for each in (self.forecaster.period, self.forecaster.cohort) if each]

    def _on_surface(self, values: Floats) -> Floats:
        view = self.forecaster.likelihood.cells.view
        padded = np.pad(values, ((0, 0), (0, view.horizon)))
        return view.by_cohort(padded)[:, : len(self.surface.cohorts)] * self.surface.observed

    def _residuals(self) -> Floats | None:
        likelihood = self.forecaster.likelihood
        if isinstance(family := likelihood.family, Poisson):
            return None
        kappas = zip(
            likelihood.structure.period_names, self.forecaster.period.forecast(0), strict=True
        )
        predictor = likelihood.predictor.evaluate({**self.forecaster.vectors, **dict(kappas)})
        sizes = np.sqrt(np.maximum(family.unit_deviances(predictor), 0))
        return self._on_surface(np.sign(family.derivatives(predictor)[0]) * sizes)

    def _data_warnings(self) -> Iterator[Notice]:
        likelihood = self.forecaster.likelihood
        cells, view = likelihood.cells, likelihood.cells.view
        if cells.thin_years.any():
            yield Notice(
                "thin_years",
                f"Years {spans(view.years[cells.thin_years])} have too few ages or deaths for a "
                "period index. They are not fitted, and the time-series model fills them in.",
            )
        if cells.thin_cohorts.any():
            yield Notice(
                "thin_cohorts",
                f"Cohorts {spans(cells.first_cohort + np.flatnonzero(cells.thin_cohorts))} have "
                "too few deaths for a cohort effect. They are not fitted, and the time-series "
                "model fills them in.",
            )
        over = (view.deaths > 2 * view.exposures) & (cells.weights > 0)
        if isinstance(likelihood.family, Binomial) and over.any():
            yield Notice(
                "deaths_exceed_lives",
                f"At ages {spans(view.ages[over.any(axis=1)])} some cells have more deaths than "
                "the E + D/2 lives that a logit model assumes. They count as q = 1.",
            )

    def _estimate_warnings(self) -> Iterator[Notice]:
        likelihood = self.forecaster.likelihood
        cells = likelihood.cells
        if likelihood.predictor.age_names and likelihood.sparse_ages.any():
            yield Notice(
                "poorly_determined_ages",
                f"Ages {spans(cells.view.ages[likelihood.sparse_ages])} have under {SPARSE_DEATHS} "
                "deaths each, so their levels and trends are mostly noise. If they matter, add "
                "years or choose a model that smooths over age.",
            )
        yield from trend_warnings(self.forecaster.period, cells.view.deaths)
        if likelihood.effect_smoothing.keys() & {"kappa", "gamma"}:
            yield Notice(
                "smoothed_indices",
                "Smoothing takes yearly movement out of the period and cohort effects, so their "
                "time-series models expect too little of it. Intervals lean on the shared forecast "
                "error, and a one-year value at risk is too low. [weight, 0, 0] smooths ages only.",
            )
        if likelihood.cohort_precision:
            yield Notice(
                "cohort_effect_restrained",
                "No maximum of the likelihood was found: the period and cohort terms grew without "
                "limit in opposite directions. A weak prior holds the cohort effects near zero. "
                "A simpler model suits these data better.",
            )
        if term := likelihood.structure.cohort_term:
            vectors = self.forecaster.vectors
            scale = np.abs(vectors[term.age]).max() if isinstance(term.age, str) else 1.0
            largest = scale * np.abs(vectors["gamma"][cells.cohorts]).max()
            if largest > LARGEST_COHORT_EFFECT:
                yield Notice(
                    "large_cohort_effect",
                    f"The cohort term reaches {largest:.1f} on the log scale, so it is offsetting "
                    "the other terms, and forecasting them apart is unsafe. Try older ages, more "
                    "clipped cohorts or a simpler model.",
                )
