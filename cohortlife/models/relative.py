"""A small portfolio as a smooth, credibility-weighted age adjustment to a fit or a basis.

log m(x, c) = log reference(x, c) + f(x). The prior of f is Gaussian with mean zero, so f follows
the portfolio's own deaths where they are many and the reference where they are few.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints
from cohortlife.data.level import PANDEMIC_YEARS
from cohortlife.data.surface import Surface
from cohortlife.data.treatment import Treatment
from cohortlife.errors import InputError, Notice, spans
from cohortlife.models.base import Fitted, Parameter, Problem, Report, State
from cohortlife.models.references import BaselineModel
from cohortlife.numerics.newton import minimise
from cohortlife.tables.completed import pick
from cohortlife.tables.projected import ProjectedRates

SHAPE_YEARS = 15
# Differences between groups of people narrow in old age, and are taken to be gone by 115.
FADING_AGES = (85, 115)
LOWEST_LAST_AGE = 110
LOW_CREDIBILITY = 0.5
USUAL_RATIOS = (0.4, 2.5)


class Relative(BaselineModel):
    name: Literal["relative"] = "relative"
    level_scale: float = Field(0.25, gt=0, le=5)
    """The prior standard deviation of the portfolio's log ratio to the reference."""
    shape_scale: float = Field(0.1, ge=0, le=5)
    """The prior standard deviation of that ratio's smooth variation with age."""

    summary = "A small portfolio as a smooth, credibility-weighted adjustment to a finished job."
    has_own_tail = True
    forecasts_cohorts = True

    def default_treatment(self) -> Treatment:
        """Settings that spell out both scales are a job's own, and must repeat its result."""
        is_spelt_out = {"level_scale", "shape_scale"} <= self.model_fields_set
        return Treatment(dispersion=None if is_spelt_out else "estimate")

    def check(self, problem: Problem) -> None:
        surface, completed = problem.surface, self.baseline(problem).central
        first, last = completed.ages[0], completed.ages[-1]
        if last < LOWEST_LAST_AGE:
            message = f"The reference's tables end at age {last}; use one closed to 120."
            raise InputError("model.reference_job_id", message)
        if surface.ages[0] < first or surface.ages[-1] > last:
            message = f"The reference covers ages {first}-{last}; keep `ages` within those."
            raise InputError("ages", message)
        if self.baseline(problem).observed is None:
            _check_base_year(problem.surface, completed.first_year)
        if len(problem.cohorts) > len(surface.cohorts):
            completed.require(int(problem.cohorts[-1]), "last_cohort")
        matched = _Experience.of(problem, self.baseline(problem)).matched
        self.require("cells that the reference also covers", int(np.count_nonzero(matched)), 10)

    def fit(self, problem: Problem, start: State | None = None) -> "FittedRelative":
        experience = _Experience.of(problem, self.baseline(problem))
        basis = self._prior_basis(experience.ages)

        def fitted_deaths(point: Floats) -> Floats:
            return experience.expected * np.exp(basis @ point)

        def information(point: Floats) -> Floats:
            return basis.T * fitted_deaths(point) @ basis + np.eye(len(point))

        def objective(point: Floats) -> float:
            misfit = fitted_deaths(point).sum() - experience.actual @ basis @ point
            return float(misfit + point @ point / 2)

        def newton_step(point: Floats) -> tuple[Floats, float]:
            ascent = basis.T @ (experience.actual - fitted_deaths(point)) - point
            step = np.linalg.solve(information(point), ascent)
            return step, float(step @ ascent)

        found = minimise(objective, newton_step, np.zeros(basis.shape[1]))
        adjustment = basis @ found.point
        return FittedRelative(
            rates=experience.reference * np.exp(adjustment)[:, None],
            converged=found.converged,
            experience=experience,
            adjustment=adjustment,
            basis=basis,
            covariance=np.linalg.inv(information(found.point)),
        )

    def _prior_basis(self, ages: Ints) -> Floats:
        """Columns whose coefficients are independent standard normals under the prior."""
        centres = np.arange(ages[0] - SHAPE_YEARS, ages[-1] + SHAPE_YEARS + 1, SHAPE_YEARS / 2)
        bumps = np.exp(-(((ages[:, None] - centres) / SHAPE_YEARS) ** 2))
        bumps *= self.shape_scale / np.linalg.norm(bumps, axis=1, keepdims=True)
        columns = np.column_stack([np.full(len(ages), self.level_scale), bumps])
        return columns * np.interp(ages, FADING_AGES, (1, 0))[:, None]


def _check_base_year(surface: Surface, base_year: int) -> None:
    """A table starts with its cohort's first year of data, for which a basis must have a rate."""
    first, last = surface.years[[0, -1]].tolist()
    if first < base_year:
        narrower = f", or set `years` to [{base_year}, {last}]" if base_year <= last else ""
        raise InputError(
            "years",
            f"The data start in {first}, but the basis has no rates before its base year, "
            f"{base_year}. Use a table whose base year is {first} or earlier{narrower}.",
        )


