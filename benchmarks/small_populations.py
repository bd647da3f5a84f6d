"""What being small does to life expectancy: `python -m benchmarks.small_populations FOLDER`.

National data are scaled down, with and without Poisson noise, and compared with their own fit.
"""

import sys
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd

import cohortlife
from benchmarks import past_annuities
from benchmarks.harness import print_table
from cohortlife.data.surface import Window

AGES, LIVES, LAST_YEARS = (65, 75, 85), (1_000, 7_000, 100_000), (1989, 1999, 2009, 2016)
FIRST_AGES_AND_SPANS = ((50, 40), (60, 20), (50, 10), (60, 30), (50, 20))
MEMBERS = [{"name": "smooth_apci"}, {"name": "ccp_spline"}]
MODELS = {
    "Default": {"name": "ensemble"},
    "Members named": {"name": "ensemble", "members": MEMBERS, "weights": [0.6, 0.4]},
}


def _expectancies(data, model):
    # Scaled-down deaths keep their noise, so an estimated dispersion would scale them up again.
    result, year = cohortlife.fit(data, model, dispersion=1), int(data.years[-1]) + 1
    return np.array([result.summary(age, cohort=year - age).ex[0] for age in AGES])


def _errors(seed, case, shape):
    (file, last), (first_age, span), rows = case, shape, []
    window = Window(ages=(first_age, 100), years=(last - span + 1, last))
    whole, rng = past_annuities.surface(file).restrict(window), np.random.default_rng(seed)
    truth = _expectancies(whole, MODELS["Default"])
    for lives in LIVES:
        share = lives / whole.exposures[whole.cell_years == last].sum()
        exact = replace(whole, deaths=share * whole.deaths, exposures=share * whole.exposures)
        noisy = replace(exact, deaths=rng.poisson(exact.deaths).astype(float))
        for label, model in MODELS.items():
            bias, error = (
                100 * (_expectancies(each, model) / truth - 1) for each in (exact, noisy)
            )
            rows.append((f"{lives:,}", label, *bias, *error**2))
    columns = [f"{measure} e{age}" for measure in ("Bias", "RMSE") for age in AGES]
    return pd.DataFrame(rows, columns=["Lives", "Model", *columns])


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).resolve().glob("*male.csv"))
    cases = [(file, last) for file in files for last in LAST_YEARS]
    with past_annuities.pool() as pool:
        errors = pd.concat(pool.map(_errors, range(len(cases)), cases, cycle(FIRST_AGES_AND_SPANS)))
    means = errors.groupby(["Lives", "Model"], sort=False).mean()
    biases = means.filter(like="Bias").map("{:+.1f}".format)
    spreads = np.sqrt(means.filter(like="RMSE")).map("{:.1f}".format)
    print_table("Error in cohort life expectancy, in percent", biases.join(spreads).reset_index())
