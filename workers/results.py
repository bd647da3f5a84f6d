"""Read a job's artifacts back as the library's objects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from sqlalchemy import Row

from cohortlife.arrays import Floats
from cohortlife.errors import Notice
from cohortlife.fits.bootstrap import Bootstrap, BootstrapSetting
from cohortlife.fits.estimate import Estimate
from cohortlife.fits.plan import Plan
from cohortlife.options import Options, from_stored
from cohortlife.projection import Projection, rates_of
from cohortlife.tables.projected import ProjectedRates
from cohortlife.tables.scenarios import Batch, join
from workers import codec
from workers.errors import ConflictError
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs


@dataclass(frozen=True)
class ResultSource:
    """The kinds of job that hold one type of result, and the words to refuse any other kind."""

    job_kinds: Sequence[str]
    holds: str
    submitted_at: str

    def finished(self, jobs: Jobs, job_id: str) -> Row[Any]:
        """The job, if it has succeeded and is of one of these kinds."""
        job = jobs.succeeded(job_id)
        if job.kind not in self.job_kinds:
            raise ConflictError(
                "wrong-kind-of-job",
                f"{job_id} is a {job.kind}, which has no {self.holds}. Use a job from POST "
                f"{self.submitted_at}.",
            )
        return job


FITS = ResultSource(("fit", "bootstrap"), "life tables", "/v1/fits or /v1/bootstraps")


def load_projection(jobs: Jobs, job: Row[Any]) -> Projection:
    fit, bootstrap = load_estimate(jobs, job.id), bootstrap_of(job)
    if bootstrap is None:
        return Projection(fit, fit.projected_rates())
    later = [each for each in warnings_of(job) if each not in fit.warnings]
    scenarios = StoredScenarios(jobs, job.id, bootstrap.paths)
    return Projection(fit, fit.projected_rates(scenarios, later), bootstrap)


def load_rates(jobs: Jobs, job_id: str) -> ProjectedRates:
    """The rates that a caller names by a job's id, to value on or to adjust."""
    return rates_of(load_projection(jobs, FITS.finished(jobs, job_id)))


def bootstrap_of(job: Row[Any]) -> Bootstrap | None:
    return from_stored(BootstrapSetting, job.settings).bootstrap


def settings_of(job: Row[Any], *groups: type[Options]) -> dict[str, Any]:
    """A job's settings, with the default of each field that these groups have gained since."""
    settings = dict(job.settings)
    for group in groups:
        settings |= from_stored(group, job.settings).model_dump(mode="json")
    return settings


def warnings_of(job: Row[Any]) -> tuple[Notice, ...]:
    return tuple(Notice(**each) for each in job.warnings)


def load_plan(jobs: Jobs, job_id: str) -> Plan:
    settings = codec.load_settings(jobs.parts(job_id, "settings")[0])
    surface = codec.load_surface(jobs.parts(job_id, "surface")[0])
    match settings.model.reference_kind:
        case "dataset":
            return Plan(settings, surface, group=codec.load_surface(jobs.parts(job_id, "group")[0]))
        case "job":
            baseline = load_rates(jobs, str(settings.model.reference_id))
            return Plan(settings, surface, baseline=baseline)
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