@dataclass(frozen=True, eq=False)
class _Experience:
    """Actual deaths by age, beside those that the reference's rates would give."""

    problem: Problem
    baseline: ProjectedRates
    ages: Ints
    reference: Floats
    matched: Floats
    """The surface's weights, with zero where the reference has no rate."""
    actual: Floats
    expected: Floats

    @classmethod
    def of(cls, problem: Problem, baseline: ProjectedRates) -> "_Experience":
        surface = problem.surface
        ages = np.arange(surface.ages[0], baseline.central.ages[-1] + 1)
        reference = pick(baseline.central.rates, baseline.central, ages[:, None], problem.cohorts)
        in_sample = reference[: len(surface.ages), : len(surface.cohorts)]
        matched = surface.weights * np.isfinite(in_sample)
        actual, expected = (
            np.pad((matched * values).sum(axis=1), (0, len(ages) - len(surface.ages)))
            for values in (surface.deaths, surface.exposures * np.nan_to_num(in_sample))
        )
        return cls(problem, baseline, ages, reference, matched, actual, expected)


@dataclass(frozen=True, eq=False)
class FittedRelative(Fitted):
    experience: _Experience
    adjustment: Floats
    basis: Floats
    covariance: Floats

    def state(self) -> State:
        return {}

    def parameters(self) -> Sequence[Parameter]:
        ages = self.experience.ages
        prior = (self.basis**2).sum(axis=1)
        posterior = (self.basis @ self.covariance * self.basis).sum(axis=1)
        credibility = (prior - posterior) / np.maximum(prior, 1e-300)
        return [
            Parameter("ratio", np.exp(self.adjustment), "age", ages),
            Parameter("credibility", credibility, "age", ages),
        ]

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Resampling deaths shows only their noise, so each path adds the prior's own share.

        With C the posterior covariance, refits vary by C - CC, and these draws by CC.
        """
        draws = rng.standard_normal((paths, len(self.covariance))) @ self.covariance
        return self.rates * np.exp(draws @ self.basis.T)[:, :, None]

    def report(self) -> Report:
        experience = self.experience
        ratio = float(experience.actual.sum() / experience.expected.sum())
        credibility = float(np.average(self.parameters()[1].values, weights=experience.expected))
        return Report(
            effective_dimension=len(self.covariance) - float(np.trace(self.covariance)),
            diagnostics={"actual_over_expected": ratio, "credibility": credibility},
            warnings=list(self._warnings(ratio, credibility)),
            weights=experience.matched,
        )

    def _warnings(self, ratio: float, credibility: float) -> Iterator[Notice]:
        surface, baseline = self.experience.problem.surface, self.experience.baseline
        if (unmatched := (surface.weights > 0) & (self.experience.matched == 0)).any():
            yield Notice(
                "outside_reference",
                f"{unmatched.sum()} cells, in {spans(surface.cell_years[unmatched])}, have no rate "
                "in the reference and were not used. A reference with more years or cohorts "
                "would cover them.",
            )
        if {surface.sex, baseline.sex} == {"female", "male"}:
            message = f"The portfolio is {surface.sex}, but the reference is {baseline.sex}."
            yield Notice("other_sex", message)
        if credibility < LOW_CREDIBILITY:
            message = f"With so few deaths, credibility is {credibility:.0%}: the tables are "
            yield Notice("low_credibility", message + "mostly the reference's.")
        elif not USUAL_RATIOS[0] < ratio < USUAL_RATIOS[1]:
            message = f"Deaths are {ratio:.0%} of those the reference expects; check the data."
            yield Notice("far_from_reference", message)
        yield from self._pandemic()
        for notice in baseline.warnings:
            yield Notice(notice.code, f"In the reference: {notice.message}")

    def _pandemic(self) -> Iterator[Notice]:
        """A shock that the reference's rates lack passes into the ratio for good.

        A portfolio has too few deaths to show a shock by itself, so the years are named here.
        """
        experience, surface = self.experience, self.experience.problem.surface
        years = np.intersect1d(surface.cell_years[experience.matched > 0], PANDEMIC_YEARS)
        judged = surface.year_weights.keys() & set(PANDEMIC_YEARS)
        seen = experience.baseline.observed
        in_reference = seen is not None and np.isin(years, seen.weighted_years).all()
        if years.size and not (judged or in_reference):
            yield Notice(
                "shock_in_ratio",
                f"The ratio rests on deaths in {spans(years)}. Any pandemic "
                "excess in them that the reference's rates lack is taken to last for ever, which "
                "lowers reserves. Set year_weights for those years in this fit too.",
            )
