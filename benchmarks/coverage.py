"""How often intervals cover a known truth: `python -m benchmarks.coverage [MODEL ...]`.

Each synthetic population has its own random past and future: on top of a steady cohort trend, log
rates follow a random walk over calendar years (0.015 a year) whose drift also wanders (0.001 a
year). No model is told this. The truth is e65 under the rates that the future then took.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import cohortlife
from benchmarks.harness import print_table
from cohortlife.data.synthetic import simulate_surface, synthetic_rates
from cohortlife.tables.life_table import LifeTable

POPULATIONS, LAST_YEAR, AGES_TODAY = 50, 2015, (85, 70, 55)
AGES, COHORTS = np.arange(40, 121), np.arange(1880, 1961)
ENGINES = ("cohort_lee_carter", "cstad", "pclm", "pspline")


def trial(model, seed):
    warnings.simplefilter("ignore", cohortlife.CohortlifeWarning)
    threadpool_limits(1)
    rng = np.random.default_rng(seed)
    years = AGES[:, None] + COHORTS - AGES[0] - COHORTS[0]
    count = years.max() + 1
    drift = np.cumsum(rng.normal(0, 0.001, count))
    level = np.cumsum(drift - drift[: LAST_YEAR - 1920].mean() + rng.normal(0, 0.015, count))
    loading = np.interp(AGES, (75, 110), (1, 0))[:, None]
    rates = synthetic_rates(AGES, COHORTS) * np.exp(loading * level[years])
    data = simulate_surface(rates[:71], AGES[:71], COHORTS, last_year=LAST_YEAR, seed=seed)
    bootstrap = {"replicates": 10, "paths": 20, "seed": seed}
    found = cohortlife.fit(data, model, bootstrap=bootstrap).summary(65).set_index("cohort")
    truth = pd.Series(LifeTable(rates[25:].T, 65, "female").ex[:, 0], COHORTS)
    chosen = [LAST_YEAR - age for age in AGES_TODAY]
    return found.reindex(chosen).assign(truth=truth[chosen], age=AGES_TODAY)


def main(models):
    rows = []
    with ProcessPoolExecutor() as pool:
        for model in models:
            trials = pd.concat(pool.map(trial, [model] * POPULATIONS, range(POPULATIONS)))
            for age, each in trials.groupby("age", sort=False):
                each = each.dropna()
                error = each.ex - each.truth
                row = {"Model": f"`{model}`", "Age today": age, "Completed": len(each)}
                row |= {
                    "Bias": f"{error.mean():.2f}",
                    "RMSE": f"{np.sqrt((error**2).mean()):.2f}",
                }
                for level in (80, 95):
                    inside = each.truth.between(
                        each[f"ex_lower_{level}"], each[f"ex_upper_{level}"]
                    )
                    row[f"Inside {level}%"] = f"{inside.mean():.0%}"
                rows.append(row)
    print_table(f"e65 on {POPULATIONS} synthetic populations", rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ENGINES)
