"""How far one forecast fell from what happened, cell by cell and life by life."""

from collections.abc import Mapping

import numpy as np
from scipy.special import rel_entr

from cohortlife.arrays import Floats
from cohortlife.backtests.design import Design
from cohortlife.backtests.forecasts import Forecast, hidden_cells
from cohortlife.data.surface import Sex
from cohortlife.numerics.poisson import unit_deviances
from cohortlife.tables.annuities import annuity_value
from cohortlife.tables.completed import CompletedRates, pick
from cohortlife.tables.intervals import DEFAULT_LEVELS, bounds
from cohortlife.tables.life_table import RADIX, LifeTable
from cohortlife.tables.measures import gini

# The log of a smaller count is mostly noise, and biased. The deviance takes every cell.
FEWEST_DEATHS_FOR_A_LOG = 5
# A cohort whose cells end with so few survivors has died out, for the purpose of its mean.
NEGLIGIBLE_SURVIVAL = 1e-3
# A death rate that ends a table.
AT_ONCE = 1e9
# Keeps the divergence finite where a forecast leaves nobody alive.
SMALLEST_SHARE = 1e-12

Figures = Mapping[str, Floats]
"""By the score that they average to, values as (item, horizon); NaN where an item has none."""


def measure(design: Design, origin: int, forecast: Forecast) -> dict[str, Figures]:
    """The figures of each kind of item, under the name of the column that counts those items."""
    surface, cells = design.surface, hidden_cells(design, origin)
    rates = pick(forecast.completed.rates, forecast.completed, *cells)
    scored = (pick(surface.weights, surface, *cells) > 0) & np.isfinite(rates)
    deaths, exposures = (
        np.where(scored, pick(values, surface, *cells), np.nan)
        for values in (surface.deaths, surface.exposures)
    )
    simulated = _simulated_deaths(design, origin, forecast.scenarios * exposures)
    observed_first = np.concatenate([[deaths / exposures, rates], simulated / exposures])
    return {
        "cells": {"mean_deviance": unit_deviances(deaths, rates * exposures)}
        | count_coverage(deaths, simulated),
        "log_rate_cells": _log_rates(deaths, rates * exposures, simulated),
        "lives": _lives(design, np.where(scored, observed_first, np.nan)),
        "cohorts": _cohorts(design, origin, forecast.completed),
    }


def count_coverage(deaths: Floats, simulated: Floats) -> dict[str, Floats]:
    """How much of each count's rank among its simulations lies in the central share of ranks.

    A count that ties with simulations is spread evenly over their ranks (Czado, Gneiting and Held,
    2009). Otherwise sparse cells, whose intervals must hold whole counts, would flatter a model.
    """
    if not len(simulated):
        return {}
    lowest = (simulated < deaths).sum(axis=0) / (len(simulated) + 1)
    highest = ((simulated <= deaths).sum(axis=0) + 1) / (len(simulated) + 1)
    figures = {}
    for level in DEFAULT_LEVELS:
        central = 0.5 - level / 200, 0.5 + level / 200
        inside = highest.clip(*central) - lowest.clip(*central)
        figures[f"rate_coverage_{level:g}"] = inside / (highest - lowest)
    return figures


def interval_score(truth: Floats, lower: Floats, upper: Floats, level: float) -> Floats:
    """The width, plus 2 / alpha times any miss (Gneiting and Raftery, 2007)."""
    missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return upper - lower + 2 / (1 - level / 100) * missed


def _simulated_deaths(design: Design, origin: int, expected: Floats) -> Floats:
    """What would be observed in each scenario: its rates, with the noise of the real exposures."""
    bootstrap = design.settings.bootstrap
    if bootstrap is None:
        return expected
    known = np.isfinite(expected)
    drawn = np.random.default_rng([bootstrap.seed, origin]).poisson(np.where(known, expected, 0))
    return np.where(known, drawn, np.nan)


def _errors(name: str, errors: Floats, unit: str = "") -> dict[str, Floats]:
    sizes = np.abs(errors)
    return {f"{name}_bias{unit}": errors, f"{name}_mae{unit}": sizes, f"{name}_rmse{unit}": sizes}


def _intervals(scenarios: Floats) -> list[tuple[float, Floats, Floats]]:
    levels = DEFAULT_LEVELS if len(scenarios) else ()
    found = bounds("", scenarios, levels) if levels else {}
    return [(level, found[f"_lower_{level:g}"], found[f"_upper_{level:g}"]) for level in levels]


