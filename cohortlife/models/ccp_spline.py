"""The cohort constrained P-spline: a smooth surface whose future slopes stay like its past ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice
from cohortlife.models.base import Fitted, Parameter, Problem, Report, State
from cohortlife.models.pspline import (
    FittedPspline,
    SplineModel,
    capped_rates,
    smooth_state,
    smooth_surface,
    surface_smoother,
    weighted_cells,
)
from cohortlife.numerics.bounded_slopes import STIFFNESS, BoundedSmoother, SlopeBounds
from cohortlife.numerics.surface_refits import BoundedRefits, SurfaceRefits
from cohortlife.numerics.surface_smoother import SmoothedSurface, age_basis, marginal_basis
from cohortlife.numerics.tensor_basis import TensorBasis

CENTRAL_SHARE_ALONG_AGE = 0.95
CENTRAL_SHARE_ACROSS_COHORTS = 0.5
FEWEST_ADVISED_YEARS = 15
# Scaled penalties weigh as much, beside the deaths, as they do in a small country. BIC gives such
# a country about the first of these lambdas, along age, and seldom more than the second.
NATIONAL_DEATHS_A_YEAR, NATIONAL_LAMBDAS = 10_000, (300.0, 1e5)
# Below this share of its deaths, weaker penalties would only let in noise.
LEAST_PENALTY_SCALE = 0.003


@dataclass(frozen=True, eq=False)
class FittedCcpSpline(FittedPspline):
    smoother: BoundedSmoother
    unbounded: SmoothedSurface
    penalty_scale: float

    def state(self) -> State:
        return {
            **smooth_state(self.unbounded),
            "bounded_coefficients": self.smooth.coefficients,
            "penalty_scale": np.array(self.penalty_scale),
        }

    def parameters(self) -> Sequence[Parameter]:
        bounds = [
            Parameter(f"{direction}_slope_{side}", values, "age", self.problem.surface.ages)
            for direction, bound in zip(("age", "cohort"), self.smoother.bounds, strict=True)
            for side, values in (("min", bound.lower), ("max", bound.upper))
        ]
        return [*super().parameters(), *bounds]

    def report(self) -> Report:
        return replace(super().report(), warnings=tuple(self._warnings()))

    def _warnings(self) -> Iterator[Notice]:
        surface = self.problem.surface
        years = len(np.unique(surface.cell_years[surface.weights > 0]))
        if years < FEWEST_ADVISED_YEARS:
            yield Notice(
                "short_history",
                f"The pace of improvement at each age comes from only {years} years of data, and "
                "the forecast keeps it for good. Add earlier years if you have them.",
            )


class CcpSpline(SplineModel):
    """The cohort constrained P-spline of Basellini and Camarda (2025)."""

    name: Literal["ccp_spline"] = "ccp_spline"
    penalties: Literal["fixed", "scaled"] = "fixed"
    """`fixed` follows the paper. `scaled` weakens the bounds, and caps the lambdas that BIC
    chooses, in proportion to the deaths below 10,000 a year. Otherwise they outweigh the data of a
    small population, and its oldest ages improve too fast."""

    summary: ClassVar[str] = (
        "A smooth surface whose future slopes, by age and by cohort, stay like its past ones."
    )

    @property
    def pools_ages(self) -> bool:
        return self.penalties == "scaled"

    def fit(self, problem: Problem, start: State | None = None) -> FittedCcpSpline:
        free = surface_smoother(problem, problem.surface.ages[-1])
        unbounded = smooth_surface(free, self.smoothing, start)
        scale = self._penalty_scale(problem.surface, start)
        if scale < 1 and start is None and self.smoothing is None:
            age, cohort = np.minimum(unbounded.lambdas, scale * np.array(NATIONAL_LAMBDAS))
            unbounded = free.fit((float(age), float(cohort)), unbounded.coefficients)
        bounds = _PastSlopes(problem, free.basis).bounds(unbounded.coefficients)
        smoother = BoundedSmoother.around(free, bounds, scale * STIFFNESS)
        if start is None:
            guess = smoother.first_guess(unbounded.lambdas, unbounded.coefficients)
        else:
            guess = start["bounded_coefficients"]
        smooth = smoother.fit(unbounded.lambdas, guess)
        converged = unbounded.converged and smooth.converged
        rates = capped_rates(smoother.basis, smooth)
        return FittedCcpSpline(rates, converged, problem, smoother, smooth, unbounded, scale)

    def refitter(self, problem: Problem, start: State) -> Callable[[Floats], Fitted]:
        """Each refit sets its own bounds, since their error is much of the forecast's."""
        first = self.fit(problem, start)
        if not first.converged:
            return super().refitter(problem, start)
        past = _PastSlopes(problem, first.smoother.basis)
        free = SurfaceRefits(first.smoother, first.unbounded)
        bounded = BoundedRefits(first.smoother, first.smooth)

        def refit(deaths: Floats) -> Fitted:
            weighted = weighted_cells(problem.surface, deaths, first.rates.shape)
            if unbounded := free.fit(weighted):
                bounds = past.bounds(unbounded.coefficients)
                if smooth := bounded.fit_within(weighted, bounds):
                    smoother = replace(first.smoother, deaths=weighted, bounds=bounds)
                    rates, scale = capped_rates(bounded.basis, smooth), first.penalty_scale
                    return FittedCcpSpline(rates, True, problem, smoother, smooth, unbounded, scale)
            return self.fit(problem.with_deaths(deaths), start)

        return refit

    def _penalty_scale(self, surface: Surface, start: State | None) -> float:
        if start is not None:  # a stored state without a scale was fitted with fixed penalties
            return float(start.get("penalty_scale", 1.0))
        if self.penalties == "fixed":
            return 1.0
        deaths = (surface.weights * surface.deaths).sum() / len(surface.weighted_years)
        return float(np.clip(deaths / NATIONAL_DEATHS_A_YEAR, LEAST_PENALTY_SCALE, 1))


