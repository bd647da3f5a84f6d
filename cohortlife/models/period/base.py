"""What the period models share: options, default ranges, the view by year and the jump-off."""

from abc import ABC
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from cohortlife.arrays import Floats, Ints, Mask
from cohortlife.data.refusals import usual_step
from cohortlife.data.surface import Surface, Window
from cohortlife.errors import InputError, Notice, spans
from cohortlife.models.base import Model, Problem
from cohortlife.models.period.indices import Indices, PeriodOrder, RandomWalk, fewest_values

DEFAULT_YEARS, DEFAULT_DEATHS_AT_AN_AGE, DEFAULT_FEWEST_AGES = 40, 50, 10
FEWEST_AGES = FEWEST_YEARS = 5
CREDIBLE_DEATHS = 10
SHORT_HISTORY = 15
# With fewer deaths a year, chance alone moves an index by over 3% a year: more than real change.
FEWEST_DEATHS_FOR_AN_INDEX = 2000

JumpOff = Literal["fitted", "observed"] | Annotated[int, Field(ge=1, le=50, strict=True)]


@dataclass(frozen=True, eq=False)
class YearView:
    """A problem's cells as (age, year), over the years of the data."""

    ages: Ints
    years: Ints
    cohorts: Ints
    """The cohorts to complete."""
    deaths: Floats
    exposures: Floats
    """Like the deaths, zero in a cell without weight."""
    weights: Floats

    @classmethod
    def of(cls, problem: Problem) -> Self:
        surface = problem.surface
        weights = surface.by_year(surface.weights)
        deaths, exposures = (
            surface.by_year(values) * (weights > 0)
            for values in (surface.deaths, surface.exposures)
        )
        return cls(surface.ages, surface.years, problem.cohorts, deaths, exposures, weights)

    def only_years(self, years: Mask) -> Self:
        """The same grid, with no cells in the other years."""
        deaths, exposures, weights = years * np.array([self.deaths, self.exposures, self.weights])
        return replace(self, deaths=deaths, exposures=exposures, weights=weights)

    def without_years(self, labels: Ints) -> Self:
        return self.only_years(~np.isin(self.years, labels)) if labels.size else self

    @cached_property
    def year_weights(self) -> Floats:
        """Each year's weight, which is zero if it has no cell."""
        return self.weights.max(axis=0)

    @property
    def horizon(self) -> int:
        """The years after the data until the youngest cohort reaches the last age."""
        return int(self.cohorts[-1] + self.ages[-1] - self.years[-1])

    @property
    def all_years(self) -> Ints:
        """The years of the data and of the horizon."""
        return np.arange(self.years[0], self.years[-1] + self.horizon + 1)

    @cached_property
    def forecast_start(self) -> int:
        """The position of the first year after the last that has a weight."""
        return int(np.flatnonzero(self.year_weights)[-1]) + 1

    def by_cohort(self, values: Floats) -> Floats:
        """From (..., age, year) over `all_years` to (..., age, cohort).

        A cell before the first year, which no table uses, takes that year's value.
        """
        cells = _cells_by_cohort(*values.shape[-2:], self._first_position, len(self.cohorts))
        return values.reshape(*values.shape[:-2], -1).take(cells, axis=-1, mode="wrap")

    def jump_off_factors(self, rates: Floats, jump_off: JumpOff) -> Floats:
        """Observed over fitted mortality in the last years, for each age, from (age, year) rates.

        The years are counted by weight: a last year of weight 0.25 is made up to one from the year
        before. An age with few deaths is topped up with deaths at its fitted rate, so that a
        chance zero is not forecast for ever.
        """
        if jump_off == "fitted":
            return np.ones(len(self.ages))
        wanted = 1 if jump_off == "observed" else jump_off
        later = np.cumsum(self.year_weights[::-1])[::-1] - self.year_weights
        shares = np.clip(wanted - later, 0, self.year_weights)
        actual = self.deaths @ shares
        expected = (self.exposures * rates[:, : len(self.years)]) @ shares
        added = np.maximum(CREDIBLE_DEATHS - actual, 0)
        return (actual + added) / (expected + added)

    def complete(self, rates: Floats, factors: Floats) -> Floats:
        """`by_cohort`, with the jump-off factors applied to the forecast years."""
        return self.jump_off(self.by_cohort(rates), factors)

    def jump_off(self, rates: Floats, factors: Floats) -> Floats:
        """Apply the jump-off factors to the forecast years of (..., age, cohort) rates."""
        if (factors == 1).all():
            return rates
        forecast = self.ages[:, None] + self.cohorts >= self.years[0] + self.forecast_start
        return rates * np.where(forecast, factors[:, None], 1.0)

    @property
    def _first_position(self) -> int:
        """The position in `years` at which the first cohort is at the first age."""
        return int(self.ages[0] + self.cohorts[0] - self.years[0])


@lru_cache(maxsize=8)  # every refit of a bootstrap has the same shape
def _cells_by_cohort(ages: int, years: int, first_position: int, cohorts: int) -> Ints:
    rows = np.arange(ages)[:, None]
    return rows * years + np.maximum(rows + np.arange(cohorts) + first_position, 0)


