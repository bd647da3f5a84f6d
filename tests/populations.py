"""Small synthetic populations whose true rates are known."""

from dataclasses import replace
from functools import cache

import numpy as np

import cohortlife
from cohortlife.data.surface import Window
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.models.registry import MODELS
from cohortlife.tables.life_table import LifeTable

LAST_YEAR = 2015
SINGLE_MODELS = [name for name, model in MODELS.items() if model.populations != "several"]
FROM_BIRTH = ("three_component_lee_carter",)
"""These refuse a population of adults."""


def first_age_for(name, usual=50):
    return 0 if name in FROM_BIRTH else usual


def small_population(seed=0, entrants=50_000, first_age=50):
    """Cohort data: ages 50-105, born 1890-1955. From a younger age, later cohorts too."""
    ages = np.arange(first_age, 106)
    cohorts = np.arange(1890, 1956 if first_age >= 50 else LAST_YEAR - first_age + 1)
    rates = synthetic_rates(ages, cohorts)
    return simulate_surface(rates, ages, cohorts, last_year=LAST_YEAR, entrants=entrants, seed=seed)


def period_population(seed=0, entrants=50_000, first_year=1956, first_age=50):
    """Period data: ages 50-100 in every year from `first_year`."""
    ages, cohorts = (
        np.arange(first_age, 101),
        np.arange(first_year - 100, LAST_YEAR - first_age + 1),
    )
    rates = synthetic_rates(ages, cohorts)
    whole = simulate_surface(
        rates, ages, cohorts, last_year=LAST_YEAR, entrants=entrants, seed=seed
    )
    return whole.restrict(Window(years=(first_year, LAST_YEAR)))


def relative_to_synthetic(
    ratio=1.0, sex="female", seed=0, drift=0.0, entrants=50_000, first_age=55, **fields
):
    """Period data of 1986-2015 at ages 55-95, whose ratio to the usual rates may drift."""
    ages, cohorts = np.arange(first_age, 96), np.arange(1891, LAST_YEAR - first_age + 1)
    rates = ratio * synthetic_rates(ages, cohorts)
    rates = rates * np.exp(drift * (ages[:, None] + cohorts - LAST_YEAR))
    whole = simulate_surface(
        rates, ages, cohorts, last_year=LAST_YEAR, entrants=entrants, sex=sex, seed=seed
    )
    return replace(whole.restrict(Window(years=(1986, LAST_YEAR))), layout="period", **fields)


def true_e65(cohort, ratio=1.0):
    rates = ratio * synthetic_rates(np.arange(65, 121), np.array([cohort]))[:, 0]
    return LifeTable(rates, 65, "female").ex[0]


@cache
def nation():
    """A large population with the same rates, over all the others' ages and years."""
    ages, cohorts = np.arange(50, 111), np.arange(1830, 1966)
    rates = synthetic_rates(ages, cohorts)
    whole = simulate_surface(rates, ages, cohorts, last_year=LAST_YEAR, entrants=1e6, seed=99)
    return whole.restrict(Window(years=(1940, LAST_YEAR)))


@cache
def national_projection():
    bootstrap = {"replicates": 6, "paths": 10, "seed": 4}
    ranges = {"years": (1940, LAST_YEAR), "last_cohort": 1990}
    return cohortlife.fit(nation(), "pspline", bootstrap=bootstrap, **ranges)


def reference_for(name):
    if MODELS[name].reference_kind == "dataset":
        return nation()
    return national_projection() if MODELS[name].reference_kind == "job" else None
