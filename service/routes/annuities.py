"""/v1/jobs/{id}/annuities: values of annuities on the tables of a fit or a bootstrap."""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Response

from cohortlife.errors import Notice
from cohortlife.projection import Projection
from service import examples
from service.dependencies import TheBackend
from service.exports import AS_FILES, table_reply
from service.problems import documented
from service.routes.results import Fit
from service.schemas.annuities import AnnuitiesRequest, AnnuityRow
from service.schemas.common import FormatQuery, Table
from workers.results import fit_job, load_projection

router = APIRouter(
    prefix="/jobs/{job_id}", tags=["results"], responses=AS_FILES | documented(404, 409, 413)
)


@router.post("/annuities", response_model=Table[AnnuityRow])
def value_annuities(
    fit: Fit,
    backend: TheBackend,
    body: Annotated[AnnuitiesRequest, Body(openapi_examples=examples.ANNUITIES)],
    query: Annotated[FormatQuery, Query()],
) -> Response:
    """The value of 1 a year for each annuity, in order. Nothing is stored."""
    named = {each.second_life.job_id for each in body.annuities if each.second_life}
    others: dict[str | None, Projection] = {fit.job.id: fit.projection}
    inherited = []
    for job_id in sorted(each for each in named if each and each != fit.job.id):
        other = others[job_id] = load_projection(backend.jobs, fit_job(backend.jobs, job_id))
        inherited += [Notice(each.code, f"{job_id}: {each.message}") for each in other.warnings]
    table, notices = fit.projection._value_annuities(
        body.annuities, body.levels, others, body.pairing
    )
    meta = {
        "job_id": fit.job.id,
        "model": fit.job.settings["model"]["name"],
        **({"pairing": body.pairing} if len(others) > 1 else {}),
        "warnings": [*fit.job.warnings, *inherited, *notices],
    }
    return table_reply(table, meta, "annuities", query.format, fit.config)
