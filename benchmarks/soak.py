"""Small jobs of four kinds on a real cluster whose processes are killed at random.

None may be lost, and none may differ from an undisturbed run.

python -m benchmarks.soak [--kills 200] [--postgres FOLDER] [--redis PROGRAM] [--seed 0]
"""

import argparse
import json
import random
import re
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from itertools import count, islice
from pathlib import Path
from typing import Any
from uuid import uuid4

import httpx
import psutil
import psycopg

from service.examples import VALUATIONS
from tests.api import QUICK, eventually
from tests.cluster import POSTGRES_PROGRAMS, Cluster, Process
from tests.faults.processes import pool_processes
from tests.populations import small_population

SEEDS, CALLERS, PATIENCE_SECONDS = 2, 4, 300
# Kills follow progress. By the clock, a busy machine's workers would die before they had started.
JOBS_BETWEEN_KILLS, SECONDS_BEFORE, SECONDS_DOWN = (1, 3), (0, 0.5), (0, 1.5)
VICTIMS = ("pool process", "worker", "API", "broker", "database")
TABLE = "age,qx\n" + "".join(f"{age},{min(2e-5 * 1.1**age, 1):.6f}\n" for age in range(50, 115))


class LostError(Exception):
    """A job failed, or did not end in time."""


class Caller:
    """Does what the documents ask of one: tries again on 503, under an idempotency key."""

    def __init__(self, cluster: Cluster) -> None:
        self.http = cluster.http
        self.datasets = {
            sex: cluster.client.upload(replace(small_population(seed), sex=sex))
            for seed, sex in enumerate(("female", "male"))
        }
        self.table = self._call("POST", "/v1/tables", files={"file": TABLE.encode()})["id"]

    def chain(self, seed: int) -> Iterator[tuple[str, str]]:
        """The kind and the results of four jobs. The last two rest on the first two."""
        model = {"model": QUICK, "bootstrap": {"replicates": 3, "paths": 2, "seed": seed}}
        fit = self._finish("fits", dataset_id=self.datasets["male"], **model)
        yield "fit", self._results(fit, "summary")
        joint = self._finish("fits", populations=self.datasets, **model)
        yield "joint fit", self._results(joint, "summary")
        base = {"table_id": self.table, "base_year": 2012, "sex": "male"}
        basis = self._finish("bases", **base, improvement={"job_id": fit["id"]})
        yield "basis", self._results(basis, "summary")
        rates = {"female": f"{joint['id']}/female", "male": basis["id"]}
        scheme = dict(VALUATIONS["two members"]["value"], jobs=rates)
        yield "valuation", self._results(self._finish("valuations", **scheme), "liability")

    def _finish(self, route: str, **body: Any) -> Any:
        deadline, key = time.monotonic() + PATIENCE_SECONDS, {"Idempotency-Key": uuid4().hex}
        job = self._call("POST", f"/v1/{route}", json=body, headers=key)
        while job["status"] in ("queued", "running") and time.monotonic() < deadline:
            job = self._call("GET", job["links"]["self"], params={"wait": 5})
        if job["status"] != "succeeded":
            raise LostError(f"{job['id']} is {job['status']}: {job['error']}")
        return job

    def _results(self, job: Any, table: str) -> str:
        rows = self._call("GET", f"{job['links']['self']}/{table}")["rows"]
        return re.sub(r"job_[0-9a-f]{24}", "job", json.dumps([job["warnings"], rows]))

    def _call(self, method: str, path: str, **request: Any) -> Any:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                reply = self.http.request(method, path, timeout=30, **request)
                if reply.is_success:
                    return reply.json()
                if reply.status_code != 503:
                    raise LostError(f"{method} {path}: {reply.text}")
            time.sleep(0.3)
        raise LostError(f"{method} {path} was not answered in time")


def victims(rng: random.Random) -> Iterator[str]:
    """In shuffled rounds, so that a short run spares none."""
    while True:
        yield from rng.sample(VICTIMS, len(VICTIMS))


