"""Read a job's artifacts back as the library's objects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Row

from cohortlife.arrays import Floats
from cohortlife.bases.result import Basis, basis_of, population_for
from cohortlife.data.surface import Surface
from cohortlife.errors import InputError, Notice
from cohortlife.fits.bootstrap import Bootstrap, BootstrapSetting
from cohortlife.fits.datasets import baselines_for
from cohortlife.fits.joint import JointEstimate
from cohortlife.fits.plan import JointPlan, Plan
from cohortlife.joint_projection import JointProjection, joint_projection
from cohortlife.options import Options, from_stored
from cohortlife.projected_tables import ProjectedTables, rates_of
from cohortlife.tables.pieces import ALL
from cohortlife.tables.populations import UNNAMED, choose_population
from cohortlife.tables.projected import ProjectedRates
from cohortlife.tables.scenarios import Batch, join, locate
from workers import codec
from workers.cache import kept
from workers.errors import ConflictError
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs

_Held = TypeVar("_Held")

PARTS_AT_ONCE = 100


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


FITS = ResultSource(
    ("fit", "bootstrap"), "life tables from a fitted model", "/v1/fits or /v1/bootstraps"
)
BASES = ResultSource(("basis",), "basis", "/v1/bases")
RATES = ResultSource(
    (*FITS.job_kinds, *BASES.job_kinds), "life tables", "/v1/fits, /v1/bootstraps or /v1/bases"
)


def load_projections(jobs: Jobs, job: Row[Any]) -> JointProjection:
    fit, bootstrap = load_fit(jobs, job.id), bootstrap_of(job)
    if bootstrap is None:
        return joint_projection(fit)
    later = [each for each in warnings_of(job) if each not in fit.warnings]
    future = job.id if len(fit.estimates) > 1 else None
    scenarios = {
        name: StoredScenarios(jobs, job.id, prefix, bootstrap.paths, future)
        for name, prefix in codec.population_prefixes(fit.estimates).items()
    }
    held = joint_projection(fit, bootstrap, scenarios, later)
    if name := job.settings.get("population"):
        # A bootstrap of `JOB_ID/NAME` refits them all, and answers as a fit of that one does.
        return JointProjection(fit, {UNNAMED: held[name]}, bootstrap)
    return held


def job_of(rates_id: str) -> str:
    """Rates are named by `JOB_ID`, or one population's by `JOB_ID/NAME`."""
    return rates_id.partition("/")[0]


def population_of(rates_id: str) -> str | None:
    _, is_narrowed, name = rates_id.partition("/")
    return name if is_narrowed else None


def narrowed(held: Mapping[str, _Held], rates_id: str, location: str) -> Mapping[str, _Held]:
    """Of a job's rates, those that a caller names in the field `location`."""
    if (name := population_of(rates_id)) is None:
        return held
    try:
        return {name: choose_population(held, name)}
    except InputError as error:
        raise InputError(location, f"{location}: {error}") from None


def load_rates(jobs: Jobs, rates_id: str, location: str) -> Mapping[str, ProjectedRates]:
    """The rates that a caller names in the field `location`, by population."""
    return {name: rates_of(each) for name, each in load_tables(jobs, rates_id, location).items()}


def load_tables(jobs: Jobs, rates_id: str, location: str) -> Mapping[str, ProjectedTables]:
    """As `load_rates`, as the library's own results."""
    job = RATES.finished(jobs, job_of(rates_id))
    held: Mapping[str, ProjectedTables] = (
        {UNNAMED: load_basis(jobs, job)} if job.kind == "basis" else load_projections(jobs, job)
    )
    return narrowed(held, rates_id, location)


def load_basis(jobs: Jobs, job: Row[Any]) -> Basis:
    return _load_basis(jobs, job.id, job.settings["improvement"].get("job_id"))


@kept  # so that the fit's scenarios of the base year are read once
def _load_basis(jobs: Jobs, job_id: str, improvement_id: str | None) -> Basis:
    basis, source = codec.load_basis(jobs.parts(job_id, "basis")[0]), None
    if improvement_id is not None:
        held = load_tables(jobs, improvement_id, "improvement.job_id")
        source = population_for(held, basis.settings.sex, "improvement.job_id")
    return basis_of(basis, source)


