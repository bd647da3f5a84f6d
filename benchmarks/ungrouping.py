"""How well ungrouping recovers Sweden's single ages, and how fast."""

import numpy as np
import pandas as pd

import cohortlife
from benchmarks.harness import SHARED, cpu_seconds, hardware, print_table
from cohortlife.data.assembly import assemble
from cohortlife.data.counts import OPEN, Counts
from cohortlife.numerics.poisson import unit_deviances

AGES = np.arange(111)
FIVE_YEARS = np.array([0, 1, *range(5, 111, 5)])
GROUPINGS = {
    "five-year, 110+": FIVE_YEARS,
    **{f"five-year, {age}+": FIVE_YEARS[age >= FIVE_YEARS] for age in (100, 90, 85)},
    **{f"single, {age}+": AGES[: age + 1] for age in (100, 90, 85)},
}
BANDS = {"1-4": (1, 4), "5-29": (5, 29), "30-84": (30, 84), "85-94": (85, 94), "95-104": (95, 104)}
FIRST_SCORED_YEAR = 1950


def read(name, sex):
    """An HMD file as (age, year)."""
    cells = pd.read_csv(SHARED / f"data/hmd/SWE.{name}_1x1.txt", sep=r"\s+", skiprows=2)
    cells["Age"] = cells.Age.str.rstrip("+").astype(int)
    return cells.pivot(index="Age", columns="Year", values=sex.title())


def grouped(table, starts):
    totals = np.add.reduceat(table.to_numpy(), starts)
    rows, columns = np.indices(totals.shape).reshape(2, -1)
    widths = np.append(np.diff(starts), OPEN)
    return Counts(starts[rows], widths[rows], table.columns.to_numpy()[columns], totals.ravel())


def rates_of(deaths, exposures):
    return np.divide(deaths, exposures, out=np.zeros(deaths.shape), where=exposures > 0)


def expectancy(rates, age):
    """Period life expectancy, to age 105."""
    alive = np.exp(-np.cumsum(rates[age:105], axis=0))
    return 0.5 + alive.sum(axis=0)


def score(rates, deaths, exposures):
    """Deviance per cell of the true deaths, where 1 is Poisson noise, and the error in e(x)."""
    deviances = unit_deviances(deaths, rates * exposures)
    row = {}
    for band, (first, last) in BANDS.items():
        cells = np.s_[first : last + 1]
        row[band] = deviances[cells][(exposures * rates)[cells] > 0].mean()
    for age in (65, 85):
        errors = expectancy(rates, age) - expectancy(rates_of(deaths, exposures), age)
        row[f"e({age}) error"] = np.abs(errors).mean()
    return row


def accuracy(starts, flat=False):
    rows = []
    for sex in ("female", "male"):
        tables = [read(name, sex).loc[:, FIRST_SCORED_YEAR:] for name in ("Deaths", "Exposures")]
        truth = [table.to_numpy() for table in tables]
        if flat:
            rates = rates_of(*(np.add.reduceat(values, starts) for values in truth))
            rates = rates[np.searchsorted(starts, AGES, "right") - 1]
        else:
            surface = assemble(*(grouped(t, starts) for t in tables), layout="period", sex=sex)
            rates = rates_of(surface.by_year(surface.deaths), surface.by_year(surface.exposures))
        rows.append(score(np.pad(rates, ((0, len(AGES) - len(rates)), (0, 0))), *truth))
    return pd.DataFrame(rows).mean().to_dict()


def cohort_expectancies(tables, starts, **closure):
    data = assemble(*(grouped(table, starts) for table in tables), layout="period", sex="total")
    fitted = cohortlife.fit(data, "lee_carter", ages=(50, 105), years=(1980, 2019), closure=closure)
    return fitted.summary(65, cohort=list(range(1915, 1956))).ex.to_numpy()


def closure_errors(open_age):
    """The error in cohort e(65), with the spread cells fitted, or replaced by a curve."""
    starts, rows = GROUPINGS[f"five-year, {open_age}+"], []
    for sex in ("female", "male"):
        tables = [read(name, sex).loc[:, 1980:] for name in ("Deaths", "Exposures")]
        truth = cohort_expectancies(tables, AGES)
        found = {
            "default closure": cohort_expectancies(tables, starts),
            "closure from the open age": cohort_expectancies(tables, starts, from_age=open_age),
        }
        rows.append({name: np.abs(values - truth).mean() for name, values in found.items()})
    return {"open age": str(open_age), **pd.DataFrame(rows).mean()}


def seconds(starts):
    counts = [grouped(read(name, "female"), starts) for name in ("Deaths", "Exposures")]
    return cpu_seconds(lambda: assemble(*counts, layout="period", sex="female"), repeats=2)


def main():
    print(hardware())
    rows = [{"groups": name, **accuracy(starts)} for name, starts in GROUPINGS.items()]
    flat = accuracy(GROUPINGS["five-year, 85+"], flat=True)
    print_table("Against single ages", [*rows, {"groups": "five-year, 85+, flat rates", **flat}])
    print_table("Fitted tables", [closure_errors(age) for age in (85, 90, 100)])
    timed = {"single ages": AGES, "five-year ages": FIVE_YEARS}
    print_table("All years", [{"data": k, "CPU seconds": seconds(v)} for k, v in timed.items()])


if __name__ == "__main__":
    main()
