"""Records of lives: time and memory to make a dataset, and how often intervals hold the truth."""

import warnings

import numpy as np
import pandas as pd

import cohortlife
from benchmarks.harness import print_table, started
from tests.records import force, pensioners

STUDY = {"study_start": "2015-01-01", "study_end": "2019-12-31"}
MOST_SECONDS, MOST_MB = 30, 1500
TRUE_RATIO, SCHEMES = 0.8, 200


def uploads():
    """Through a service with its default limits. The memory is all that the API's process holds."""
    rows = []
    with started(workers=1) as service:
        for count in (100_000, 1_000_000):
            content = pensioners(count).to_csv(index=False).encode()
            form = STUDY | {"weight": "amounts"}
            with service.watched() as usage:
                service.call(
                    "POST", "/datasets", files={"records": content}, data=form, timeout=300
                )
            rows.append(
                {
                    "Records": f"{count:,}",
                    "File, MB": len(content) / 1e6,
                    "Seconds": usage.seconds,
                    "CPU s": usage.api_cpu_seconds,
                    "Peak MB": round(usage.peak_mb["api"]),
                }
            )
    print_table("Records to a dataset by amounts, over HTTP", rows)
    is_met = rows[-1]["Seconds"] <= MOST_SECONDS and rows[-1]["Peak MB"] <= MOST_MB
    print(f"\nWithin {MOST_SECONDS} s and {MOST_MB} MB: {'yes' if is_met else 'NO'}")


def coverage():
    ages = np.arange(50, 121)
    table = pd.DataFrame({"age": ages, "qx": 1 - np.exp(-force(ages + 0.5))})
    basis = cohortlife.basis(
        cohortlife.read_table(table, kind="base"), base_year=2015, sex="male", improvement=0.0
    )
    rows = []
    for weight in ("lives", "amounts"):
        totals = []
        for seed in range(SCHEMES):
            records = pensioners(2000, TRUE_RATIO, seed)
            data = cohortlife.read(records=records, weight=weight, **STUDY)
            totals.append(cohortlife.fit(data, "relative", reference=basis).experience("total"))
        found = pd.concat(totals).rename(columns=lambda name: name.split("expected_")[-1])
        held = {
            f"{level}% interval": found.eval(f"lower_{level} < {TRUE_RATIO} < upper_{level}").mean()
            for level in (80, 95)
        }
        rows.append({"Weight": weight, "Mean ratio": found.actual_over_expected.mean(), **held})
    print_table(f"{SCHEMES} schemes of 2,000 lives, whose true ratio is {TRUE_RATIO}", rows)


def main():
    warnings.simplefilter("ignore", cohortlife.CohortlifeWarning)
    uploads()
    coverage()
