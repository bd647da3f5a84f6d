"""What closing a table early does to e65: `python -m benchmarks.closure FOLDER`.

Each cohort's rates from a fit to age 100 are cut at some age, closed, and compared with the whole.
The miss in its log rates, ten years of age on or at 100, is set beside the doubt in scenarios.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import cohortlife
from benchmarks import past_annuities
from benchmarks.harness import print_table
from cohortlife.fits.tail_error import TailError
from cohortlife.tables.closure import Closure, close
from cohortlife.tables.life_table import LifeTable

FIRST_AGE, FROM_AGES, METHODS = 60, (80, 85, 90, 95), ("kannisto", "gompertz", "coale_guo")


def _e65(rates):
    return LifeTable(rates[65 - FIRST_AGE :], 65, "total").ex[0]


def _errors(file):
    data, rows = past_annuities.surface(file), []
    last = min(int(data.years[-1]), past_annuities.LAST_CALM_YEAR)
    result = cohortlife.fit(data, ages=(50, 100), years=(max(last - 69, int(data.years[0])), last))
    for label, cohort in (("Seen to 100", last - 100), ("Aged 65 now", last - 64)):
        whole = result.rates(cohort=cohort).set_index("age").mx.loc[FIRST_AGE:].to_numpy()
        for method in METHODS:
            for age in FROM_AGES:
                closure = Closure(method=method, from_age=age)
                closed = close(whole[:, None], FIRST_AGE, np.array([FIRST_AGE]), closure)[:, 0]
                miss = np.log(closed / whole)[_compared_age(age) - FIRST_AGE]
                rows.append((label, f"`{method}`", f"From {age}", _e65(closed) - _e65(whole), miss))
    return pd.DataFrame(rows, columns=["Cohort", "Method", "age", "error", "miss"])


def _compared_age(from_age):
    return min(from_age + 9, 100)


def _doubt(from_age):
    error = TailError.starting_at(np.array([_compared_age(from_age)]), np.array([from_age]))
    return np.linalg.norm(error.loadings)


if __name__ == "__main__":
    with past_annuities.pool() as pool:
        errors = pd.concat(pool.map(_errors, sorted(Path(sys.argv[1]).resolve().glob("*male.csv"))))
    means = errors.pivot_table("error", ["Cohort", "Method"], "age", sort=False)
    print_table("Mean excess of e65, in years", means.map("{:+.2f}".format).reset_index())
    misses = errors.pivot_table(
        "miss", "Method", "age", lambda e: np.sqrt((e**2).mean()), sort=False
    )
    misses.loc["Drawn in scenarios"] = [_doubt(age) for age in FROM_AGES]
    print_table("Root mean square miss in log rates", misses.map("{:.2f}".format).reset_index())
