"""/v1/jobs/{id}/capital: the result of a value-at-risk job."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from service.dependencies import TheBackend
from service.exports import AS_FILES, table_reply
from service.problems import documented
from service.schemas.common import FormatQuery, Table
from service.schemas.value_at_risk import CapitalRow
from workers.kinds.value_at_risk import load_capital

router = APIRouter(
    prefix="/jobs/{job_id}", tags=["results"], responses=AS_FILES | documented(404, 409)
)


@router.get("/capital", response_model=Table[CapitalRow])
def get_capital(
    job_id: str, query: Annotated[FormatQuery, Query()], backend: TheBackend
) -> Response:
    """The one-year value at risk of each annuity, as a share of its best estimate."""
    job, table = load_capital(backend.jobs, job_id)
    meta = {
        "job_id": job_id,
        "model": job.settings["model"]["name"],
        **{name: job.settings[name] for name in ("fit_id", "level", "replicates", "seed")},
        "warnings": job.warnings,
    }
    return table_reply(table, meta, "capital", query.format, backend.config)
