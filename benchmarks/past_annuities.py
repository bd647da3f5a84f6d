"""The question behind the accuracy figures: value annuities from the past, and see what happened.

A model gets ages 50-94 in the 40 years to an origin. It values 1 a year in arrears at 2%, for lives
aged 55, 65 and 75 in the next year. The truth is the value at the rates later observed.
"""

import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import cohortlife
from benchmarks.harness import read_surface
from cohortlife.tables.annuities import annuity_value

# Each pair is the last year that a model sees, and the term of the annuity.
MAIN_ORIGINS = [(1989, 20), (1998, 20), (2008, 10)]
ORIGINS = (1975, 1979, 1983, 1986, 1989, 1992, 1995, 1998, 2002, 2005, 2008)
ALL_ORIGINS = [*((origin, term) for origin in ORIGINS for term in (10, 20)), (2011, 8)]
TERMS = (10, 20, 30, 40)
LIFETIME = [(origin, term) for origin in (1969, 1979, 1989, 1998, 2008) for term in TERMS]
FITTED_AGES = (50, 94)
AGES, INTEREST, LAST_CALM_YEAR = (55, 65, 75), 0.02, 2019

surface = cache(read_surface)


def _quiet():
    warnings.simplefilter("ignore", cohortlife.CohortlifeWarning)
    threadpool_limits(1)


def pool():
    return ProcessPoolExecutor(initializer=_quiet)


def ranges(origin, ages=FITTED_AGES):
    return {"ages": ages, "years": (origin - 39, origin)}


def fitted_ages(model):
    """The usual ages, from birth for the model that needs children. All are scored alike."""
    return (0, FITTED_AGES[1]) if model == "three_component_lee_carter" else FITTED_AGES


def value(rates):
    return annuity_value(rates / (1 + rates / 2), INTEREST, timing="arrears")


def lives(file, periods):
    """One row for each annuity whose truth the file holds."""
    cells, rows = surface(file).cells().set_index(["cohort", "age"]), []
    for origin, term in periods:
        if origin + term > min(surface(file).years[-1], LAST_CALM_YEAR):
            continue
        for age in (each for each in AGES if each + term <= FITTED_AGES[1] + 1):
            cohort = origin + 1 - age
            lived = cells.loc[cohort].loc[age : age + term - 1]
            truth = value((lived.deaths / lived.exposure).to_numpy())
            rows.append((file.name.split("_")[0], origin, cohort, age, term, truth))
    return pd.DataFrame(rows, columns=["country", "origin", "cohort", "age", "term", "truth"])


def seeded(bootstrap, *case):
    """Each case has its own seed. With one for all, their Monte Carlo errors would not cancel."""
    return bootstrap and bootstrap | {"seed": zlib.crc32(repr(case).encode())}


def forecast_values(file, model, periods, bootstrap, ages):
    """The lives that a model could value, with its values."""
    parts = []
    for origin, asked in lives(file, periods).groupby("origin"):
        try:
            result = cohortlife.fit(
                surface(file),
                model,
                bootstrap=seeded(bootstrap, file.stem, int(origin)),
                **ranges(origin, ages),
            )
        except (cohortlife.InputError, cohortlife.FitError) as error:
            print(f"{model} on {file.stem} to {origin}: {error}", file=sys.stderr)
            continue
        if asked.cohort.isin(result.cohorts).any():
            parts.append(valued(result, asked))
    return pd.concat(parts) if parts else None


def valued(projection, asked):
    """The lives whose cohorts the projection has, with its values."""
    asked = asked[asked.cohort.isin(projection.cohorts)].reset_index(drop=True)
    annuities = asked[["cohort", "age", "term"]].assign(interest=INTEREST, timing="arrears")
    return asked.join(projection.annuities(annuities).filter(like="value"))


def scores(results):
    truth, lower, upper = results.truth, results.value_lower_80, results.value_upper_80
    errors = 100 * (results.value / truth - 1)
    outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    inside_95 = truth.between(results.value_lower_95, results.value_upper_95)
    return {
        "Cases": len(results),
        "Error, %": f"{errors.abs().mean():.2f}",
        "Bias, %": f"{errors.mean():+.2f}",
        "Inside 80%": f"{(outside == 0).mean():.0%}",
        "Inside 95%": f"{inside_95.mean():.0%}",
        "Interval score": f"{(100 * (upper - lower + 10 * outside) / truth).mean():.2f}",
    }
