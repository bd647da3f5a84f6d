"""Time and memory at ten times the scenarios, and at ten times the stored jobs; and the
API's memory under heavy reads."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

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


def _jobs_to_read(service, dataset):
    def fit(model, **more):
        return service.run("fits", dataset_id=dataset, **model, **more)

    rng, count = np.random.default_rng(1), 100_000
    births = np.datetime64("1930-07-01") + rng.integers(0, 55 * 365, count)
    members = pd.DataFrame({"id": range(count), "birth_date": births})
    file = members.assign(sex="male", pension=1000, retirement_age=65).to_csv(index=False).encode()
    fields = {"valuation_date": "2025-06-30", "interest": "0.03", "jobs.male": fit(LEE_CARTER)}
    valuation = service.call("POST", "/valuations", data=fields, files={"members": file})
    return {
        "wide": fit(LEE_CARTER, bootstrap=scenarios(20, 500)),
        "narrow": fit(TRIVIAL | {"years": [2007, 2011]}, bootstrap=scenarios(30, 10_000)),
        "valuation": service.finish(valuation),
    }


def _heavy_reads(wide, narrow, valuation):
    """Each is a list of paths to ask for at once, and any body."""
    annuities = [{"cohort": 1925 + at % 4, "age": 85, "interest": 0.03} for at in range(20)]
    tables = ("sensitivities", "life-expectancies", "report", f"changes?since={valuation}")
    return {
        "40 life tables, 10,000 scenarios": (
            [f"{wide}/life-table?cohort={cohort}" for cohort in range(1950, 1990)],
            None,
        ),
        "A life table, 300,000 scenarios": ([f"{narrow}/life-table?cohort=1925"], None),
        "20 annuities, 300,000 scenarios": ([f"{narrow}/annuities"], {"annuities": annuities}),
        "8 exports of a cohort, 300,000 scenarios": ([f"{narrow}/scenarios?cohort=1925"] * 8, None),
        "Sensitivities, life expectancies, report and changes, 100,000 members": (
            [f"{valuation}/{name}" for name in tables],
            None,
        ),
        "2 reports, 10,000 scenarios": ([f"{wide}/report"] * 2, None),
    }


def _by_reads(service, jobs):
    def read(path, body):
        method = "POST" if body else "GET"
        with service.http.stream(method, f"/v1/jobs/{path}", json=body, timeout=None) as reply:
            for _ in reply.raise_for_status().iter_raw():
                pass

    with service.watched() as idle:
        pass
    yield {"At once": "Nothing", "API, MB": round(idle.peak_mb["api"])}
    for name, (paths, body) in _heavy_reads(**jobs).items():
        with service.watched() as usage, ThreadPoolExecutor(len(paths)) as pool:
            list(pool.map(read, paths, [body] * len(paths)))
        yield {
            "At once": name,
            "API, MB": round(usage.peak_mb["api"]),
            "API, CPU s": usage.api_cpu_seconds,
        }


def main():
    with started(workers=1) as service:
        jobs = _jobs_to_read(service, service.upload(england()))
        print_table("Memory under heavy reads", list(_by_reads(service, jobs)))
    with started(workers=1) as service:
        dataset = service.upload(england())
        jobs = [_by_stored_jobs(service, dataset, *counts) for counts in ((50, 50), (450, 500))]
        print_table("Growth with stored jobs", jobs)
        print_table(
            "Growth with scenarios", [_by_scenarios(service, dataset, n) for n in (100, 1000)]
        )
