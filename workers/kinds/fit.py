"""Fits and bootstraps: estimate once, then run the replicates in batches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cohortlife.data.surface import Surface
from cohortlife.errors import InputError
from cohortlife.fits.bootstrap import Bootstrap, Replicator
from cohortlife.fits.estimate import estimate
from cohortlife.fits.plan import FitSettings, Plan, plan_fit
from cohortlife.models.base import Model
from cohortlife.options import from_stored
from cohortlife.version import __version__
from workers import codec, results
from workers.backend import Backend
from workers.config import Config
from workers.kinds.base import Work, batch_specs, replicates_of
from workers.store.jobs import Submission
from workers.store.units import Outcome


def fit_submission(
    backend: Backend,
    data: Surface,
    dataset_id: str | None,
    asked: FitSettings,
    bootstrap: Bootstrap | None,
) -> Submission:
    needs = _needed_jobs(asked.model)
    baseline = results.load_rates(backend.jobs, needs[0]) if needs else None
    plan = plan_fit(data, asked, group=reference_dataset(backend, asked.model), baseline=baseline)
    if bootstrap is None and needs:
        bootstrap = results.bootstrap_of(backend.jobs.get(needs[0]))
    settings = {"dataset_id": dataset_id, **plan.settings.model_dump(mode="json")}
    return Submission(
        kind="fit",
        settings=settings
        | {"bootstrap": _bootstrap_within_limits(bootstrap, plan, backend.config)},
        inputs=codec.dump_plan(plan),
        data_checksum=data.checksum(),
        software_version=__version__,
        warnings=codec.as_json(plan.observed.warnings),
        needs=needs,
    )


def reference_dataset(backend: Backend, model: Model) -> Surface | None:
    if model.reference_kind != "dataset" or not model.reference_id:
        return None
    return codec.load_surface(backend.datasets.content(model.reference_id))


def _needed_jobs(model: Model) -> list[str]:
    return [model.reference_id] if model.reference_kind == "job" and model.reference_id else []


def bootstrap_submission(backend: Backend, fit_id: str, bootstrap: Bootstrap) -> Submission:
    """The new job gets its own copy of the fit, so either can be deleted."""
    job = results.FITS.finished(backend.jobs, fit_id)
    fit = results.load_estimate(backend.jobs, fit_id)
    settings = {
        "fit_id": fit_id,
        "bootstrap": _bootstrap_within_limits(bootstrap, fit.plan, backend.config),
    }
    return Submission(
        kind="bootstrap",
        settings=job.settings | settings,
        inputs=codec.dump_plan(fit.plan) | {"fit": codec.dump_estimate(fit)},
        data_checksum=job.data_checksum,
        software_version=__version__,
        warnings=codec.as_json(fit.warnings),
        needs=_needed_jobs(fit.plan.settings.model),
    )


def _bootstrap_within_limits(
    bootstrap: Bootstrap | None, plan: Plan, config: Config
) -> dict[str, Any] | None:
    if bootstrap is None:
        return None
    bootstrap.check(plan)
    each = bootstrap.rates_per_replicate(plan)
    if bootstrap.replicates * each > config.max_scenario_rates:
        raise InputError(
            "bootstrap",
            f"Replicates times paths times cells is {bootstrap.replicates * each:,}, above the "
            f"limit of {config.max_scenario_rates:,} (COHORTLIFE_MAX_SCENARIO_RATES). This "
            f"surface allows {config.max_scenario_rates * bootstrap.paths // each:,} scenarios.",
        )
    return bootstrap.model_dump(mode="json")


class FitKind:
    def prepare(self, work: Work) -> Outcome:
        fit = estimate(results.load_plan(work.jobs, work.job.id))
        return Outcome(
            artifacts={"estimate": codec.dump_estimate(fit)},
            settings=fit.settings,
            warnings=codec.as_json(fit.warnings),
            batches=_batches(work, fit.plan),
        )

    def batch(self, work: Work, spec: Mapping[str, Any]) -> Outcome:
        fit = results.load_estimate(work.jobs, work.job.id)
        replicator = Replicator(fit, _bootstrap(work))
        batch = replicator.run(replicates_of(spec), work.checkpoint)
        return Outcome(artifacts=results.batch_artifacts(batch), note=batch.failures)

    def merge(self, work: Work, notes: Sequence[Any]) -> Outcome:
        failures = [cause for note in notes for cause in note]
        notices = _bootstrap(work).verdict(failures)
        return Outcome(warnings=codec.as_json(notices))


class BootstrapKind(FitKind):
    def prepare(self, work: Work) -> Outcome:
        plan = results.load_plan(work.jobs, work.job.id)
        fit = codec.load_estimate(work.jobs.parts(work.job.id, "fit")[0], plan)
        if fit.software_version != __version__:
            # A model's state is private to its release, so refits cannot start from an older one.
            fit = replace(fit, state=estimate(plan).state, software_version=__version__)
        return Outcome({"estimate": codec.dump_estimate(fit)}, batches=_batches(work, plan))


def _bootstrap(work: Work) -> Bootstrap:
    return from_stored(Bootstrap, work.job.settings["bootstrap"])


def _batches(work: Work, plan: Plan) -> list[dict[str, int]]:
    bootstrap = results.bootstrap_of(work.job)
    return batch_specs(bootstrap.batches(plan) if bootstrap else [])
