"""/v1/jobs/{id}/report: a job's result as one page of HTML."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from fastapi import APIRouter
from fastapi.responses import HTMLResponse
from sqlalchemy import Row

from cohortlife.reports.page import content_security_policy
from service.catalogue import OFFER_BY_KIND
from service.dependencies import NO_QUERY, TenantBackend
from service.problems import documented
from workers.backend import Backend
from workers.errors import NotFoundError

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"], responses=documented(404, 409))


@router.get("/report", dependencies=NO_QUERY, response_class=HTMLResponse)
def get_report(job_id: str, backend: TenantBackend) -> HTMLResponse:
    """One self-contained page, with the answer, its warnings and charts, that prints on A4."""
    headers = {
        "Content-Security-Policy": content_security_policy(),
        "X-Content-Type-Options": "nosniff",
    }
    return HTMLResponse(_page(backend, backend.jobs.succeeded(job_id)), headers=headers)


def _page(backend: Backend, job: Row[Any]) -> str:
    offer = OFFER_BY_KIND[job.kind]
    result = offer.load(backend.jobs, job)
    settings = {**job.settings, **result.settings}
    return offer.report(result, _facts(backend, job) | {"settings": settings})


def _facts(backend: Backend, job: Row[Any]) -> dict[str, Any]:
    finished = f"{datetime.fromtimestamp(job.finished_at, UTC):%Y-%m-%d %H:%M} UTC"
    audit = ("data_checksum", "software_version")
    facts = {"job": job.id, "finished_at": finished} | {name: getattr(job, name) for name in audit}
    if dataset_id := job.settings.get("dataset_id"):
        with suppress(NotFoundError):  # a job outlives its dataset
            facts["name"] = backend.datasets.get(dataset_id).description["name"]
    return facts
