"""One-year value at risk: batches of replicates, then one quantile over them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd
from sqlalchemy import Row

from cohortlife.errors import InputError, Notice
from cohortlife.fits.description import describe_fit
from cohortlife.fits.plan import FitSettings
from cohortlife.options import from_stored
from cohortlife.valuation.annuities import terms_table
from cohortlife.valuation.terms import Annuity, in_population
from cohortlife.valuation.value_at_risk import SMALLEST_BATCH, Revaluations, ValueAtRisk
from cohortlife.version import __version__
from workers import codec, results
from workers.backend import Backend
from workers.kinds.base import Work, batch_specs, replicates_of
from workers.kinds.pacing import shortened
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs, Submission
from workers.store.units import Outcome


@dataclass(frozen=True, eq=False)
class Capital:
    """A finished job's table, with what the library's other results carry themselves."""

    table: pd.DataFrame
    settings: Mapping[str, Any]
    warnings: tuple[Notice, ...]
    descriptions: Mapping[str, str]


def value_at_risk_submission(backend: Backend, fit_id: str, asked: ValueAtRisk) -> Submission:
    """The new job gets its own copy of the fit, so either can be deleted."""
    job, population = results.named_fit(backend.jobs, fit_id, "fit_id")
    fit = results.load_fit(backend.jobs, job.id)
    annuities = [
        _by_population(each, job.id, f"annuities.{position}.second_life")
        for position, each in enumerate(in_population(asked.annuities, population))
    ]
    asked = asked.model_copy(update={"annuities": annuities})
    notices = asked.check(fit)
    return Submission(
        kind="value_at_risk",
        settings={"fit_id": fit_id, **fit.settings, **asked.model_dump(mode="json")},
        inputs=codec.dump_plan(fit.plan) | codec.dump_estimates(fit),
        data_checksum=job.data_checksum,
        software_version=__version__,
        warnings=codec.as_json([*fit.warnings, *notices]),
    )


def _by_population(annuity: Annuity, job_id: str, location: str) -> Annuity:
    """A second life that names this fit as `JOB_ID/NAME` needs only its `population`."""
    life = annuity.second_life
    if life is None or results.job_of(life.job_id or "") != job_id:
        return annuity
    name = results.population_of(str(life.job_id))
    if name == "" or (name and life.population not in (None, name)):
        message = f"{location}: job_id names the population {name!r}. Give only `population`."
        raise InputError(location, message)
    life = life.model_copy(update={"job_id": None, "population": name or life.population})
    return annuity.model_copy(update={"second_life": life})


def load_capital(jobs: Jobs, job: Row[Any]) -> Capital:
    figures = unpack(jobs.parts(job.id, "capital")[0])[0]
    table = terms_table(_asked(job).annuities).assign(**figures)
    settings = results.settings_of(job, FitSettings, ValueAtRisk)
    surfaces, _ = results.load_surfaces(jobs, job.id)
    words = {
        name: describe_fit(
            surfaces[name], codec.load_settings(jobs.parts(job.id, f"{at}settings")[0])
        )
        for name, at in codec.population_prefixes(surfaces).items()
    }
    return Capital(table, settings, results.warnings_of(job), words)


class ValueAtRiskKind:
    def prepare(self, work: Work) -> Outcome:
        asked, fit = _asked(work.job), results.load_fit(work.jobs, work.job.id)
        batches = shortened(asked.batches(), partial(asked.run, fit), SMALLEST_BATCH)
        return Outcome(batches=batch_specs(batches))

    def batch(self, work: Work, spec: Mapping[str, Any]) -> Outcome:
        fit = results.load_fit(work.jobs, work.job.id)
        part = _asked(work.job).run(fit, replicates_of(spec), work.checkpoint)
        return Outcome(artifacts={"values": pack({"values": part.values})}, note=part.failures)

    def merge(self, work: Work, notes: Sequence[Any]) -> Outcome:
        stored = [unpack(part)[0]["values"] for part in work.jobs.parts(work.job.id, "values")]
        parts = [Revaluations(*each) for each in zip(stored, notes, strict=True)]
        fit = results.load_fit(work.jobs, work.job.id)
        table, notices = _asked(work.job).capital(fit, parts)
        figures = {str(name): table[name].to_numpy() for name in table.loc[:, "best_estimate":]}
        return Outcome(artifacts={"capital": pack(figures)}, warnings=codec.as_json(notices))


def _asked(job: Row[Any]) -> ValueAtRisk:
    return from_stored(ValueAtRisk, job.settings)
