"""The excess mortality of shock years, which is laid over a model's trend.

In a shock year, log m(x) = log trend(x) + e(x), where e is a random walk over age. If the last year
of data is a shock, its excess goes on, times 2^(-h / half_life) after h more years.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.fits.plan import Plan
from cohortlife.models.base import Parameter
from cohortlife.numerics.newton import minimise

# Prior standard deviations of the mean excess, and the least for its step from age to age.
LEVEL_SCALE, LEAST_ROUGHNESS = 0.5, 0.012
POOLED_AGES = 5
NEGLIGIBLE_SHARE = 1e-6
YEARS_AS_PARAMETERS = 4


@dataclass(frozen=True, eq=False)
class ShockExcess:
    plan: Plan
    years: Ints
    logs: Floats
    """(shock year, fitted age): the log of the rate over the trend's."""
    curvatures: list[tuple[slice, Floats]]
    """For each year, the ages affected and the posterior precision of their excess."""

    @classmethod
    def of(cls, plan: Plan, trend: Floats) -> Self | None:
        """From the model's rates on the plan's cells. None if the plan has no shock."""
        if not (bands := plan.data.shock_ages):
            return None
        surface, years = plan.data.repaired, np.array(sorted(bands))
        counted = (surface.weights > 0) & np.isfinite(trend)
        deaths, expected = (
            surface.by_year(np.where(counted, values, 0))[:, years - surface.years[0]].T
            for values in (surface.deaths, surface.exposures * trend)
        )
        logs, curvatures = np.zeros(deaths.shape), []
        for row, year in enumerate(years.tolist()):
            ages = slice(bands[year][0] - surface.ages[0], bands[year][1] - surface.ages[0] + 1)
            logs[row, ages], curvature = _smooth_log_ratio(deaths[row, ages], expected[row, ages])
            curvatures.append((ages, curvature))
        return cls(plan, years, logs, curvatures)

    def drawn(self, rng: np.random.Generator) -> Floats:
        """`logs` as other deaths might have given them."""
        logs = self.logs.copy()
        for row, (ages, root) in zip(logs, self._roots, strict=True):
            row[ages] += rng.standard_normal(len(root)) @ root
        return logs

    def parameters(self, logs: Floats) -> list[Parameter]:
        """The latest shocks' rates over the trend's, by age."""
        latest = list(zip(self.years, np.exp(logs), strict=True))[-YEARS_AS_PARAMETERS:]
        ages = self.plan.surface.ages
        return [Parameter(f"shock_ratio_{year}", ratios, "age", ages) for year, ratios in latest]

    @cached_property
    def factors(self) -> Floats:
        """What multiplies the closed central rates of the trend."""
        factors = np.ones(self._shares.shape)
        factors[self._cells] = np.exp(self._shares[self._cells] * self._in_cells(self.logs))
        return factors

    def lay_over(self, scenarios: Floats, central: Floats, logs: Floats) -> None:
        """Add the excess to closed scenarios (path, age, cohort) of the trend, in place.

        A shock year's rates were observed. So where a scenario's trend lies lower than the central
        one in that year, its excess is that much higher.
        """
        rows, columns = self._cells
        at_the_shock, is_in_table = self._at_the_shock
        trend = central[rows, at_the_shock] / self.factors[rows, at_the_shock]
        gaps = np.log(trend / scenarios[:, rows, at_the_shock])
        excess = self._in_cells(logs) + np.where(is_in_table & np.isfinite(gaps), gaps, 0)
        scenarios[:, rows, columns] *= np.exp(self._shares[self._cells] * excess)

    @cached_property
    def _at_the_shock(self) -> tuple[Ints, Mask]:
        """For each of `_cells`, the column of its age in the shock year, and whether it has one."""
        columns = self.years[self._sources] - self._ages[self._cells[0]] - self._cohorts[0]
        return columns.clip(0, len(self._cohorts) - 1), columns >= 0

    def _in_cells(self, logs: Floats) -> Floats:
        """Ages past the last fitted one take its excess."""
        return logs[self._sources, self._cells[0].clip(max=logs.shape[1] - 1)]

    @cached_property
    def _ages(self) -> Ints:
        return np.arange(self.plan.surface.ages[0], self.plan.settings.closure.max_age + 1)

    @cached_property
    def _cohorts(self) -> Ints:
        return self.plan.problem.cohorts

    @cached_property
    def _shares(self) -> Floats:
        """How much of a shock's excess each cell of the closed surface has."""
        shocks, last_year = self.plan.settings.shocks, self.plan.data.repaired.weighted_years[-1]
        half_life = np.inf if shocks is None or shocks.half_life is None else shocks.half_life
        years, shares = self._ages[:, None] + self._cohorts, 0.0
        for year, (first, last) in self.plan.data.shock_ages.items():
            is_open = last == self.plan.surface.ages[-1]
            affected = (self._ages >= first) & ((self._ages <= last) | is_open)
            share = 1.0 * (years == year)
            if year == last_year and half_life:
                share = (years >= year) * 0.5 ** ((years - year).clip(0) / half_life)
            shares = shares + affected[:, None] * share
        return np.asarray(shares)

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        rows, columns = np.nonzero(self._shares > NEGLIGIBLE_SHARE)
        return rows, columns

    @cached_property
    def _sources(self) -> Ints:
        """For each of `_cells`, the position of the shock year whose excess it has."""
        years = self._ages[self._cells[0]] + self._cohorts[self._cells[1]]
        return np.searchsorted(self.years, years).clip(max=len(self.years) - 1)

    @cached_property
    def _roots(self) -> list[tuple[slice, Floats]]:
        return [(ages, np.linalg.inv(np.linalg.cholesky(each))) for ages, each in self.curvatures]


def _smooth_log_ratio(deaths: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """The posterior mode of log(deaths / expected) by age, and its precision."""
    size = len(deaths)
    steps = np.diff(np.eye(size), axis=0)
    prior = steps.T @ steps / _roughness(deaths, expected) ** 2 + 1 / (size * LEVEL_SCALE) ** 2

    def curvature(logs: Floats) -> Floats:
        return prior + np.diag(expected * np.exp(logs))

    def objective(logs: Floats) -> float:
        return float(expected @ np.exp(logs.clip(max=50)) - deaths @ logs + logs @ prior @ logs / 2)

    def newton_step(logs: Floats) -> tuple[Floats, float]:
        ascent = deaths - expected * np.exp(logs) - prior @ logs
        step = np.linalg.solve(curvature(logs), ascent)
        return step, float(step @ ascent)

    start = np.full(size, np.log((deaths.sum() + 1) / (expected.sum() + 1)))
    logs = minimise(objective, newton_step, start).point
    return logs, curvature(logs)


def _roughness(deaths: Floats, expected: Floats) -> float:
    """The walk's step, from how groups of ages differ beyond their noise. A war's is large."""
    groups = np.arange(len(deaths)) // POOLED_AGES
    died, due = (np.bincount(groups, values) + 1 for values in (deaths, expected))
    noise = 1 / died[1:] + 1 / died[:-1]
    weights = 1 / (noise + 0.1**2) ** 2
    excess = weights @ (np.diff(np.log(died / due)) ** 2 - noise) / max(weights.sum(), 1e-300)
    return float(np.sqrt(max(excess / POOLED_AGES, LEAST_ROUGHNESS**2)))
