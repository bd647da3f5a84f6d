"""Fits and bootstraps: estimate once, then run the replicates in batches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.fits.bootstrap import Bootstrap, Replicator, failures_of
from cohortlife.fits.datasets import baselines_for
from cohortlife.fits.joint import JointEstimate, estimate, fit_model, merged_warnings
from cohortlife.fits.plan import FitSettings, JointPlan
from cohortlife.fits.planning import plan_fit
from cohortlife.models.base import Model
from cohortlife.options import from_stored
from cohortlife.progress import watching
from cohortlife.projected_tables import bootstrap_behind
from cohortlife.version import __version__
from workers import codec, results
from workers.backend import Backend
from workers.config import Config
from workers.kinds.base import Work, batch_specs, replicates_of
from workers.kinds.datasets import JobData
from workers.kinds.pacing import shortened
from workers.store.jobs import Submission
from workers.store.units import PROGRESS_BEFORE_MERGE, Outcome


def fit_submission(
    backend: Backend, data: JobData, asked: FitSettings, bootstrap: Bootstrap | None
) -> Submission:
    model, needs, baselines = asked.model, _needed_jobs(asked.model), None
    if needs:
        rates = results.load_rates(backend.jobs, str(model.reference_id), "model.reference_job_id")
        baselines = baselines_for(data.populations, rates)
    group = reference_dataset(backend, model)
    plan = plan_fit(data.populations, asked, peers=data.peers, group=group, baselines=baselines)
    if bootstrap is None and needs:
        bootstrap = bootstrap_behind(results.load_tables(backend.jobs, needs[0], "model"))
    settings = {**data.ids, **plan.settings.model_dump(mode="json")}
    return Submission(
        kind="fit",
        settings=settings
        | {"bootstrap": _bootstrap_within_limits(bootstrap, plan, backend.config)},
        inputs=codec.dump_plan(plan),
        data_checksum=data.checksum(),
        software_version=__version__,
        warnings=codec.as_json(
            merged_warnings({n: p.observed.warnings for n, p in plan.plans.items()})
        ),
        needs=needs,
    )


def reference_dataset(backend: Backend, model: Model) -> Surface | None:
    if model.reference_kind != "dataset" or not model.reference_id:
        return None
    return codec.load_surface(backend.datasets.content(model.reference_id))


def _needed_jobs(model: Model) -> list[str]:
    is_named = model.reference_kind == "job" and model.reference_id
    return [results.job_of(str(model.reference_id))] if is_named else []


def bootstrap_submission(backend: Backend, fit_id: str, bootstrap: Bootstrap) -> Submission:
    """The new job gets its own copy of the fit, so either can be deleted."""
    job, population = results.named_fit(backend.jobs, fit_id, "fit_id")
    fit = results.load_fit(backend.jobs, job.id)
    settings = {
        "fit_id": fit_id,
        **({"population": population} if population else {}),
        "bootstrap": _bootstrap_within_limits(bootstrap, fit.plan, backend.config),
    }
    return Submission(
        kind="bootstrap",
        settings=job.settings | settings,
        inputs=codec.dump_plan(fit.plan) | codec.dump_estimates(fit, "fit"),
        data_checksum=job.data_checksum,
        software_version=__version__,
        warnings=codec.as_json(fit.warnings),
        needs=_needed_jobs(fit.plan.settings.model),
    )


def _bootstrap_within_limits(
    bootstrap: Bootstrap | None, plan: JointPlan, config: Config
) -> dict[str, Any] | None:
    if bootstrap is None:
        return None
    bootstrap.check(plan)
    each = bootstrap.rates_per_replicate(plan)
    if bootstrap.replicates * each > config.max_scenario_rates:
        raise InputError(
            "bootstrap",
            f"Replicates times paths times cells is {bootstrap.replicates * each:,}, above the "
            f"limit of {config.max_scenario_rates:,} (COHORTLIFE_MAX_SCENARIO_RATES). These "
            f"data allow {config.max_scenario_rates * bootstrap.paths // each:,} scenarios.",
        )
    return bootstrap.model_dump(mode="json")


class FitKind:
    def prepare(self, work: Work) -> Outcome:
        plan = results.load_plan(work.jobs, work.job.id)
        span = PROGRESS_BEFORE_MERGE / (2 if results.bootstrap_of(work.job) else 1)
        with watching(lambda share: work.advance(span * share)):
            fit = estimate(plan)
        return Outcome(
            artifacts=codec.dump_estimates(fit),
            settings=fit.settings,
            warnings=codec.as_json(fit.warnings),
            batches=_batches(work, fit),
        )

    def batch(self, work: Work, spec: Mapping[str, Any]) -> Outcome:
        replicator = _replicator(results.load_fit(work.jobs, work.job.id), _bootstrap(work))
        batch = replicator.run(replicates_of(spec), work.checkpoint)
        return Outcome(artifacts=results.batch_artifacts(batch), note=failures_of(batch))

    def merge(self, work: Work, notes: Sequence[Any]) -> Outcome:
        failures = [cause for note in notes for cause in note]
        notices = _bootstrap(work).verdict(failures)
        return Outcome(warnings=codec.as_json(notices))


class BootstrapKind(FitKind):
    def prepare(self, work: Work) -> Outcome:
        fit = results.load_fit(work.jobs, work.job.id, "fit")
        if not fit.is_of_this_release:
            # A model's state is private to its release, so refits cannot start from an older one.
            states = [part.state() for part in fit_model(fit.plan).parts]
            renewed = {
                name: replace(each, state=state, software_version=__version__)
                for (name, each), state in zip(fit.estimates.items(), states, strict=True)
            }
            fit = replace(fit, estimates=renewed)
        return Outcome(codec.dump_estimates(fit), batches=_batches(work, fit))


@lru_cache(maxsize=1)  # so that a job's batches in one worker share their set-up
def _replicator(fit: JointEstimate, bootstrap: Bootstrap) -> Replicator:
    return Replicator(fit, bootstrap)


def _bootstrap(work: Work) -> Bootstrap:
    return from_stored(Bootstrap, work.job.settings["bootstrap"])


def _batches(work: Work, fit: JointEstimate) -> list[dict[str, int]]:
    if (bootstrap := results.bootstrap_of(work.job)) is None:
        return []
    replicator = Replicator(fit, bootstrap)

    def one_by_one(replicates: range, checkpoint: Callable[[], None]) -> None:
        for number in replicates:
            replicator.run(range(number, number + 1), checkpoint)

    return batch_specs(shortened(bootstrap.batches(fit.plan), one_by_one))