def named_fit(jobs: Jobs, rates_id: str, location: str) -> tuple[Row[Any], str | None]:
    """The job that a caller names, and the one population that is meant, if any."""
    if jobs.get(job_of(rates_id)).kind == "basis":
        raise ConflictError(
            "wrong-kind-of-job",
            f"{job_of(rates_id)} is a basis, which has no deaths to resample and no model to "
            "refit. Name a fit. A basis has scenarios if its `improvement` is a job that has them.",
        )
    job = FITS.finished(jobs, job_of(rates_id))
    if (name := population_of(rates_id)) is not None:
        load_rates(jobs, rates_id, location)
    return job, name or job.settings.get("population")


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


def load_plan(jobs: Jobs, job_id: str) -> JointPlan:
    def part(name: str) -> bytes:
        return jobs.parts(job_id, name)[0]

    settings, (surfaces, peers) = codec.load_settings(part("settings")), load_surfaces(jobs, job_id)
    group, baselines = None, {}
    match settings.model.reference_kind:
        case "dataset":
            group = codec.load_surface(part("group"))
        case "job":
            reference = load_rates(jobs, str(settings.model.reference_id), "model.reference_job_id")
            baselines = baselines_for(surfaces, reference)
    plans = {
        name: Plan(
            codec.load_settings(part(f"{at}settings")), surfaces[name], group, baselines.get(name)
        )
        for name, at in codec.population_prefixes(surfaces).items()
    }
    return JointPlan(settings, plans, peers)


def load_surfaces(jobs: Jobs, job_id: str) -> tuple[dict[str, Surface], list[Surface]]:
    """A job's own copies of its populations and its peers."""
    names, peers = jobs.parts(job_id, "populations"), jobs.part(job_id, 0, "peer/")
    prefixes = codec.population_prefixes(unpack(names[0])[1] if names else [UNNAMED])
    populations = {
        name: codec.load_surface(jobs.parts(job_id, f"{prefix}surface")[0])
        for name, prefix in prefixes.items()
    }
    return populations, [codec.load_surface(peers[at]) for at in sorted(peers, key=int)]


@kept  # an estimate never changes once it is written
def load_fit(jobs: Jobs, job_id: str, artifact: str = "estimate") -> JointEstimate:
    plan = load_plan(jobs, job_id)
    estimates = {
        name: codec.load_estimate(jobs.parts(job_id, prefix + artifact)[0], plan.plans[name])
        for name, prefix in codec.population_prefixes(plan.plans).items()
    }
    fit = JointEstimate(plan, estimates)
    return fit if fit.is_of_this_release else fit.with_choices_as_settings()


def batch_artifacts(batches: Mapping[str, Batch]) -> dict[str, bytes]:
    """One artifact for each cohort of each population, so that a table reads only its own."""
    artifacts = {}
    for name, prefix in codec.population_prefixes(batches).items():
        artifacts[f"{prefix}parameters"] = pack({"values": batches[name].parameters})
        for cohort, scenarios in batches[name].cohorts.items():
            artifacts[f"{prefix}scenarios/{cohort}"] = codec.dump_scenarios(scenarios)
    return artifacts


@dataclass(frozen=True)
class StoredScenarios:
    jobs: Jobs
    job_id: str
    prefix: str
    paths: int
    future: str | None
    _sizes: list[int] = field(default_factory=list, init=False, compare=False)

    def of_cohort(self, cohort: int, rows: slice = ALL) -> Floats:
        batches, within = locate(self.sizes(), rows)
        parts = self.jobs.parts(self.job_id, f"{self.prefix}scenarios/{cohort}", batches)
        return join(map(codec.load_scenarios, parts), within)

    def parameters(self, columns: slice = ALL) -> Floats:
        return np.concatenate([values[:, columns].copy() for values in self._parameters()])

    def sizes(self) -> Sequence[int]:
        if not self._sizes:
            self._sizes[:] = [len(values) * self.paths for values in self._parameters()]
        return self._sizes

    def batch(self, index: int) -> Batch:
        stored = self.jobs.part(self.job_id, index, f"{self.prefix}scenarios/")
        cohorts = {int(cohort): codec.load_scenarios(each) for cohort, each in stored.items()}
        return Batch(cohorts, self._parameters_in(slice(index, index + 1))[0], ())

    def _parameters(self) -> Iterator[Floats]:
        for first in count(0, PARTS_AT_ONCE):
            parts = self._parameters_in(slice(first, first + PARTS_AT_ONCE))
            yield from parts
            if len(parts) < PARTS_AT_ONCE:
                return

    def _parameters_in(self, batches: slice) -> list[Floats]:
        parts = self.jobs.parts(self.job_id, f"{self.prefix}parameters", batches)
        return [unpack(part)[0]["values"] for part in parts]
