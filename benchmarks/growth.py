"""Time and memory at ten times the scenarios, and at ten times the stored jobs."""

import time

from benchmarks.harness import print_table, started
from benchmarks.interactive import LEE_CARTER, TRIVIAL, best, scenarios
from benchmarks.peer import england


def _by_scenarios(service, dataset, replicates):
    bootstrap = scenarios(replicates, 10)
    usage, job = best(service, 1, "fits", dataset_id=dataset, **LEE_CARTER, bootstrap=bootstrap)
    with service.watched() as reading:
        service.call("GET", f"/jobs/{job}/summary")
    with (
        service.watched() as export,
        service.http.stream("GET", f"/v1/jobs/{job}/scenarios") as file,
    ):
        for _ in file.iter_raw():
            pass
    return {
        "Scenarios": f"{10 * replicates:,}",
        "Bootstrap, s": usage.seconds,
        "Worker, MB": usage.peak_mb["worker"],
        "Summary of all cohorts, s": reading.seconds,
        "Export, s": export.seconds,
        "API, MB": max(reading.peak_mb["api"], export.peak_mb["api"]),
    }


def _by_stored_jobs(service, dataset, added, stored):
    for _ in range(added - 20):
        service.run("fits", dataset_id=dataset, **TRIVIAL)
    began = time.perf_counter()
    for _ in range(20):
        service.run("fits", dataset_id=dataset, **TRIVIAL)
        service.call("GET", "/jobs?limit=20")
    return {
        "Stored jobs": stored,
        "A job and a page of the list, ms": (time.perf_counter() - began) * 50,
    }


def main():
    with started(workers=1) as service:
        dataset = service.upload(england())
        jobs = [_by_stored_jobs(service, dataset, *counts) for counts in ((50, 50), (450, 500))]
        print_table("Growth with stored jobs", jobs)
        print_table(
            "Growth with scenarios", [_by_scenarios(service, dataset, n) for n in (100, 1000)]
        )
