"""Valuing a synthetic scheme on 1,000 scenarios, beside a plain loop over its members."""

import time
import tracemalloc
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

import cohortlife
from benchmarks.harness import cpu_seconds, print_table
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.tables.annuities import survival
from cohortlife.tables.life_table import LifeTable
from cohortlife.valuation.scheme.lives import exact_ages

DAY, FIRST_AGE, SAMPLE = date(2025, 6, 30), 30, 100
BASIS = {"valuation_date": DAY, "interest": 0.03, "frequency": 12, "escalation": 0.02}


def _projection(sex):
    ages, cohorts = np.arange(FIRST_AGE, 101), np.arange(1900, 1995)
    rates = synthetic_rates(ages, cohorts) * (1.4 if sex == "male" else 1)
    data = simulate_surface(rates, ages, cohorts, last_year=2024, sex=sex)
    bootstrap = {"replicates": 10, "paths": 100, "seed": len(sex)}
    return cohortlife.fit(data, "lee_carter", years=(1990, 2024), bootstrap=bootstrap)


def _members(count):
    """Aged 40 to 95, born on any day; 60% have a spouse within ten years of their age."""
    rng = np.random.default_rng(1)
    births = np.datetime64("1930-07-01") + rng.integers(0, 55 * 365, count)
    spouses = births + rng.normal(0, 4 * 365, count).clip(-3400, 3400).astype(int)
    married = rng.random(count) < 0.6
    return pd.DataFrame(
        {
            "id": np.arange(count),
            "sex": rng.choice(["female", "male"], count),
            "birth_date": births.astype(str),
            "pension": rng.lognormal(9, 0.7, count).round(),
            "retirement_age": rng.choice([60, 65, 67], count),
            "spouse_share": np.where(married, 0.5, 0),
            "spouse_birth_date": np.where(married, spouses.astype(str), None),
        }
    )


def _alive(projection, birth, times):
    """As (scenario, time)."""
    age = exact_ages(np.array([birth], "datetime64[D]"), DAY)[0]
    rates = projection._scenarios.of_cohort(int(birth[:4]))
    first_age = projection._estimate.completed.first_ages[int(birth[:4])]
    lx = survival(LifeTable(rates, first_age, "total").qx)
    at = np.minimum(age - first_age + np.append(0, times), lx.shape[1] - 1)
    before = np.minimum(at.astype(int), lx.shape[1] - 2)
    alive = lx[:, before] + (at - before) * (lx[:, before + 1] - lx[:, before])
    return alive[:, 1:] / alive[:, :1]


def _loop(members, projections):
    """The total in each scenario, payment by payment."""
    totals, months = 0, np.arange(12 * 90)
    for row in members.itertuples():
        age = exact_ages(np.array([row.birth_date], "datetime64[D]"), DAY)[0]
        times = max(row.retirement_age - age, 0) + months / 12
        paid = _alive(projections[row.sex], row.birth_date, times)
        if row.spouse_share:
            other = projections["male" if row.sex == "female" else "female"]
            paid += row.spouse_share * (1 - paid) * _alive(other, row.spouse_birth_date, times)
        totals += paid @ (row.pension / 12 * 1.02 ** (months // 12) / 1.03**times)
    return totals


def _peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    projections = {sex: _projection(sex) for sex in ("female", "male")}
    sample, began = _members(SAMPLE), time.process_time()
    looped = _loop(sample, projections)
    each, rows = (time.process_time() - began) / SAMPLE, []
    for count in (10_000, 100_000):
        file = _members(count).to_csv(index=False).encode()
        work = partial(cohortlife.value_scheme, file, projections, **BASIS)
        rows.append(
            {
                "Members": f"{count:,}",
                "CPU s": cpu_seconds(work, repeats=1),
                "Peak MB allocated": _peak_megabytes(work),
                f"Loop, CPU s, scaled from {SAMPLE}": f"{each * count:,.0f}",
            }
        )
    print_table("A scheme on 1,000 scenarios, from its CSV file", rows)
    ours = cohortlife.value_scheme(sample, projections, pairing="index", **BASIS).scenario_totals
    print(f"\nLargest gap from the loop in any scenario: {np.abs(ours / looped - 1).max():.0e}.")
