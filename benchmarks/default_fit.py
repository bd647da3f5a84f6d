"""The default model with 200 by 5 scenarios, on two workers."""

from benchmarks.harness import print_table, read_surface, started
from benchmarks.papers import BOOTSTRAP

RANGES = {"45 ages by 40 years": {"ages": [50, 94], "years": [1980, 2019]}, "No ranges given": {}}


def main():
    rows = []
    with started(workers=2) as service:
        dataset = service.upload(read_surface("data/period/SWE_female.csv"))
        for label, ranges in RANGES.items():
            with service.watched() as usage:
                service.run("fits", dataset_id=dataset, bootstrap=BOOTSTRAP, **ranges)
            rows.append(
                {
                    "Data": label,
                    "Seconds": usage.seconds,
                    "Largest worker, MB": usage.peak_mb["worker"],
                }
            )
    print_table("The default with 200 by 5 scenarios", rows)