def _log_rates(deaths: Floats, expected: Floats, simulated: Floats) -> Figures:
    observed = np.log(np.where(deaths >= FEWEST_DEATHS_FOR_A_LOG, deaths, np.nan))
    figures = _errors("log_rate", np.log(expected) - observed)
    # Half a death stands in for none, which has no log.
    for level, lower, upper in _intervals(np.log(np.maximum(simulated, 0.5))):
        score = interval_score(observed, lower, upper, level)
        figures[f"log_rate_interval_score_{level:g}"] = score
    return figures


def _lives(design: Design, rates: Floats) -> Figures:
    """From rates (observed, central, then each scenario; age; horizon). The horizon is the term."""
    surface, settings, steps = design.surface, design.settings, np.arange(rates.shape[-1])
    years_lived, annuities = np.full(
        (2, len(rates), len(settings.annuity_ages), len(steps)), np.nan
    )
    for life, age in enumerate(settings.annuity_ages):
        if surface.ages[0] <= age <= surface.ages[-1]:
            lived = steps[: surface.ages[-1] - age + 1]
            table = _temporary_table(
                rates[:, age - surface.ages[0] + lived, lived], age, surface.sex
            )
            years_lived[:, life, lived] = table.Lx[:, :-1].cumsum(axis=-1) / RADIX
            annuities[:, life, lived] = _annuities(table, settings.interest)
    truth = np.where(annuities[0] > 0, annuities[0], np.nan)
    figures = _errors("annuity", 100 * (annuities[1] / truth - 1), "_pct")
    figures |= _errors("temporary_ex", years_lived[1] - years_lived[0])
    for level, lower, upper in _intervals(annuities[2:]):
        score = 100 * interval_score(truth, lower, upper, level) / truth
        figures[f"annuity_coverage_{level:g}"] = 1.0 * ((lower <= truth) & (truth <= upper))
        figures[f"annuity_interval_score_{level:g}"] = score
    return figures


def _annuities(table: LifeTable, interest: float) -> Floats:
    """The value for each term, as (scenario, term)."""
    terms = range(1, table.qx.shape[-1])
    values = [annuity_value(table.qx[:, :term], interest, timing="arrears") for term in terms]
    return np.stack(values, axis=-1)


def _temporary_table(rates: Floats, age: int, sex: Sex) -> LifeTable:
    """A table with one more age than the rates, at which any survivors die at once."""
    return LifeTable(np.pad(rates, ((0, 0), (0, 1)), constant_values=AT_ONCE), age, sex)


def _cohorts(design: Design, origin: int, completed: CompletedRates) -> Figures:
    """Errors in the lifetimes up to the last age, from the horizon that completes each cohort."""
    surface, age = design.surface, design.settings.expectancy_age
    horizons = np.arange(1, design.horizon(origin) + 1)
    if age is None:
        return _errors("ex", np.empty((0, len(horizons))))
    ages, cohorts = np.arange(age, surface.ages[-1] + 1), surface.cohorts[:, None]
    counted = (surface.weights > 0) | (surface.observed & (surface.cell_years <= origin))
    raw = pick(
        surface.deaths / np.where(counted, surface.exposures, np.nan), surface, ages, cohorts
    )
    rates = pick(completed.rates, completed, ages, cohorts)
    observed, forecast = (_temporary_table(each, age, surface.sex) for each in (raw, rates))
    followed = np.isfinite(observed.lx[:, -1:]) | (
        np.nanmin(observed.lx, axis=1, keepdims=True) < NEGLIGIBLE_SURVIVAL * RADIX
    )
    ex = (forecast.Lx[:, :-1] - np.nan_to_num(observed.Lx[:, :-1])).sum(axis=1) / RADIX
    wait = np.minimum(cohorts + ages[-1], surface.years[-1]) - origin
    scored = followed & np.isfinite(ex[:, None]) & (wait > 0) & (wait <= horizons)

    # Whoever outlives a cohort's last cell counts as one group, in the forecast too.
    lived, expected = (
        _temporary_table(np.where(np.isnan(raw), AT_ONCE, each), age, surface.sex)
        for each in (raw, rates)
    )
    divergence = rel_entr(lived.dx / RADIX, np.maximum(expected.dx / RADIX, SMALLEST_SHARE))
    ex, spread, divergence = (
        np.where(scored, each[:, None], np.nan)
        for each in (ex, gini(forecast) - gini(lived), divergence.sum(axis=1))
    )
    return _errors("ex", ex) | _errors("gini", spread) | {"kl_divergence": divergence}
