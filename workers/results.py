"""Read a job's artifacts back as the library's objects."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from sqlalchemy import Row

from cohortlife.arrays import Floats
from cohortlife.estimate import Estimate
from cohortlife.projection import Projection
from cohortlife.settings import Plan
from cohortlife.uncertainty.scenarios import Batch, join
from workers import codec
from workers.errors import ConflictError
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs


def fit_job(jobs: Jobs, job_id: str) -> Row[Any]:
    """The job, if it holds life tables."""
    job = jobs.succeeded(job_id)
    if job.kind not in ("fit", "bootstrap"):
        message = f"{job_id} is a {job.kind}, which has no life tables. Use a fit or a bootstrap."
        raise ConflictError("wrong-kind-of-job", message)
    return job


def load_projection(jobs: Jobs, job: Row[Any]) -> Projection:
    scenarios = StoredScenarios(jobs, job.id) if job.settings["bootstrap"] else None
    return Projection(load_estimate(jobs, job.id), scenarios)


def load_plan(jobs: Jobs, job_id: str) -> Plan:
    return codec.load_plan(jobs.parts(job_id, "settings")[0], jobs.parts(job_id, "surface")[0])


@lru_cache(maxsize=8)  # an estimate never changes once it is written
def load_estimate(jobs: Jobs, job_id: str) -> Estimate:
    return codec.load_estimate(jobs.parts(job_id, "estimate")[0], load_plan(jobs, job_id))


def batch_artifacts(batch: Batch) -> dict[str, bytes]:
    """One artifact for each cohort, so that a table reads only its own."""
    cohorts = {f"scenarios/{c}": codec.dump_scenarios(each) for c, each in batch.cohorts.items()}
    return cohorts | {"parameters": pack({"values": batch.parameters})}


@dataclass(frozen=True)
class StoredScenarios:
    jobs: Jobs
    job_id: str

    def of_cohort(self, cohort: int) -> Floats:
        parts = self.jobs.parts(self.job_id, f"scenarios/{cohort}")
        return join([codec.load_scenarios(part) for part in parts])

    def parameters(self) -> Floats:
        parts = self.jobs.parts(self.job_id, "parameters")
        return np.concatenate([unpack(part)[0]["values"] for part in parts])