class PeriodModel(Model, ABC):
    """A model of age and calendar year whose period indices are forecast as time series."""

    jump_off: JumpOff = "fitted"
    """Where the forecast starts: the last year's fitted rates, its observed rates, or the observed
    level of this many recent years."""
    period_order: PeriodOrder = "random_walk"
    """How the period indices are forecast: one multivariate random walk with drift, or an ARIMA
    model each, chosen by `aicc` or given as [p, d, q], once for all or in a list with one each.
    `hinge` continues a line with one bend, and `lstm` a small recurrent network."""

    forecasts_cohorts = True
    has_random_future = True
    default_first_age: ClassVar[int] = 0
    default_last_age: ClassVar[int] = 100

    @property
    def fewest_years(self) -> int:
        return max(FEWEST_YEARS, fewest_values(self.period_order))

    def default_window(self, surface: Surface) -> Window:
        """The last decades, and the ages around the commonest age at death with enough deaths."""
        weights = surface.by_year(surface.weights)
        years = surface.weighted_years[-DEFAULT_YEARS:] - surface.years[0]
        cells = np.count_nonzero(weights[:, years], axis=1)
        deaths = (weights * surface.by_year(surface.deaths))[:, years].sum(axis=1)
        ages = surface.ages
        in_default_range = (ages >= self.default_first_age) & (ages <= self.default_last_age)
        # An age with no cell at all is a hole, which must not cut the range short in silence.
        thin = (cells > 0) & ((deaths < DEFAULT_DEATHS_AT_AN_AGE) | (2 * cells < cells.max()))
        span = None
        for usable in (in_default_range & ~thin, ~thin, in_default_range):
            run = _run_around(usable, int((deaths * usable).argmax()))
            if np.count_nonzero(cells[run]) >= DEFAULT_FEWEST_AGES:
                span = int(ages[run[0]]), int(ages[run[-1]])
                break
        return Window(ages=span, years=(int(surface.years[years[0]]), int(surface.years[-1])))

    def check(self, problem: Problem) -> None:
        view = YearView.of(problem)
        self.require("ages with deaths", int(view.deaths.any(axis=1).sum()), FEWEST_AGES)
        years = int(view.deaths.any(axis=0).sum())
        self.require("years with weight and deaths", years, self.fewest_years)
        if isinstance(self.jump_off, int):
            self.require("years with weight and deaths for this jump_off", years, self.jump_off)

    def require_linked_ages(self, surface: Surface, has_cohort_term: bool = False) -> None:
        """With every fifth cohort, ages 60 and 61 share no year, and with every fifth year they
        share no cohort. Nothing then fixes the scale of a free age pattern from one to the next."""
        seen = {"cohorts": surface.cohorts[surface.observed.any(axis=0)]}
        if has_cohort_term:
            seen["years"] = np.unique(surface.cell_years[surface.observed])
        for name, labels in seen.items():
            if usual_step(labels):
                raise InputError(
                    "model",
                    f"{self.name} needs consecutive {name}, and most of those in use lie further "
                    "apart. Choose a model that smooths over age, such as ensemble.",
                )

    def require_deaths_at_each_age(self, view: YearView, years: int) -> None:
        """Refuse ages that have deaths in too few years to have parameters of their own."""
        if (bare := view.ages[np.count_nonzero(view.deaths, axis=1) < years]).size:
            raise InputError(
                "ages",
                f"{self.name} needs deaths in at least {years} of the fitted years at every age, "
                f"and ages {spans(bare)} have fewer. Leave them out of `ages`, add years, or "
                "choose a model that smooths over age.",
            )


def short_history(year_weights: Floats) -> Iterator[Notice]:
    if (years := np.count_nonzero(year_weights)) < SHORT_HISTORY:
        yield Notice(
            "short_history",
            f"The trend is estimated from only {years} years, so long forecasts are unsure. "
            "Add earlier years if you have them.",
        )


def trend_warnings(
    indices: Indices, deaths: Floats, *, noisy: bool = False, walks: bool = False
) -> Iterator[Notice]:
    """Doubts about the forecast of period indices that rest on these (age, year) deaths.

    `walks` says that the rates follow a random walk, although the indices do not.
    """
    estimated = indices.weights > 0
    years = np.count_nonzero(estimated)
    yield from short_history(indices.weights)
    few = deaths[:, estimated].sum() / years < FEWEST_DEATHS_FOR_AN_INDEX * len(indices.values)
    if (few or noisy) and (walks or isinstance(indices, RandomWalk)):
        yield Notice(
            "noisy_indices",
            "Much of the period indices' movement from year to year is chance. A random walk takes "
            "it for lasting change, so intervals may be far too wide. Set period_order to aicc, or "
            "choose the default model.",
        )


def _run_around(usable: Mask, position: int) -> Ints:
    """The positions of the unbroken run of usable ones that holds `position`."""
    runs = np.cumsum(~usable)
    return np.flatnonzero((runs == runs[position]) & usable)
