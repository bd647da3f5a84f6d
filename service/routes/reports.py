"""/v1/jobs/{id}/report: a job's result as one page of HTML."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse
from sqlalchemy import Row

from cohortlife.reports.page import content_security_policy
from service.catalogue import OFFER_BY_KIND
from service.dependencies import TenantBackend
from service.exports import written_reply
from service.problems import documented
from service.reads import QueuedReader
from service.schemas.results import PopulationQuery
from workers.backend import Backend
from workers.errors import NotFoundError
from workers.results import job_of, population_of

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"], responses=documented(404, 409, 429))


@router.get("/report", response_class=HTMLResponse)
async def get_report(
    job_id: str,
    backend: TenantBackend,
    query: Annotated[PopulationQuery, Query()],
    reader: QueuedReader,
) -> Response:
    """One self-contained page, with the answer, its warnings and charts, that prints on A4.

    That of a joint fit sets its populations side by side, and `population` gives one's own.
    """
    job = await run_in_threadpool(backend.jobs.succeeded, job_id)
    return await reader.in_turn(lambda: _reply(_page(backend, job, query.population)))


def _reply(page: str) -> Response:
    headers = {
        "Content-Security-Policy": content_security_policy(),
        "X-Content-Type-Options": "nosniff",
    }
    return written_reply(lambda file: file.write(page.encode()), headers, "text/html")


def _page(backend: Backend, job: Row[Any], population: str | None) -> str:
    offer = OFFER_BY_KIND[job.kind]
    result = offer.load(backend.jobs, job)
    settings = {**job.settings, **result.settings}
    return offer.page(result, _facts(backend, job) | {"settings": settings}, population)


def _facts(backend: Backend, job: Row[Any]) -> dict[str, Any]:
    finished = f"{datetime.fromtimestamp(job.finished_at, UTC):%Y-%m-%d %H:%M} UTC"
    audit = ("data_checksum", "software_version")
    facts = {"job": job.id, "finished_at": finished} | {name: getattr(job, name) for name in audit}
    names = list(dict.fromkeys(_dataset_names(backend, job.settings)))
    if dataset_id := job.settings.get("dataset_id"):
        facts["name"] = next(_dataset_names(backend, {"dataset_id": dataset_id}), None)
    return facts | {"datasets": "; ".join(names) or None}


def _dataset_names(backend: Backend, settings: Mapping[str, Any]) -> Iterator[str]:
    """A job's own datasets, then those of the jobs it rests on. It may outlive any of them."""
    for dataset_id in (settings.get("dataset_id"), *(settings.get("populations") or {}).values()):
        with suppress(NotFoundError):
            if dataset_id and (name := backend.datasets.get(dataset_id).description["name"]):
                yield name
    sources = [
        *(settings.get("jobs") or {}).values(),
        (settings.get("model") or {}).get("reference_job_id"),
        (settings.get("improvement") or {}).get("job_id"),
    ]
    for rates_id in dict.fromkeys(filter(None, sources)):
        with suppress(NotFoundError):
            source = backend.jobs.get(job_of(rates_id)).settings
            if name := population_of(rates_id) or source.get("population"):
                source = {**source, "populations": {name: source.get("populations", {}).get(name)}}
            yield from _dataset_names(backend, source)
