"""Bases. One takes milliseconds, so it is worked out as it is checked, and stored with its job."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, Self

from pydantic import model_validator

from cohortlife.bases.projecting import Improvement, project
from cohortlife.bases.result import population_for
from cohortlife.bases.settings import BasisSettings
from cohortlife.options import Options
from cohortlife.tables import long_term
from cohortlife.version import __version__
from workers import codec, results
from workers.backend import Backend
from workers.kinds.base import Work
from workers.store.jobs import Submission
from workers.store.units import Outcome


class ImprovementSource(Options):
    """Where a basis takes its yearly improvements from. Give one of the three."""

    table_id: str | None = None
    """An improvement scale. Its last year and its end ages go on."""
    job_id: str | None = None
    """A fit, whose scenarios the basis inherits; or `JOB_ID/NAME` for one of its populations."""
    rate: long_term.Improvement | None = None
    """One fraction for every age and year, such as 0.015."""

    @model_validator(mode="after")
    def _is_one(self) -> Self:
        if [self.table_id, self.job_id, self.rate].count(None) != 2:
            raise ValueError("give one of table_id, job_id and rate, and only one")
        return self


def basis_submission(
    backend: Backend, table_id: str, source: ImprovementSource, given: BasisSettings
) -> Submission:
    """The job keeps its own rates, so its tables can be deleted. It needs any fit that it names."""
    contents = [
        backend.tables.content(each) for each in (table_id, source.table_id) if each is not None
    ]
    table, *scales = map(codec.load_table, contents)
    asked = given.for_table(table)
    improvement: Improvement = scales[0] if scales else source.rate or 0.0
    if source.job_id is not None:
        held = results.load_tables(backend.jobs, source.job_id, "improvement.job_id")
        improvement = population_for(held, asked.sex, "improvement.job_id")
    basis = project(table, improvement, asked)
    ids = {"table_id": table_id, "improvement": source.model_dump(exclude_none=True)}
    return Submission(
        kind="basis",
        settings=ids | basis.settings.model_dump(mode="json"),
        inputs={"basis": codec.dump_basis(basis)},
        data_checksum=f"sha256:{hashlib.sha256(b''.join(contents)).hexdigest()}",
        software_version=__version__,
        warnings=codec.as_json(basis.rates.warnings),
        needs=[results.job_of(source.job_id)] if source.job_id else [],
    )


class BasisKind:
    def prepare(self, work: Work) -> Outcome:
        """Succeed only once what was stored reads back."""
        results.load_basis(work.jobs, work.job)
        return Outcome()

    def batch(self, work: Work, spec: Mapping[str, Any]) -> Outcome:
        raise AssertionError("A basis names no batches.")

    def merge(self, work: Work, notes: Sequence[Any]) -> Outcome:
        raise AssertionError("A basis names no batches.")
