"""/v1/jobs/{id}/report: a job's result as one page of HTML."""

from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import HTMLResponse
from sqlalchemy import Row

from cohortlife.errors import Notice
from cohortlife.options import Options
from service.dependencies import TheBackend
from service.problems import documented
from service.report import backtest_report, fit_report, valuation_report, value_at_risk_report
from service.report.page import content_security_policy
from workers.backend import Backend
from workers.errors import ConflictError, NotFoundError
from workers.kinds.backtest import load_backtest
from workers.kinds.valuation import load_valuation
from workers.kinds.value_at_risk import load_capital
from workers.results import load_projection

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"], responses=documented(404, 409))


@router.get("/report", response_class=HTMLResponse)
def get_report(job_id: str, _: Annotated[Options, Query()], backend: TheBackend) -> HTMLResponse:
    """One self-contained page, with the answer, its warnings and charts, that prints on A4."""
    headers = {
        "Content-Security-Policy": content_security_policy(),
        "X-Content-Type-Options": "nosniff",
    }
    return HTMLResponse(_page(backend, backend.jobs.succeeded(job_id)), headers=headers)


def _page(backend: Backend, job: Row[Any]) -> str:
    facts = _facts(backend, job)
    match job.kind:
        case "fit" | "bootstrap":
            return fit_report(load_projection(backend.jobs, job), facts)
        case "backtest":
            return backtest_report(load_backtest(backend.jobs, job.id), facts)
        case "valuation":
            return valuation_report(load_valuation(backend.jobs, job.id), facts)
        case "value_at_risk":
            warnings = [Notice(**each) for each in job.warnings]
            return value_at_risk_report(load_capital(backend.jobs, job.id)[1], warnings, facts)
    message = f"{job.id} is a {job.kind}, which has no report. Its `links` lead to its tables."
    raise ConflictError("wrong-kind-of-job", message)


def _facts(backend: Backend, job: Row[Any]) -> dict[str, Any]:
    audit = ("finished_at", "data_checksum", "software_version", "settings")
    facts = {"job": job.id} | {name: getattr(job, name) for name in audit}
    if dataset_id := job.settings.get("dataset_id"):
        with suppress(NotFoundError):  # a job outlives its dataset
            facts["name"] = backend.datasets.get(dataset_id).description["name"]
    return facts
