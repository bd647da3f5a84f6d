"""Each paper's own fit, and a 200 by 5 bootstrap of it."""

from functools import partial

import cohortlife
from benchmarks.harness import cpu_seconds, print_table, read_surface, started
from benchmarks.peer import peer_fit_seconds, rescaled

SWEDEN, SWEDEN_CSTAD = "data/cohort/SWE_female.csv", "data/cohort/SWE_female_cstad_paper.csv"
CSTAD = {"ages": [40, 110], "cohorts": [1835, 1970]}
LEE_CARTER = {"ages": [0, 100], "cohorts": [1900, 1987], "years": [1900, 2016]}
PCLM = {"ages": [0, 110], "cohorts": [1860, 1960], "years": [1860, 2016]}
# Label, data, model, ranges, and the CPU seconds that the R peer took, where there is one.
FITS = [
    ("`cohort_lee_carter`", SWEDEN, {"name": "cohort_lee_carter"}, LEE_CARTER, None),
    (
        "the same, two components",
        SWEDEN,
        {"name": "cohort_lee_carter", "components": 2},
        LEE_CARTER,
        None,
    ),
    ("`cstad`", SWEDEN_CSTAD, {"name": "cstad"}, CSTAD, 89),
    ("`pclm`", SWEDEN, {"name": "pclm"}, PCLM, None),
    ("`pspline`", SWEDEN_CSTAD, {"name": "pspline"}, CSTAD, 4.0),
]
BOOTSTRAP = {"replicates": 200, "paths": 5, "seed": 1}


def main():
    rows = []
    with started(workers=2) as service:
        for label, path, model, ranges, peer in FITS:
            data = read_surface(path)
            body = {"dataset_id": service.upload(data), "model": model, **ranges}
            with service.watched() as usage:
                service.run("fits", **body, bootstrap=BOOTSTRAP)
            rows.append(
                {
                    "Model": label,
                    "Fit, CPU s": cpu_seconds(partial(cohortlife.fit, data, model, **ranges)),
                    "R peer, CPU s": peer and rescaled(peer),
                    "With 200 by 5 scenarios, s": usage.seconds,
                    "Largest worker, MB": usage.peak_mb["worker"],
                }
            )
    print_table("The papers' fits, on two workers", rows)
    print(f"\nReady after {service.ready_seconds:.1f} s. pystmomo: {peer_fit_seconds():.3f} s.")