def started_workers(cluster: Cluster) -> list[tuple[Process, psutil.Process]]:
    """Each with its pool process. To kill one that is still starting would test nothing."""
    with psycopg.connect(cluster.database_url) as connection:
        names = connection.execute("SELECT name FROM workers").fetchall()
    pids = {int(name.rpartition(":")[2]) for (name,) in names}
    return [(w, each) for w in cluster.workers for each in pool_processes(w) if each.pid in pids]


def kill(cluster: Cluster, victim: str, rng: random.Random) -> None:
    """Only what is killed here is started again, so a process that gives up ends the run."""
    if not all(
        p.is_alive for p in (cluster.api, cluster.broker, cluster.database, *cluster.workers)
    ):
        raise RuntimeError("A process ended by itself.")
    worker, pool_process = rng.choice(eventually(lambda: started_workers(cluster), 120))
    if victim == "pool process":
        pool_process.kill()
        return
    if victim == "database":  # a worker that finds no store when it starts exits, by design
        eventually(lambda: len(started_workers(cluster)) == len(cluster.workers), 120)
    process = worker if victim == "worker" else getattr(cluster, victim.lower())
    process.kill()
    time.sleep(rng.uniform(*SECONDS_DOWN))
    process.start()


def soak(cluster: Cluster, kills: int, rng: random.Random) -> bool:
    caller = Caller(cluster)
    with ThreadPoolExecutor(SEEDS) as pool:
        expected = list(pool.map(lambda seed: dict(caller.chain(seed)), range(SEEDS)))
    print("The undisturbed jobs have ended.", flush=True)
    ended, lost, changed = list[str](), list[str](), list[str]()
    enough, began, done = threading.Event(), time.monotonic(), Counter[str]()

    def keep_calling(first: int) -> None:
        for seed in (each % SEEDS for each in count(first)):
            try:
                for kind, results in caller.chain(seed):
                    ended.append(kind)
                    if results != expected[seed][kind]:
                        changed.append(f"The {kind} of seed {seed} changed.")
                    if enough.is_set():
                        return
            except LostError as error:
                lost.append(str(error))
                enough.set()
                return

    def await_jobs(number: int) -> None:
        due = len(ended) + number
        eventually(lambda: len(ended) >= due or enough.is_set(), 2 * PATIENCE_SECONDS)

    with ThreadPoolExecutor(CALLERS) as pool:
        callers = [pool.submit(keep_calling, first) for first in range(CALLERS)]
        try:
            for victim in islice(victims(rng), kills):
                await_jobs(rng.randint(*JOBS_BETWEEN_KILLS))
                if enough.is_set():
                    break
                time.sleep(rng.uniform(*SECONDS_BEFORE))  # so that it falls anywhere in a unit
                kill(cluster, victim, rng)
                done[victim] += 1
                print(f"Kill {done.total()}, after {len(ended)} jobs: {victim}", flush=True)
        finally:
            enough.set()
    for each in callers:
        each.result()
    print(f"{done.total()} kills in {time.monotonic() - began:.0f} s: {dict(done)}")
    print(f"{len(ended)} jobs, {dict(Counter(ended))}: {len(lost)} lost, {len(changed)} changed")
    for fault in (*lost, *changed):
        print(fault)
    return not lost and not changed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument(
        "--postgres", type=Path, default=POSTGRES_PROGRAMS, help="the folder of its programs"
    )
    parser.add_argument("--redis", type=Path, help="redis-server, in place of the bundled Valkey")
    parser.add_argument("--seed", type=int, default=0, help="of the order and timing of kills")
    asked = parser.parse_args()
    environment = {"COHORTLIFE_LEASE_SECONDS": "2", "COHORTLIFE_LOG_LEVEL": "error"}
    with Cluster(2, environment, asked.postgres, asked.redis) as cluster:
        is_sound = soak(cluster, asked.kills, random.Random(asked.seed))
    sys.exit(0 if is_sound else 1)


if __name__ == "__main__":
    main()
