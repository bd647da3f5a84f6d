"""/v1/jobs/{id}/report: a job's result as one page of HTML."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from fastapi import APIRouter
from fastapi.responses import HTMLResponse
from sqlalchemy import Row

from cohortlife.projection import Projection
from cohortlife.reports.page import content_security_policy
from service.dependencies import NO_QUERY, TheBackend
from service.problems import documented
from service.report import backtest_report, fit_report, valuation_report, value_at_risk_report
from workers.backend import Backend
from workers.errors import NotFoundError
from workers.kinds.backtest import load_backtest
from workers.kinds.valuation import load_valuation
from workers.kinds.value_at_risk import load_capital
from workers.results import load_result, warnings_of

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"], responses=documented(404, 409))


@router.get("/report", dependencies=NO_QUERY, response_class=HTMLResponse)
def get_report(job_id: str, backend: TheBackend) -> HTMLResponse:
    """One self-contained page, with the answer, its warnings and charts, that prints on A4."""
    headers = {
        "Content-Security-Policy": content_security_policy(),
        "X-Content-Type-Options": "nosniff",
    }
    return HTMLResponse(_page(backend, backend.jobs.succeeded(job_id)), headers=headers)


def _page(backend: Backend, job: Row[Any]) -> str:
    jobs, facts = backend.jobs, _facts(backend, job)
    match job.kind:
        case "backtest":
            return backtest_report(load_backtest(jobs, job), facts)
        case "valuation":
            return valuation_report(load_valuation(jobs, job), facts)
        case "value_at_risk":
            return value_at_risk_report(load_capital(jobs, job), warnings_of(job), facts)
    return fit_report(Projection(load_result(jobs, job)), facts)


def _facts(backend: Backend, job: Row[Any]) -> dict[str, Any]:
    finished = f"{datetime.fromtimestamp(job.finished_at, UTC):%Y-%m-%d %H:%M} UTC"
    audit = ("data_checksum", "software_version", "settings")
    facts = {"job": job.id, "finished_at": finished} | {name: getattr(job, name) for name in audit}
    if dataset_id := job.settings.get("dataset_id"):
        with suppress(NotFoundError):  # a job outlives its dataset
            facts["name"] = backend.datasets.get(dataset_id).description["name"]
    return facts
