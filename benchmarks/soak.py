"""Small bootstraps on a real cluster whose processes are killed at random. None may be lost.

python -m benchmarks.soak [--jobs 200] [--seconds 600] [--seed 0]
"""

import argparse
import random
import sys
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any

import httpx
import psutil

from tests.api import QUICK
from tests.cluster import Cluster
from tests.faults.processes import pool_processes
from tests.populations import small_population

SEEDS, CALLERS = 10, 16
# Kills follow progress. By the clock, a busy machine's workers would die before they had started.
JOBS_BETWEEN_KILLS, SECONDS_DOWN = (5, 15), (0, 2)
VICTIMS = ("pool process", "worker", "API", "broker", "database")


class Caller:
    """Does what the documents ask of one: tries again on 503, under an idempotency key."""

    def __init__(self, cluster: Cluster, seconds: float) -> None:
        self.http, self.deadline = cluster.http, time.monotonic() + seconds
        self.dataset = cluster.client.upload(small_population())

    def result(self, key: str, seed: int) -> Any:
        """A bootstrap's warnings and summary, or None when it fails or does not end in time."""
        bootstrap = {"replicates": 3, "paths": 2, "seed": seed}
        body = {"dataset_id": self.dataset, "model": QUICK, "bootstrap": bootstrap}
        try:
            job = self._call("POST", "/v1/fits", json=body, headers={"Idempotency-Key": key})
            while job["status"] in ("queued", "running"):
                job = self._call("GET", job["links"]["self"], params={"wait": 5})
            return job["warnings"], self._call("GET", f"{job['links']['self']}/summary")["rows"]
        except httpx.HTTPStatusError as error:
            print(f"{key}: {error.response.text}")
        except TimeoutError:
            print(f"{key}: did not end in time")
        return None

    def _call(self, method: str, path: str, **request: Any) -> Any:
        while time.monotonic() < self.deadline:
            with suppress(httpx.TransportError):
                reply = self.http.request(method, path, timeout=10, **request)
                if reply.status_code != 503:
                    return reply.raise_for_status().json()
            time.sleep(0.3)
        raise TimeoutError


def victims(rng: random.Random) -> Iterator[str]:
    """In shuffled rounds, so that a short run spares none."""
    while True:
        yield from rng.sample(VICTIMS, len(VICTIMS))


def kill(cluster: Cluster, victim: str, rng: random.Random) -> bool:
    """Only what is killed here is started again, so a process that gives up stays down."""
    worker = rng.choice(cluster.workers)
    if victim == "pool process":
        with suppress(psutil.NoSuchProcess, IndexError):
            pool_processes(worker)[0].kill()
            return True
        return False
    process = worker if victim == "worker" else getattr(cluster, victim.lower())
    if not process.is_alive:
        raise RuntimeError(f"The {victim} ended by itself.")
    process.kill()
    time.sleep(rng.uniform(*SECONDS_DOWN))
    process.start()
    return True


def soak(cluster: Cluster, jobs: int, seconds: float, rng: random.Random) -> bool:
    caller = Caller(cluster, seconds)
    expected = [caller.result(f"undisturbed-{seed}", seed) for seed in range(SEEDS)]
    if None in expected:
        raise RuntimeError("The undisturbed jobs did not succeed.")
    began, kills, order = time.monotonic(), Counter[str](), victims(rng)
    with ThreadPoolExecutor(CALLERS) as pool:
        futures = [pool.submit(caller.result, f"soak-{n}", n % SEEDS) for n in range(jobs)]
        due = rng.randint(*JOBS_BETWEEN_KILLS)
        for ended, _ in enumerate(as_completed(futures), 1):
            if ended == due and not all(future.done() for future in futures):
                time.sleep(rng.random())  # so that it falls anywhere in a unit
                victim = next(order)
                kills[victim] += kill(cluster, victim, rng)
                due = sum(future.done() for future in futures) + rng.randint(*JOBS_BETWEEN_KILLS)
    results = [future.result() for future in futures]
    lost = results.count(None)
    changed = sum(each not in (None, expected[n % SEEDS]) for n, each in enumerate(results))
    print(f"{kills.total()} kills in {time.monotonic() - began:.0f} s: {dict(kills)}")
    print(f"{jobs} jobs: {lost} lost, {changed} changed")
    return lost + changed == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=600, help="after this, a job is lost")
    parser.add_argument("--seed", type=int, default=0, help="of the order and timing of kills")
    asked = parser.parse_args()
    environment = {"COHORTLIFE_LEASE_SECONDS": "2", "COHORTLIFE_LOG_LEVEL": "error"}
    with Cluster(workers=2, environment=environment) as cluster:
        is_sound = soak(cluster, asked.jobs, asked.seconds, random.Random(asked.seed))
    sys.exit(0 if is_sound else 1)


if __name__ == "__main__":
    main()