class _PastSlopes:
    """Bounds on slopes in unobserved cells, from quantiles of those observed at the same age."""

    def __init__(self, problem: Problem, basis: TensorBasis) -> None:
        surface, ages, cohorts = problem.surface, problem.surface.ages, problem.cohorts
        weights = np.pad(surface.weights, ((0, 0), (0, len(cohorts) - len(surface.cohorts))))
        years, seen = ages[:, None] + cohorts, weights > 0
        # Cells before the data appear in no table, and bounds on them would only bend the fit.
        self.unobserved = ~seen & (years > years[seen].min())
        # Each age's observed cells are moved to the front, so that few others need sorting.
        columns = np.argsort(~seen, axis=1, kind="stable")[:, : seen.sum(axis=1).max()]
        self.cells = columns + len(cohorts) * np.arange(len(ages))[:, None]
        self.weights = weights.take(self.cells)
        by_age = age_basis(ages, ages[0], ages[-1], slopes=True)
        by_cohort = marginal_basis(cohorts, surface.cohorts[0], surface.cohorts[-1], slopes=True)
        self.along_age = replace(basis, age=by_age)
        self.across_cohorts = replace(basis, cohort=by_cohort)

    def bounds(self, coefficients: Floats) -> tuple[SlopeBounds, SlopeBounds]:
        def central(slopes: TensorBasis, share: float, cap: float = np.inf) -> SlopeBounds:
            observed = slopes.evaluate(coefficients).take(self.cells)
            lower, upper = np.minimum(_central_range(observed, self.weights, share), cap)
            return SlopeBounds(slopes, lower, upper, self.unobserved)

        return (
            central(self.along_age, CENTRAL_SHARE_ALONG_AGE),
            central(self.across_cohorts, CENTRAL_SHARE_ACROSS_COHORTS, cap=0),
        )


def _central_range(values: Floats, weights: Floats, share: float) -> Floats:
    """Each row's two weighted quantiles. A row without weight takes its neighbours'."""
    order, rows = values.argsort(axis=1), np.arange(len(values))
    reached = weights.take(order + rows[:, None] * values.shape[1]).cumsum(axis=1)
    seen, ends = reached[:, -1] > 0, []
    for level in ((1 - share) / 2, (1 + share) / 2):
        ranks = (reached >= level * reached[:, -1:]).argmax(axis=1)
        ends.append(np.interp(rows, rows[seen], values[rows, order[rows, ranks]][seen]))
    return np.array(ends)
