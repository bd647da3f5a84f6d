"""Forecast accuracy on a folder of COUNTRY_sex.csv files with year, age, deaths and exposure.

    python -m benchmarks.accuracy FOLDER [models | origins | all-ages | held-out | cohorts]

`cohorts` wants files with cohort in place of year.
"""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd

import cohortlife
from benchmarks import past_annuities
from benchmarks.harness import print_table
from cohortlife.fits.joint import estimate
from cohortlife.fits.plan import FitSettings
from cohortlife.fits.planning import plan_fit
from cohortlife.models.ccp_spline import CcpSpline
from cohortlife.models.ensemble.model import DEFAULT_WEIGHTS
from cohortlife.models.registry import MODELS
from cohortlife.models.smooth_apci import SmoothApci
from cohortlife.models.smooth_apci.structure import PRIORS

BOOTSTRAP = {"replicates": 10, "paths": 20}
CANDIDATES, CANDIDATE_WEIGHTS = 16, (0.2, 0.4, 0.6, 0.8, 1.0)
COHORT_MODELS = (
    "cohort_lee_carter",
    "cstad",
    "pclm",
    "pspline",
    "ccp_spline",
    "lee_carter",
    "ensemble",
)


def value_all(pool, files, model, periods, ages=past_annuities.FITTED_AGES):
    return pd.concat(
        pool.map(
            partial(
                past_annuities.forecast_values,
                model=model,
                periods=periods,
                bootstrap=BOOTSTRAP,
                ages=ages,
            ),
            files,
        )
    )


def models(pool, files, only=()):
    names = only or [
        name
        for name, model in MODELS.items()
        if not model.reference_kind and model.populations != "several"
    ]
    rows = [
        {"Model": f"`{n}`"}
        | past_annuities.scores(
            value_all(pool, files, n, past_annuities.MAIN_ORIGINS, past_annuities.fitted_ages(n))
        )
        for n in names
    ]
    print_table(
        "Annuities over 10 and 20 years", sorted(rows, key=lambda row: float(row["Error, %"]))
    )


def origins(pool, files):
    results = value_all(pool, files, "ensemble", past_annuities.ALL_ORIGINS)
    print_table("The default, at all origins", [past_annuities.scores(results)])
    for column in ("origin", "country"):
        rows = [
            {column.title(): key} | past_annuities.scores(each)
            for key, each in results.groupby(column)
        ]
        print_table(f"By {column}", rows)


def all_ages(pool, files):
    results = value_all(pool, files, "ensemble", past_annuities.ALL_ORIGINS, ages=None)
    print_table("The default on the ages that it picks", [past_annuities.scores(results)])


def _candidate(number):
    """The default priors for 0; otherwise every scale is drawn within a factor of 3 of them."""
    rng = np.random.default_rng(number)

    def varied(prior):
        scales = {
            n: getattr(prior, n) * 3 ** rng.uniform(-1, 1)
            for n in ("trend", "swing", "walk", "shock")
        }
        return replace(prior, **scales, swing_persistence=rng.uniform(0.6, 0.98))

    drawn = replace(PRIORS, **{n: varied(getattr(PRIORS, n)) for n in ("broad", "local", "cohort")})

    class Candidate(SmoothApci):
        priors: ClassVar = drawn if number else PRIORS

    return Candidate()


def _candidate_errors(file):
    """Each life's error for every candidate and every weight against the spline."""
    rows = []
    for origin, asked in past_annuities.lives(file, past_annuities.ALL_ORIGINS).groupby("origin"):
        spline, *candidates = (
            estimate(
                plan_fit(
                    {"": past_annuities.surface(file)},
                    FitSettings.model_construct(model=model, **past_annuities.ranges(origin)),
                )
            )
            .estimates[""]
            .completed
            for model in (CcpSpline(), *map(_candidate, range(CANDIDATES + 1)))
        )
        for life in asked.itertuples():
            cells = np.s_[
                life.age - 50 : life.age - 50 + life.term, life.cohort - spline.cohorts[0]
            ]
            for number, candidate in enumerate(candidates):
                for weight in CANDIDATE_WEIGHTS:
                    rates = candidate.rates[cells] ** weight * spline.rates[cells] ** (1 - weight)
                    error = 100 * abs(past_annuities.value(rates) / life.truth - 1)
                    is_main_origin = (origin, life.term) in past_annuities.MAIN_ORIGINS
                    rows.append((life.country, is_main_origin, (number, weight), error))
    return pd.DataFrame(rows, columns=["country", "is_main_origin", "choice", "error"])


def held_out(pool, files):
    """Choose among random priors and weights on the other countries, then score each country."""
    errors = pd.concat(pool.map(_candidate_errors, files))
    drawn = errors[errors.choice.str[0] > 0]
    chosen = pd.concat(
        own[own.choice == drawn[drawn.country != country].groupby("choice").error.mean().idxmin()]
        for country, own in drawn.groupby("country")
    )
    shipped = errors[errors.choice == (0, DEFAULT_WEIGHTS[0])]
    rows = [
        {
            "Constants": label,
            "All origins, %": each.error.mean(),
            "From 1989, 1998 and 2008, %": each[each.is_main_origin].error.mean(),
        }
        for label, each in (
            ("As shipped", shipped),
            ("Chosen without the country", chosen),
            ("Any candidate", drawn),
        )
    ]
    print_table("Error with whole countries left out", rows)


def _cohort_errors(file, model):
    """Errors in the years lived from 65 to 90, for cohorts aged 55 to 80 at each origin."""
    data, rows = past_annuities.surface(file), []
    cells = data.cells().set_index(["cohort", "age"])
    for origin in (1975, 1980):
        window = {"ages": (40, 95), "cohorts": (1860, origin - 55), "years": (1900, origin)}
        result = cohortlife.fit(data, model, **window)
        for age in (55, 65, 75, 80):
            lived = cells.loc[origin - age].loc[65:89]
            fitted = result.rates(cohort=origin - age).set_index("age").mx.loc[65:89]
            found, truth = (
                np.exp(m / 2 - m.cumsum()).sum() for m in (fitted, lived.deaths / lived.exposure)
            )
            rows.append((age, found - truth))
    return pd.DataFrame(rows, columns=["age", "error"])


def cohorts(pool, files):
    rows = []
    for model in COHORT_MODELS:
        errors = pd.concat(pool.map(partial(_cohort_errors, model=model), files))
        by_age = {
            f"Aged {age}": f"{np.sqrt((e.error**2).mean()):.2f}" for age, e in errors.groupby("age")
        }
        rows.append({"Model": f"`{model}`", **by_age, "Bias": f"{errors.error.mean():+.2f}"})
    print_table("RMSE of the years lived from 65 to 90", rows)


if __name__ == "__main__":
    tables = {
        "models": lambda pool, files: models(pool, files, arguments.model),
        "origins": origins,
        "all-ages": all_ages,
        "held-out": held_out,
        "cohorts": cohorts,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("table", nargs="?", choices=tables, default="models")
    parser.add_argument("--model", action="append", help="score only these models")
    arguments = parser.parse_args()
    with past_annuities.pool() as workers:
        tables[arguments.table](workers, sorted(arguments.folder.resolve().glob("*male.csv")))
