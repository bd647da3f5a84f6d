"""Read a job's artifacts back as the library's objects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from sqlalchemy import Row

from cohortlife.arrays import Floats
from cohortlife.errors import Notice
from cohortlife.fits.bootstrap import Bootstrap
from cohortlife.fits.estimate import Estimate
from cohortlife.fits.plan import Plan
from cohortlife.models.references import Baseline, BaselineModel, GroupModel
from cohortlife.result import Result
from cohortlife.tables.scenarios import Batch, join
from workers import codec
from workers.errors import ConflictError
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs

_RESULTS_AND_ROUTE = {
    "fit": ("life tables", "/v1/fits or /v1/bootstraps"),
    "backtest": ("scores", "/v1/backtests"),
    "valuation": ("members", "/v1/valuations"),
    "value_at_risk": ("capital", "/v1/value-at-risk"),
}


def finished(jobs: Jobs, job_id: str, *kinds: str) -> Row[Any]:
    """The job, if it has succeeded and is of one of these kinds."""
    job = jobs.succeeded(job_id)
    if job.kind not in kinds:
        results, route = _RESULTS_AND_ROUTE[kinds[0]]
        message = f"{job_id} is a {job.kind}, which has no {results}. Use a job from POST {route}."
        raise ConflictError("wrong-kind-of-job", message)
    return job


def fit_job(jobs: Jobs, job_id: str) -> Row[Any]:
    """The job, if it holds life tables."""
    return finished(jobs, job_id, "fit", "bootstrap")


def load_result(jobs: Jobs, job: Row[Any]) -> Result:
    fit = load_estimate(jobs, job.id)
    if job.settings["bootstrap"] is None:
        return Result(fit)
    bootstrap = Bootstrap(**job.settings["bootstrap"])
    later = tuple(each for each in warnings_of(job) if each not in fit.warnings)
    return Result(fit, StoredScenarios(jobs, job.id, bootstrap.paths), bootstrap, later)


def warnings_of(job: Row[Any]) -> tuple[Notice, ...]:
    return tuple(Notice(**each) for each in job.warnings)


def load_baseline(jobs: Jobs, job_id: str) -> Baseline:
    return load_result(jobs, fit_job(jobs, job_id)).baseline()


def load_plan(jobs: Jobs, job_id: str) -> Plan:
    settings = codec.load_settings(jobs.parts(job_id, "settings")[0])
    surface, model = codec.load_surface(jobs.parts(job_id, "surface")[0]), settings.model
    if isinstance(model, GroupModel):
        return Plan(settings, surface, codec.load_surface(jobs.parts(job_id, "group")[0]))
    if isinstance(model, BaselineModel):
        return Plan(settings, surface, load_baseline(jobs, str(model.reference_job_id)))
    return Plan(settings, surface)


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
    paths: int

    def of_cohort(self, cohort: int) -> Floats:
        parts = self.jobs.parts(self.job_id, f"scenarios/{cohort}")
        return join([codec.load_scenarios(part) for part in parts])

    def parameters(self) -> Floats:
        return np.concatenate(self._parameters)

    def sizes(self) -> Sequence[int]:
        return [len(values) * self.paths for values in self._parameters]

    def batch(self, index: int) -> Batch:
        stored = self.jobs.part(self.job_id, index, "scenarios/")
        cohorts = {int(cohort): codec.load_scenarios(each) for cohort, each in stored.items()}
        return Batch(cohorts, self._parameters[index], ())

    @cached_property
    def _parameters(self) -> list[Floats]:
        return [unpack(part)[0]["values"] for part in self.jobs.parts(self.job_id, "parameters")]
