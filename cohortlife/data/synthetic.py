"""A synthetic population with known death rates, for examples and tests. It is no real country."""

import numpy as np

from cohortlife.arrays import Floats, Ints
from cohortlife.data.surface import Sex, Surface, Window
from cohortlife.errors import InputError

# For each sex, its rates over women's and its seed.
_EXAMPLES = {"female": (1.0, 0), "male": (1.4, 1), "total": (1.2, 2)}


def synthetic_rates(ages: Ints, cohorts: Ints) -> Floats:
    """Infant, background and logistic old-age mortality, each falling from cohort to cohort."""
    age, born = ages[:, None], cohorts - 1920
    senescent = np.exp(-4.45 + 0.108 * (age - 65) - 0.013 * born * (1 - (age - 65) / 55))
    early = 0.04 * np.exp(-2.2 * age - 0.03 * born) + 0.0009 * np.exp(-0.02 * born)
    return early + senescent / (1 + senescent)


def simulate_surface(
    rates: Floats,
    ages: Ints,
    cohorts: Ints,
    *,
    last_year: int,
    entrants: float = 50_000,
    sex: Sex = "female",
    seed: int = 0,
) -> Surface:
    """Draw Poisson deaths up to a year, for cohorts of `entrants` lives at the first age."""
    survival = np.exp(rates - np.cumsum(rates, axis=0))
    exposures = (entrants * survival * -np.expm1(-rates) / rates).round(2)
    exposures[(ages[:, None] + cohorts > last_year) | (exposures < 0.5)] = 0
    deaths = np.random.default_rng(seed).poisson(exposures * rates).astype(float)
    return Surface(ages, cohorts, deaths, exposures, sex).restrict(Window())


def example(sex: Sex = "female") -> Surface:
    """Synthetic people aged 40 and over, born from 1870 to 1975 and observed up to 2024.

    Args:
        sex: Men's death rates are 1.4 times women's, and those of "total" 1.2 times.

    Example:
        >>> cohortlife.example()
        <Surface of female cohort data, ages 40-110, cohorts 1870-1975, years 1910-2024>
    """
    ages, cohorts = np.arange(40, 111), np.arange(1870, 1976)
    if sex not in _EXAMPLES:
        raise InputError("sex", f"The sex {sex!r:.60} is unknown; give female, male or total.")
    ratio, seed = _EXAMPLES[sex]
    rates = ratio * synthetic_rates(ages, cohorts)
    return simulate_surface(rates, ages, cohorts, last_year=2024, sex=sex, seed=seed)
