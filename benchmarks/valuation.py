"""Valuing a synthetic scheme on 1,000 scenarios, beside a plain loop over its members."""

import time
from datetime import date

import numpy as np
import pandas as pd

import cohortlife
from benchmarks.harness import print_table, started
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.tables.annuities import survival
from cohortlife.tables.life_table import LifeTable
from cohortlife.valuation.scheme.benefits import exact_ages

SEXES = ("female", "male")
DAY, FIRST_AGE, SAMPLE = date(2025, 6, 30), 30, 100
BASIS = {"valuation_date": DAY, "interest": 0.03, "frequency": 12, "escalation": 0.02}


def _population(sex):
    ages, cohorts = np.arange(FIRST_AGE, 101), np.arange(1900, 1995)
    rates = synthetic_rates(ages, cohorts) * (1.4 if sex == "male" else 1)
    return simulate_surface(rates, ages, cohorts, last_year=2024, sex=sex)


def _settings(sex):
    bootstrap = {"replicates": 10, "paths": 100, "seed": len(sex)}
    return {"model": {"name": "lee_carter"}, "years": (1990, 2024), "bootstrap": bootstrap}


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


def _with_statuses(members):
    """Of those under 55 a tenth are in payment, and of the older ones most."""
    rng, count = np.random.default_rng(2), len(members)
    in_payment = rng.random(count) < np.where(members["birth_date"] < "1965", 0.95, 0.1)
    kinds = rng.choice(["pensioner", "dependant", "ill_health"], count, p=[0.75, 0.15, 0.1])
    statuses = np.where(in_payment, kinds, "deferred")
    return members.assign(
        status=statuses,
        death_date=np.where(rng.random(count) < 0.01, "2025-01-15", None),
        spouse_share=members["spouse_share"].where(statuses != "dependant", 0),
    )


def _varied_lists():
    rng, plain, few = np.random.default_rng(3), _members(100_000), _members(5_000)
    statuses = _with_statuses(plain)
    return {
        "100,000 members": plain,
        "with statuses": statuses,
        "with statuses and 20 groups": statuses.assign(group=rng.integers(0, 20, len(plain))),
        "each with its own escalation": plain.assign(escalation=rng.uniform(0, 0.05, len(plain))),
        "each with its own multiplier": plain.assign(
            mortality_multiplier=rng.uniform(0.5, 2, len(plain))
        ),
        "5,000 members, each with its own multiplier": few.assign(
            mortality_multiplier=rng.uniform(0.5, 2, len(few))
        ),
    }


def _in_the_library(members, projections):
    file, began, outcome = members.to_csv(index=False).encode(), time.process_time(), "valued"
    try:
        cohortlife.value_scheme(file, projections, **BASIS)
    except cohortlife.InputError:
        outcome = "refused"
    return {"CPU s": time.process_time() - began, "Outcome": outcome}


def _alive(projection, birth, times):
    """As (scenario, time)."""
    age = exact_ages(np.array([birth], "datetime64[D]"), DAY)[0]
    rates = projection._rates.scenarios.of_cohort(int(birth[:4]))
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


def _over_http(service, jobs, count):
    file = _members(count).to_csv(index=False).encode()
    fields = {name: str(value) for name, value in BASIS.items()}
    fields |= {f"jobs.{sex}": job for sex, job in jobs.items()}
    with service.watched() as usage:
        service.finish(service.call("POST", "/valuations", data=fields, files={"members": file}))
    return usage


def main():
    projections = {sex: cohortlife.fit(_population(sex), **_settings(sex)) for sex in SEXES}
    sample, began = _members(SAMPLE), time.process_time()
    looped = _loop(sample, projections)
    each, rows = (time.process_time() - began) / SAMPLE, []
    with started(workers=1) as service:
        jobs = {
            sex: service.run("fits", dataset_id=service.upload(_population(sex)), **_settings(sex))
            for sex in SEXES
        }
        for count in (10_000, 100_000):
            usage = _over_http(service, jobs, count)
            rows.append(
                {
                    "Members": f"{count:,}",
                    "Seconds": usage.seconds,
                    "Worker, MB": usage.peak_mb["worker"],
                    "API, MB": usage.peak_mb["api"],
                    f"Loop, CPU s, scaled from {SAMPLE}": f"{each * count:,.0f}",
                }
            )
    print_table("A scheme on 1,000 scenarios, from its CSV file", rows)
    lists = _varied_lists().items()
    varied = [{"List": name, **_in_the_library(each, projections)} for name, each in lists]
    print_table("Members' own particulars, in the library", varied)
    ours = cohortlife.value_scheme(sample, projections, pairing="index", **BASIS).scenario_totals
    print(f"\nLargest gap from the loop in any scenario: {np.abs(ours / looped - 1).max():.0e}.")
