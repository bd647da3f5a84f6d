"""One-year value at risk: batches of replicates, then one quantile over them all."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from sqlalchemy import Row

from cohortlife.fits.bootstrap import LARGEST_BATCH, USUAL_BATCHES
from cohortlife.valuation.annuities import described
from cohortlife.valuation.value_at_risk import Revaluations, ValueAtRisk
from cohortlife.version import __version__
from workers import codec, results
from workers.backend import Backend
from workers.kinds.base import Work
from workers.store.archive import pack, unpack
from workers.store.jobs import Jobs, Submission
from workers.store.units import Outcome

# Each batch begins with two fits from cold.
SMALLEST_BATCH = 10


def value_at_risk_submission(backend: Backend, fit_id: str, asked: ValueAtRisk) -> Submission:
    """The new job gets its own copy of the fit, so either can be deleted."""
    job = results.fit_job(backend.jobs, fit_id)
    fit = results.load_estimate(backend.jobs, fit_id)
    notices = asked.check(fit)
    return Submission(
        kind="value_at_risk",
        settings={"fit_id": fit_id, **fit.settings, **asked.model_dump(mode="json")},
        inputs=codec.dump_plan(fit.plan) | {"estimate": codec.dump_estimate(fit)},
        data_checksum=job.data_checksum,
        software_version=__version__,
        warnings=codec.plain([*fit.warnings, *notices]),
    )


def load_capital(jobs: Jobs, job: Row[Any]) -> pd.DataFrame:
    figures = unpack(jobs.parts(job.id, "capital")[0])[0]
    return described(_asked(job).annuities).assign(**figures)


class ValueAtRiskKind:
    def prepare(self, work: Work) -> Outcome:
        count = _asked(work.job).replicates
        size = min(max(math.ceil(count / USUAL_BATCHES), SMALLEST_BATCH), LARGEST_BATCH)
        starts = range(0, count, size)
        return Outcome(batches=[{"start": at, "stop": min(at + size, count)} for at in starts])

    def batch(self, work: Work, spec: Mapping[str, Any]) -> Outcome:
        fit = results.load_estimate(work.jobs, work.job.id)
        part = _asked(work.job).run(fit, range(spec["start"], spec["stop"]), work.checkpoint)
        return Outcome(artifacts={"values": pack({"values": part.values})}, note=part.failures)

    def merge(self, work: Work, notes: Sequence[Any]) -> Outcome:
        stored = [unpack(part)[0]["values"] for part in work.jobs.parts(work.job.id, "values")]
        parts = [Revaluations(*each) for each in zip(stored, notes, strict=True)]
        fit = results.load_estimate(work.jobs, work.job.id)
        table, notices = _asked(work.job).capital(fit, parts)
        figures = {str(name): table[name].to_numpy() for name in table.loc[:, "best_estimate":]}
        return Outcome(artifacts={"capital": pack(figures)}, warnings=codec.plain(notices))


def _asked(job: Row[Any]) -> ValueAtRisk:
    return ValueAtRisk(**{name: job.settings[name] for name in ValueAtRisk.model_fields})
