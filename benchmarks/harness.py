"""What the benchmarks share: real data, a watched service, and Markdown output."""

import os
import platform
import threading
import time
import tracemalloc
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import psutil

from cohortlife import from_matrices
from service.examples import dataset_body
from service.runtime.scratch import scratch_service

SHARED = Path(__file__).resolve().parents[2] / "shared"


def read_surface(path, sex=None):
    """A long CSV with age, year or cohort, deaths and exposure, named like SWE_female.csv."""
    cells = pd.read_csv(SHARED / path)
    axis = "cohort" if "cohort" in cells else "year"
    wide = cells.pivot(index="age", columns=axis)
    labels = {"ages": wide.index, f"{axis}s": wide.deaths.columns}
    sex = sex or ("female" if "female" in Path(path).name else "male")
    return from_matrices(wide.deaths, wide.exposure, sex=sex, **labels)


def cpu_seconds(work, repeats=3):
    """The least CPU time of a few runs, which leaves out imports and a cold cache."""

    def once():
        began = time.process_time()
        work()
        return time.process_time() - began

    return min(once() for _ in range(repeats))


def peak_mb(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def print_table(title, rows):
    table = pd.DataFrame(rows).fillna("")
    print(f"\n### {title}\n\n| {' | '.join(table.columns)} |\n|{'---|' * table.shape[1]}")
    for row in table.itertuples(index=False):
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def hardware():
    name = platform.processor()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        name = next(line.split(":")[1].strip() for line in lines if "model name" in line)
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


@dataclass
class Usage:
    seconds: float = 0.0
    api_cpu_seconds: float = 0.0
    peak_mb: dict = field(default_factory=lambda: {"worker": 0.0, "api": 0.0})


class Service:
    def __init__(self, running, ready_seconds):
        self.http, self.ready_seconds = running.http, ready_seconds
        self._process = psutil.Process(running.process.pid)

    def call(self, method, path, **options):
        reply = self.http.request(method, f"/v1{path}", **options)
        if reply.is_error:
            raise RuntimeError(reply.text)
        return reply

    def upload(self, surface):
        return self.call("POST", "/datasets", json=dataset_body("", surface)).json()["id"]

    def run(self, route, **body):
        """Submit a job, wait for it, and return its id."""
        return self.finish(self.call("POST", f"/{route}", json=body))

    def finish(self, reply):
        job = reply.json()
        while job["status"] in ("queued", "running"):
            job = self.call("GET", f"/jobs/{job['id']}?wait=60").json()
        if job["error"]:
            raise RuntimeError(job["error"])
        return job["id"]

    @contextmanager
    def watched(self):
        """Wall time, and the peak resident memory of the API and of the largest worker."""
        usage, finished = Usage(), threading.Event()
        roles = {
            child: "api" if "service.runtime.api" in child.cmdline() else "worker"
            for child in self._process.children(recursive=True)
        }

        def sample():
            for child, role in roles.items():
                usage.peak_mb[role] = max(usage.peak_mb[role], child.memory_info().rss / 1e6)

        def api_cpu_seconds():
            return sum(sum(child.cpu_times()[:2]) for child, role in roles.items() if role == "api")

        def keep_sampling():
            while not finished.wait(0.04):
                sample()

        threading.Thread(target=keep_sampling, daemon=True).start()
        began, spent = time.perf_counter(), api_cpu_seconds()
        try:
            yield usage
        finally:
            usage.api_cpu_seconds = api_cpu_seconds() - spent
            usage.seconds = time.perf_counter() - began
            finished.set()
            sample()


@contextmanager
def started(workers):
    began = time.perf_counter()
    with scratch_service(workers=workers) as running:
        service = Service(running, time.perf_counter() - began)
        while running.http.get("/readyz").json()["workers"] < workers:
            time.sleep(0.1)
        yield service
