"""Several populations fitted together, beside the same fitted apart."""

from dataclasses import replace
from functools import partial

import cohortlife
from benchmarks.harness import SHARED, cpu_seconds, peak_mb, print_table, read_surface, started
from cohortlife.data.screening import screened
from cohortlife.data.surface import Window

BOOTSTRAP = {"replicates": 10, "paths": 5, "seed": 1}


def populations():
    """The twenty national populations in 1979-2018, with the Swedish ones first."""
    files = sorted((SHARED / "data/period").glob("*.csv"), key=lambda f: f.stem[:3] != "SWE")
    return {
        file.stem: screened(
            replace(read_surface(file), region=file.stem[:3], warnings=()).restrict(
                Window(years=(1979, 2018))
            )
        )
        for file in files
    }


def main():
    everyone, fit = populations(), partial(cohortlife.fit, bootstrap=BOOTSTRAP)
    two = dict(list(everyone.items())[:2])
    apart = cpu_seconds(lambda: [fit(each) for each in two.values()], 2)
    rows = [
        {
            "Populations": "2, apart",
            "CPU s": apart,
            "MB": peak_mb(lambda: [*map(fit, two.values())]),
        }
    ]
    for data, repeats in ((two, 2), (everyone, 1)):
        work = partial(fit, data)
        row = {"CPU s": cpu_seconds(work, repeats), "MB": peak_mb(work)}
        rows.append({"Populations": f"{len(data)}, together", **row})
    first, *peers = everyone.values()
    for label, given in (("1, alone", None), ("1, with 19 peers", peers)):
        work = partial(fit, first, peers=given)
        rows.append({"Populations": label, "CPU s": cpu_seconds(work, 2), "MB": peak_mb(work)})
    print_table("The default with 10 by 5 scenarios, and the memory that it allocates", rows)
    rows = []
    for data in (two, everyone):
        work = partial(fit, data, "group_lee_carter")
        rows.append({"Populations": len(data), "CPU s": cpu_seconds(work, 1), "MB": peak_mb(work)})
    print_table("The same with group_lee_carter", rows)
    with started(workers=1) as service:
        ids = {name: service.upload(each) for name, each in everyone.items()}
        with service.watched() as usage:
            service.run("fits", populations=ids, bootstrap=BOOTSTRAP)
    print(f"\nThe worker that fits all twenty peaks at {usage.peak_mb['worker']:.0f} MB.")
