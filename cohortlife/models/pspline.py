"""The two-dimensional P-spline on age and cohort, whose penalty fills the unobserved cells."""

import math
from abc import ABC
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface
from cohortlife.models.base import (
    Fitted,
    Model,
    Parameter,
    Problem,
    Report,
    State,
)
from cohortlife.numerics.smoothing_search import fit_by_bic
from cohortlife.numerics.surface_refits import SingleBasis, SurfaceRefits
from cohortlife.numerics.surface_smoother import (
    LOG_RATE_LIMIT,
    SmoothedSurface,
    SurfaceSmoother,
    age_basis,
    marginal_basis,
)
from cohortlife.numerics.tensor_basis import TensorBasis
from cohortlife.options import Options

FEWEST_LABELS = 5
FEWEST_CELLS_WITH_DEATHS = 25
HIGHEST_RATE = 2.0
"""At this central rate nobody survives the year."""

SurfaceLambda = Annotated[float, Field(ge=1e-4, le=1e9)]


class SurfaceSmoothing(Options):
    """The weights of a two-dimensional P-spline's second-order penalties."""

    age: SurfaceLambda
    """Lambda along age."""
    cohort: SurfaceLambda
    """Lambda across cohorts."""


def require_smoothable(model: Model, surface: Surface) -> None:
    used = surface.weights > 0
    model.require("ages", int(used.any(axis=1).sum()), FEWEST_LABELS)
    model.require("cohorts", int(used.any(axis=0).sum()), FEWEST_LABELS)
    model.require("calendar years", len(np.unique(surface.cell_years[used])), FEWEST_LABELS)
    with_deaths = int(np.count_nonzero(surface.deaths[used]))
    model.require("cells with deaths", with_deaths, FEWEST_CELLS_WITH_DEATHS)


def surface_smoother(problem: Problem, last_age: int) -> SurfaceSmoother:
    """A smoother on the problem's cohorts and the ages to `last_age`. Added cells weigh nothing."""
    surface = problem.surface
    ages = np.arange(surface.ages[0], last_age + 1)
    basis = TensorBasis(
        age_basis(ages, surface.ages[0], surface.ages[-1]),
        marginal_basis(problem.cohorts, surface.cohorts[0], surface.cohorts[-1]),
    )
    deaths, exposures = (
        weighted_cells(surface, values, (len(ages), len(problem.cohorts)))
        for values in (surface.deaths, surface.exposures)
    )
    return SurfaceSmoother(basis, deaths, exposures, free_first_age=bool(ages[0] == 0))


def weighted_cells(surface: Surface, values: Floats, shape: tuple[int, ...]) -> Floats:
    """The values times their cells' weights, on a grid that may run on to more ages and cohorts."""
    cells = np.zeros(shape)
    np.multiply(surface.weights, values, out=cells[: len(surface.ages), : len(surface.cohorts)])
    return cells


def smooth_surface(
    smoother: SurfaceSmoother, smoothing: SurfaceSmoothing | None, start: State | None
) -> SmoothedSurface:
    """Fit with the lambdas of an earlier fit, or else the caller's, or else those of least BIC."""
    if start is not None:
        age, cohort = start["lambdas"]
        return smoother.fit((float(age), float(cohort)), start["coefficients"])
    if smoothing is not None:
        return smoother.fit((smoothing.age, smoothing.cohort))
    return fit_by_bic(smoother)


def capped_rates(basis: TensorBasis | SingleBasis, smooth: SmoothedSurface) -> Floats:
    logs = basis.evaluate(smooth.coefficients)
    return np.exp(logs.clip(-LOG_RATE_LIMIT, math.log(HIGHEST_RATE), out=logs), out=logs)


def smooth_state(smooth: SmoothedSurface) -> dict[str, Floats]:
    return {"lambdas": np.array(smooth.lambdas), "coefficients": smooth.coefficients}


def smoothing_choice(smooth: SmoothedSurface) -> dict[str, float]:
    return dict(zip(SurfaceSmoothing.model_fields, smooth.lambdas, strict=True))


@dataclass(frozen=True, eq=False)
class FittedPspline(Fitted):
    problem: Problem
    smoother: SurfaceSmoother
    smooth: SmoothedSurface

    def state(self) -> State:
        return smooth_state(self.smooth)

    def parameters(self) -> Sequence[Parameter]:
        return [
            Parameter(f"lambda_{axis}", value)
            for axis, value in smoothing_choice(self.smooth).items()
        ]

    def report(self) -> Report:
        ages, cohorts = self.smoother.basis.shape
        return Report(
            self.smoother.effective_dimension(self.smooth),
            choices={"smoothing": smoothing_choice(self.smooth)},
            diagnostics={"basis_size": {"age": ages, "cohort": cohorts}},
        )


class SplineModel(Model, ABC):
    """A model whose rates are one smooth surface over age and cohort."""

    smoothing: SurfaceSmoothing | None = None
    """The lambdas along age and across cohorts. Left out, BIC chooses them."""

    forecasts_cohorts: ClassVar[bool] = True
    refits_have_rates: ClassVar[bool] = True

    def check(self, problem: Problem) -> None:
        require_smoothable(self, problem.surface)


class Pspline(SplineModel):
    """The two-dimensional Poisson P-spline of Currie, Durban and Eilers (2004)."""

    name: Literal["pspline"] = "pspline"

    summary: ClassVar[str] = "A smooth surface over age and cohort, extended by its penalty."

    def fit(self, problem: Problem, start: State | None = None) -> FittedPspline:
        smoother = surface_smoother(problem, problem.surface.ages[-1])
        smooth = smooth_surface(smoother, self.smoothing, start)
        rates = capped_rates(smoother.basis, smooth)
        return FittedPspline(rates, smooth.converged, problem, smoother, smooth)

    def refitter(self, problem: Problem, start: State) -> Callable[[Floats], Fitted]:
        first = self.fit(problem, start)
        if not first.converged:
            return super().refitter(problem, start)
        refits = SurfaceRefits(first.smoother, first.smooth)

        def refit(deaths: Floats) -> Fitted:
            smooth = refits.fit(weighted_cells(problem.surface, deaths, first.rates.shape))
            if smooth is None:
                return self.fit(problem.with_deaths(deaths), start)
            rates = capped_rates(refits.basis, smooth)
            return replace(first, rates=rates, converged=True, smooth=smooth)

        return refit
