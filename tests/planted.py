"""Deaths and exposures by age and year, with known rates, in which tests plant flaws."""

import numpy as np

from cohortlife.data.surface import Surface

AGES, YEARS = np.arange(111), np.arange(1970, 2020)
AGE, YEAR = np.meshgrid(AGES, YEARS, indexing="ij")
COHORT = YEAR - AGE
_SENESCENT = np.exp(-4.4 + 0.105 * (AGE - 65) - 0.015 * (YEAR - 1995) * (1 - AGE / 130))
RATES = 0.006 * np.exp(-2.0 * AGE) + 0.0003 + _SENESCENT / (1 + _SENESCENT)


def counts(births=100_000, seed=0):
    """Poisson deaths and their exposures, as (age, year)."""
    exposures = births * np.exp(RATES / 2 - RATES.cumsum(axis=0))
    return np.random.default_rng(seed).poisson(exposures * RATES).astype(float), exposures


def as_surface(deaths, exposures):
    cohorts = np.arange(COHORT.min(), COHORT.max() + 1)
    grids = np.zeros((2, len(AGES), len(cohorts)))
    grids[:, AGE, COHORT - cohorts[0]] = deaths, exposures
    return Surface(AGES, cohorts, *grids, layout="period")


def with_deaths_scaled(where, factor, births=100_000, seed=0):
    _, exposures = counts(births)
    deaths = np.random.default_rng(seed).poisson(exposures * RATES * np.where(where, factor, 1))
    return as_surface(deaths.astype(float), exposures)
