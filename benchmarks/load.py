"""Two checks of a scratch service on loopback: `python -m benchmarks.load clients | schema`."""

import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np

from benchmarks.harness import started
from cohortlife import example
from cohortlife.data.surface import Window
from service.examples import dataset_body
from tests.api import Api
from tests.fuzzing import fuzz

CLIENTS, SECONDS, MOST_ROUNDS = 50, 60, 10_000
DATA = example().restrict(Window(ages=(60, 100), years=(1995, 2024)))
FIT = {"model": {"name": "lee_carter"}, "bootstrap": {"replicates": 4, "paths": 10}}
ANNUITIES = {"annuities": [{"cohort": 1955, "age": 70, "interest": 0.02}]}


def _client(url, number, deadline):
    """Upload, fit, wait, read and delete, over and over, noting each status and time."""
    outcomes, rng = [], random.Random(number)
    with httpx.Client(base_url=f"{url}/v1", timeout=120, trust_env=False) as http:

        def call(method, path, **options):
            reply = http.request(method, path, **options)
            outcomes.append((reply.status_code, reply.elapsed.total_seconds(), "wait" in path))
            return reply.raise_for_status()

        for _ in range(MOST_ROUNDS):
            if time.monotonic() > deadline:
                break
            dataset = call("POST", "/datasets", json=dataset_body("Synthetic", DATA)).json()["id"]
            job = call("POST", "/fits", json={"dataset_id": dataset, **FIT}).json()["id"]
            call("GET", f"/jobs/{job}?wait=100")
            call("GET", f"/jobs/{job}/life-table?cohort={rng.randint(1940, 1960)}")
            call("POST", f"/jobs/{job}/annuities", json=ANNUITIES)
            call("GET", "/jobs?limit=5")
            call("DELETE", f"/jobs/{job}")
            call("DELETE", f"/datasets/{dataset}")
    return outcomes


def clients(service):
    deadline, url = time.monotonic() + SECONDS, service.http.base_url
    with ThreadPoolExecutor(CLIENTS) as pool:  # the first error ends the run with its traceback
        found = list(pool.map(lambda number: _client(url, number, deadline), range(CLIENTS)))
    outcomes = [outcome for each in found for outcome in each]
    times = [seconds for _, seconds, is_wait in outcomes if not is_wait]
    print(f"Statuses: {dict(Counter(status for status, _, _ in outcomes))}")
    print(f"Median {np.median(times):.3f} s, 99th percentile {np.quantile(times, 0.99):.2f} s")


def schema(service):
    """Schemathesis, with more examples than the test suite takes, and invalid ones too."""
    examples = int(sys.argv[2]) if sys.argv[2:] else 25
    outcomes, failures = fuzz(Api(service.http), examples, with_invalid=True)
    for route, statuses in outcomes.items():
        print(route, dict(sorted(statuses.items())))
    print(f"{sum(each.total() for each in outcomes.values()):,} requests", *failures, sep="\n")
    sys.exit(bool(failures))


if __name__ == "__main__":
    with started(workers=2) as running:
        {"clients": clients, "schema": schema}[sys.argv[1]](running)
