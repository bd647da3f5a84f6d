"""The three forecasts that hold a young (T3) cohort's deaths in shape.

They are the modal age, the deaths at the mode and the deaths after it. The last two are forecast
as death rates, at the mode and on the way to it from the cohort's last observed age, so that they
always divide the cohort's own survivors into three positive groups.
"""

from dataclasses import dataclass

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.models.pclm.observed import modal_ages
from cohortlife.numerics.grouped_counts import GroupedCounts
from cohortlife.numerics.local_trend import LocalTrend, fit_local_trend

BEFORE_WEIGHT, MODE_WEIGHT, AFTER_WEIGHT = 1e2, 1e8, 1e3
OLDEST_MODE = 105


@dataclass(frozen=True)
class Landmarks:
    """Each cohort's exact modal age, and its deaths a year at that age and in all after it."""

    modes: Floats
    deaths_at_mode: Floats
    deaths_after_mode: Floats


def landmarks_of(ages: Ints, deaths: Floats) -> Landmarks:
    modes = modal_ages(ages, deaths)
    at_mode = _interpolate_rows(deaths, modes[:, None] - ages[0] - 0.5)
    after_mode = np.exp(_interpolate_rows(_log_survivors(deaths), modes[:, None] - ages[0]))
    return Landmarks(modes, at_mode[:, 0], after_mode[:, 0])


@dataclass(frozen=True)
class Trends:
    """The trends over the older cohorts, with a series of approach rates for each young cohort."""

    mode: LocalTrend
    log_modal_rate: LocalTrend
    log_approach_rate: LocalTrend
    horizons: Ints

    @property
    def each(self) -> tuple[LocalTrend, ...]:
        return self.mode, self.log_modal_rate, self.log_approach_rate

    def forecast(self) -> Floats:
        """The three levels, as (trend, cohort)."""
        return np.array([trend.forecast(self.horizons) for trend in self.each])

    def landmarks(self, next_ages: Ints, alive: Floats) -> Landmarks:
        """What the forecast means for cohorts that have `alive` survivors at `next_ages`."""
        modes, log_modal_rates, log_approach_rates = self.forecast()
        after_mode = alive * np.exp(-np.exp(log_approach_rates) * (modes - next_ages))
        return Landmarks(modes, np.exp(log_modal_rates) * after_mode, after_mode)

    def simulate(self, rng: np.random.Generator, paths: int) -> Floats:
        """Draws as (trend, path * cohort), correlated as the trends' one-step errors were."""
        errors = np.array([trend.innovations.mean(axis=1) for trend in self.each])
        errors /= np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-12)
        factor = np.linalg.cholesky(errors @ errors.T + 1e-9 * np.eye(3))
        normals = rng.standard_normal((paths, self.horizons.max() + 2, 3)) @ factor.T
        return np.array(
            [
                trend.simulate(self.horizons, normals[..., index]).ravel()
                for index, trend in enumerate(self.each)
            ]
        )


def fit_trends(
    ages: Ints, cohorts: Ints, deaths: Floats, young_cohorts: Ints, next_ages: Ints
) -> Trends:
    """From completed cohorts' deaths, for young cohorts that are unobserved from `next_ages`."""
    marks = landmarks_of(ages, deaths)
    modes = marks.modes[:, None]
    # The mean rate between two ages; where they nearly meet, over the year around them.
    middles, reaches = (modes + next_ages) / 2 - ages[0], np.abs(modes - next_ages).clip(1) / 2
    log_alive = _log_survivors(deaths)
    falls = _interpolate_rows(log_alive, middles - reaches) - _interpolate_rows(
        log_alive, middles + reaches
    )
    modal_rates = marks.deaths_at_mode / marks.deaths_after_mode
    return Trends(
        mode=fit_local_trend(cohorts, modes),
        log_modal_rate=fit_local_trend(cohorts, np.log(modal_rates)[:, None]),
        log_approach_rate=fit_local_trend(cohorts, np.log(falls / (2 * reaches))),
        horizons=young_cohorts - cohorts[-1],
    )


def augment(ages: Ints, data: GroupedCounts, next_ages: Ints, levels: Floats) -> GroupedCounts:
    """Split each cohort's survivors into deaths before, at and after its forecast mode.

    The year of age that holds the mode takes deaths from both sides, in proportion, so that the
    groups change smoothly when the mode crosses a birthday.
    """
    modes = np.clip(np.minimum(levels[0], OLDEST_MODE), next_ages + 2, None)
    modal_rate, approach_rate = np.exp(levels[1:])
    modal_year = np.floor(modes).astype(int)
    hazard = approach_rate * (modes - next_ages)
    hazard_before = np.maximum(hazard - modal_rate * (modes - modal_year), hazard / 4)
    rows = np.arange(len(modes))
    alive = data.counts[rows, next_ages - ages[0]]
    reaching = alive * np.exp(-hazard_before)
    at_mode = reaching * -np.expm1(-modal_rate * np.exp(modal_rate * (modal_year + 0.5 - modes)))

    augmented = data.take(rows)
    for first_ages, counts, weight in (
        (next_ages, alive - reaching, BEFORE_WEIGHT),
        (modal_year, at_mode, MODE_WEIGHT),
        (modal_year + 1, reaching - at_mode, AFTER_WEIGHT),
    ):
        cells = rows, first_ages - ages[0]
        augmented.starts_group[cells] = True
        augmented.counts[cells], augmented.weights[cells] = counts, weight
    return augmented


def _log_survivors(deaths: Floats) -> Floats:
    return np.log(np.cumsum(deaths[:, ::-1] + 1e-100, axis=1)[:, ::-1])


def _interpolate_rows(values: Floats, positions: Floats) -> Floats:
    """Interpolate each row at its own fractional columns."""
    left = np.floor(positions).astype(int).clip(0, values.shape[1] - 2)
    low, high = (np.take_along_axis(values, left + lag, axis=1) for lag in (0, 1))
    return low + (positions - left).clip(0, 1) * (high - low)
