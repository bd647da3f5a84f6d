"""Warn of a forecast that an actuary would reject. No number is changed here."""

from collections.abc import Iterator

import numpy as np

from cohortlife.arrays import Floats
from cohortlife.data.surface import Surface
from cohortlife.errors import Notice, spans
from cohortlife.tables.closure import LOWEST_SOUND_AGE, Closure
from cohortlife.tables.completed import CompletedRates
from cohortlife.tables.life_table import LifeTable
from cohortlife.tables.measures import life_expectancy

PENSION_AGE = 65
RECENT_YEARS = 5
LARGEST_JUMP = 0.10
LARGEST_RISE = 2.0
HIGHEST_RATE_AT_100, LOWEST_RATE_AT_100 = 0.8, 0.1
# Years by which cohort life expectancy at 65 may differ from today's period figure: for the
# cohort that is 65 now, and the change in that bound for each younger cohort.
LARGEST_LOSS, LOSS_PER_COHORT = 0.8, 0.01
LARGEST_GAIN, GAIN_PER_COHORT = 3.3, 0.2


def forecast_warnings(
    completed: CompletedRates, surface: Surface, closure: Closure
) -> Iterator[Notice]:
    last_year = int(surface.cell_years[surface.weights > 0].max())
    yield from _old_age_shape(completed, last_year)
    yield from _jump(completed, surface, last_year)
    yield from _trend(completed, surface, last_year)
    yield from _rise(completed, last_year)
    yield from _closure(closure)


def _old_age_shape(completed: CompletedRates, last_year: int) -> Iterator[Notice]:
    rates, ages = completed.rates, completed.ages
    forecast = ages[:, None] + completed.cohorts > last_year
    old = ((ages >= 60) & (ages <= 95))[:-10, None]
    falling = ((rates[10:] <= rates[:-10]) & old & forecast[10:]).any(axis=0)
    if falling.any():
        yield Notice(
            "rates_fall_with_age",
            f"For cohorts {spans(completed.cohorts[falling])}, forecast death rates fall over ten "
            "years of old age. Do not rely on them; try other ranges or another model.",
        )
    odd = (rates > HIGHEST_RATE_AT_100) | (rates < LOWEST_RATE_AT_100)
    if (wild := (odd & forecast)[ages == 100].any(axis=0)).any():
        yield Notice(
            "implausible_old_age",
            f"For cohorts {spans(completed.cohorts[wild])}, the forecast death rate at age 100 is "
            f"outside {LOWEST_RATE_AT_100} to {HIGHEST_RATE_AT_100}. Try other ranges or another "
            "closure.",
        )


def _jump(completed: CompletedRates, surface: Surface, last_year: int) -> Iterator[Notice]:
    """Compare the last years' deaths with what the first forecast year's rates would give."""
    rates = completed.of_year(last_year + 1)
    deaths, exposures = _pooled(surface, last_year, 2, len(rates))
    ages = completed.ages
    rows = np.isfinite(rates) & (ages >= min(50, surface.ages[-1] - 10)) & (ages <= 95)
    actual, expected = deaths[rows].sum(), (rates * exposures)[rows].sum()
    if actual > 0 and abs(jump := np.log(expected / actual)) > LARGEST_JUMP + 3 / np.sqrt(actual):
        yield Notice(
            "jump_at_forecast_start",
            f"Forecast mortality in {last_year + 1} is {np.expm1(jump):+.0%} against the last two "
            "years of data. The model fits recent years badly; try later years or another model.",
        )


def _trend(completed: CompletedRates, surface: Surface, last_year: int) -> Iterator[Notice]:
    age = max(PENSION_AGE, int(completed.ages[0]))
    first = age - int(completed.ages[0])
    deaths, exposures = _pooled(surface, last_year, RECENT_YEARS, len(completed.ages))
    seen = (deaths >= 10) & (exposures > 0)
    today = np.where(seen, deaths / np.maximum(exposures, 1e-9), completed.of_year(last_year))
    cohorts = completed.cohorts + age > last_year - RECENT_YEARS
    if first >= len(today) or not cohorts.any():
        return
    future = completed.rates[first:, cohorts].T
    # Where no cohort is at an age today, the oldest of these cohorts stands in.
    today = np.where(np.isfinite(today[first:]), today[first:], future[0])
    gains = life_expectancy(LifeTable(np.vstack([today, future]), age, surface.sex))
    gains = gains[1:] - gains[0]
    wait = (completed.cohorts[cohorts] + age - last_year).clip(0)
    odd = (gains < -LARGEST_LOSS - LOSS_PER_COHORT * wait) | (
        gains > LARGEST_GAIN + GAIN_PER_COHORT * wait
    )
    if odd.any():
        worst = gains[odd][np.abs(gains[odd]).argmax()]
        yield Notice(
            "implausible_trend",
            f"For cohorts {spans(completed.cohorts[cohorts][odd])}, life expectancy at {age} "
            f"differs from the recent period figure by up to {worst:+.1f} years, which past "
            "trends do not support. Try other ranges or another model.",
        )


def _rise(completed: CompletedRates, last_year: int) -> Iterator[Notice]:
    """The young weigh nothing in life expectancy at 65, so their rates could run away unseen."""
    ages = completed.ages
    forecast = (ages[:, None] + completed.cohorts > last_year) & (ages[:, None] < PENSION_AGE)
    rises = completed.rates / completed.of_year(last_year)[:, None]
    if (wild := (rises > LARGEST_RISE) & forecast).any():
        yield Notice(
            "rates_rise_over_time",
            f"At ages {spans(ages[wild.any(axis=1)])}, forecast death rates rise to as much as "
            f"{rises[wild].max():.1f} times those of {last_year}. Do not rely on them; try other "
            "ranges, year_weights or another model.",
        )


def _closure(closure: Closure) -> Iterator[Notice]:
    if closure.from_age is not None and closure.from_age < min(LOWEST_SOUND_AGE, closure.max_age):
        yield Notice(
            "early_closure",
            f"All rates from age {closure.from_age} come from the closure curve, not from data. "
            "Life expectancy at 65 then tends to be too high, by about half a year from age 85 "
            "and more from younger ages, and its intervals leave that out. Fit older ages if you "
            "have them, or use the model relative on a national fit.",
        )
    if closure.max_age < 100:
        yield Notice(
            "short_table",
            f"The table ends at age {closure.max_age}, and life expectancy takes that age's rate "
            "for all later ones. Whole-life figures will be wrong; close the table to 120.",
        )


def _pooled(surface: Surface, last_year: int, years: int, size: int) -> tuple[Floats, Floats]:
    """Weighted deaths and exposures by age over the last years, on `size` ages."""
    recent = (surface.years > last_year - years) & (surface.years <= last_year)
    weights = surface.by_year(surface.weights)[:, recent]
    pooled = np.zeros((2, size + len(surface.ages)))
    for row, values in zip(pooled, (surface.deaths, surface.exposures), strict=True):
        row[: len(weights)] = (weights * surface.by_year(values)[:, recent]).sum(axis=1)
    return pooled[0, :size], pooled[1, :size]
