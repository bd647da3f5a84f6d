"""What screening costs beside the default fit, and the smallest flaw of each kind that it finds."""

from dataclasses import replace

import numpy as np

import cohortlife
from benchmarks.harness import cpu_seconds, print_table, read_surface
from cohortlife.data.screening import find_flaws
from cohortlife.data.surface import Window

TRIALS, SAMPLE = 10, 0.02
SIZES = (0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 5)


def deaths_times(data, cells, factor):
    return data.with_deaths(data.deaths * np.where(cells, max(factor, 0), 1))


def ages(data, first, last):
    return (data.ages[:, None] >= first) & (data.ages[:, None] <= last)


def rebased(data, size, trial):
    exposures = data.exposures * np.where(data.cell_years >= 1975 + 3 * trial, 1 + size, 1)
    return replace(data, exposures=exposures)


def heaped(data, size, _):
    factors = np.where(data.ages % 5, 1 - min(size, 4) / 4, 1 + size)[:, None]
    return data.with_deaths(data.deaths * np.where(ages(data, 28, 97), factors, 1))


# What is wrong, the kind that must be found, and how to plant it at a size in one of the trials.
PLANTS = {
    "The last year lacks deaths": (
        "too_few_deaths",
        lambda data, size, _: deaths_times(data, data.cell_years == data.years[-1], 1 - size),
    ),
    "Another of the last 30 years lacks deaths": (
        "too_few_deaths",
        lambda data, size, k: deaths_times(data, data.cell_years == 1990 + k, 1 - size),
    ),
    "An earlier year lacks deaths": (
        "too_few_deaths",
        lambda data, size, k: deaths_times(data, data.cell_years == 1968 + k, 1 - size),
    ),
    "A year has excess deaths": (
        "excess_deaths",
        lambda data, size, k: deaths_times(data, data.cell_years == 1975 + 3 * k, 1 + size),
    ),
    "The last two years have excess deaths at 18-44": (
        "excess_deaths",
        lambda data, size, _: deaths_times(
            data, (data.cell_years >= data.years[-2]) & ages(data, 18, 44), 1 + size
        ),
    ),
    "Deaths step down for good": (
        "level_break",
        lambda data, size, k: deaths_times(data, data.cell_years >= 1975 + 3 * k, 1 - size),
    ),
    "Exposures are rebased": ("exposure_break", rebased),
    "Ages that end in 0 or 5 have more deaths": ("age_heaping", heaped),
    "Five ages have more deaths": (
        "odd_ages",
        lambda data, size, k: deaths_times(data, ages(data, 66 + 2 * k, 70 + 2 * k), 1 + size),
    ),
    "A cohort has more deaths": (
        "odd_cohorts",
        lambda data, size, k: deaths_times(data, data.cohorts == 1924 + k, 1 + size),
    ),
    "A cell has more deaths": (
        "odd_cell",
        lambda data, size, k: deaths_times(
            data, ages(data, 80, 80) & (data.cell_years == 1975 + 3 * k), 1 + size
        ),
    ),
    "Deaths vary more than counts do": (
        "dispersion",
        lambda data, size, _: replace(
            data, deaths=data.deaths * (1 + size), exposures=data.exposures * (1 + size)
        ),
    ),
}


def trials(nation, share):
    """The years from 1960 to each of the last ten before the pandemic."""
    for trial in range(TRIALS):
        data = nation.restrict(Window(years=(1960, 2019 - trial)))
        kept = np.random.default_rng(trial).binomial(data.deaths.round().astype(int), share)
        yield replace(data, deaths=1.0 * kept, exposures=share * data.exposures)


def smallest(datasets, kind, plant):
    for size in SIZES:
        found = (find_flaws(plant(data, size, k)) for k, data in enumerate(datasets))
        if sum(any(flaw.kind == kind for flaw in flaws) for flaws in found) >= 0.9 * TRIALS:
            return f"{size:.0%}"
    return "not found"


def main():
    nation = read_surface("data/period/SWE_female.csv")
    screening = cpu_seconds(lambda: find_flaws(nation), repeats=15)
    fit = cpu_seconds(lambda: cohortlife.fit(nation), repeats=15)
    row = {"Screening, s": screening, "Default fit, s": fit, "Share": screening / fit}
    print_table("Screening Swedish women, 1900-2024", [row])
    samples = {"Swedish women": [*trials(nation, 1)], "A 2% sample": [*trials(nation, SAMPLE)]}
    rows = [
        {"Flaw": label} | {name: smallest(each, *planted) for name, each in samples.items()}
        for label, planted in PLANTS.items()
    ]
    print_table("The smallest size that is found nine times in ten", rows)
