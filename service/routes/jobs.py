"""/v1/jobs: follow, list, cancel and delete."""

import asyncio
import time
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool

from service.dependencies import NO_QUERY, TenantBackend
from service.problems import documented
from service.schemas.common import PageMeta
from service.schemas.jobs import Job, JobPage, JobQuery, JobsQuery
from workers.store.jobs import UNFINISHED

SHORTEST_PAUSE, LONGEST_PAUSE = 0.004, 0.2

router = APIRouter(prefix="/jobs", tags=["jobs"])


@router.get("")
def list_jobs(query: Annotated[JobsQuery, Query()], backend: TenantBackend) -> JobPage:
    rows, cursor = backend.jobs.page(query.limit, query.position, query.status)
    jobs = [Job.of(row, backend.config.root_path) for row in rows]
    return JobPage(meta=PageMeta(next_cursor=cursor), rows=jobs)


@router.get("/{job_id}", responses=documented(404))
async def get_job(
    job_id: str, query: Annotated[JobQuery, Query()], backend: TenantBackend, request: Request
) -> Job:
    """A job's state. With `wait`, the reply is held until the job ends or the API stops."""
    began = time.monotonic()
    while True:
        job = await run_in_threadpool(backend.jobs.get, job_id)
        waited = time.monotonic() - began
        is_over = waited >= query.wait or request.app.state.shutdown.has_begun
        if job.status not in UNFINISHED or is_over or await request.is_disconnected():
            return Job.of(job, backend.config.root_path)
        await asyncio.sleep(_pause(waited, job.progress))


def _pause(waited: float, progress: float) -> float:
    """A share of the wait so far: large while the end looks far off, and small as it nears."""
    share = min(max((1 - progress) / progress / 4, 1 / 100), 1 / 8) if progress else 1 / 30
    return min(max(share * waited, SHORTEST_PAUSE), LONGEST_PAUSE)


@router.post("/{job_id}/cancel", dependencies=NO_QUERY, responses=documented(404, 409))
def cancel_job(job_id: str, backend: TenantBackend) -> Job:
    return Job.of(backend.jobs.cancel(job_id), backend.config.root_path)


@router.delete("/{job_id}", status_code=204, dependencies=NO_QUERY, responses=documented(404, 409))
def delete_job(job_id: str, backend: TenantBackend) -> None:
    """Remove a job with its results, and stop it if it is running."""
    backend.jobs.delete(job_id)
