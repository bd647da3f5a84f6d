"""The routes that start a job: check, store, publish, and answer 202."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any

from fastapi import APIRouter, Body, Depends, Header, Request, Response
from pydantic import BaseModel

from cohortlife.data.surface import Surface
from cohortlife.settings import FitSettings
from cohortlife.uncertainty.backtest.design import BacktestSettings
from cohortlife.uncertainty.bootstrap import Bootstrap
from cohortlife.valuation.value_at_risk import ValueAtRisk
from service import examples
from service.body_limit import has_files
from service.dependencies import TheBackend
from service.problems import documented
from service.schemas.backtests import BacktestRequest
from service.schemas.jobs import BootstrapRequest, DataSource, FitRequest, Job
from service.schemas.value_at_risk import ValueAtRiskRequest
from service.uploads import parse_json
from workers.backend import Backend
from workers.callback_rules import allowed_url
from workers.codec import load_surface
from workers.kinds.backtest import backtest_submission
from workers.kinds.fit import bootstrap_submission, fit_submission
from workers.kinds.value_at_risk import value_at_risk_submission
from workers.store.jobs import Idempotency, Submission

router = APIRouter(tags=["jobs"], responses=documented(400, 404, 409, 413, 429))


@dataclass
class Submitter:
    backend: Backend
    response: Response
    idempotency: Idempotency | None

    def __call__(self, check: Callable[[], Submission], callback_url: str | None = None) -> Job:
        # A repeat is answered before any check, since its dataset may be gone by now.
        job = self.backend.jobs.submitted_before(self.idempotency) if self.idempotency else None
        if job is None:
            submission = with_callback(check, callback_url, self.backend)
            job, tickets = self.backend.jobs.submit(submission, self.idempotency)
            self.backend.queue.publish(tickets)
        self.response.headers["Location"] = f"/v1/jobs/{job.id}"
        return Job.of(job)

    def covering(self, content: Any) -> "Submitter":
        """For a form, which only its route can read: the key is bound to this content too."""
        if self.idempotency is None:
            return self
        digest = _digest(self.idempotency.request_digest, content)
        return replace(self, idempotency=Idempotency(self.idempotency.key, digest))


def with_callback(check: Callable[[], Submission], url: str | None, backend: Backend) -> Submission:
    if url is None:
        return check()
    allowed_url(url, backend.config.callback_hosts)
    return replace(check(), callback_url=url)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


async def _submitter(
    request: Request,
    response: Response,
    backend: TheBackend,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            min_length=1,
            max_length=255,
            description="The same key and body give the same job, so a retry is safe.",
        ),
    ] = None,
) -> Submitter:
    if idempotency_key is None:
        return Submitter(backend, response, None)
    headers = request.headers
    is_json = not has_files(headers) and "json" in headers.get("content-type", "").lower()
    content = await request.body() if is_json else b""
    digest = _digest(request.url.path, parse_json(content, headers) if content else None)
    return Submitter(backend, response, Idempotency(idempotency_key, digest))


Submit = Annotated[Submitter, Depends(_submitter)]


@router.post("/fits", status_code=202)
def create_fit(
    body: Annotated[FitRequest, Body(openapi_examples=examples.FITS)],
    backend: TheBackend,
    submit: Submit,
) -> Job:
    """Fit a model and complete every cohort. With `bootstrap`, results have intervals."""
    asked = FitSettings.model_construct(**fields_of(body, FitSettings))
    return submit(
        lambda: fit_submission(
            backend, _surface(body, backend), body.dataset_id, asked, body.bootstrap
        ),
        body.callback_url,
    )


@router.post("/bootstraps", status_code=202)
def create_bootstrap(
    body: Annotated[BootstrapRequest, Body(openapi_examples=examples.BOOTSTRAPS)],
    backend: TheBackend,
    submit: Submit,
) -> Job:
    """Add scenarios to a fit. The new job serves all that the fit serves, with intervals."""
    bootstrap = Bootstrap(**fields_of(body, Bootstrap))
    return submit(lambda: bootstrap_submission(backend, body.fit_id, bootstrap), body.callback_url)


@router.post("/backtests", status_code=202)
def create_backtest(
    body: Annotated[BacktestRequest, Body(openapi_examples=examples.BACKTESTS)],
    backend: TheBackend,
    submit: Submit,
) -> Job:
    """Refit models without the years after each origin, and score them on those years."""
    asked = BacktestSettings.model_construct(**fields_of(body, BacktestSettings))
    return submit(
        lambda: backtest_submission(backend, _surface(body, backend), body.dataset_id, asked),
        body.callback_url,
    )


@router.post("/value-at-risk", status_code=202)
def create_value_at_risk(
    body: Annotated[ValueAtRiskRequest, Body(openapi_examples=examples.VALUE_AT_RISK)],
    backend: TheBackend,
    submit: Submit,
) -> Job:
    """Simulate next year's deaths, refit and revalue annuities, to find their one-year capital."""
    asked = ValueAtRisk(**fields_of(body, ValueAtRisk))
    return submit(lambda: value_at_risk_submission(backend, body.fit_id, asked), body.callback_url)


def _surface(source: DataSource, backend: Backend) -> Surface:
    if source.data is not None:
        return source.data.surface()
    return load_surface(backend.datasets.content(str(source.dataset_id)))


def fields_of(request: BaseModel, part: type[BaseModel]) -> dict[str, Any]:
    return {name: getattr(request, name) for name in part.model_fields}
