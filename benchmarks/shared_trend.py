"""Choose the constants of the default's shared trend with the scored country left out.

    python -m benchmarks.shared_trend FOLDER

Each country is scored with the candidate that did best on the others, and with an international
prior and peers that hold none of its data.
"""

import sys
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import past_annuities
from benchmarks.harness import print_table
from benchmarks.international import mean_levels
from cohortlife.data.surface import Window
from cohortlife.fits.plan import FitSettings
from cohortlife.fits.planning import plan_fit
from cohortlife.models.base import JointProblem
from cohortlife.models.ensemble.shared_trend import Borrowed, SharedTrend, TrendPriors

CANDIDATES = 24
THIRTY_YEARS = [(1979, 30), (1989, 30)]


@cache
def candidate(number):
    """The shipped constants for 0; otherwise each is drawn within a factor of 3 of them."""
    rng = np.random.default_rng(number)
    shipped = asdict(TrendPriors())
    return TrendPriors(
        **{k: v * 3 ** (rng.uniform(-1, 1) * bool(number)) for k, v in shipped.items()}
    )


def errors_of(file, files):
    """Each life's error in percent, for the members alone (-1) and for each candidate."""
    others = [
        past_annuities.surface(f) for f in files if f.stem.split("_")[0] != file.stem.split("_")[0]
    ]
    international, rows = mean_levels(others), []
    for origin, asked in past_annuities.lives(file, past_annuities.LIFETIME).groupby("origin"):
        window = Window(**past_annuities.ranges(origin))
        plan = plan_fit({"": past_annuities.surface(file).restrict(window)}, FitSettings())
        problem = plan.plans[""].problem
        members = plan.settings.model.fit(problem).rates
        for peers in ([], [each.restrict(window) for each in others]):
            forecasts = {-1: members}
            for number in range(CANDIDATES + 1):
                joint, priors = JointProblem([""], [problem], peers), candidate(number)
                borrowed = Borrowed.of_each(joint, [members], priors, international)
                trend = SharedTrend([problem], borrowed, priors)
                factors = trend.factors([members], [problem.surface.deaths])
                forecasts[number] = members * factors[0]
            for life in asked.itertuples():
                ages = np.arange(life.term) + life.age - problem.surface.ages[0]
                for number, rates in forecasts.items():
                    found = past_annuities.value(rates[ages, life.cohort - problem.cohorts[0]])
                    error = 100 * (found / life.truth - 1)
                    rows.append((life.country, origin, life.term, bool(peers), number, error))
    return pd.DataFrame(rows, columns=["country", "origin", "term", "peers", "number", "error"])


def main(files):
    with past_annuities.pool() as pool:
        errors = pd.concat(pool.map(partial(errors_of, files=files), files))
    # Errors grow with the term, and every term is to count alike.
    errors["loss"] = errors.error.abs() / errors.term**1.3
    drawn = errors[errors.number > 0]
    chosen = pd.concat(
        own[own.number == drawn[drawn.country != country].groupby("number").loss.mean().idxmin()]
        for country, own in drawn.groupby("country")
    )
    tests = {"10 and 20 years": past_annuities.MAIN_ORIGINS, "30 years": THIRTY_YEARS}
    choices = {
        "No shared trend": errors[errors.number == -1],
        "Chosen without the country": chosen,
        "As shipped": errors[errors.number == 0],
        "The mean of all candidates": drawn,
    }
    rows = []
    for label, each in choices.items():
        sizes = each.set_index(["origin", "term"]).assign(size=lambda t: t.error.abs())
        row = {"Constants": label}
        for name, which in tests.items():
            means = sizes[sizes.index.isin(which)].groupby("peers")["size"].mean()
            row |= {f"{name}, alone": means[False], f"{name}, with peers": means[True]}
        rows.append(row)
    print_table("Error in percent, with a prior and peers that lack the scored country", rows)


if __name__ == "__main__":
    main(sorted(Path(sys.argv[1]).resolve().glob("*male.csv")))
