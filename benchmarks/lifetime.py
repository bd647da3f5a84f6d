"""Error, bias and coverage over 10 to 40 years: the default alone and with peers, and group models.

    python -m benchmarks.lifetime FOLDER [MODEL ...]

The peers are all the other populations. A group model fits them all together.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

import cohortlife
from benchmarks import past_annuities
from benchmarks.harness import print_table
from cohortlife.data.screening import screened
from cohortlife.data.surface import Window
from cohortlife.models.registry import MODELS

BOOTSTRAP = {"replicates": 4, "paths": 50}
ALONE, WITH_PEERS = "Default", "Default with peers"


def forecasts(label, data):
    last = int(next(iter(data.values())).years[-1])
    seeded = partial(past_annuities.seeded, BOOTSTRAP, last)
    if label in MODELS:
        years = int(max(each.years[0] for each in data.values())), last
        ages = past_annuities.FITTED_AGES
        return cohortlife.fit(data, label, ages=ages, years=years, bootstrap=seeded())
    return {
        name: cohortlife.fit(
            own,
            peers=[each for each in data.values() if each is not own and label == WITH_PEERS],
            bootstrap=seeded(name),
        )
        for name, own in data.items()
    }


def value_all(origin, label, files):
    window = Window(**past_annuities.ranges(origin))
    data = {
        file.stem: screened(
            replace(past_annuities.surface(file).restrict(window), region=file.stem.split("_")[0])
        )
        for file in files
    }
    found, terms = forecasts(label, data), [(origin, term) for term in past_annuities.TERMS]
    return pd.concat(
        past_annuities.valued(found[f.stem], past_annuities.lives(f, terms)) for f in files
    )


def main(files, labels):
    origins, rows = sorted({origin for origin, _ in past_annuities.LIFETIME}), []
    with past_annuities.pool() as pool:
        for label in labels:
            results = pd.concat(pool.map(partial(value_all, label=label, files=files), origins))
            for term, each in results.groupby("term"):
                rows.append({"Model": label, "Years": term} | past_annuities.scores(each))
    print_table("By the years of payment", rows)


if __name__ == "__main__":
    several = [name for name, model in MODELS.items() if model.populations == "several"]
    folder = Path(sys.argv[1]).resolve()
    main(sorted(folder.glob("*male.csv")), sys.argv[2:] or [ALONE, WITH_PEERS, *several])
