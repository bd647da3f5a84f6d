"""/v1/jobs/{id}/annuities: values of annuities on the tables of a fit or a bootstrap."""

from typing import Annotated

from fastapi import APIRouter, Body, Query, Response

from service import examples
from service.exports import AS_FILES
from service.problems import documented
from service.routes.results import Fit
from service.schemas.annuities import AnnuitiesRequest, AnnuityRow
from service.schemas.common import FormatQuery, Table

router = APIRouter(
    prefix="/jobs/{job_id}", tags=["results"], responses=AS_FILES | documented(404, 409, 413)
)


@router.post("/annuities", response_model=Table[AnnuityRow])
def value_annuities(
    fit: Fit,
    body: Annotated[AnnuitiesRequest, Body(openapi_examples=examples.ANNUITIES)],
    query: Annotated[FormatQuery, Query()],
) -> Response:
    """The value of 1 a year for each annuity, in order. Nothing is stored."""
    table, notices = fit.projection._value_annuities(body.annuities, body.levels)
    return fit.reply("annuities", table, query, notices)
